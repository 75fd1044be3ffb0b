"""The steady state against an independent solver's figures, against shots played in turn, and against closed forms."""

import math

import numpy as np
import pytest

from pulses import dynamics
from pulses.prediction import solve_shot
from pulses.solver import Ensemble
from pulses.solver.stepping import converge, run, steady
from tests.cases import BUMP, HAHN, SATURATED, STEADY_CASES, STRONG_LINE, TRAIN, make_shot
from tests.pulses.reference_solver import shot_after_shot
from tests.pulses.solver import predict


@pytest.mark.parametrize("name", STEADY_CASES)
def test_the_reference_cases_hold_in_both_states(name):
    case = STEADY_CASES[name]
    sequence, rig = case["request"]["sequence"], case["request"]["rig"]
    found = predict(make_shot(sequence, rig))
    figures = {"snr": found.snr, "first_echo_peak_field": found.echoes[0].peak_field}
    assert figures | {"excited_spins": found.excited_spins} == pytest.approx(case["expected"], rel=5e-3)
    saturated = predict(make_shot(sequence | SATURATED, rig))
    assert saturated.snr == pytest.approx(case["saturated_snr"], rel=5e-3)
    assert (found.effective_spins, found.ideal_snr) == (saturated.effective_spins, saturated.ideal_snr)
    assert not any("settle" in warning for warning in found.warnings)


SQUARE = {"shape": "square", "duration_s": 1e-6}
FAST = {"kind": "hahn", "tau_s": 12e-6, "window_s": 8e-6, "excite": SQUARE, "refocus": SQUARE}
FAST["repetition_rate_hz"] = 1000
SAMPLE = {"count": 3000, "coupling_spread": 0, "t1_s": 2e-3, "t2_s": 1e-4, "offsets": {"width_hz": 6e5}}
PURCELL = {**SAMPLE, "coupling_hz": 2000.0, "t1_s": None, "count": 300}
UNEVEN_CYCLE = [{"phases_deg": [0, 0]}, {"phases_deg": [90, 0], "weight": 0}, {"phases_deg": [0, 60], "weight": -0.5}]
IN_TURN = {
    "two equal pulses": ({**FAST, "refocus": {**SQUARE, "angle_deg": 90}}, SAMPLE, {}),
    "a spread of couplings": (FAST, {**SAMPLE, "coupling_spread": 0.6}, {"couplings": 12}),
    "the Purcell effect alone": (FAST, PURCELL, {}),
    "no relaxation during the shot": (FAST, PURCELL, {"relaxation": False}),
    "strong back-action": (FAST, {**PURCELL, "count": 30000}, {}),
    "a train": ({**FAST, "kind": "cpmg", "echoes": 3}, SAMPLE, {"offsets": 500}),
    "a two-step cycle": ({**FAST, "phase_cycle": "two-step"}, SAMPLE, {}),
    "an uneven cycle with back-action": ({**FAST, "phase_cycle": UNEVEN_CYCLE}, {**PURCELL, "count": 10000}, {}),
    "a compensated cycle": (
        {**FAST, "phase_cycle": "two-step", "compensate_back_action": True},
        {**PURCELL, "count": 10000},
        {},
    ),
    "an inversion": ({**FAST, "kind": "recovery", "prepare": SQUARE, "wait_s": 4e-5}, SAMPLE, {"offsets": 500}),
}
QUICK = ("two equal pulses", "an uneven cycle with back-action")


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.long) for n in IN_TURN])
def test_shot_after_shot_comes_to_the_steady_state(name):
    sequence, spins, options = IN_TURN[name]
    rig, relaxation = {"spins": spins, "awg": {"sample_rate_hz": 4e6}, **STRONG_LINE}, options.get("relaxation", True)
    shot = make_shot(sequence, rig)
    trace = predict(shot, relaxation=relaxation).trace
    echo, _ = shot_after_shot(shot, trace.time_s, **options)
    assert np.abs(trace.field - echo).max() < 4e-3 * np.abs(echo).max()
    saturated = predict(make_shot(sequence | SATURATED, rig), relaxation=relaxation).trace
    assert np.abs(np.abs(saturated.field).max() / np.abs(echo).max() - 1) > 0.02


def one_turn(angle_deg, **more):
    pulse = {"start_s": 0, "pulse": {"shape": "ideal", "angle_deg": angle_deg}}
    return {"kind": "custom", "pulses": [pulse], "windows": [{"start_s": 0, "duration_s": 1e-5}], **more}


FEW = {"count": 1, "coupling_hz": 1e-3, "coupling_spread": 0, "t1_s": 0.1, "t2_s": 1e-4, "polarization": 0.5}


@pytest.mark.parametrize("angle_deg", [5, 60, 90, 180])
@pytest.mark.parametrize("rate_hz", [0.5, 10, 1000])
def test_one_pulse_leaves_the_polarisation_of_ernst_s_formula(angle_deg, rate_hz):
    found = dynamics(make_shot(one_turn(angle_deg, repetition_rate_hz=rate_hz), {"spins": FEW}))
    lasting = math.exp(-1 / (rate_hz * FEW["t1_s"]))
    expected = 0.5 * (1 - lasting) / (1 - lasting * math.cos(math.radians(angle_deg)))
    assert -2 * found.spin[0, 2] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("line", [{"width_hz": 3.8e6}, {"shape": "lorentzian", "width_hz": 1e7}])
def test_in_equilibrium_the_rate_does_not_matter(line):
    rig = {"spins": {"offsets": line, "polarization": 0.1}}
    rested = dynamics(make_shot({**HAHN, "initial_state": "equilibrium", "repetition_rate_hz": 300}, rig))
    slow = dynamics(make_shot({**HAHN, "repetition_rate_hz": 1e-6, **SATURATED}, rig))
    assert -2 * rested.spin[0, 2] == pytest.approx(1350, rel=1e-4)
    np.testing.assert_allclose(rested.echo_field, slow.echo_field, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("t2_s", [1e-3, None])
def test_cutting_a_long_wait_keeps_the_steady_state(monkeypatch, t2_s):
    sequence = {**HAHN, "kind": "recovery", "prepare": {**BUMP, "angle_deg": 120}, "wait_s": 8e-3}
    spins = {"coupling_spread": 0, "count": 100, "t1_s": 0.05, "t2_s": t2_s, "offsets": {"width_hz": 1e6}}
    shot = make_shot(sequence | {"repetition_rate_hz": 100}, {"spins": spins})
    cut = predict(shot)
    monkeypatch.setattr(run, "long_wait", lambda *_: None)
    whole = predict(shot)
    assert cut.solver.steps < whole.solver.steps / 2
    assert np.abs(cut.snr / whole.snr - 1) < 1e-3


def test_far_spins_that_t2_saturates_pull_the_resonator_as_if_they_were_stepped(monkeypatch):
    slow, line = (
        {**BUMP, "duration_s": 1e-5, "angle_deg": 180},
        {"shape": "lorentzian", "width_hz": 5e3, "center_hz": -3e6},
    )
    sequence = {**HAHN, "tau_s": 3e-5, "window_s": 2e-5, "excite": slow, "refocus": slow, "repetition_rate_hz": 100}
    shot = make_shot(sequence, {"spins": {**PURCELL, "coupling_hz": 424.0, "t2_s": 2e-5, "offsets": line}})
    found = predict(shot).snr
    monkeypatch.setattr("pulses.solver.system.band._STEADY_TAIL", 1e-7)
    assert found == pytest.approx(predict(shot).snr, rel=2e-3)


def test_nested_grids_give_the_same_steady_state():
    sequence = {**TRAIN, "echoes": 6, "repetition_rate_hz": 200, "phase_cycle": "two-step"}
    shot = make_shot(sequence, {"spins": {"offsets": {"width_hz": 4e5}}})
    ensemble = Ensemble.under(shot.rig, shot.sequence)
    direct, nested = (solve_shot(shot, ensemble, relaxation=True, method=name) for name in ("direct", "nested"))
    assert np.abs(nested.echo - direct.echo).max() < 1e-4 * np.abs(direct.echo).max()


def test_a_search_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(steady, "_MOST_ROUNDS", 3)
    request = STEADY_CASES["strong-1khz"]["request"]
    warnings = predict(make_shot(request["sequence"], request["rig"])).warnings
    assert any("steady state did not settle" in warning for warning in warnings)


FULL_TURN = {**BUMP, "angle_deg": 360}
PEAKED = (
    {**HAHN, "tau_s": 3e-5, "window_s": 2e-5, "excite": FULL_TURN, "refocus": FULL_TURN, "repetition_rate_hz": 1e4},
    {"spins": {"coupling_spread": 1, "count": 1, "t1_s": 0.01, "offsets": {"width_hz": 5e3}}, **STRONG_LINE},
)


def test_spins_that_a_full_turn_spares_get_the_couplings_that_they_need(monkeypatch):
    found = predict(make_shot(*PEAKED))
    monkeypatch.setattr(converge, "row_counts", lambda *_: ([600], True))
    assert found.snr == pytest.approx(predict(make_shot(*PEAKED)).snr, rel=3e-3)


def test_couplings_that_never_agree_earn_a_warning(monkeypatch):
    monkeypatch.setattr("pulses.solver.stepping.planning.rows._CHECKS", (0.5, 1))
    assert any("steady state did not settle" in warning for warning in predict(make_shot(*PEAKED)).warnings)


def test_a_pattern_too_fine_for_the_finest_grid_earns_a_warning(monkeypatch):
    equal = {"shape": "ideal", "angle_deg": 90}
    spins = {"count": 1, "coupling_spread": 0, "t2_s": None}
    shot = make_shot({**HAHN, "excite": equal, "refocus": equal, "repetition_rate_hz": 5000}, {"spins": spins})
    assert not any("did not settle" in warning for warning in predict(shot).warnings)
    monkeypatch.setattr(steady, "_FINEST", 4)
    assert any("steady state did not settle" in warning for warning in predict(shot).warnings)


def test_progress_never_falls_over_the_rounds_of_a_cycle():
    shares, request = [], STEADY_CASES["strong-1khz"]["request"]
    predict(make_shot(request["sequence"] | {"phase_cycle": "two-step"}, request["rig"]), progress=shares.append)
    assert np.diff(shares).min() > -1e-12
    assert 0 <= shares[0] < 0.1 < 0.9 < shares[-1] <= 1 + 1e-12
