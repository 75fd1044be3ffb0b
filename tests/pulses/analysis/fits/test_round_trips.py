"""What the model makes of a rig, once fitted and put into a wrong rig, must give the first rig back."""

import math

import numpy as np
import pytest

import pulses
from pulses import Custom, DrivePulse, Hahn, InputError, Nutation, PlacedPulse, Recovery, Window, preset
from pulses.analysis import EchoWindows, echo_heights
from pulses.chain import played_drive
from pulses.solver import nominal_purcell_rate
from tests.effort import long
from tests.rigs import REQUESTS, RIG_NAMES

PORTS = [None, 0.02]
AMPLIFIER = {"input_volts": [0, 0.1, 0.3, 0.5], "gain_db": [0, -0.3, -2, -4], "compensate": False}


def rig_of(name, input_fraction=None, **spins):
    """The preset, in the lab's units. With a second port, the drive's scale is what it was with one."""
    rig = preset(name)
    if input_fraction:
        ports = {"input_fraction": input_fraction, "coupling_fraction": min(rig.resonator.coupling_fraction, 0.9)}
        line, coupling = {"drive_per_volt": rig.drive_per_volt}, {"coupling_hz": rig.spins.coupling_hz}
        rig = rig.merged({"resonator": ports, "line": line, "spins": coupling})
    return rig.merged({"spins": spins})


def tau_of(name):
    return REQUESTS["hahn", name]["sequence"]["tau_s"]


def lifetime(rig):
    return 1 / (nominal_purcell_rate(rig) + 1 / rig.spins.t1_s)


def shot_of(rig, sequence):
    return pulses.compile_shot(rig, sequence, pulses.AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz))


def heights(rig, sequences):
    fields = [pulses.predict(shot_of(rig, sequence)).trace.field for sequence in sequences]
    return echo_heights([np.interp(np.linspace(0, 1, 64), np.linspace(0, 1, len(one)), one) for one in fields])[0]


def snr_ratio(rig, true, sequence):
    return pulses.predict(shot_of(rig, sequence)).snr / pulses.predict(shot_of(true, sequence)).snr


def weak_pulse(rig, duration):
    """A pulse of `duration` / κ that leaves the spins alone: the times, the outgoing field, the drive and its end."""
    kappa, rate = rig.resonator.kappa, 0.05 / lifetime(rig)
    pulse = PlacedPulse(start_s=0, pulse=DrivePulse(duration_s=duration / kappa, i_volts=(2e-4,)))
    window = Window(start_s=(duration + 4) / kappa, duration_s=36 / kappa)
    shot = shot_of(rig, Custom(pulses=(pulse,), windows=(window,), repetition_rate_hz=rate))
    signal = pulses.simulate(rig, shot.program, rate)
    drive = np.diff(played_drive(rig, shot.program).integral(signal.edges_s)) / np.diff(signal.edges_s)
    return (signal.edges_s[1:] + signal.edges_s[:-1]) / 2, signal.field, drive, shot.pulses[0].stop_s


@pytest.mark.parametrize("input_fraction", [None, long(0.02)])
@pytest.mark.parametrize("name", [long(name) if name in ("donors", "nv") else name for name in RIG_NAMES])
def test_t1_from_the_repetition_rate_gives_the_snr_back(name, input_fraction):
    true = rig_of(name, input_fraction)
    periods = lifetime(true) * np.array([0.2, 0.5, 1, 1.7, 2.7, 4.5])
    shots = [Hahn(tau_s=tau_of(name), repetition_rate_hz=1 / period, initial_state="saturated") for period in periods]
    # Where the Purcell effect is all that shows, a lattice that is ten times slower fits the data as well.
    believed = true.merged({"spins": {"t1_s": 10 * true.spins.t1_s}})
    fit = pulses.fit_t1(periods, heights(true, shots), rig=believed)
    tolerance = 0.04 if name == "nv" else 0.01  # there the echo is not proportional to the polarisation
    assert snr_ratio(believed.merged(fit.rig_changes), true, shots[1]) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "t1_s", "input_fraction", "tolerance"),
    [
        ("dielectric", 0.2e-3, 0.02, 0.01),
        long("x-band", 1e-3, None, 0.01),
        long("q-band", 1e-3, 0.02, 0.01),
        long("paper", 0.02, 0.02, 0.05),
    ],
)
def test_an_inversion_recovery_under_repeated_shots_gives_the_snr_back(name, t1_s, input_fraction, tolerance):
    true = rig_of(name, input_fraction, t1_s=t1_s, t2_s=min(preset(name).spins.t2_s, t1_s / 20))
    time, tau = lifetime(true), tau_of(name)
    waits = time * np.array([0.2, 0.5, 1, 1.6, 2.4, 3.5])
    shots = [Recovery(tau_s=tau, wait_s=wait, repetition_rate_hz=0.2 / time) for wait in waits]
    believed = true.merged({"spins": {"t1_s": 10 * t1_s}})
    fit = pulses.fit_t1(waits, heights(true, shots), rig=believed)
    fast = Hahn(tau_s=tau, repetition_rate_hz=2 / time)
    assert snr_ratio(believed.merged(fit.rig_changes), true, fast) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("name", [long(name) if name in ("donors", "nv") else name for name in RIG_NAMES])
def test_t2_comes_back(name):
    tau = tau_of(name)
    narrow = {"offsets": {"width_hz": 1e5}} if name == "donors" else {}  # the whole line takes ten times as long
    true = rig_of(name, t2_s=2 * tau, count=preset(name).spins.count / 100, **narrow)
    taus, rate = tau * np.linspace(1, 2.5, 5), 0.05 / lifetime(true)
    echoes = heights(true, [Hahn(tau_s=one, window_s=tau / 2, repetition_rate_hz=rate) for one in taus])
    fit = pulses.fit_t2(taus, echoes, "tau", baseline=False, rig=true.merged({"spins": {"t2_s": None}}))
    assert fit.rig_changes == {"spins": {"t2_s": pytest.approx(2 * tau, rel=0.02)}}


def test_t2_comes_back_without_half_the_purcell_rate():
    true = preset("paper-strong-coupling").merged({"spins": {"t2_s": 300e-6, "count": 10}})
    taus = np.linspace(30e-6, 200e-6, 6)
    echoes = heights(true, [Hahn(tau_s=tau, repetition_rate_hz=100) for tau in taus])
    fit = pulses.fit_t2(taus, echoes, "tau", baseline=False, rig=true)
    assert fit.values["t2_s"] < 0.85 * 300e-6
    # These short pulses reach spins with half the Purcell rate, which is one end of what the error allows for.
    assert fit.errors["intrinsic_t2_s"] < 0.15 * 300e-6
    assert fit.rig_changes == {"spins": {"t2_s": pytest.approx(300e-6, abs=1.1 * fit.errors["intrinsic_t2_s"])}}


@pytest.mark.parametrize("name", ["dielectric", "x-band", long("paper"), long("q-band")])
def test_a_train_decays_more_slowly_than_its_t2_and_the_fit_says_so(name):
    tau = tau_of(name)
    true = rig_of(name, t2_s=5 * tau, t2_train_s=15 * tau)
    shot = shot_of(true, pulses.Cpmg(tau_s=tau, echoes=12, repetition_rate_hz=0.1 / lifetime(true)))
    trace, (start, stop) = pulses.predict(shot).trace, shot.windows_s[0]
    t = np.arange(0, shot.windows_s[-1][1], tau / 50)
    windows = EchoWindows(first_s=(start + stop) / 2, spacing_s=2 * shot.tau_s, width_s=(stop - start) / 2, count=12)
    fit = pulses.fit_t2(t, np.interp(t, trace.time_s, trace.field), "two_tau", baseline=False, echoes=windows, rig=true)
    assert 1 < fit.rig_changes["spins"]["t2_train_s"] / (15 * tau) < 1.3
    assert any("stimulated echoes" in warning for warning in fit.warnings)


@pytest.mark.parametrize("input_fraction", PORTS)
@pytest.mark.parametrize("name", RIG_NAMES)
def test_an_empty_resonator_comes_back_from_a_ring_down_and_from_a_sweep(name, input_fraction):
    believed = rig_of(name, input_fraction, count=1e-3)
    kappa, carrier = 1.2 * believed.resonator.kappa, believed.resonator.frequency_hz
    shifted = {"detuning_hz": kappa / 50, "frequency_hz": carrier + kappa / 50, "kappa_per_s": kappa}
    true = believed.merged({"resonator": shifted, "awg": {"sample_rate_hz": 30 * kappa}})
    t, field, drive, end = weak_pulse(true, 1)
    found = believed.merged(pulses.fit_ring_down(t, field, start_s=end + 0.3 / kappa, rig=believed).rig_changes)
    assert (found.resonator.kappa, found.resonator.detuning_hz) == pytest.approx((kappa, kappa / 50), rel=1e-3)
    assert found.spins.offsets.center_hz == pytest.approx(true.spins.offsets.center_hz, abs=1e-4 * kappa)

    offsets = np.linspace(-2, 2, 101) * kappa
    waves = np.exp(-1j * np.outer(offsets, t))
    s = waves @ field / (waves @ drive) * math.sqrt(true.resonator.kappa_in)  # ω/√κ_in is the incoming field
    settings = {"geometry": "transmission", "through_level": 1.0} if input_fraction else {"geometry": "reflection"}
    halved = {"coupling_fraction": true.resonator.coupling_fraction / 2, "input_fraction": input_fraction and 0.01}
    wrong = believed.merged({"resonator": halved})
    found = wrong.merged(pulses.fit_resonator(carrier + offsets / math.tau, s, rig=wrong, **settings).rig_changes)
    rates = [(one.resonator.kappa, one.resonator.kappa_in, one.resonator.kappa_out) for one in (found, true)]
    assert rates[0] == pytest.approx(rates[1], rel=5e-3)


@pytest.mark.parametrize("name", RIG_NAMES)
def test_a_kappa_that_includes_the_spins_is_never_given_without_a_warning(name):
    true = preset(name)
    t, field, _, end = weak_pulse(true, 6)
    if name == "nv":  # with a cooperativity of 1, the field does not fall as an exponential
        with pytest.raises(InputError, match="no decay"):
            pulses.fit_ring_down(t, field, start_s=end + 0.3 / true.resonator.kappa, rig=true)
        return
    fit = pulses.fit_ring_down(t, field, start_s=end + 0.3 / true.resonator.kappa, rig=true)
    warned = any("spins absorb" in warning for warning in fit.warnings)
    assert warned == (name in ("paper", "donors"))
    assert fit.values["kappa_per_s"] == pytest.approx(true.resonator.kappa, rel=0.035 if warned else 1e-3)


@pytest.mark.parametrize(
    ("name", "input_fraction", "amplifier"),
    [
        ("dielectric", None, None),
        ("dielectric", 0.02, AMPLIFIER),
        *(long(name, 0.02, None) for name in RIG_NAMES if name != "dielectric"),
    ],
)
def test_the_drive_scale_comes_back_from_a_nutation(name, input_fraction, amplifier):
    rig = rig_of(name, input_fraction)
    kappa, tau, clock = rig.resonator.kappa, tau_of(name), rig.awg.sample_rate_hz
    narrow = {"shape": "gaussian", "width_hz": 1 / tau}
    spins = {"offsets": narrow, "coupling_spread": 0, "count": rig.spins.count / 1e4, "t2_s": 2 * tau}
    true = rig.merged({"spins": spins, "line": {"amplifier": amplifier}})
    volts = np.linspace(0.02, 0.9, 14) * rig.awg.max_volts
    duration = math.ceil(clock * 2 * kappa / 2 / (rig.spins.coupling_hz * rig.drive_per_volt * volts[-1])) / clock
    pulse = [DrivePulse(duration_s=duration, i_volts=(level,)) for level in volts]
    shots = [Nutation(tau_s=tau, wait_s=10 * tau, nutate=one, repetition_rate_hz=0.2 / lifetime(rig)) for one in pulse]
    believed = true.merged({"line": {"drive_per_volt": 3 * rig.drive_per_volt}})
    fit = pulses.fit_nutation(volts, heights(true, shots), "amplitude", duration_s=duration, rig=believed)
    assert believed.merged(fit.rig_changes).drive_per_volt == pytest.approx(true.drive_per_volt, rel=0.02)
