"""Each warning appears when it should, and only then."""

import pytest

from pulses import predict
from tests.cases import BUMP, HAHN, TEK_GRID, TRAIN, make_shot

SQUARE = {"shape": "square", "duration_s": 1e-6}
STRONG = {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0, "t2_s": 1e-4}}
FAST = {**HAHN, "repetition_rate_hz": 1000}
WARNED = {
    "Ring-down reaches": ({**HAHN, "tau_s": 20e-6, "excite": SQUARE, "refocus": SQUARE}, {}),
    "the compensation rings down too": (
        {
            "kind": "custom",
            "pulses": [{"start_s": 0, "pulse": {**BUMP, "angle_deg": 90}}],
            "windows": [{"start_s": 3.9e-6, "duration_s": 1e-5}],
            "compensate_back_action": True,
        },
        {},
    ),
    "left from earlier shots": (
        {"kind": "custom", "pulses": [{"start_s": 0, "pulse": {**SQUARE, "angle_deg": 90}}], "repetition_rate_hz": 3e5},
        {},
    ),
    "they are averaged": ({**HAHN, "excite": {"shape": "drive", "duration_s": 4e-9, "i_volts": [5, -5]}}, {}),
    "Back-action matters": (FAST, STRONG),
    "DAC steps high, so quantisation distorts": (HAHN, {"line": {"drive_per_volt": 2e12}}),
    "compensates back-action is only": (
        {**HAHN, "compensate_back_action": True},
        {"spins": {"count": 500, "coupling_spread": 0}},
    ),
    "longer than its repetition period": ({**HAHN, "repetition_rate_hz": 1e4}, {}),
    "T2 is not short": (FAST, {}),
    "tau_s is realised as": ({**TRAIN, "echoes": 8, "tau_s": 18.4508e-6}, {}),
    "gate is still open": (HAHN, {"awg": {"gate_lag_s": 40e-6}}),
    "too few samples": ({**HAHN, "excite": {**BUMP, "duration_s": 20e-9, "angle_deg": 0.001}}, {}),
    "cannot be uploaded": ({**HAHN, "excite": {"shape": "ideal"}}, {}),
    "over max_photons": (
        {**FAST, "excite": {"shape": "ideal"}, "refocus": {"shape": "ideal"}},
        {**STRONG, "resonator": {"max_photons": 10}},
    ),
}


@pytest.mark.parametrize("words", WARNED)
def test_a_doubtful_shot_earns_its_warning(words):
    assert any(words in warning for warning in predict(make_shot(*WARNED[words], TEK_GRID)).warnings)


@pytest.mark.parametrize(
    ("sequence", "changes"),
    [
        (HAHN, {}),
        ({"kind": "hahn", "tau_s": 50e-6}, {}),
        ({**HAHN, "excite": SQUARE, "refocus": SQUARE}, {}),
        ({**TRAIN, "echoes": 40}, {"spins": {"coupling_spread": 0}}),
        ({**FAST, "compensate_back_action": True}, STRONG),
    ],
)
def test_a_sound_shot_earns_none(sequence, changes):
    warnings = predict(make_shot(sequence, changes, TEK_GRID)).warnings
    assert [warning[:17] for warning in warnings] == ["The cooperativity"] * (changes is STRONG)
