"""The kernels against matrix exponentials, finite differences and the functions that they interpolate."""

import numpy as np
import pytest
from scipy.linalg import expm

from pulses.solver import emit, emit_back, propagate, pull_back
from pulses.solver.stepping.kernels import resampling, transfer
from pulses.solver.stepping.kernels.projection import MARGIN, OVERSAMPLING

RANDOM = np.random.default_rng(3)
KICKS = (RANDOM.normal(size=(2, 7, 2)) @ [1, 1j]) * [1e-3, 0.1, 0.3, 1, 0, 0.2, 2]
ANGLES = np.array([-0.7, 0.0, 0.25])
SIGMA_Z = np.diag([1, -1])


def complex_normal(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def test_propagate_is_the_product_of_kicks_between_half_precessions():
    found = np.array(propagate(KICKS, ANGLES))
    for row, column in np.ndindex(found.shape[1:]):
        half, product = expm(-0.25j * ANGLES[column] * SIGMA_Z), np.eye(2)
        for kick in KICKS[row]:
            product = half @ expm(-0.5j * np.array([[0, kick.conjugate()], [kick, 0]])) @ half @ product
        np.testing.assert_allclose(found[:, row, column], product[:, 0], atol=1e-12)


def slope(objective, direction):
    return (objective(KICKS + 1e-6 * direction) - objective(KICKS - 1e-6 * direction)) / 2e-6


def test_pull_back_agrees_with_finite_differences():
    weights, direction = complex_normal(2, 2, 3), complex_normal(2, 7)
    gradient = pull_back(KICKS, ANGLES, *propagate(KICKS, ANGLES), *weights)
    expected = slope(lambda kicks: np.vdot(weights, propagate(kicks, ANGLES)).real, direction)
    assert np.vdot(gradient, direction).real == pytest.approx(expected, rel=1e-7)


def test_emit_back_agrees_with_finite_differences_and_is_the_transpose_of_emit():
    weights, start = complex_normal(2, 7), complex_normal(2, 3, 3).real.copy()
    direction, state = complex_normal(7, 2).T, start.copy()
    value = np.vdot(weights, emit(KICKS, ANGLES, state)).real
    gradient, costate = emit_back(KICKS, ANGLES, state, weights)
    expected = slope(lambda kicks: np.vdot(weights, emit(kicks, ANGLES, start.copy())).real, direction)
    assert np.vdot(gradient, direction).real == pytest.approx(expected, rel=1e-7)
    assert np.vdot(costate, start) == pytest.approx(value)


@pytest.mark.parametrize("share", [0.0, 0.4, 1.0])
def test_refine_interpolates_whatever_a_shot_can_do(share):
    frequency = share * 2 * np.pi / OVERSAMPLING
    fine = resampling.refine(np.cos(frequency * np.arange(100.0))[None], resampling.interpolator(4))[0]
    places = MARGIN - 1 + np.arange(fine.shape[1]) + np.arange(4)[:, None] / 4
    np.testing.assert_allclose(fine, np.cos(frequency * places), atol=5e-5)


def test_coarsen_is_the_transpose_of_refine():
    weights, coarse, fine = resampling.interpolator(2), complex_normal(3, 80).real.copy(), complex_normal(3, 2, 21).real
    expected = np.vdot(resampling.refine(coarse, weights), fine)
    assert np.vdot(coarse, resampling.coarsen(fine.copy(), weights)) == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_gathered_packets_radiate_as_the_fine_ones_do_within_a_slice(share):
    ratio, frequency = 4, share * 2 * np.pi / transfer.OVERSAMPLING
    fine, coarse = complex_normal(1, 1, 1200).real.copy(), np.empty((1, 1, 300 + transfer.TAPS - 1))
    transfer.gather_columns(fine, transfer.interpolator(ratio), coarse)
    places = np.arange(coarse.size) - (transfer.TAPS // 2 - 1)
    expected = fine.ravel() @ np.exp(1j * frequency * np.arange(1200) / ratio)
    assert coarse.ravel() @ np.exp(1j * frequency * places) == pytest.approx(expected, abs=1e-5)
