"""Long shots at a cost that grows as T log T instead of T².

A shot of length T needs offsets about 1/T apart, and as many steps as it is long. But over a short slice
of length L, what happens to a spin is a band-limited function of its offset, which a grid 1/(6L) apart
fixes. So each slice runs on a coarse grid:

1. Gather the fine packets onto the coarse grid, with the transpose of the interpolation.
2. Step the coarse packets with the full nonlinear equations. They radiate the same field as the fine ones.
3. Interpolate the slice's propagators back to the fine grid and apply them.

Slices nest, each level with longer slices and a finer grid. The same goes for the couplings, with the
angle of nutation in the place of time. Nothing is assumed about the pulses or the
strength of the back-action. The only error is the interpolation's, about 1e-7 per slice.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.kernels import ALL_CORES, aligned
from pulses.solver.stepping.kernels.transfer import apply_maps, gather_columns, interpolator, lagrange, mix_rows

_ROWS_TOGETHER = 16
"""Bounds the temporary array of propagators where the couplings are interpolated."""


class Level(NamedTuple):
    """The packets of one grid."""

    state: Floats
    """n S, with shape (rows, 3, columns)."""
    rest: Floats
    """The n S_z to which they relax, with shape (rows, columns)."""
    maps: Floats
    """Their propagators since the level's slice began, as `stepper.propagators` lays them out."""


Leaf = Callable[[int, int, Level], None]
"""Steps the coarsest level from one node to another, and writes its propagators."""


class Nest:
    """Grids from the finest (level 0, the sample itself) down to the coarsest, where the stepping is.

    Args:
        sample: Level 0. It is changed in place.
        ratios: Between the spacings of each level and the next.
        columns: The number of offsets of each level.
        couplings: Of each level. Where they differ from the level above, they are Chebyshev points.
        leaf: Steps one shortest slice.
    """

    def __init__(
        self, sample: Level, ratios: list[int], columns: list[int], couplings: list[Floats], leaf: Leaf
    ) -> None:
        self._ratios, self._leaf, self._levels = ratios, leaf, [sample]
        self._mixes = [None if fine is coarse else lagrange(coarse, fine) for fine, coarse in pairwise(couplings)]
        for level, (count, rows) in enumerate(zip(columns[1:], map(len, couplings[1:]), strict=True)):
            self._levels.append(Level(aligned((rows, 3, count)), aligned((rows, count)), aligned((rows, 4, 3, count))))
            self._gather(level, self._levels[level].rest[:, None], self._levels[level + 1].rest[:, None])

    def run(self, bounds: Ints, level: int = 0) -> None:
        """Take a level through the shortest slices that start and end at the nodes `bounds`."""
        if level == len(self._ratios):
            self._leaf(int(bounds[0]), int(bounds[-1]), self._levels[level])
            return
        span = math.prod(self._ratios[level + 1 :])
        for start in range(0, len(bounds) - 1, span):
            self._gather(level, self._levels[level].state, self._levels[level + 1].state)
            self.run(bounds[start : start + span + 1], level + 1)
            self._apply(level, fresh=start == 0)

    def _gather(self, level: int, fine: Floats, coarse: Floats) -> None:
        mix = self._mixes[level]
        gathered = coarse if mix is None else np.empty((len(fine), *coarse.shape[1:]))
        with ALL_CORES:
            gather_columns(fine, interpolator(self._ratios[level]), gathered)
        if mix is not None:
            mix_rows(np.ascontiguousarray(mix.T), gathered, coarse)

    def _apply(self, level: int, fresh: bool) -> None:
        mix, coarse, fine = self._mixes[level], self._levels[level + 1].maps, self._levels[level]
        together = len(fine.state) if mix is None else _ROWS_TOGETHER
        for first in range(0, len(fine.state), together):
            rows = slice(first, first + together)
            maps = coarse if mix is None else mix_rows(mix[rows], coarse, np.empty((len(mix[rows]), *coarse.shape[1:])))
            weights = interpolator(self._ratios[level])
            with ALL_CORES:
                apply_maps(maps, weights, fresh, fine.state[rows], fine.rest[rows], fine.maps[rows])
