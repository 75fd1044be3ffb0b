"""WURST and sech chirps."""

import math

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy.signal import lfilter

from pulses import AwgGrid, InputError, predict, preset, pulse_map
from pulses.compiler import timing_warnings, with_shape
from pulses.spec import Pulse
from tests.cases import STRONG_LINE, TEK_GRID, make_shot
from tests.pulses.reference_solver import reference_echo

G0, KAPPA, RATE = math.tau * 424, 9.8e5, 2.5e8
SHAPES = ["wurst", "sech"]
WURST = {"shape": "wurst", "sweep_hz": 2e6}
FEW_SPINS = {"spins": {"count": 1, "coupling_spread": 0}, **STRONG_LINE}


def alone(pulse):
    return {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}


def inversion(pulse, offsets_hz=(0,), couplings_hz=(424,)):
    rig, pulse = preset("paper").merged(STRONG_LINE), TypeAdapter(Pulse).validate_python(pulse)
    return pulse_map(rig, pulse, AwgGrid(sample_rate_hz=RATE), offsets_hz, couplings_hz).inversion


def field_in_resonator(shot, detuning_hz, parts=16):
    """The times and the field, from the exact response of a linear resonator to each part of a held sample."""
    decay, step = KAPPA / 2 - 1j * math.tau * detuning_hz, 1 / (parts * shot.program.sample_rate_hz)
    drive, kept = np.repeat(shot.program.volts(), parts) * shot.rig.drive_per_volt, np.exp(-decay * step)
    return step * np.arange(1, len(drive) + 1), lfilter([(1 - kept) / decay], [1, -kept], drive)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("adiabaticity", [0.1, 0.5, 1.5, 5])
def test_the_inversion_follows_landau_and_zener_for_any_coupling(shape, adiabaticity):
    pulse = {"shape": shape, "sweep_hz": 4e6, "duration_s": 50e-6, "adiabaticity": adiabaticity}
    shares = np.array([0.5, 1, 1.3])
    wanted = 1 - np.exp(-math.pi / 2 * adiabaticity * shares**2)
    found = inversion(pulse, [-0.6e6, 0, 0.6e6], 424 * shares)  # four linewidths of the resonator to either side
    np.testing.assert_allclose(found, np.tile(wanted[:, None], 3), atol=0.006)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("angle_deg", [30, 90, 120, 180])
def test_the_default_chirp_turns_by_its_angle_and_leaves_far_spins_alone(shape, angle_deg):
    *swept, far = inversion({"shape": shape, "sweep_hz": -2e6, "angle_deg": angle_deg}, [-5e5, 0, 3e5, 2e6])[0]
    assert np.array(swept) == pytest.approx(math.sin(math.radians(angle_deg) / 2) ** 2, abs=0.01)
    assert far < 1e-3


def test_a_short_sech_follows_the_exact_solution_of_demkov_and_kunike():
    beta, product, adiabaticity = 12, 6, 1.0
    swept = math.pi * product / (2 * beta)
    exact = 1 - (np.cos(math.pi / 2 * np.emath.sqrt(adiabaticity * swept - swept**2)) / np.cosh(np.pi / 2 * swept)) ** 2
    pulse = {"shape": "sech", "beta": beta, "sweep_hz": 1e6, "duration_s": product / 1e6, "adiabaticity": adiabaticity}
    assert inversion(pulse)[0, 0] == pytest.approx(exact.real, abs=1e-3)
    assert abs(exact - (1 - math.exp(-math.pi / 2))) > 0.02
    assert "too short for its sweep" in timing_warnings(make_shot(alone(pulse), STRONG_LINE))[0]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("sweep_hz", "offset_hz"), [(3e6, 0), (-3e6, 1e6)])
def test_the_resonator_holds_the_wanted_field_and_the_sign_is_the_direction(shape, sweep_hz, offset_hz):
    pulse = {"shape": shape, "sweep_hz": sweep_hz, "offset_hz": offset_hz, "duration_s": 20e-6, "adiabaticity": 2}
    shot = make_shot(alone(pulse), {"resonator": {"detuning_hz": 80e3}, **STRONG_LINE})
    times, field = field_in_resonator(shot, 80e3)
    x = times / 10e-6 - 1
    if shape == "wurst":
        envelope, frequency = 1 - np.abs(np.sin(np.pi * x / 2)) ** 20, sweep_hz / 2 * x
    else:
        envelope = (np.cosh(5.3) / np.cosh(5.3 * x) - 1) / (np.cosh(5.3) - 1)
        frequency = sweep_hz / 2 * np.tanh(5.3 * x) / np.tanh(5.3)
    centre = len(times) // 2 - 1
    height = math.sqrt(2 * math.tau * abs(np.gradient(frequency, times)[centre])) / G0
    turns = (np.cumsum(frequency) - frequency / 2) * times[0]
    wanted = height * envelope * np.exp(1j * math.tau * (turns - turns[centre] + offset_hz * times))
    assert np.abs(field - wanted).max() < 2e-3 * height


def test_a_sweep_over_most_of_the_awgs_band_is_as_strong_at_its_ends():
    pulse = {"shape": "wurst", "order": 80, "sweep_hz": 190e6, "duration_s": 20e-6, "adiabaticity": 0.002}
    found = inversion(pulse, [-60e6, 0, 60e6])  # the hold alone would take a third off at 60 MHz
    np.testing.assert_allclose(found, 1 - math.exp(-math.pi / 2 * 0.002), rtol=0.005)


def test_a_wide_sweep_on_an_if_is_flat_in_the_resonator_and_the_prediction_owns_up():
    pulse = {"shape": "wurst", "order": 80, "sweep_hz": 80e6, "duration_s": 20e-6, "adiabaticity": 0.01}
    shot = make_shot(alone(pulse), {"line": {"drive_per_volt": 1e13, "if_hz": 50e6}})
    _, field = field_in_resonator(shot, 50e6)  # as the mixer's oscillator sees it
    sizes = np.abs(field).reshape(10, -1).mean(axis=1)[1:-1]  # the means take off the ripple of the images
    np.testing.assert_allclose(sizes, math.sqrt(0.01 * math.tau * 80e6 / 20e-6) / G0, rtol=0.01)
    assert "misjudges the field" in timing_warnings(shot)[0]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_duration_is_the_shortest_and_a_refusal_names_what_fits(shape):
    pulse = {"shape": shape, "sweep_hz": 1.5e6, "angle_deg": 180}
    shot = make_shot(alone(pulse), grid=TEK_GRID)
    (timed,) = shot.pulses
    assert 0.497 < shot.program.peak_volts <= 0.5
    assert timed.adiabaticity == 5
    short = {**pulse, "duration_s": 0.5 * timed.pulse.duration_s}
    with pytest.raises(InputError, match="shortest duration that fits") as refusal:
        make_shot(alone(short), grid=TEK_GRID)
    make_shot(alone({**pulse, "duration_s": refusal.value.shortest_duration_s}), grid=TEK_GRID)
    weaker = float(refusal.value.message.split("adiabaticity of ")[1].split()[0])
    assert weaker == pytest.approx(2.5, rel=0.03)
    make_shot(alone({**short, "angle_deg": None, "adiabaticity": weaker}), grid=TEK_GRID)


def test_the_limit_on_photons_sets_the_duration_too():
    shot = make_shot(alone({**WURST, "angle_deg": 180}), {"resonator": {"max_photons": 4e4}, **STRONG_LINE})
    assert shot.pulses[0].pulse.duration_s == pytest.approx(5 * math.tau * 2e6 / (G0 * 400) ** 2, rel=0.005)


def chirp_echo(shape, excite_s=None, refocus_s=None, **more):
    pulse = {**WURST, "shape": shape}
    pair = {"excite": {**pulse, "duration_s": excite_s}, "refocus": {**pulse, "duration_s": refocus_s}}
    return make_shot({"kind": "hahn", "tau_s": 90e-6, **pair, **more}, FEW_SPINS, relaxation=False)


@pytest.mark.parametrize("shape", SHAPES)
def test_two_chirps_are_matched_by_default_and_give_one_echo_at_two_tau(shape):
    shot = chirp_echo(shape, initial_state="equilibrium")
    assert (shot.sequence.excite.duration_s, shot.sequence.refocus.duration_s) == pytest.approx((50e-6, 25e-6))
    assert not timing_warnings(shot)
    found, ideal = (
        predict(make_shot(sequence, FEW_SPINS), relaxation=False)
        for sequence in (shot.sequence, with_shape(shot.rig, shot.sequence, shot.grid, "ideal"))
    )
    peak_s = found.trace.time_s[np.abs(found.trace.field).argmax()]
    assert peak_s - shot.pulses[0].start_s == pytest.approx(25e-6 + 180e-6, abs=1e-6)
    assert found.snr == pytest.approx(ideal.snr, rel=0.1)


def test_three_chirps_are_matched_and_give_the_stimulated_echo_of_ideal_pulses():
    chirps = dict.fromkeys(("excite", "store", "recall"), WURST)
    sequence = {"kind": "stimulated", "tau_s": 90e-6, "wait_s": 400e-6, "initial_state": "equilibrium", **chirps}
    shot = make_shot(sequence, FEW_SPINS)
    assert [timed.pulse.duration_s for timed in shot.pulses] == pytest.approx([50e-6, 25e-6, 25e-6])
    assert not timing_warnings(shot)
    ideal = make_shot(with_shape(shot.rig, shot.sequence, shot.grid, "ideal"), FEW_SPINS)
    assert predict(shot).snr == pytest.approx(predict(ideal).snr, rel=0.05)


def test_a_second_refocusing_chirp_undoes_the_phase_that_the_first_gives_each_coupling():
    sequence = {"kind": "cpmg", "echoes": 2, "tau_s": 90e-6, "excite": {"shape": "ideal"}}
    chirped, ideal = (
        predict(make_shot({**sequence, "refocus": pulse}, STRONG_LINE), relaxation=False).echoes
        for pulse in (WURST, {"shape": "ideal"})
    )
    assert chirped[0].snr < 0.5 * ideal[0].snr
    assert chirped[1].snr == pytest.approx(ideal[1].snr, rel=0.05)


@pytest.mark.long
def test_the_predicted_chirp_echo_is_that_of_a_plain_integration():
    spins = {"offsets": {"shape": "uniform", "width_hz": 1.5e6}, "coupling_spread": 0.1}
    pulse = {"shape": "wurst", "sweep_hz": -1e6, "offset_hz": 1e5}
    pair = {"excite": {**pulse, "duration_s": 40e-6}, "refocus": {**pulse, "duration_s": 20e-6}}
    sequence = {"kind": "hahn", "tau_s": 40e-6, "initial_state": "saturated", **pair}
    shot = make_shot(sequence, {"spins": spins, "awg": {"sample_rate_hz": 1e7}, **STRONG_LINE})
    trace = predict(shot).trace
    echo, _ = reference_echo(shot, trace.time_s, offsets=500, couplings=7)
    assert np.abs(trace.field - echo).max() < 3e-3 * np.abs(echo).max()


@pytest.mark.parametrize(("given", "wanted"), [((70e-6, None), (70e-6, 35e-6)), ((None, 30e-6), (60e-6, 30e-6))])
def test_a_chirp_without_a_duration_matches_the_other(given, wanted):
    assert [timed.pulse.duration_s for timed in chirp_echo("wurst", *given).pulses] == pytest.approx(wanted)


def test_an_echo_that_chirps_spread_earns_a_warning_and_a_window_that_holds_it():
    broad = {"resonator": {"kappa_per_s": 3e7}, **FEW_SPINS}
    sequence = {"kind": "hahn", "tau_s": 60e-6, "excite": {"shape": "ideal"}, "refocus": WURST}
    usual, wide = make_shot(sequence, broad), make_shot({**sequence, "window_s": 90e-6}, broad)
    assert "does not refocus" in timing_warnings(usual)[0]
    assert usual.sequence.window_s < 50e-6
    assert predict(usual).snr == pytest.approx(predict(wide).snr, rel=0.01)


ROWS = {"line": {"response": {"offsets_hz": [-4e6, 0, 10e6], "gain_db": [-1, 0, -1]}, "drive_per_volt": 1e13}}


@pytest.mark.parametrize(
    ("changes", "offset_hz", "widest_hz", "cause"),
    [
        ({"line": {"drive_per_volt": 1e15}}, 0, 200e6, "sample_rate_hz"),
        ({"line": {"drive_per_volt": 1e15, "if_hz": 60e6}}, 10e6, 60e6, "if_hz"),
        (ROWS, 1e6, 10e6, "line.response"),
    ],
)
def test_a_sweep_beyond_the_band_is_refused_with_the_widest_that_plays(changes, offset_hz, widest_hz, cause):
    pulse = {"shape": "wurst", "angle_deg": 90, "offset_hz": offset_hz}
    with pytest.raises(InputError, match=rf"pulses\.0\.pulse\.sweep_hz.*{cause}") as refusal:
        make_shot(alone({**pulse, "sweep_hz": -1.01 * widest_hz}), changes)
    assert refusal.value.limit == widest_hz
    make_shot(alone({**pulse, "sweep_hz": -widest_hz}), changes)


def test_a_sweep_in_megahertz_is_refused():
    with pytest.raises(InputError, match=r"sweep_hz.*in hertz"):
        make_shot(alone({"shape": "sech", "sweep_hz": 2, "angle_deg": 90}))


@pytest.mark.parametrize(
    "fault", [{"sweep_hz": 0}, {"angle_deg": 270}, {"angle_deg": 90, "adiabaticity": 1}, {"beta": 5}, {"shape": "bump"}]
)
def test_a_chirp_that_makes_no_sense_is_refused(fault):
    with pytest.raises(ValidationError):
        TypeAdapter(Pulse).validate_python({**WURST, **fault})
