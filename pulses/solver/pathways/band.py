"""The part of the line that the pulses truly tip. A smooth pulse reaches far less than the bounds on its spectrum say."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from pulses.arrays import Floats
from pulses.progress import Progress
from pulses.solver.pathways.kernels import LANES, VECTOR, Z
from pulses.solver.pathways.points import Part, Points, propagator
from pulses.solver.pathways.program import Program
from pulses.solver.system.couplings import coupling_nodes

_COUPLINGS = 4
"""Enough for the size of the tip far from resonance, where it is nearly in proportion to the coupling."""


def measured_tips(programs: Sequence[Program], progress: Progress) -> Floats:
    """The most that one of the shots tips a spin at each of the ensemble's offsets, in radians. Pulses add in quadrature.

    Each pulse is played on a grid that resolves its spectrum, and the zeros of that spectrum are filled in.
    """
    ensemble, band, pace = programs[0].ensemble, programs[0].band, programs[0].pace
    couplings, shares = coupling_nodes(ensemble.rig.spins, _COUPLINGS)
    shots = [Counter(event.pulse for event in shot if event.pulse) for one in programs for shot in one.events]
    squares = {}
    for pulse in dict.fromkeys(pulse for shot in shots for pulse in shot):
        columns = LANES * math.ceil((band.high - band.low) * pulse.length_s / math.pi / LANES + 1)
        grid = band.low, (band.high - band.low) / (columns - 1), columns
        points = Points(ensemble.rig.resonator, tuple(couplings.tolist()), *grid, 0.0, 0.0, 0.0, relaxation=False)
        steps = pace.part(pulse, 0.0, pulse.length_s, read=False)
        maps = propagator(points, Part(pulse, 0.0, pulse.length_s, 1, steps.intervals * steps.stride), progress).maps
        fallen = 2 * (1 - maps[:, 2 * VECTOR + Z : 3 * VECTOR]).reshape(len(couplings), -1)
        square = maximum_filter1d(np.average(fallen, axis=0, weights=shares * couplings**2), 5)
        square = np.minimum(np.maximum.accumulate(square), np.maximum.accumulate(square[::-1])[::-1])
        squares[pulse] = np.interp(ensemble.offsets, points.offsets, np.maximum(square, 0))
    return np.asarray(np.sqrt(np.max([sum(n * squares[one] for one, n in shot.items()) for shot in shots], axis=0)))
