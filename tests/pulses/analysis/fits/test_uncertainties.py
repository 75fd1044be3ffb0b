"""The stated uncertainties cover the truth about as often as they claim."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from pulses.analysis.fits.relaxation import fit_t1
from tests.effort import long
from tests.pulses.analysis.fits.synthetic import CASES, misses

MORE_OF_A_KIND = ("ring-down, band-limited", "transmission", "notch", "decay, stretched")


@pytest.mark.parametrize("case", [long(case) if case in MORE_OF_A_KIND else case for case in CASES])
def test_the_truth_is_within_one_and_two_deviations_as_often_as_claimed(case):
    runs = 30 if case.startswith(("ring-down", "reflection", "notch", "transmission")) else 200
    z = np.abs(misses(case, runs))
    assert np.mean(z < 1) == pytest.approx(0.68, abs=0.17)
    assert np.mean(z < 2) > 0.85
    assert z.max() < 5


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
