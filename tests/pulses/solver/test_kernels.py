"""The kernels against matrix exponentials, finite differences and the functions that they interpolate."""

import numpy as np
import pytest
from scipy.linalg import expm

from pulses.solver import emit, emit_back, propagate, pull_back
from pulses.solver.stepping.kernels import resampling, transfer
from pulses.solver.stepping.kernels.inputs import Rest
from pulses.solver.system.projection import MARGIN, OVERSAMPLING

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


def radiated(packets, places, frequency):
    return packets @ np.exp(1j * frequency * places)


@pytest.mark.parametrize("stride", [1, 2, 3, 4])
@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_gathered_packets_radiate_as_the_fine_ones_do_within_a_slice(share, stride):
    frequency, mix = share * 2 * np.pi / transfer.OVERSAMPLING, complex_normal(7, 5).real.copy()
    fine, coarse = complex_normal(7, 3, 1216).real.copy(), np.empty((5, 3, 152 * stride + transfer.TAPS))
    transfer.gather(fine, transfer.interpolator(stride), mix, coarse)
    places = np.arange(coarse.shape[2]) - (transfer.TAPS // 2 - 1)
    expected = mix.T @ radiated(fine, np.arange(1216) * stride / 8, frequency)
    np.testing.assert_allclose(radiated(coarse, places, frequency), expected, atol=5e-5)


@pytest.mark.parametrize("stride", [1, 2, 3, 4])
@pytest.mark.parametrize("axes", [0, 2, 4])
def test_apply_maps_is_the_product_with_the_interpolated_propagators(stride, axes):
    frequency, mix = 2 * np.pi / transfer.OVERSAMPLING, complex_normal(7, 5).real.copy()
    phases, places = complex_normal(5, 12, 1).real, np.arange(152 * stride + transfer.TAPS) - (transfer.TAPS // 2 - 1)
    fine = np.tensordot(mix, np.cos(phases + frequency * np.arange(1216) * stride / 8), 1).reshape(7, 4, 3, -1)
    state, maps = complex_normal(7, 3, 1216).real.copy(), complex_normal(7, 3 * axes, 1216).real.copy()
    rest = Rest(complex_normal(7).real.copy(), complex_normal(1216).real.copy())
    moved = np.einsum("rikj,rij->rkj", fine[:, :3], state) + fine[:, 3] * np.outer(*rest)[:, None]
    joined = np.einsum("rikj,raij->rakj", fine[:, :3], maps.reshape(7, axes, 3, 1216))
    joined[:, -1:] += fine[:, 3:]
    coarse = np.cos(phases + frequency * places)
    transfer.apply_maps(coarse, transfer.interpolator(stride), mix, False, state, rest, maps)
    np.testing.assert_allclose(state, moved, atol=2e-5)
    np.testing.assert_allclose(maps, joined.reshape(maps.shape), atol=2e-5)
