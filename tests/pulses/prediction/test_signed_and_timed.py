"""The signed integral of an echo, and the figures per root of measuring time."""

import math

import numpy as np
import pytest

from pulses import predict
from tests.cases import make_shot
from tests.pulses.studies.test_sweep import swept

IDEAL = {"shape": "ideal"}
T1_S, WIDTH_HZ = 0.2, 5e5
LINE = {"shape": "uniform", "width_hz": WIDTH_HZ}
FEW = {"count": 100, "coupling_hz": 1.0, "coupling_spread": 0, "t1_s": T1_S, "t2_s": None}
RIG = {"spins": FEW | {"offsets": {"shape": "gaussian", "width_hz": WIDTH_HZ}}}
READ = {"kind": "hahn", "tau_s": 50e-6, "window_s": 60e-6, "excite": IDEAL, "refocus": IDEAL}
RESTED = READ | {"initial_state": "equilibrium"}


def test_the_integral_is_the_echos_spectrum_at_the_carrier():
    """E(t) = Σ i n g p exp(iΔt) / (κ/2 + iΔ), so ∫E dt = i g p (spins per hertz at Δ = 0) / (κ/2)."""
    shot = make_shot(RESTED | {"tau_s": 200e-6, "window_s": 300e-6}, {"spins": FEW | {"offsets": LINE}})
    echo, rig = predict(shot, relaxation=False).echoes[0], shot.rig
    expected = math.tau * 1.0 * rig.spins.polarization * 100 / WIDTH_HZ / (rig.resonator.kappa / 2)
    assert abs(echo.echo_y) == pytest.approx(expected, rel=5e-3)
    assert abs(echo.echo_x) < 1e-3 * expected


def test_a_swept_inversion_recovery_crosses_zero():
    waits = np.array([1e-3, T1_S * math.log(2), 1.0])
    recovery = RESTED | {"kind": "recovery", "prepare": IDEAL, "wait_s": 1}
    found, full = swept(recovery, ("sequence.wait_s", waits), changes=RIG), predict(make_shot(RESTED, RIG)).echoes[0]
    np.testing.assert_allclose(found.echo_y / full.echo_y, 1 - 2 * np.exp(-waits / T1_S), atol=2e-3)


def test_a_swept_nutation_crosses_zero():
    angles = np.array([30, 90, 180, 300])
    nutation = RESTED | {"kind": "nutation", "nutate": IDEAL | {"angle_deg": 1}, "wait_s": 3e-4}
    found = swept(nutation, ("sequence.nutate.angle_deg", angles), changes=RIG)
    full = predict(make_shot(RESTED, RIG)).echoes[0]
    np.testing.assert_allclose(found.echo_y / full.echo_y, np.cos(np.radians(angles)), atol=4e-3)


def test_a_sweep_follows_the_echo_that_it_is_asked_for():
    def signs(index):
        train = RESTED | {"kind": "cpmg", "pattern": "xy4", "echoes": 1}
        found = swept(train, ("sequence.echoes", [1, 2, 4]), changes=RIG, echo_index=index)
        return np.sign(found.echo_y)

    first = signs(0)
    np.testing.assert_array_equal(signs(-1) * first, [1, -1, 1])
    np.testing.assert_array_equal(signs(2) * first, [np.nan, np.nan, -1])


def test_the_snr_per_root_second_peaks_where_the_period_is_five_quarters_of_t1():
    """After a 90° pulse it goes as (1 − exp(−T / T1)) / √T, which is highest at T = 1.256 T1."""
    periods = T1_S * np.array([0.3, 1.256, 4])
    found = swept(READ, ("sequence.repetition_rate_hz", 1 / periods), changes=RIG)
    rested = predict(make_shot(RESTED, RIG)).snr
    np.testing.assert_allclose(found.snr_per_root_s, rested * (1 - np.exp(-periods / T1_S)) / periods**0.5, rtol=5e-3)
    np.testing.assert_allclose(found.spins_per_root_hz, found.excited_spins / found.snr_per_root_s)
    assert np.argmax(found.snr_per_root_s) == 1


@pytest.mark.parametrize(
    ("changes", "reached"),
    [
        ({"repetition_rate_hz": 1e4, "initial_state": "saturated"}, False),  # the shot lasts 130 µs
        ({"repetition_rate_hz": 7e3, "initial_state": "saturated"}, True),
        ({"repetition_rate_hz": 2, "initial_state": "equilibrium"}, False),
        ({"repetition_rate_hz": 1, "initial_state": "equilibrium"}, True),
    ],
)
def test_there_is_no_figure_for_a_rate_that_cannot_be_kept_up(changes, reached):
    found = predict(make_shot(READ | changes, RIG))
    assert found.min_spins > 0
    assert (found.snr_per_root_s is not None, found.spins_per_root_hz is not None) == (reached, reached)
