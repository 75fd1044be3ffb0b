"""Long shots at a cost that grows as T log T instead of T².

A shot of length T needs offsets about 1/T apart, and as many steps as it is long. But over a short slice
of length L, what happens to a spin is a band-limited function of its offset, which a grid 1/(6L) apart
fixes. So each slice runs on a coarse grid:

1. Gather the fine packets onto the coarse grid, with the transpose of the interpolation.
2. Step the coarse packets with the full nonlinear equations. They radiate the same field as the fine ones.
3. Interpolate the slice's propagators back to the fine grid and apply them.

Slices nest, each level with longer slices and a finer grid. Nothing is assumed about the pulses or the
strength of the back-action. The only error is the interpolation's, about 1e-7 per slice.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import prange

from pulses.arrays import Floats, Ints
from pulses.solver.compiled import ALL_CORES, aligned, kernel, threaded_kernel

OVERSAMPLING = 6.0
TAPS = 12
MAX_RATIO = 8
_BLOCK = 64
"""Coarse columns per task: the fine columns that go with them stay in the cache."""

Leaf = Callable[[int, int, Floats, Floats, Floats], None]
"""(first node, last node, state, rest, maps): step one shortest slice and write its propagators."""


def coarse_columns(fine_columns: int, ratio: int) -> int:
    """Columns of the grid that interpolates a fine one. Its column TAPS/2 − 1 is the fine column 0."""
    return fine_columns // ratio + TAPS - 1


class Nest:
    """Grids from the finest (level 0, the sample itself) down to the coarsest, where the stepping is."""

    def __init__(self, state: Floats, rest: Floats, ratios: list[int], columns: list[int], leaf: Leaf) -> None:
        rows = len(state)
        self._ratios, self._leaf = ratios, leaf
        self._states, self._rests = [state], [rest]
        self._maps = [np.empty((rows, 0, 3, 0))] + [aligned((rows, 4, 3, count)) for count in columns[1:]]
        for ratio, count in zip(ratios, columns[1:], strict=True):
            self._states.append(aligned((rows, 3, count)))
            coarse = np.zeros((rows, 1, count))
            with ALL_CORES:
                _gather(self._rests[-1].reshape(rows, 1, -1), _interpolator(ratio), coarse)
            self._rests.append(coarse.reshape(rows, count))

    def run(self, bounds: Ints, level: int = 0) -> None:
        """Take a level through the shortest slices that start and end at the nodes `bounds`."""
        state, rest, maps = self._states[level], self._rests[level], self._maps[level]
        if level == len(self._ratios):
            self._leaf(int(bounds[0]), int(bounds[-1]), state, rest, maps)
            return
        weights, span = _interpolator(self._ratios[level]), math.prod(self._ratios[level + 1 :])
        for start in range(0, len(bounds) - 1, span):
            with ALL_CORES:
                _gather(state, weights, self._states[level + 1])
            self.run(bounds[start : start + span + 1], level + 1)
            with ALL_CORES:
                _apply(self._maps[level + 1], weights, start == 0, state, rest, maps)


@cache
def _interpolator(ratio: int) -> Floats:
    """Least-squares weights (ratio, TAPS) that interpolate any function within the slice's band."""
    band = 1.03 * math.tau / OVERSAMPLING  # a slice ends on a node, so it can be a step too long
    frequencies = band * np.cos(np.linspace(0, np.pi, 8 * TAPS))
    basis = np.exp(1j * np.outer(frequencies, np.arange(TAPS) - (TAPS // 2 - 1)))
    wanted = np.exp(1j * np.outer(frequencies, np.arange(ratio) / ratio))
    weights = np.linalg.lstsq(basis, wanted, rcond=None)[0].real
    return np.ascontiguousarray((weights / weights.sum(axis=0)).T)


@kernel
def _gather_one(fine: Floats, weights: Floats, coarse: Floats) -> None:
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
def _gather(fine: Floats, weights: Floats, coarse: Floats) -> None:
    components = fine.shape[1]
    for task in prange(len(fine) * components):
        row, component = np.int64(task) // components, np.int64(task) % components
        _gather_one(fine[row, component], weights, coarse[row, component])


@kernel
def _interpolate(coarse: Floats, weights: Floats, count: int, phase_values: Floats, fine: Floats) -> None:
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
    for j in range(len(x)):
        a, b, c, d = x[j], y[j], z[j], rest[j]
        x[j] = m[0, 0, j] * a + m[1, 0, j] * b + m[2, 0, j] * c + m[3, 0, j] * d
        y[j] = m[0, 1, j] * a + m[1, 1, j] * b + m[2, 1, j] * c + m[3, 1, j] * d
        z[j] = m[0, 2, j] * a + m[1, 2, j] * b + m[2, 2, j] * c + m[3, 2, j] * d


@kernel
def _apply_block(
    coarse: Floats, weights: Floats, fresh: bool, start: int, state: Floats, rest: Floats, maps: Floats
) -> None:
    ratio = len(weights)
    count = min(_BLOCK, len(rest) // ratio - start)
    low, high = start * ratio, (start + count) * ratio
    fine, scratch = np.empty((4, 3, count * ratio)), np.empty(count)
    for axis in range(4):
        for component in range(3):
            _interpolate(coarse[axis, component, start:], weights, count, scratch, fine[axis, component])
    _transform(fine, state[0, low:high], state[1, low:high], state[2, low:high], rest[low:high])
    recovers = np.zeros(count * ratio)
    for axis in range(len(maps)):
        if fresh:
            for component in range(3):
                part = maps[axis, component, low:high]
                for j in range(len(part)):
                    part[j] = fine[axis, component, j]
        else:
            if axis == 3:
                recovers[:] = 1.0
            _transform(fine, maps[axis, 0, low:high], maps[axis, 1, low:high], maps[axis, 2, low:high], recovers)


@threaded_kernel
def _apply(coarse: Floats, weights: Floats, fresh: bool, state: Floats, rest: Floats, maps: Floats) -> None:
    """Apply a slice's propagators to the fine packets, and append them to the fine level's own."""
    blocks = (rest.shape[1] // len(weights) + _BLOCK - 1) // _BLOCK
    for task in prange(len(state) * blocks):
        row, block = np.int64(task) // blocks, np.int64(task) % blocks
        _apply_block(coarse[row], weights, fresh, block * _BLOCK, state[row], rest[row], maps[row])
