"""Long shots at a cost that grows as T log T instead of T².

A shot of length T needs offsets about 1/T apart, and as many steps as it is long. But over a short slice
of length L, what happens to a spin is a band-limited function of its offset, which a grid 1/(4.5 L) apart
fixes. So each slice runs on a coarse grid:

1. Gather the fine packets onto the coarse grid, with the transpose of the interpolation.
2. Step the coarse packets with the full nonlinear equations. They radiate the same field as the fine ones.
3. Interpolate the slice's propagators back to the fine grid and apply them.

Slices nest, each level with longer slices and a finer grid. The same goes for the couplings, with the
angle of nutation in the place of time, so a slice without a pulse needs very few. Nothing is assumed about the pulses
or the strength of the back-action. The only error is the interpolation's, about 1e-7 per slice.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.kernels import aligned
from pulses.kernels.lanes import WIDTH
from pulses.solver.stepping.kernels.inputs import Rest
from pulses.solver.stepping.kernels.transfer import SAME_ROWS, apply_maps, gather, interpolator, lagrange


class Level(NamedTuple):
    """The packets of one grid."""

    couplings: Floats
    """g of each row in rad/s."""
    state: Floats
    """n S, with shape (rows, 3, columns). It has no rows where only the propagators are wanted."""
    rest: Rest
    maps: Floats
    """Their propagators since the level's slice began, as `stepper.propagators` lays them out."""


class Rows(Protocol):
    """The choice of couplings for each slice."""

    def couplings(self, first: int, last: int, finer: Floats) -> Floats:
        """Fewer Chebyshev points that can stand for the `finer` couplings between two nodes, or else those."""

    def cuts(self, first: int, last: int, rows: int) -> list[int]:
        """The nodes from `first` to before `last` at which to begin a slice under a level with so many rows."""


Leaf = Callable[[int, int, Level], None]
"""Steps the coarsest level from one node to another, and writes its propagators."""


class Nest:
    """Grids from the finest (level 0, the sample itself) down to the coarsest, where the stepping is.

    Args:
        sample: Level 0. It is changed in place.
        strides: How many columns of the next level span eight of each.
        columns: The number of offsets of each level.
        rows: Chooses the couplings.
        leaf: Steps one shortest slice.
    """

    def __init__(self, sample: Level, strides: list[int], columns: list[int], rows: Rows, leaf: Leaf) -> None:
        self._sample, self._strides, self._rows, self._leaf = sample, strides, rows, leaf
        self._known: dict[tuple[int, int, int], tuple[Level, Floats]] = {}
        self._rooms, most = list[Level](), len(sample.couplings)
        for stride, count in zip(strides, columns[1:], strict=True):
            line, gathered = [sample, *self._rooms][-1].rest.line, aligned((1, 3, count))
            gather(np.tile(line, (1, 3, 1)), interpolator(stride), SAME_ROWS, gathered)
            state, rest = aligned((len(sample.state), 3, count)), Rest(sample.rest.shares, gathered[0, 0])
            self._rooms.append(Level(sample.couplings, state, rest, aligned((most, 12, count))))

    def run(self, bounds: Ints) -> None:
        """Take the sample through the shortest slices that start and end at the nodes `bounds`."""
        self._run(bounds.tolist(), 0, self._sample)

    def _run(self, bounds: list[int], depth: int, fine: Level) -> None:
        if depth == len(self._strides):
            self._leaf(bounds[0], bounds[-1], fine)
            return
        if depth == len(self._strides) - 1:
            bounds = [*(cut for ends in pairwise(bounds) for cut in self._rows.cuts(*ends, len(fine.maps))), bounds[-1]]
        span = math.prod(WIDTH // one for one in self._strides[depth + 1 :])
        weights = interpolator(self._strides[depth])
        for start in range(0, len(bounds) - 1, span):
            within = bounds[start : start + span + 1]
            coarse, mix = self._below(depth, fine, self._rows.couplings(within[0], within[-1], fine.couplings))
            if len(fine.state):
                gather(fine.state, weights, mix, coarse.state)
            self._run(within, depth + 1, coarse)
            apply_maps(coarse.maps, weights, mix, start == 0, fine.state, fine.rest, fine.maps)

    def _below(self, depth: int, fine: Level, couplings: Floats) -> tuple[Level, Floats]:
        """The next level with these couplings, in the first rows of its room, and the matrix that leads back."""
        if (key := (depth, len(fine.couplings), rows := len(couplings))) not in self._known:
            room = self._rooms[depth]
            mix = SAME_ROWS if couplings is fine.couplings else lagrange(couplings, fine.couplings)
            rest = Rest(fine.rest.shares @ mix if len(mix) else fine.rest.shares, room.rest.line)
            self._known[key] = Level(couplings, room.state[:rows], rest, room.maps[:rows]), mix
        return self._known[key]
