"""The S_z that endless repetition leaves in each packet, if the field of every shot is known.

A shot and the rest after it take a packet's S_z along a straight line, and so does a whole phase cycle. The steady S_z
is the fixed point of that line. It has a fine pattern against offset, with harmonics of the pulses' spacings that reach
far beyond the length of a shot, so the packets' own grid would alias it. But only the harmonics within one shot can
radiate, and the line itself has no others. So the line is interpolated to a finer grid, the fixed point is taken there,
and the spins are filtered back to the packets' grid, which needs to be no finer than for a single shot.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.kernels import CORES, kernel, side_by_side
from pulses.progress import Progress
from pulses.solver.stepping.kernels.resampling import TAPS, coarsen, interpolator, refine
from pulses.solver.stepping.run import Run
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import recovery_rate
from pulses.solver.system.projection import MARGIN, project

_POINTS_TOGETHER = 30_000
"""Keeps the temporary arrays on the fine grid in the processor's cache."""
_POINTS_AT_ONCE = 2_000_000
"""Bounds those arrays where several cores each work on a piece."""
_FEWEST_CELLS = 256
"""Of a piece of the line, so that the filter's reach beyond it is a small part of the work."""


def steady_starts(run: Run, effects: list[Floats], ratio: int, progress: Progress) -> Floats:
    """n S_z at the start of each shot, with shape (shots, rows, columns).

    Args:
        run: The shots and their packets.
        effects: Each shot's `Pass.effect`, with shape (2, rows, columns).
        ratio: How much finer the pattern is resolved than the packets' grid. At least 2.
        progress: Is told nothing new, but can abandon the work.
    """
    shots, rows, grid, spins = len(effects), effects[0].shape[1], run.plan.grids[0], run.ensemble.rig.spins
    (couplings, shares), rests_s = coupling_nodes(spins, rows), np.array(run.rests_s)[:, None, None]
    starts, weights, reach = np.zeros((shots, rows, grid.columns)), interpolator(ratio), MARGIN / ratio
    width = max(_FEWEST_CELLS, _POINTS_TOGETHER // (shots * rows * ratio)) * grid.spacing
    edges = np.linspace(run.band.low, run.band.high, math.ceil((run.band.high - run.band.low) / width) + 1)

    def piece(low: float, high: float) -> tuple[slice, Floats]:
        cell = math.floor((low - grid.first) / grid.spacing - reach)
        cells = math.ceil((high - grid.first) / grid.spacing + reach) - cell + 1
        first, spacing = grid.first + cell * grid.spacing, grid.spacing / ratio
        order = np.arange(cells * ratio).reshape(cells, ratio).T.ravel()  # phase by phase, as `refine` gives them
        line = project(*run.ensemble.line_between(low, high), first, spacing, cells * ratio)[order]
        offsets = first + spacing * order
        columns = slice(cell - MARGIN + 1, cell - MARGIN + cells + TAPS)
        coarse = np.stack([effect[..., columns] for effect in effects]).reshape(shots * 2 * rows, -1)
        fine = refine(coarse, weights).reshape(shots, 2, rows, -1)
        rate = recovery_rate(run.ensemble.rig, couplings, offsets)
        polarized = _fixed_point(fine, model.recovered(0.0, 1.0, rate, rests_s), line, run.task.cycle, run.task.repeats)
        return columns, coarsen(polarized.reshape(-1, ratio, cells), weights).reshape(shots, rows, -1)

    pieces = [partial(piece, *ends) for ends in pairwise(edges)]
    at_once = min(CORES, 1 + _POINTS_AT_ONCE // (shots * rows * ratio * _FEWEST_CELLS))
    for done in range(0, len(pieces), 4 * at_once):
        progress(1.0)
        for columns, found in side_by_side(pieces[done : done + 4 * at_once], at_once):
            starts[..., columns] += found  # the pieces overlap, so their order must not depend on the threads
    starts *= -spins.count / 2 * spins.polarization * shares[:, None]
    return starts


@kernel
def _fixed_point(effects: Floats, regained: Floats, line: Floats, cycle: int, repeats: int) -> Floats:
    """`line` × the share q of the thermal polarisation before each shot, with shape (shots, rows, points).

    A shot does q → a q + b. Then q regains the share r of what it lacks: q → (1 − r) q + r.
    Where each run of `cycle` shots repeats, q is the mean over those repeats.
    """
    (shots, rows, points), found = regained.shape, np.empty(regained.shape)
    for row in range(rows):
        slope, q, after = np.ones(points), np.zeros(points), np.empty((2, points))
        for lap in range(2):  # the first finds the line of the whole cycle, and the second goes round its fixed point
            for shot in range(shots):
                if repeats > 1 and shot % cycle == 0:
                    for j in range(points):
                        gain, added = 1.0, 0.0
                        for k in range(shot, shot + cycle):
                            kept, turned = 1 - regained[k, row, j], effects[k, 0, row, j]
                            gain = kept * turned * gain
                            added = kept * (turned * added + effects[k, 1, row, j]) + regained[k, row, j]
                        gain, added, mean_gain, mean_added = model.repeated_run(gain, added, repeats)
                        after[0, j], after[1, j] = gain * slope[j], gain * q[j] + added
                        q[j] = mean_gain * q[j] + mean_added
                a, b, r, out = effects[shot, 0, row], effects[shot, 1, row], regained[shot, row], found[shot, row]
                for j in range(points):
                    out[j] = line[j] * q[j]
                    slope[j], q[j] = (1 - r[j]) * a[j] * slope[j], (1 - r[j]) * (a[j] * q[j] + b[j]) + r[j]
                for j in range(points if repeats > 1 and (shot + 1) % cycle == 0 else 0):
                    slope[j], q[j] = after[0, j], after[1, j]
            for j in range(0 if lap else points):
                q[j] = model.repeated(slope[j], q[j])
    return found
