"""The kernels that carry the effect of a whole shot to a finer grid of offsets, and spins back from it.

They do the job of `transfer` with many more taps, since the sample's own grid is only just fine enough for a shot.
"""

from functools import cache

import numpy as np

from pulses.arrays import Floats
from pulses.kernels import kernel
from pulses.solver.system.projection import MARGIN, low_pass

TAPS = 2 * MARGIN
"""Columns from which a fine offset is interpolated. Cell 0 of the fine grid begins at column MARGIN − 1."""


@cache
def interpolator(ratio: int) -> Floats:
    """The weights (ratio, TAPS) that give a function of offset at `ratio` evenly spaced phases within a cell."""
    weights = low_pass(np.arange(TAPS) - (MARGIN - 1) - np.arange(ratio)[:, None] / ratio)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@kernel
def refine(coarse: Floats, weights: Floats) -> Floats:
    """fine[row, phase, cell] = Σ weights[phase, tap] · coarse[row, cell + tap]."""
    fine = np.zeros((len(coarse), len(weights), coarse.shape[1] - TAPS + 1))
    for row in range(len(coarse)):
        for phase in range(len(weights)):
            _add_filtered(coarse[row], weights[phase], fine[row, phase])
    return fine


@kernel
def coarsen(fine: Floats, weights: Floats) -> Floats:
    """The transpose of `refine`: coarse[row, cell + tap] = Σ weights[phase, tap] · fine[row, phase, cell]."""
    rows, phases, cells = fine.shape
    coarse, padded = np.zeros((rows, cells + TAPS - 1)), np.zeros(cells + 2 * (TAPS - 1))
    for phase in range(phases):
        mirrored = weights[phase, ::-1].copy()
        for row in range(rows):
            for cell in range(cells):
                padded[TAPS - 1 + cell] = fine[row, phase, cell]
            _add_filtered(padded, mirrored, coarse[row])
    return coarse


@kernel
def _add_filtered(source: Floats, w: Floats, target: Floats) -> None:
    """target[j] += Σ w[tap] · source[j + tap]. Four taps at a time spare loads and stores."""
    for tap in range(0, TAPS, 4):
        part, a, b, c, d = source[tap:], w[tap], w[tap + 1], w[tap + 2], w[tap + 3]
        for j in range(len(target)):
            target[j] += a * part[j] + b * part[j + 1] + c * part[j + 2] + d * part[j + 3]
