"""The solver against closed forms, a conservation law and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from pulses import dynamics
from pulses.prediction.echoes import read_echoes
from pulses.prediction.prediction import solve_shot
from pulses.solver.system.ensemble import Ensemble
from tests.cases import BUMP, HAHN, SATURATED, STRONG_LINE, TEK_GRID, make_shot
from tests.pulses.reference_solver import reference_echo
from tests.pulses.solver import predict

KAPPA = 9.8e5
PLAIN = {"coupling_spread": 0, "t1_s": None, "t2_s": None}
IDEAL = {"shape": "ideal"}
RESTED = {"repetition_rate_hz": 1e-9}
"""So slow that every spin has its thermal polarisation."""


def one_pulse(pulse, window_s, start_s=0.0):
    windows = [{"start_s": start_s, "duration_s": window_s}]
    return {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}], "windows": windows, **RESTED}


def test_free_induction_of_a_lorentzian_line_follows_its_closed_form():
    line = {"shape": "lorentzian", "width_hz": 40e3, "center_hz": 70e3}
    changes = {"spins": {**PLAIN, "count": 1, "offsets": line, "t2_s": 20e-6}, "resonator": {"detuning_hz": -50e3}}
    trace = predict(make_shot(one_pulse({**IDEAL, "angle_deg": 90, "phase_deg": 90}, 30e-6), changes)).trace
    # S = −exp(spins · t)/2 feeds a resonator that decays as exp(cavity · t).
    spins, cavity = math.tau * (70e3j - 20e3) - 1 / 20e-6, -math.tau * 50e3j - KAPPA / 2
    expected = -1j * math.tau * 424 * (np.exp(spins * trace.time_s) - np.exp(cavity * trace.time_s)) / (spins - cavity)
    assert np.abs(trace.field - expected).max() < 1e-3 * np.abs(expected).max()


def test_a_small_tip_swaps_with_the_resonator_at_the_collective_rabi_frequency():
    count, g, tip = 2e8, math.tau * 424, 0.01
    spins = {**PLAIN, "count": count, "offsets": {"shape": "uniform", "width_hz": 1}}
    shot = make_shot(one_pulse({**IDEAL, "angle_deg": math.degrees(tip), "phase_deg": 90}, 1e-6), {"spins": spins})
    trace = predict(shot, relaxation=False).trace
    rabi = math.sqrt(count * g**2 - KAPPA**2 / 16)
    expected = -1j * count * g * tip * np.exp(-KAPPA * trace.time_s / 4) * np.sin(rabi * trace.time_s) / rabi
    assert np.abs(trace.field - expected).max() < 3e-3 * np.abs(expected).max()


def test_inverted_spins_emit_the_superradiant_burst_of_a_bad_cavity():
    count, g, kappa = 1e6, math.tau * 1e3, 1e9
    spins = {**PLAIN, "count": count, "coupling_hz": 1e3, "offsets": {"shape": "uniform", "width_hz": 1}}
    shot = make_shot(
        one_pulse({**IDEAL, "angle_deg": 170}, 100e-6), {"spins": spins, "resonator": {"kappa_per_s": kappa}}
    )
    found = dynamics(shot, relaxation=False)
    damping = 2 * count * g**2 / kappa
    expected = -count / 2 * np.tanh(damping * found.time_s - math.atanh(math.cos(math.radians(10))))
    assert np.abs(found.spin[1:, 2] - expected[1:]).max() < 2e-3 * count


def test_ideal_pulses_give_the_ideal_snr_damped_by_t2():
    spins = {"count": 10, "coupling_hz": 100.0, "t1_s": None, "t2_s": 400e-6}
    prediction = predict(make_shot({**HAHN, "excite": IDEAL, "refocus": IDEAL, **SATURATED}, {"spins": spins}))
    assert prediction.snr / prediction.ideal_snr == pytest.approx(math.exp(-100e-6 / 400e-6), rel=2e-3)
    assert prediction.excited_spins == pytest.approx(prediction.effective_spins, rel=3e-3)


def test_inverted_spins_recover_at_the_lattice_and_purcell_rates():
    spins = {**PLAIN, "count": 1, "coupling_hz": 5e3, "t1_s": 1e-3, "offsets": {"shape": "uniform", "width_hz": 4e5}}
    found = dynamics(make_shot(one_pulse({**IDEAL, "angle_deg": 180}, 600e-6), {"spins": spins}))

    def recovered(offset_hz):
        purcell = KAPPA * (math.tau * 5e3) ** 2 / ((math.tau * offset_hz) ** 2 + KAPPA**2 / 4)
        return (math.exp(-(purcell + 1e3) * 600e-6) - 0.5) / 4e5

    assert found.spin[-1, 2] == pytest.approx(quad(recovered, -2e5, 2e5)[0], rel=2e-4)


@pytest.mark.parametrize("kerr_hz", [0.0, -0.2])
def test_without_loss_photons_and_spin_excitations_add_up_to_a_constant(kerr_hz):
    changes = {
        "resonator": {"kappa_per_s": 1.0, "detuning_hz": 20e3, "kerr_hz": kerr_hz},
        "spins": {"count": 2e5, "offsets": {"shape": "gaussian", "width_hz": 100e3}},
    }
    kick = {"shape": "drive", "duration_s": 0.4e-6, "i_volts": [0.4], "q_volts": [0.2]}
    found = dynamics(make_shot(one_pulse(kick, 40e-6, 1e-6) | SATURATED, changes), relaxation=False)
    after = found.time_s >= 0.4e-6
    photons, excitations = np.abs(found.field[after]) ** 2 / 4, found.spin[after, 2]
    assert np.ptp(photons) > 0.9 * photons[0]
    assert np.ptp(photons + excitations) < 5e-4 * photons[0]


SHORT = {**HAHN, "tau_s": 15e-6, "window_s": 16e-6}
SQUARE = {"shape": "square", "duration_s": 1e-6}
COARSE = {"awg": {"sample_rate_hz": 2e7}, **STRONG_LINE}
AGAINST_SCIPY = {
    "default rig": (SHORT, {}, {}),
    "strong coupling with ring-down": (
        {**SHORT, "excite": SQUARE, "refocus": SQUARE, "repetition_rate_hz": 1000},
        {"spins": {**PLAIN, "count": 27490, "coupling_hz": 4240.0}},
        {},
    ),
    "detuned, Kerr and off-centre": (
        {**SHORT, "refocus": {**SQUARE, "phase_deg": 20}},
        {
            "resonator": {"detuning_hz": 60e3, "kerr_hz": -1.5},
            "spins": {"t1_s": 1e-3, "t2_s": 5e-5, "offsets": {"shape": "gaussian", "width_hz": 5e5, "center_hz": -1e5}},
        },
        {"reach_hz": 1.2e6},
    ),
    "narrow line with sharp edges": (SHORT, {"spins": {"count": 2e4, "offsets": {"width_hz": 6e4}}}, {"offsets": 40}),
    "tables": (
        {**SHORT, "excite": {"shape": "gaussian", "duration_s": 2e-6}},
        {
            "spins": {
                "offsets": {"shape": "table", "offsets_hz": [-4e5, -1e5, 5e4, 6e5], "weights": [2, 0, 3, 1]},
                "coupling_spread": {"couplings_hz": list(range(150, 900, 50)), "weights": list(range(15, 0, -1))},
            }
        },
        {"offsets": 120},
    ),
    "a wide line that is mostly left out": (
        {**SHORT, "tau_s": 6e-6, "window_s": 7e-6},
        {"spins": {**PLAIN, "count": 4e6, "t1_s": 1e-3, "offsets": {"width_hz": 5e7, "center_hz": 1.5e7}}},
        {"offsets": 1500},
    ),
    "low Q": (
        {**HAHN, "tau_s": 1e-6, "window_s": 1e-6}
        | {name: {"shape": "square", "duration_s": 5e-8} for name in ("excite", "refocus")},
        {
            "resonator": {"quality_factor": 200},
            "spins": {"count": 1e13, "coupling_hz": 0.05, "t1_s": 1e-3, "t2_s": 5e-6, "offsets": {"width_hz": 3e7}},
            "line": {"drive_per_volt": 1e17},
        },
        {"offsets": 200},
    ),
    "a train of uncorrected pulses": (
        {**SHORT, "kind": "cpmg", "echoes": 4, "tau_s": 6e-6, "window_s": 7e-6, "refocus": {**BUMP, "phase_deg": 90}},
        {"spins": {"offsets": {"width_hz": 1e6}}},
        {"offsets": 140, "couplings": 8},
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long if "wide line" in name else ()) for name in AGAINST_SCIPY]
)
def test_the_echo_agrees_with_dop853(name):
    sequence, changes, grid = AGAINST_SCIPY[name]
    shot = make_shot(sequence | SATURATED, COARSE | changes)
    prediction = predict(shot)
    times = np.concatenate([[1e-15, shot.pulses[1].start_s], prediction.trace.time_s])
    echo, total_z = reference_echo(shot, times, **grid)
    assert np.abs(prediction.trace.field - echo[2:]).max() < 2e-3 * np.abs(echo[2:]).max()
    assert prediction.effective_spins == pytest.approx(-2 * total_z[0], rel=2e-4)
    assert prediction.excited_spins == pytest.approx(2 * (total_z[1] - total_z[0]), rel=2e-3)


@pytest.mark.parametrize("line", [{"shape": "gaussian", "width_hz": 5e5}, {"shape": "uniform", "width_hz": 3.8e6}])
def test_one_pulse_is_never_followed_by_a_false_echo(line):
    spins = {**PLAIN, "offsets": line, "count": 100}
    sequence = {**one_pulse({**BUMP, "angle_deg": 90}, 3e-3, 4e-6), "repetition_rate_hz": 10}
    trace = predict(make_shot(sequence, {"spins": spins})).trace
    assert np.abs(trace.field[trace.time_s > 60e-6]).max() < 1e-4 * np.abs(trace.field).max()


def test_a_short_pulse_after_a_long_silence_is_not_stepped_over():
    def induction(start_s):
        pulse = {"start_s": start_s, "pulse": {"shape": "square", "duration_s": 8e-9, "angle_deg": 90}}
        sequence = {"kind": "custom", "pulses": [pulse], "windows": [{"start_s": start_s + 1e-6, "duration_s": 20e-6}]}
        return predict(make_shot(sequence | SATURATED, {"spins": PLAIN, **STRONG_LINE}), relaxation=False).snr

    assert induction(5e-3) == pytest.approx(induction(0), rel=1e-3)


def test_progress_rises_and_can_abandon_the_work():
    shares = []

    def watch(share):
        shares.append(share)
        if share > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        predict(make_shot({**HAHN, "tau_s": 1e-3}, {"spins": PLAIN}), progress=watch)
    assert len(shares) > 10
    assert shares == sorted(shares)


def test_idle_time_before_the_first_pulse_is_no_extra_recovery():
    prompt, late = (predict(make_shot(HAHN, {"awg": {"gate_lead_s": lead}, "spins": PLAIN})) for lead in (0, 2e-3))
    assert (late.snr, late.excited_spins) == pytest.approx((prompt.snr, prompt.excited_spins), rel=1e-3)


UNSTABLE = (
    {"kind": "hahn", "tau_s": 30e-6, **SATURATED},
    {"spins": {"offsets": {"shape": "lorentzian", "width_hz": 1e4}}},
)


def test_an_unstable_shot_is_refined_until_it_settles():
    shot = make_shot(*UNSTABLE)
    found, ensemble = predict(shot), Ensemble.of(shot.rig, 10)

    def peak(accuracy):
        solution = solve_shot(shot, ensemble, relaxation=True, accuracy=accuracy, method="stepping")
        return read_echoes(shot.rig, solution, shot.windows_s)[0][0].peak_field

    assert peak(1.001) != pytest.approx(peak(8), rel=0.01)
    assert found.echoes[0].peak_field == pytest.approx(peak(8), rel=0.002)
    assert not any("unstable" in warning for warning in found.warnings)


def test_a_shot_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("pulses.solver.stepping.converge._REFINEMENTS", (2.0,))
    assert any("unstable" in warning for warning in predict(make_shot(*UNSTABLE)).warnings)


def test_an_ideal_pulse_takes_no_sample_wherever_it_falls():
    for start_s in (505.76e-6, 555.172e-6, 0.3e-6):
        pulses = [{"start_s": start_s, "pulse": {**IDEAL, "angle_deg": 90}}]
        assert make_shot({"kind": "custom", "pulses": pulses}, grid=TEK_GRID).program.peak_volts == 0
