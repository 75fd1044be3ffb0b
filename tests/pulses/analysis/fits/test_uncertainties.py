"""The stated uncertainties cover the truth about as often as they claim."""

import math

import numpy as np
import pytest
from scipy.optimize import curve_fit

from pulses.analysis.fits.relaxation import fit_t1
from tests.effort import long
from tests.pulses.analysis.fits.synthetic import CASES, misses, noise

QUICK = ("decay", "recovery, uneven noise")


@pytest.mark.parametrize("case", [case if case in QUICK else long(case) for case in CASES])
def test_the_truth_is_within_one_and_two_deviations_as_often_as_claimed(case):
    """Errors that are a quarter too small or too large would cover 55 % or 79 %."""
    z = np.abs(misses(case))
    assert np.mean(z < 1) == pytest.approx(0.683, abs=2.5 * math.sqrt(0.683 * 0.317 / len(z)))
    assert 0.9 < np.mean(z < 2) < 0.985  # with eight points, Student's t gives 92 %


def sweep(f, offset, kappa, share, tilt, delay, real, imag):
    line = (real + 1j * imag) * np.exp(-1j * math.tau * (f - 7.3e9) * delay)
    return line * (1 - 2 * share * (1 + 1j * tilt) / (1 + 2j * math.tau * (f - 7.3e9 - offset) / kappa))


def ring_down(t, kappa, detuning, a, b, c, d):
    return (a + 1j * b) * np.exp((1j * math.tau * detuning - kappa / 2) * (t - t[0])) + c + 1j * d


def nutation(t, rabi, decay, size, phase, level):
    return size * np.exp(-t / decay) * np.cos(math.tau * rabi * t + phase) + level


@pytest.mark.parametrize(
    ("case", "curve", "start", "names"),
    [
        ("reflection", sweep, (1, 1.2e6, 0.6, 0.01, 40e-9, 1, 0.01), {"kappa_per_s": 1, "coupling_fraction": 2}),
        ("ring-down", ring_down, (1.1e6, 3e4, 1, 1, 0.1, 0.1), {"kappa_per_s": 0, "detuning_hz": 1}),
        ("nutation", nutation, (0.5e6, 4e-6, 1, 0.01, 0.01), {"rabi_hz": 0, "decay_s": 1}),
    ],
)
def test_each_error_is_that_of_an_independent_fit(case, curve, start, names):
    fit, _ = CASES[case](np.random.default_rng(0))
    measured, scales = fit.measured / np.abs(fit.measured).max(), np.abs(start)
    found, covariance = curve_fit(
        lambda _, *p: curve(fit.x, *(scales * p)).view(float), None, measured.view(float), np.ones(len(start))
    )
    for name, place in names.items():
        error = scales[place] * math.sqrt(covariance[place, place])
        assert fit.values[name] == pytest.approx(scales[place] * found[place], abs=0.02 * error)
        assert fit.errors[name] == pytest.approx(error, rel=0.02)


def test_in_white_noise_the_value_and_its_error_are_those_of_curve_fit():
    t = np.linspace(0, 12, 400)
    y = 1 - np.exp(-t / 3) + np.random.default_rng(0).normal(0, 0.02, len(t))
    best, covariance = curve_fit(lambda t, life, a, c: a * np.exp(-t / life) + c, t, y, (3, -1, 1))
    fit = fit_t1(t, y)
    assert fit.values["t1_s"] == pytest.approx(best[0], rel=1e-5)
    assert fit.errors["t1_s"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.01)
    assert fit.reduced_chi2 == pytest.approx(1, abs=0.15)
    assert fit.residual_rms == pytest.approx(0.02, rel=0.1)
    assert not fit.warnings


def test_a_curve_that_the_model_misses_gets_a_warning():
    t = np.linspace(0, 12, 400)
    y = np.exp(-t / 3) + np.exp(-t / 0.3) + np.random.default_rng(0).normal(0, 0.005, len(t))
    fit = fit_t1(t, y)
    assert fit.reduced_chi2 > 10
    assert "not white noise" in fit.warnings[0]


def test_structure_the_size_of_the_noise_gets_a_warning_and_white_noise_almost_never():
    rng, t = np.random.default_rng(0), np.linspace(0, 12, 200)

    def warned(ripple, sizes):
        fit = fit_t1(t, np.exp(-t / 3) + ripple * np.sin(2 * t) + sizes * noise(rng, len(t), 0.01).real)
        return any("has structure" in warning for warning in fit.warnings)

    assert sum(warned(0.012, 1) for _ in range(30)) >= 27
    assert sum(warned(0, sizes) for sizes in (1, np.exp(-t / 4)) for _ in range(100)) <= 2
