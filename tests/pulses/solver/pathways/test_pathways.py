"""The pathways against closed forms, SciPy and the stepping solver."""

import math

import numpy as np
import pytest

from pulses import predict
from pulses.chain import played_drive
from pulses.chain.drive import Drive
from pulses.prediction import read_echoes, solve_shot
from pulses.prediction.prediction import solve_cycles
from pulses.solver import Ensemble, solve_program
from pulses.solver.pathways import MOST_ABSORPTION
from pulses.solver.pathways.delays import splits
from tests.cases import HAHN, SATURATED, make_shot
from tests.pulses.solver.pathways.random_shots import random_shot

IDEAL = {"shape": "ideal"}
THERMAL = {"initial_state": "equilibrium"}
FEW = {"count": 1.0, "coupling_spread": 0, "coupling_hz": 1.0, "offsets": {"shape": "gaussian", "width_hz": 3e5}}
"""So few and so weakly coupled that they neither act back nor feel the Purcell effect."""


def by_pathways(sequence, spins=None, **options):
    found = predict(make_shot(sequence, {"spins": FEW | (spins or {})}), method="pathways", **options)
    assert found.solver.method == "pathways"
    return found


def sizes(prediction):
    return np.array([echo.snr for echo in prediction.echoes])


@pytest.mark.parametrize("tau_s", [1e-4, 1e-2, 0.3])
def test_a_hahn_echo_decays_with_t2_at_a_cost_that_does_not_grow_with_tau(tau_s):
    sequence = {"kind": "hahn", "tau_s": tau_s, "excite": IDEAL, "refocus": IDEAL, "repetition_rate_hz": 1e-3}
    found = by_pathways(sequence | SATURATED, {"t2_s": 0.05})
    assert found.snr == pytest.approx(found.ideal_snr * math.exp(-2 * tau_s / 0.05), rel=5e-4)
    assert found.solver.packets < 500
    assert found.solver.steps < 600


def test_a_stimulated_echo_is_half_an_echo_and_decays_with_t1():
    pulses = dict.fromkeys(("excite", "store", "recall"), IDEAL)
    sequence = {"kind": "stimulated", "tau_s": 2e-4, "wait_s": 0.7, "repetition_rate_hz": 1e-3}
    found = by_pathways(sequence | pulses | SATURATED, {"t1_s": 1.0, "t2_s": 1e-3})
    assert found.snr == pytest.approx(found.ideal_snr / 2 * math.exp(-0.4 - 0.7), rel=5e-4)


def test_a_long_train_of_weak_pulses_settles_at_the_sine_of_half_their_angle():
    """Hennig's pseudo-steady state. It needs the pathways of many orders, and those beyond must not come back."""
    refocus = IDEAL | {"angle_deg": 70}
    sequence = {"kind": "cpmg", "tau_s": 1e-4, "echoes": 300, "excite": IDEAL, "refocus": refocus}
    found = by_pathways(sequence | SATURATED, relaxation=False)
    assert sizes(found)[0] == pytest.approx(found.ideal_snr * math.sin(math.radians(35)) ** 2, rel=5e-4)
    assert sizes(found)[-100:].mean() == pytest.approx(found.ideal_snr * math.sin(math.radians(35)), rel=1e-3)


@pytest.mark.parametrize("rate_hz", [1.0, 30.0])
def test_the_steady_state_holds_the_echoes_that_earlier_shots_stimulate(rate_hz):
    """On a wide line the phase φ that a spin gains in τ is uniform, and each φ has a fixed point of its own."""
    first, second, tau_s, t1_s = math.radians(70), math.radians(110), 2e-4, 0.4
    pulses = {"excite": IDEAL | {"angle_deg": 70}, "refocus": IDEAL | {"angle_deg": 110}}
    sequence = {"kind": "hahn", "tau_s": tau_s, "repetition_rate_hz": rate_hz} | pulses
    found = by_pathways(sequence, {"t1_s": t1_s}, relaxation=False)
    turn, kept = np.exp(1j * np.linspace(0, math.tau, 999, endpoint=False)), math.exp(-1 / rate_hz / t1_s)
    s, z = math.sin(first) * turn, math.cos(first)
    s, z = (
        s.real * math.cos(second) + z * math.sin(second) + 1j * s.imag,
        z * math.cos(second) - s.real * math.sin(second),
    )
    expected = abs(np.mean(s * turn * (1 - kept) / (1 - kept * z))) / (1 - kept)
    assert found.snr == pytest.approx(found.ideal_snr * expected, rel=1e-3)


def test_irregular_delays_make_each_echo_at_its_own_time():
    """Three pulses of 90° make the echoes of the first pair, of the last, of the outer, and a stimulated one."""
    starts, half = [0.0, 310e-6, 1130e-6], IDEAL | {"angle_deg": 90, "phase_deg": 90}
    echoes = {620e-6: 1 / 2, 1440e-6: 1 / 2, 1640e-6: 1 / 4, 1950e-6: 0, 2260e-6: 1 / 4, 1800e-6: 0}
    windows = [{"start_s": time - 20e-6, "duration_s": 50e-6} for time in sorted(echoes)]
    sequence = {"kind": "custom", "pulses": [{"start_s": start, "pulse": half} for start in starts], "windows": windows}
    found = by_pathways(sequence | SATURATED, relaxation=False)
    assert sizes(found) / found.ideal_snr == pytest.approx([echoes[time] for time in sorted(echoes)], abs=3e-4)


def agree(shot):
    """Whether the product could pick pathways for this shot. If so, the two solvers must agree."""
    pathways = predict(shot, method="pathways")
    if any("beyond its range" in warning for warning in pathways.warnings):
        return False
    stepping = predict(shot, method="stepping")
    assert (pathways.solver.method, stepping.solver.method == "pathways") == ("pathways", False)
    if pathways.snr != pytest.approx(stepping.snr, rel=3e-3):
        # The stepping solver's own error can be that large in a faint steady echo. The product must not switch there.
        assert predict(shot).solver.method != "pathways"
        _, finer = next(solve_cycles([shot], Ensemble.under(shot.rig, shot.sequence), relaxation=True, accuracy=3))
        echoes = read_echoes(shot.rig, finer, shot.windows_s)[0]
        assert pathways.snr == pytest.approx(math.hypot(*(echo.snr for echo in echoes)), rel=1e-3)
        return True
    assert sizes(pathways) == pytest.approx(sizes(stepping), abs=3e-3 * sizes(stepping).max())
    assert pathways.excited_spins == pytest.approx(
        stepping.excited_spins, rel=3e-3, abs=3e-3 * stepping.effective_spins
    )
    return True


@pytest.mark.parametrize("absorbed", [None, 0.97 * MOST_ABSORPTION], ids=["anywhere", "close to the switch"])
@pytest.mark.parametrize(
    "seeds", [range(2, 9), pytest.param(range(9, 100), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_the_two_solvers_agree_wherever_pathways_could_be_picked(seeds, absorbed):
    assert np.mean([agree(random_shot(seed, absorbed)) for seed in seeds]) > 0.7


@pytest.mark.parametrize("state", [SATURATED, {}], ids=["saturated", "steady"])
@pytest.mark.parametrize("line", [{"shape": "uniform", "width_hz": 1e6}, {"shape": "lorentzian", "width_hz": 2e4}])
def test_without_windows_the_whole_field_is_right_with_free_induction_and_ring_down(line, state):
    square = {"shape": "square", "duration_s": 2e-6}
    sequence = HAHN | {"tau_s": 8e-5, "excite": square, "refocus": square, "repetition_rate_hz": 100} | state
    shot = make_shot(sequence, {"spins": {"offsets": line, "count": 30}, "resonator": {"detuning_hz": 5e4}})
    ensemble, drive = Ensemble.under(shot.rig, shot.sequence), played_drive(shot.rig, shot.program)
    drive = drive.until(2 * drive.samples)
    (pathways,), (stepping,) = (
        solve_program(ensemble, [drive], relaxation=True, method=one) for one in ("pathways", "stepping")
    )
    gap = np.abs(pathways.echo_curve()(stepping.times_s) - stepping.echo) / np.abs(stepping.echo).max()
    driven = np.abs(stepping.empty) > 0.1 * np.abs(stepping.empty).max()  # 10⁴ times the echo, and more
    assert gap[~driven].max() < 3e-3
    assert gap[driven].max() < 2e-2


def test_a_run_that_repeats_gives_the_mean_of_its_shots():
    shots = [
        make_shot(HAHN | {"tau_s": tau_s, "repetition_rate_hz": 300}, {"spins": {"count": 10}})
        for tau_s in (4e-5, 8e-5)
    ]
    ensemble = Ensemble.under(shots[0].rig, shots[0].sequence)
    drives, windows = (
        [played_drive(shot.rig, shot.program) for shot in shots],
        [np.linspace(*shot.windows_s[0]) for shot in shots],
    )
    means = solve_program(ensemble, drives, relaxation=True, repeats=3, method="pathways")
    every = solve_program(ensemble, [drives[0]] * 3 + [drives[1]] * 3, relaxation=True, method="pathways")
    for mean, run, times in zip(means, (every[:3], every[3:]), windows, strict=True):
        expected = np.mean([one.echo_curve()(times) for one in run], axis=0)
        assert np.abs(mean.echo_curve()(times) - expected).max() < 3e-3 * np.abs(expected).max()


def test_a_ring_down_that_is_too_weak_to_turn_spins_still_shows_in_a_window():
    square = {"shape": "square", "duration_s": 1e-6}
    pulses = [{"start_s": 0, "pulse": square | {"angle_deg": 90}}]
    sequence = {"kind": "custom", "pulses": pulses, "windows": [{"start_s": 25e-6, "duration_s": 1e-3}]}
    shot = make_shot(sequence | SATURATED, {"spins": FEW | {"coupling_hz": 1e-3}, "line": {"drive_per_volt": 1e16}})
    solution = solve_shot(shot, Ensemble.under(shot.rig, shot.sequence), relaxation=True, method="pathways")
    times, kappa = np.linspace(25e-6, 60e-6, 200), shot.rig.resonator.kappa
    field = solution.whole().echo_curve()(times + shot.pulses[0].start_s)
    assert field / field[0] == pytest.approx(np.exp(-kappa / 2 * (times - times[0])), rel=1e-3)
    assert any("Ring-down reaches" in warning for warning in predict(shot, method="pathways").warnings)


@pytest.mark.parametrize("state", ["saturated", "steady"])
def test_a_shot_without_a_pulse_leaves_no_field_and_the_spins_upright(state):
    shot = make_shot(HAHN | {"initial_state": state})
    none, ensemble = np.zeros(0, np.int64), Ensemble.under(shot.rig, shot.sequence)
    drive = Drive(1e8, 100_000, none, none, none, np.zeros(0, complex))
    (found,) = solve_program(ensemble, [drive], relaxation=True, marks_s=[5e-4], method="pathways")
    upright = ensemble.effective_spins if state == "saturated" else shot.rig.spins.count
    assert not found.echo_curve()(np.linspace(0, 1e-3)).any()
    assert found.spin_at(5e-4) == pytest.approx([0, 0, -upright / 2], rel=1e-3)


def test_the_delays_of_a_scan_with_uneven_steps_share_two_units():
    marks = np.array([0, 1, 3, 7, 12])
    delays_s = 1.6e-4 + 1.1e-3 * marks
    exact = [one for one in splits(delays_s, 1e-6) if np.allclose(one.multiples @ one.units_s, delays_s, rtol=1e-9)]
    assert min(len(one.units_s) for one in exact) == 2
