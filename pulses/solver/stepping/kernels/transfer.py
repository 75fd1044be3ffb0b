"""The kernels that carry packets and propagators between a fine grid and a coarse one."""

import math
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pulses.arrays import Floats, Ints
from pulses.kernels import aligned, inlined, kernel, on_all_cores
from pulses.kernels.lanes import WIDTH, Lanes, claim, filled, load, repeat, store, total
from pulses.solver.stepping.kernels.inputs import Rest
from pulses.solver.stepping.kernels.stepper import Vector, put_spins, spins_at

OVERSAMPLING = 4.5
"""A slice of length L runs on offsets 1 / (OVERSAMPLING · L) apart."""
TAPS = 16
"""Coarse columns from which a fine one is interpolated, to 1e-7. Column TAPS/2 − 1 lies at fine column 0."""
SAME_ROWS = np.zeros((0, 0))
"""In the place of a matrix from `lagrange`, where both grids have the same couplings."""
_BLOCK = 128
"""The most coarse columns of a task, so that they stay in the processor's cache."""
_ROOM = _BLOCK + -(-TAPS // WIDTH) * WIDTH
"""Those, and the columns beyond them that the taps reach."""
_ROWS = 4
"""Rows that are mixed together, which spares loads."""
_OVERRUN = 1.03
"""A slice ends on a node, so it can be longer than planned by this factor."""
_GATHER_S, _APPLY_S = 8e-10, 7e-9
"""About the time to gather one number, and to apply a propagator to one packet."""


def lagrange(nodes: Floats, wanted: Floats) -> Floats:
    """The matrix (wanted, nodes) that interpolates values at Chebyshev `nodes` to the `wanted` points."""
    middle, half = (nodes[-1] + nodes[0]) / 2, (nodes[-1] - nodes[0]) / 2
    at_nodes, at_wanted = (chebvander((x - middle) / half, len(nodes) - 1) for x in (nodes, wanted))
    return np.ascontiguousarray(np.linalg.solve(at_nodes.T, at_wanted.T).T)


@cache
def interpolator(stride: int) -> Floats:
    """Least-squares weights (TAPS + stride − 1, 8) that interpolate any function within the slice's band.

    Eight fine columns, a cell, span `stride` coarse ones:
    fine[8 · cell + k] = Σ weights[tap, k] · coarse[stride · cell + tap].
    """
    band = _OVERRUN * math.tau / OVERSAMPLING
    frequencies, weights = band * np.cos(np.linspace(0, np.pi, 8 * TAPS)), aligned((TAPS + stride - 1, WIDTH))
    basis = np.exp(1j * np.outer(frequencies, np.arange(TAPS) - (TAPS // 2 - 1)))
    for lane in range(WIDTH):
        whole, phase = divmod(lane * stride, WIDTH)
        found = np.linalg.lstsq(basis, np.exp(1j * frequencies * phase / WIDTH), rcond=None)[0].real
        weights[whole : whole + TAPS, lane] = found / found.sum()
    return weights


def gather(fine: Floats, weights: Floats, mix: Floats, coarse: Floats) -> None:
    """Fill `coarse` with packets that radiate as the `fine` ones do, by the transpose of the interpolation.

    Both have shape (rows, 3, columns). `weights` are from `interpolator`, and `mix` from `lagrange`.
    """
    on_all_cores(_gather, _GATHER_S * fine.size, fine, weights, np.ascontiguousarray(mix.T), coarse)


def apply_maps(
    coarse: Floats, weights: Floats, mix: Floats, fresh: bool, state: Floats, rest: Rest, maps: Floats
) -> None:
    """Apply a slice's propagators to the fine packets, and append them to the fine level's own.

    Args:
        coarse: The propagators on the coarse grid, as `stepper.propagators` lays them out.
        weights: From `interpolator`.
        mix: From `lagrange`.
        fresh: Whether this is the first slice, so that it replaces `maps`.
        state: The fine packets' n S, with shape (rows, 3, columns). Without rows, only the maps are wanted.
        rest: The n S_z to which they relax.
        maps: The fine level's propagators so far: all four axes, the last two, or none.
    """
    on_all_cores(_apply, _APPLY_S * len(maps) * maps.shape[2], coarse, weights, mix, fresh, state, rest, maps)


@inlined
def _mix(mix: Floats, row: int, source: Floats, low: int, width: int, target: Floats) -> None:
    """target[i] = Σ mix[row + i, k] · source[k], for four rows and `width` columns from `low` on."""
    last = len(mix) - 1 if len(mix) else len(source) - 1
    rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
    for part in range(source.shape[1]):
        if not len(mix):
            for i in range(min(_ROWS, last + 1 - row)):
                for j in range(0, width, WIDTH):
                    store(target, (i, part * _ROOM + j), load(source, (row + i, part, low + j)))
            continue
        for j in range(0, width, 2 * WIDTH):
            then = min(j + WIDTH, width - WIDTH)
            a = b = c = d = e = f = g = h = filled(0.0)
            for k in range(len(source)):
                one, other = load(source, (k, part, low + j)), load(source, (k, part, low + then))
                p, q = repeat(mix, (rows[0], k)), repeat(mix, (rows[1], k))
                r, s = repeat(mix, (rows[2], k)), repeat(mix, (rows[3], k))
                a, b, c, d = a + p * one, b + q * one, c + r * one, d + s * one
                e, f, g, h = e + p * other, f + q * other, g + r * other, h + s * other
            _put_rows(target, part * _ROOM + j, a, b, c, d)
            _put_rows(target, part * _ROOM + then, e, f, g, h)


@inlined
def _put_rows(target: Floats, place: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(target, (0, place), a)
    store(target, (1, place), b)
    store(target, (2, place), c)
    store(target, (3, place), d)


@inlined
def _even(length: int, most: int) -> tuple[int, int]:
    """How many blocks of at most so many make up a length, and their size, which is a multiple of eight."""
    most = most // WIDTH * WIDTH
    blocks = -(-length // most)
    return blocks, -(-length // (blocks * WIDTH)) * WIDTH


@kernel
def _gather(counter: Ints, fine: Floats, weights: Floats, mix: Floats, coarse: Floats) -> None:
    """A task is one block of coarse columns."""
    stride, cells = len(weights) - TAPS + 1, fine.shape[2] // WIDTH
    (blocks, size), mixed = _even(coarse.shape[2], _BLOCK), aligned((_ROWS, 3 * _ROOM))
    gathered, reach = aligned((len(fine) if len(mix) else 0, 3, size)), np.empty((size, 2), np.int64)
    while True:
        block = claim(counter)
        if block >= blocks:
            return
        low = block * size
        width = min(size, coarse.shape[2] - low)
        target, shift = (gathered, 0) if len(mix) else (coarse, low)
        for j in range(width):
            reach[j, 0], reach[j, 1] = max(0, (low + j - TAPS + 1) // stride), min(cells, (low + j) // stride + 1)
        for row in range(len(fine)):
            for j in range(width):
                x = y = z = filled(0.0)
                for cell in range(reach[j, 0], reach[j, 1]):
                    w, (a, b, c) = load(weights, (low + j - cell * stride, 0)), spins_at(fine, row, 0, cell * WIDTH)
                    x, y, z = x + w * a, y + w * b, z + w * c
                k = shift + j
                target[row, 0, k], target[row, 1, k], target[row, 2, k] = total(x), total(y), total(z)
        for row in range(0, len(mix), _ROWS):
            _mix(mix, row, gathered, 0, width, mixed)
            for i in range(min(_ROWS, len(mix) - row)):
                for part in range(3):
                    for j in range(0, width, WIDTH):
                        store(coarse, (row + i, part, low + j), load(mixed, (i, part * _ROOM + j)))


@inlined
def _tapped(sums: Vector, weight: Lanes, block: Floats, row: int, place: int) -> Vector:
    x, y, z = repeat(block, (row, place)), repeat(block, (row, place + _ROOM)), repeat(block, (row, place + 2 * _ROOM))
    return sums[0] + weight * x, sums[1] + weight * y, sums[2] + weight * z


@inlined
def _mapped(m: tuple[Vector, Vector, Vector, Vector], s: Vector, rest: Lanes) -> Vector:
    """M S + b · rest, where `m` holds the three columns of M and then b."""
    return (
        m[0][0] * s[0] + m[1][0] * s[1] + m[2][0] * s[2] + m[3][0] * rest,
        m[0][1] * s[0] + m[1][1] * s[1] + m[2][1] * s[2] + m[3][1] * rest,
        m[0][2] * s[0] + m[1][2] * s[1] + m[2][2] * s[2] + m[3][2] * rest,
    )


@kernel
def _apply(
    counter: Ints, coarse: Floats, weights: Floats, mix: Floats, fresh: bool, state: Floats, rest: Rest, maps: Floats
) -> None:
    """A task is one block of cells in four rows."""
    stride, cells, axes = len(weights) - TAPS + 1, maps.shape[2] // WIDTH, maps.shape[1] // 3
    (blocks, size), groups = _even(cells, _BLOCK // stride), -(-len(maps) // _ROWS)
    block, zero = aligned((_ROWS, 12 * _ROOM)), filled(0.0)
    while True:
        task = claim(counter)
        if task >= blocks * groups:
            return
        first, top = task // groups * size, task % groups * _ROWS
        count = min(size, cells - first)
        _mix(mix, top, coarse, first * stride, -(-(count * stride + TAPS - 1) // WIDTH) * WIDTH, block)
        for row in range(top, min(top + _ROWS, len(maps))):
            for cell in range(count):
                j = (first + cell) * WIDTH
                x = y = z = b = zero, zero, zero
                for tap in range(len(weights)):
                    w, i, place = load(weights, (tap, 0)), row - top, cell * stride + tap
                    x, y = _tapped(x, w, block, i, place), _tapped(y, w, block, i, place + 3 * _ROOM)
                    z, b = _tapped(z, w, block, i, place + 6 * _ROOM), _tapped(b, w, block, i, place + 9 * _ROOM)
                m = x, y, z, b
                if len(state):
                    level = repeat(rest.shares, (row,)) * load(rest.line, (j,))
                    put_spins(state, row, 0, j, _mapped(m, spins_at(state, row, 0, j), level))
                if axes == 4:
                    put_spins(maps, row, 0, j, x if fresh else _mapped(m, spins_at(maps, row, 0, j), zero))
                    put_spins(maps, row, 1, j, y if fresh else _mapped(m, spins_at(maps, row, 1, j), zero))
                if axes:
                    put_spins(
                        maps, row, axes - 2, j, z if fresh else _mapped(m, spins_at(maps, row, axes - 2, j), zero)
                    )
                    put_spins(
                        maps,
                        row,
                        axes - 1,
                        j,
                        b if fresh else _mapped(m, spins_at(maps, row, axes - 1, j), filled(1.0)),
                    )
