"""XY4 and XY8 trains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pulses import ComparisonOptions, compare, fit_t2, predict, simulate
from pulses.compiler import timing_warnings
from tests.cases import BUMP, TEK_GRID, TRAIN, make_shot

IDEAL = {"shape": "ideal"}
AXES = {"cpmg": "x", "xy4": "xyxy", "xy8": "xyxyyxyx"}
LINE = {"shape": "gaussian", "width_hz": 5e5}
SPINS = {"count": 100, "coupling_hz": 1.0, "coupling_spread": 0, "t1_s": 1.0, "t2_s": 1e-4, "offsets": LINE}
PERFECT = TRAIN | {"tau_s": 25e-6, "window_s": 40e-6, "excite": IDEAL, "refocus": IDEAL, "initial_state": "equilibrium"}


def integrals(sequence, spins=SPINS, relaxation=False):
    found = predict(make_shot(sequence, {"spins": spins}), relaxation=relaxation)
    return np.array([complex(echo.echo_x, echo.echo_y) for echo in found.echoes])


def by_rotations(pattern, echoes, angle_deg, along):
    """The mean S_x + iS_y at each echo, of spins that start `along` x or y and precess by every angle in τ."""
    free = Rotation.from_rotvec(np.outer(np.linspace(0, 2 * np.pi, 256, endpoint=False), [0, 0, 1]))
    spins, found = np.tile(np.eye(3)["xy".index(along)], (256, 1)), []
    for axis in (AXES[pattern] * echoes)[:echoes]:
        spins = (free * Rotation.from_euler(axis, angle_deg, degrees=True) * free).apply(spins)
        found.append(complex(*spins.mean(axis=0)[:2]))
    return np.array(found)


@pytest.mark.parametrize(("pattern", "keeps_both"), [("cpmg", False), ("xy8", True)])
def test_under_a_tenth_too_much_angle_xy8_keeps_both_components_and_cpmg_one(pattern, keeps_both):
    unit, kept = integrals(PERFECT | {"echoes": 2})[0], {}
    for along, phase_deg in (("x", 90), ("y", 180)):
        pulses = {"excite": IDEAL | {"phase_deg": phase_deg}, "refocus": IDEAL | {"angle_deg": 198}}
        found = integrals(PERFECT | pulses | {"pattern": pattern, "echoes": 16}) / unit
        np.testing.assert_allclose(found, by_rotations(pattern, 16, 198, along), atol=5e-3)
        kept[along] = abs(found[-1])
    assert kept["x"] > 0.95
    assert kept["y"] > 0.95 if keeps_both else kept["y"] < 0.3


@pytest.mark.parametrize(("pattern", "cycle"), [("xy4", "two-step"), ("xy8", "four-step")])
def test_a_cycled_pattern_has_its_signs_and_decays_with_the_trains_t2(pattern, cycle):
    sequence, spins = PERFECT | {"pattern": pattern, "echoes": 11, "phase_cycle": cycle}, SPINS | {"t2_train_s": 1e-3}
    found = integrals(sequence, spins, relaxation=True)
    expected = by_rotations(pattern, 11, 180, "x") * np.exp(-50e-6 * np.arange(11) / 1e-3)
    np.testing.assert_allclose(found / found[0], expected, atol=2e-3)


def test_a_pattern_in_the_steady_state_starts_from_what_its_last_shot_left():
    """Perfect pulses leave S_z = 0, so the spins have only the rest after the last pulse to recover."""
    sequence, spins = PERFECT | {"pattern": "xy8", "echoes": 8, "repetition_rate_hz": 10}, SPINS | {"t1_s": 0.1}
    ratio = integrals(sequence | {"initial_state": "steady"}, spins) / integrals(sequence, spins)
    np.testing.assert_allclose(ratio, 1 - np.exp(-1), atol=3e-3)


@pytest.mark.parametrize("changes", [{}, {"line": {"if_hz": 1e7}}])
@pytest.mark.parametrize("granularity", [1, 48])
@pytest.mark.parametrize(("pattern", "echoes"), [("xy4", 2), ("xy4", 103), ("xy8", 7), ("xy8", 104)])
def test_a_pattern_plays_what_the_same_pulses_play_one_by_one(pattern, echoes, granularity, changes):
    grid, short = replace(TEK_GRID, granularity=granularity), {"tau_s": 5.002e-6, "window_s": 4e-6}
    shot = make_shot(TRAIN | short | {"pattern": pattern, "echoes": echoes}, changes, grid)
    turns = [(90, 90)] + [(180, 90 * "xy".index(axis)) for axis in (AXES[pattern] * echoes)[:echoes]]
    pulses = [
        {"start_s": timed.start_s - shot.lead_in_s, "pulse": BUMP | {"angle_deg": angle, "phase_deg": phase}}
        for timed, (angle, phase) in zip(shot.pulses, turns, strict=True)
    ]
    windows = [{"start_s": start - shot.lead_in_s, "duration_s": stop - start} for start, stop in shot.windows_s]
    listed = make_shot({"kind": "custom", "pulses": pulses, "windows": windows}, changes, grid)
    np.testing.assert_array_equal(shot.program.volts(), listed.program.volts())
    assert any("whole patterns" in text for text in timing_warnings(shot)) == (echoes != 104)


@pytest.mark.parametrize(("granularity", "few"), [(1, 40), (48, 400)])
@pytest.mark.parametrize(("pattern", "cycle"), [("xy4", None), ("xy8", "four-step")])
def test_neither_memory_nor_steps_grow_with_the_echoes(pattern, cycle, granularity, few):
    sequence = TRAIN | {"pattern": pattern, "phase_cycle": cycle, "repetition_rate_hz": 1}
    grid = replace(TEK_GRID, granularity=granularity)
    short, long = (make_shot(sequence | {"echoes": count}, grid=grid).program for count in (few, few + 1920))
    assert (long.stored_samples, len(long.steps)) == (short.stored_samples, len(short.steps))


def test_a_pattern_that_outgrows_the_memory_is_stored_pulse_by_pulse():
    sequence = TRAIN | {"pattern": "xy8", "echoes": 64}
    small = make_shot(sequence, grid=replace(TEK_GRID, memory_samples=50_000)).program
    np.testing.assert_array_equal(small.volts(), make_shot(sequence, grid=TEK_GRID).program.volts())


def test_the_record_of_an_xy_train_agrees_with_its_prediction():
    sequence = TRAIN | {"pattern": "xy8", "echoes": 8, "phase_cycle": "two-step"}
    shot = make_shot(sequence, {"spins": {"coupling_spread": 0}}, TEK_GRID)
    record = simulate(shot.rig, shot.program, 10, weights=shot.weights).record(100, 1)
    found = compare(shot, predict(shot).trace, record, ComparisonOptions(averages=100))
    assert found.verdict == "agrees"
    assert found.ratio.value == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("pattern", "along"), [("cpmg", "x"), ("cpmg", "y"), ("xy4", "x"), ("xy8", "x"), ("xy8", "y")])
def test_t2_is_fitted_through_the_signs_of_a_pattern(pattern, along, real):
    time_s, centres = np.arange(0, 820e-6, 0.1e-6), 20e-6 * np.arange(1, 41)
    heights = by_rotations(pattern, 40, 180, along) / (1j if along == "y" else 1) * np.exp(-centres / 250e-6)
    echoes = np.exp(-(((time_s[:, None] - centres) / 1.5e-6) ** 2)) @ heights
    noise = np.random.default_rng(0).normal(0, 0.01, (len(time_s), 2)) @ [1, 1j]
    signal = echoes * np.exp(0.4j) + 0.3 + noise
    fit = fit_t2(time_s, signal.real if real else signal, "two_tau")
    assert fit.rig_changes["spins"]["t2_s"] == pytest.approx(250e-6, rel=0.03)
    assert ("change sign" in " ".join(fit.notes)) == ((pattern, along) != ("cpmg", "x"))


@pytest.mark.parametrize(("pattern", "offset"), [("xy4", 0.2), ("xy8", -0.1), ("cpmg", -0.3)])
def test_integrated_echoes_get_their_signs_undone_but_a_decay_through_zero_does_not(pattern, offset):
    time_s = 20e-6 * np.arange(1, 33)
    fit = fit_t2(time_s, by_rotations(pattern, 32, 180, "x").real * np.exp(-time_s / 250e-6) + offset, "two_tau")
    assert fit.values["t2_s"] == pytest.approx(250e-6, rel=2e-3)
    assert ("change sign" in " ".join(fit.notes)) == (pattern != "cpmg")
