"""The kernels that carry packets and propagators between a fine grid and a coarse one."""

import math
from functools import cache

import numpy as np
from numba import prange
from numpy.polynomial.chebyshev import chebvander

from pulses.arrays import Floats
from pulses.kernels import ALL_CORES, kernel, threaded_kernel

OVERSAMPLING = 6.0
"""A slice of length L runs on offsets 1 / (OVERSAMPLING · L) apart."""
TAPS = 12
"""Coarse columns from which a fine one is interpolated, to 1e-7. Column TAPS/2 − 1 lies at fine column 0."""
_BLOCK = 64
"""Coarse columns per task: the fine columns that go with them stay in the cache."""
_PRODUCT_BLOCK = 512
"""Columns per task of a matrix product, for the same reason."""
_OVERRUN = 1.03
"""A slice ends on a node, so it can be longer than planned by this factor."""


def lagrange(nodes: Floats, wanted: Floats) -> Floats:
    """The matrix (wanted, nodes) that interpolates values at Chebyshev `nodes` to the `wanted` points."""
    middle, half = (nodes[-1] + nodes[0]) / 2, (nodes[-1] - nodes[0]) / 2
    at_nodes, at_wanted = (chebvander((x - middle) / half, len(nodes) - 1) for x in (nodes, wanted))
    return np.ascontiguousarray(np.linalg.solve(at_nodes.T, at_wanted.T).T)


def mix_rows(weights: Floats, source: Floats, target: Floats) -> Floats:
    """Fill and return target[i] = Σ_k weights[i, k] · source[k]."""
    with ALL_CORES:
        _multiply(weights, source.reshape(len(source), -1), target.reshape(len(target), -1))
    return target


@kernel
def _multiply_block(weights: Floats, source: Floats, target: Floats, low: int, high: int) -> None:
    """target = weights @ source in the columns from `low` to `high`. Four rows at a time spare loads and stores."""
    for row in range(len(target)):
        total, w = target[row, low:high], weights[row]
        total[:] = 0.0
        for k in range(0, len(source) - 3, 4):
            a, b, c, d = source[k, low:high], source[k + 1, low:high], source[k + 2, low:high], source[k + 3, low:high]
            for j in range(len(total)):
                total[j] += w[k] * a[j] + w[k + 1] * b[j] + w[k + 2] * c[j] + w[k + 3] * d[j]
        for k in range(len(source) // 4 * 4, len(source)):
            a = source[k, low:high]
            for j in range(len(total)):
                total[j] += w[k] * a[j]


@threaded_kernel
def _multiply(weights: Floats, source: Floats, target: Floats) -> None:
    """A matrix product. BLAS would start threads of its own, which fight these for the cores."""
    for block in prange((source.shape[1] + _PRODUCT_BLOCK - 1) // _PRODUCT_BLOCK):
        low = int(np.int64(block) * _PRODUCT_BLOCK)
        _multiply_block(weights, source, target, low, low + _PRODUCT_BLOCK)


@cache
def interpolator(ratio: int) -> Floats:
    """Least-squares weights (ratio, TAPS) that interpolate any function within the slice's band."""
    band = _OVERRUN * math.tau / OVERSAMPLING
    frequencies = band * np.cos(np.linspace(0, np.pi, 8 * TAPS))
    basis = np.exp(1j * np.outer(frequencies, np.arange(TAPS) - (TAPS // 2 - 1)))
    wanted = np.exp(1j * np.outer(frequencies, np.arange(ratio) / ratio))
    weights = np.linalg.lstsq(basis, wanted, rcond=None)[0].real
    return np.ascontiguousarray((weights / weights.sum(axis=0)).T)


@kernel
def _gather_one(fine: Floats, weights: Floats, coarse: Floats) -> None:
    """coarse[cell + tap] = Σ weights[phase, tap] · fine[cell · ratio + phase]: the transpose of `_interpolate`."""
    ratio = len(weights)
    cells = len(fine) // ratio
    coarse[:] = 0.0
    padded = np.zeros(4 * _BLOCK + 2 * (TAPS - 1))
    for start in range(0, cells, 4 * _BLOCK):
        count = min(4 * _BLOCK, cells - start)
        padded[TAPS - 1 + count :] = 0.0
        reached = coarse[start : start + count + TAPS - 1]
        for phase in range(ratio):
            for cell in range(count):
                padded[TAPS - 1 + cell] = fine[(start + cell) * ratio + phase]
            for cell in range(len(reached)):
                total = 0.0
                for tap in range(TAPS):
                    total += weights[phase, TAPS - 1 - tap] * padded[cell + tap]
                reached[cell] += total


@threaded_kernel
def gather_columns(fine: Floats, weights: Floats, coarse: Floats) -> None:
    """Fill `coarse` with packets that radiate as the `fine` ones do. Both have shape (rows, components, columns)."""
    components = fine.shape[1]
    for task in prange(len(fine) * components):
        row, component = np.int64(task) // components, np.int64(task) % components
        _gather_one(fine[row, component], weights, coarse[row, component])


@kernel
def _interpolate(coarse: Floats, weights: Floats, count: int, phase_values: Floats, fine: Floats) -> None:
    """fine[cell · ratio + phase] = Σ weights[phase, tap] · coarse[cell + tap]. `phase_values` is scratch space."""
    ratio = len(weights)
    for phase in range(ratio):
        for cell in range(count):
            total = 0.0
            for tap in range(TAPS):
                total += weights[phase, tap] * coarse[cell + tap]
            phase_values[cell] = total
        for cell in range(count):
            fine[np.uint64(cell * ratio + phase)] = phase_values[cell]


@kernel
def _transform(m: Floats, x: Floats, y: Floats, z: Floats, rest: Floats) -> None:
    """S ← M S + b · rest, where `m` holds the three columns of M and then b."""
    for j in range(len(x)):
        a, b, c, d = x[j], y[j], z[j], rest[j]
        x[j] = m[0, 0, j] * a + m[1, 0, j] * b + m[2, 0, j] * c + m[3, 0, j] * d
        y[j] = m[0, 1, j] * a + m[1, 1, j] * b + m[2, 1, j] * c + m[3, 1, j] * d
        z[j] = m[0, 2, j] * a + m[1, 2, j] * b + m[2, 2, j] * c + m[3, 2, j] * d


@kernel
def _apply_block(
    coarse: Floats, weights: Floats, fresh: bool, start: int, state: Floats, rest: Floats, maps: Floats
) -> None:
    """`apply_maps` for one row, in the block of coarse columns from `start` on."""
    ratio = len(weights)
    count = min(_BLOCK, len(rest) // ratio - start)
    low, high = start * ratio, (start + count) * ratio
    fine, scratch = np.empty((4, 3, count * ratio)), np.empty(count)
    for axis in range(4):
        for component in range(3):
            _interpolate(coarse[axis, component, start:], weights, count, scratch, fine[axis, component])
    _transform(fine, state[0, low:high], state[1, low:high], state[2, low:high], rest[low:high])
    recovers = np.zeros(count * ratio)
    for axis in range(4 - len(maps), 4):
        own = maps[axis - 4 + len(maps)]
        if fresh:
            for component in range(3):
                part = own[component, low:high]
                for j in range(len(part)):
                    part[j] = fine[axis, component, j]
        else:
            if axis == 3:
                recovers[:] = 1.0
            _transform(fine, own[0, low:high], own[1, low:high], own[2, low:high], recovers)


@threaded_kernel
def apply_maps(coarse: Floats, weights: Floats, fresh: bool, state: Floats, rest: Floats, maps: Floats) -> None:
    """Apply a slice's propagators to the fine packets, and append them to the fine level's own.

    Args:
        coarse: The propagators on the coarse grid, with shape (rows, 4, 3, coarse columns).
        weights: From `interpolator`.
        fresh: Whether this is the first slice, so that it replaces `maps`.
        state: The fine packets' n S, with shape (rows, 3, columns).
        rest: The n S_z to which they relax, with shape (rows, columns).
        maps: The fine level's propagators so far: all four axes, the last two, or none.
    """
    blocks = (rest.shape[1] // len(weights) + _BLOCK - 1) // _BLOCK
    for task in prange(len(state) * blocks):
        row, block = np.int64(task) // blocks, np.int64(task) % blocks
        _apply_block(coarse[row], weights, fresh, block * _BLOCK, state[row], rest[row], maps[row])
