import math

import numpy as np
import pytest

from pulses import AwgGrid, InputError, ShapedPulse, compile_shot, dynamics, preset
from pulses.analysis.fits.nutation import fit_nutation
from pulses.spec.sequence import Custom, PlacedPulse, Window
from tests.pulses.analysis.fits.synthetic import noise, received

T = np.linspace(0, 1e-6, 120)


def test_the_frequency_is_found_from_one_period_to_four_points_a_period():
    rng = np.random.default_rng(0)
    for cycles in np.geomspace(1, 30, 12):
        signal = np.exp(-T * 1e6 * rng.uniform(0, cycles)) * np.cos(math.tau * cycles * 1e6 * T + rng.uniform(0, 6))
        assert fit_nutation(T, received(rng, signal, 0.01)).values["rabi_hz"] == pytest.approx(cycles * 1e6, rel=0.02)


@pytest.mark.parametrize("level", [0, 0.05, 0.3, 0.6, 1, 2])
def test_a_magnitude_gives_the_rabi_frequency_and_not_twice_it(level):
    rng = np.random.default_rng(0)
    for cycles in np.geomspace(1.5, 12, 6):
        echo = level + np.exp(-T * 1e6 * rng.uniform(0, cycles)) * np.cos(math.tau * cycles * 1e6 * T)
        record = echo + noise(rng, len(T), 0.03)
        for signal in (np.abs(record), -np.abs(record), record.real):
            assert fit_nutation(T, signal).values["rabi_hz"] == pytest.approx(cycles * 1e6, rel=0.03)


def test_where_the_data_cannot_tell_a_magnitude_the_answer_says_so():
    rng, echo = np.random.default_rng(0), np.cos(math.tau * 4e6 * T)
    with pytest.raises(InputError, match="one turn of the spins or half"):
        fit_nutation(T, np.abs(echo + noise(rng, len(T), 0.25)))
    assert any("echo's power" in warning for warning in fit_nutation(T, echo**2).warnings)
    assert any("less a baseline" in warning for warning in fit_nutation(T, np.abs(echo) - 0.5).warnings)


def test_the_drive_scale_is_the_one_with_which_the_solver_turned_the_spins():
    line = {"shape": "uniform", "width_hz": 10}
    true = preset("paper").merged(
        {"spins": {"coupling_spread": 0, "count": 1, "offsets": line}, "line": {"drive_per_volt": 1.6e9}}
    )
    volts, left = [], []
    for angle in np.linspace(30, 720, 16):
        pulse = ShapedPulse(shape="square", duration_s=4e-6, angle_deg=float(angle))
        sequence = Custom(
            pulses=(PlacedPulse(start_s=0, pulse=pulse),), windows=(Window(start_s=20e-6, duration_s=5e-6),)
        )
        shot = compile_shot(true, sequence, AwgGrid(sample_rate_hz=true.awg.sample_rate_hz))
        volts.append(math.radians(angle) * 9.8e5 / (2 * math.tau * 424 * 4e-6) / 1.6e9)
        left.append(dynamics(shot, relaxation=False).spin[-1, 2])
    believed = true.merged({"line": {"drive_per_volt": 1e9}})
    fit = fit_nutation(volts, left, "amplitude", duration_s=4e-6, rig=believed)
    assert fit.rig_changes == {"line": {"drive_per_volt": pytest.approx(1.6e9, rel=2e-3)}}
    assert fit.values["pi_volts"] == pytest.approx(volts[-1] / 4, rel=2e-3)
    assert fit.values["rabi_hz"] == pytest.approx(2 / 4e-6, rel=2e-3)


def test_a_sweep_of_the_duration_gives_the_drive_scale_only_with_the_volts():
    rig, signal = preset("paper"), np.cos(math.tau * 5e6 * T)
    assert fit_nutation(T, signal, rig=rig).rig_changes == {}
    fit = fit_nutation(T, signal, volts=0.5, rig=rig)
    assert fit.values["drive_per_volt"] == pytest.approx(5e6 / 424 * 4.9e5 / 0.5)
    assert "spread of couplings" in fit.warnings[0]
    with pytest.raises(InputError, match="give volts instead"):
        fit_nutation(T, signal, duration_s=1e-6)


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (0 * T, "no signal"),
        (np.exp(-T / 3e-7), "of a period"),
        (np.cos(2e6 * T), "of a period"),
        (np.cos(math.tau * 58e6 * T), "alias"),
        (np.exp(4e6 * T) * np.cos(3e7 * T), "grows"),
    ],
)
def test_what_is_no_nutation_is_refused(signal, reason):
    with pytest.raises(InputError, match=reason):
        fit_nutation(T, signal + noise(np.random.default_rng(0), len(T), 0.005))
