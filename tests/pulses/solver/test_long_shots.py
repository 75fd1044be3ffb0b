"""The savings on long shots against the solver without them."""

import numpy as np
import pytest

from pulses.prediction.prediction import solve_shot
from pulses.solver.stepping.planning import rows
from pulses.solver.system.ensemble import Ensemble
from tests.cases import BUMP, HAHN, STRONG_LINE, TRAIN, make_shot
from tests.pulses.solver import predict

NO_SPREAD = {"spins": {"coupling_spread": 0}}
STRONG = {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0}, **STRONG_LINE}
SHOTS = {
    "train": ({**TRAIN, "echoes": 60}, NO_SPREAD),
    "train with a spread": ({**TRAIN, "echoes": 24}, {"spins": {"offsets": {"width_hz": 1e6}}}),
    "strong back-action with a spread": (
        {**TRAIN, "echoes": 16, "repetition_rate_hz": 1000},
        {"spins": {"count": 3000, "coupling_hz": 4240.0, "offsets": {"width_hz": 4e5}}, **STRONG_LINE},
    ),
    "strong back-action": ({**TRAIN, "echoes": 6, "repetition_rate_hz": 1000}, STRONG),
    "ideal pulses": ({**TRAIN, "echoes": 20, "excite": {"shape": "ideal"}, "refocus": {"shape": "ideal"}}, NO_SPREAD),
    "couplings over a factor of 19": (
        {**TRAIN, "echoes": 6, "tau_s": 60e-6},
        {"spins": {"coupling_spread": 0.9, "offsets": {"width_hz": 1e6}}},
    ),
    "Kerr": ({**HAHN, "tau_s": 400e-6}, {"resonator": {"kerr_hz": -1.0, "detuning_hz": 4e4}, **NO_SPREAD}),
}


def solved(shot, **options):
    options = {"method": "stepping"} | options
    return solve_shot(shot, Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz), relaxation=True, **options)


@pytest.mark.parametrize("name", SHOTS)
def test_nested_grids_give_what_stepping_every_packet_gives(name):
    shot = make_shot(*SHOTS[name])
    direct, nested = (solved(shot, method=method, record_spins=True) for method in ("direct", "nested"))
    assert (direct.method, nested.method) == ("direct", "nested")
    assert np.abs(nested.echo - direct.echo).max() < 1e-4 * np.abs(direct.echo).max()
    assert np.abs(nested.spin - direct.spin).max() < 1e-4 * np.abs(direct.spin).max()


@pytest.mark.long
@pytest.mark.parametrize(("phase_deg", "saves_couplings"), [(0, True), (90, False)])
def test_a_costly_train_uses_fewer_couplings_only_where_that_changes_no_echo(monkeypatch, phase_deg, saves_couplings):
    sequence = {**TRAIN, "echoes": 48, "refocus": {**BUMP, "phase_deg": phase_deg}}
    shot = make_shot(sequence, {"spins": {"offsets": {"width_hz": 1e6}}})
    full = predict(shot)
    monkeypatch.setattr(rows, "_AFFORDABLE_BYTES", 0)
    chosen = predict(shot)
    assert (chosen.solver.packets < full.solver.packets / 2) == saves_couplings
    assert any("trace may be off" in warning for warning in chosen.warnings) == saves_couplings
    assert not full.warnings
    np.testing.assert_allclose([echo.snr for echo in chosen.echoes], [echo.snr for echo in full.echoes], rtol=2e-3)


def test_a_short_shot_is_stepped_directly_and_a_long_one_nests():
    assert predict(make_shot(HAHN)).solver.method == "direct"
    assert predict(make_shot({**TRAIN, "echoes": 24}, NO_SPREAD)).solver.method == "nested"
