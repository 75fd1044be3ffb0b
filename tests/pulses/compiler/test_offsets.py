"""Pulses away from the carrier."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from pulses import InputError, ShapedPulse, predict, preset, pulse_map
from pulses.compiler import timing_warnings
from pulses.compiler.layout import lay_out
from pulses.compiler.timeline import Sampler
from tests.cases import BUMP, HAHN, TEK_GRID, TRAIN, make_shot

OFFSET = 312_345.0
RIG = {"resonator": {"detuning_hz": 250e3, "kerr_hz": -0.3}, "line": {"drive_per_volt": 2e10}}
LINE = {"shape": "uniform", "width_hz": 1e6}
FIELD = {"shape": "field", "duration_s": 3e-6, "x": [0, 500, 600, 0], "y": [0, 100, -50, 0]}
PULSES = [
    BUMP,
    {"shape": "square", "duration_s": 2.001e-6},
    {"shape": "g-robust", "duration_s": 12e-6},
    {"shape": "wurst", "sweep_hz": 1e6, "duration_s": 20e-6},
    FIELD,
    {"shape": "ideal"},
]


def both(sequence, offset_hz=OFFSET, if_hz=0.0):
    """The sequence at an offset, and the same without one on a rig whose carrier has moved there."""
    shifted = {name: {**sequence[name], "offset_hz": offset_hz} for name in ("excite", "refocus")}
    line, resonator = RIG["line"], RIG["resonator"]
    here = {**RIG, "spins": {"offsets": {**LINE, "center_hz": offset_hz}}, "line": {**line, "if_hz": if_hz}}
    there = {
        "resonator": {**resonator, "detuning_hz": resonator["detuning_hz"] - offset_hz},
        "spins": {"offsets": LINE},
        "line": {**line, "if_hz": if_hz + offset_hz},
    }
    return make_shot({**sequence, **shifted}, here), make_shot(sequence, there)


@pytest.mark.parametrize("pulse", PULSES[:-1], ids=lambda pulse: pulse["shape"])
@pytest.mark.parametrize("if_hz", [0, 10.1e6])
def test_the_awg_plays_what_it_would_with_the_carrier_moved_by_its_if(pulse, if_hz):
    train = {**TRAIN, "tau_s": 40e-6, "echoes": 5, "phase_cycle": "four-step", "excite": pulse, "refocus": pulse}
    offset, moved = (shot.program.volts() for shot in both(train, if_hz=if_hz))
    np.testing.assert_allclose(offset, moved, atol=1e-4 * np.abs(moved).max())


@pytest.mark.parametrize("pulse", [PULSES[0], PULSES[1], PULSES[-1]], ids=lambda pulse: pulse["shape"])
def test_the_echoes_are_those_of_the_moved_carrier_turning_at_the_offset(pulse):
    train = {**TRAIN, "echoes": 3, "phase_cycle": "two-step", "excite": pulse, "refocus": pulse}
    offset, moved = (predict(shot).trace for shot in both(train))
    seen = offset.field * np.exp(-1j * math.tau * OFFSET * offset.time_s)
    assert np.abs(seen - np.interp(offset.time_s, moved.time_s, moved.field)).max() < 0.01 * np.abs(moved.field).max()


@pytest.mark.parametrize("pattern", ["xy4", "xy8"])
def test_a_pattern_at_an_offset_is_coherent_and_still_loops(pattern):
    train = {**TRAIN, "tau_s": 20e-6, "echoes": 48, "pattern": pattern}
    offset, moved = (shot.program for shot in both(train, 3e5))
    np.testing.assert_allclose(offset.volts(), moved.volts(), atol=1e-4 * moved.peak_volts)
    assert offset.steps == both(train, 0)[0].program.steps


def test_the_phase_is_exact_after_a_long_wait():
    pulse = {"shape": "square", "duration_s": 4e-6, "phase_deg": 0, "offset_hz": 77_777_777.7}
    shot = make_shot({**HAHN, "kind": "recovery", "wait_s": 29.0000001, "excite": pulse})
    layout = lay_out(shot.rig, shot.sequence, shot.grid)
    burst = Sampler(shot.rig, shot.grid, lambda _: None).wanted(layout.slots)[1]
    turns = Fraction(77_777_777.7) * (burst.start + Fraction(1, 2)) / 250_000_000 % 1
    assert burst.start > 7e9
    assert np.angle(burst.volts[0]) / math.tau % 1 == pytest.approx(float(turns), abs=1e-7)


def test_a_drive_keeps_its_volts_up_to_the_limit():
    pulse = {"shape": "drive", "duration_s": 1e-6, "i_volts": [0.5], "offset_hz": -31e6}
    shot = make_shot({"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}, grid=TEK_GRID)
    wanted = 0.5 * np.exp(-1j * math.tau * 31e6 * (np.arange(1, 251) + 0.5) / 2.5e8)
    np.testing.assert_allclose(shot.program.volts()[1:251], wanted, atol=1.5 * TEK_GRID.volts_per_code)


def test_the_default_duration_allows_for_the_resonator_at_the_offset():
    shots = [make_shot({"kind": "hahn", "tau_s": 90e-6, "refocus": {"offset_hz": f}}, grid=TEK_GRID) for f in (0, 1e6)]
    moved = make_shot({"kind": "hahn", "tau_s": 90e-6}, {"resonator": {"detuning_hz": -1e6}}, TEK_GRID)
    near, far = (shot.sequence.refocus.duration_s for shot in shots)
    assert far == pytest.approx(moved.sequence.refocus.duration_s, rel=0.003)
    assert far > 2 * near


def test_a_train_that_cannot_loop_says_why_and_which_offset_would():
    def train(offset_hz, grid=TEK_GRID):
        return make_shot({**TRAIN, "refocus": {**BUMP, "offset_hz": offset_hz}}, RIG, grid)

    unrolled, small = train(OFFSET), replace(TEK_GRID, memory_samples=50_000)
    (warning,) = timing_warnings(unrolled)
    assert "stored in 240 phases" in warning
    with pytest.raises(InputError, match=r"AWG memory.*cannot loop and stay coherent"):
        train(OFFSET, small)
    looped = train(float(warning.split("an offset_hz of ")[1].split()[0]), small)
    assert looped.sequence.refocus.offset_hz == pytest.approx(OFFSET, abs=1 / (4 * TRAIN["tau_s"]))
    assert len(looped.program.steps) == len(train(0).program.steps)
    assert not timing_warnings(looped)


def test_a_map_is_that_of_the_moved_carrier():
    rig, offsets = (
        preset("paper").merged({"line": RIG["line"], "awg": {"gate_lead_s": 1e-6}}),
        np.linspace(-3e5, 3e5, 7),
    )
    pulse = ShapedPulse(duration_s=4e-6, angle_deg=90, phase_deg=30)
    plain = pulse_map(rig, pulse, TEK_GRID, offsets, [300, 424])
    offset = pulse_map(rig, pulse.model_copy(update={"offset_hz": OFFSET}), TEK_GRID, offsets + OFFSET, [300, 424])
    for figure in ("fidelity", "centred_fidelity", "excitation", "inversion"):
        np.testing.assert_allclose(getattr(offset, figure), getattr(plain, figure), atol=2e-3)


@pytest.mark.parametrize(
    ("pulse", "reason"),
    [
        ({**BUMP, "offset_hz": 7.3e9}, "sample_rate_hz"),
        ({"shape": "drive", "duration_s": 1e-6, "i_volts": [0.1], "design": "a", "offset_hz": 1e5}, "designed drive"),
    ],
)
def test_an_offset_that_cannot_be_played_is_refused(pulse, reason):
    with pytest.raises(InputError, match=rf"refocus\.offset_hz.*{reason}"):
        make_shot({**HAHN, "refocus": pulse})
