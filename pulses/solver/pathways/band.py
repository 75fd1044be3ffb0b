"""The part of the line that the pulses truly tip. A smooth pulse reaches far less than a bound would say."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pulses.arrays import Floats
from pulses.memory import reserved
from pulses.progress import Progress
from pulses.solver.pathways.events import Pulse
from pulses.solver.pathways.kernels import LANES, VECTOR, Z
from pulses.solver.pathways.points import ADVICE, Points, propagator, propagator_bytes
from pulses.solver.pathways.program import Program
from pulses.solver.system.band import Tips, between_tails, choose_band
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import polarization

_TAIL = 5e-4
"""The share of the tipped spins that either tail of the line may hold."""
_STEADY_ACCURACY = 2.0
"""The steady state's usual tails are small enough only because the bounds on the tips are generous."""
_MOST_COUNTED = 16
"""Further plays of a pulse tip the far spins more, but into pathways that do not rephase."""
_COUPLINGS = 4
"""Enough for the size of the tip far from resonance, where it is nearly in proportion to the coupling."""


def narrowed(programs: list[Program], progress: Progress) -> list[Program]:
    """The same programs on that part of the line. Pulses add in quadrature."""
    ensemble, relaxation = programs[0].ensemble, programs[0].task.relaxation
    couplings, shares = coupling_nodes(ensemble.rig.spins, _COUPLINGS)
    squares, most = dict[Pulse, Floats](), np.zeros((len(couplings), len(ensemble.offsets)))
    marked = most
    for program in programs:
        for events, marks_s in zip(program.events, program.task.marks_s, strict=True):
            pulses = [(event.pulse, event.start_s < marks_s.max(initial=0.0)) for event in events if event.pulse]
            whole = early = 0 * most
            for (pulse, is_marked), count in Counter(pulses).items():
                if pulse not in squares:
                    squares[pulse] = _squared_tips(program, pulse, couplings, progress)
                whole = whole + min(count, _MOST_COUNTED) * squares[pulse]
                early = early + is_marked * count * squares[pulse]
            most, marked = np.maximum(most, whole), np.maximum(marked, early)
    kept = ensemble.initial_state != "saturated"
    start = polarization(ensemble.rig, ensemble.repetition_rate_hz, couplings, ensemble.offsets, kept)
    tipped = ensemble.spins * (shares @ (start * np.minimum(marked, 1)))
    emitting = np.average(np.minimum(most, 1), axis=0, weights=shares * couplings**2)
    tips = Tips(np.sqrt(emitting), between_tails(tipped, _TAIL * tipped.sum()))
    accuracy = _STEADY_ACCURACY if programs[0].band.steady else 1.0
    band = choose_band(ensemble, [drive for one in programs for drive in one.drives], accuracy, relaxation, tips)
    return [replace(program, band=band) for program in programs]


def _squared_tips(program: Program, pulse: Pulse, couplings: Floats, progress: Progress) -> Floats:
    """With shape (couplings, the ensemble's offsets). The zeros of the pulse's spectrum are filled in."""
    ensemble, band = program.ensemble, program.band
    columns = LANES * math.ceil((band.high - band.low) * pulse.length_s / math.pi / LANES + 1)
    grid = band.low, (band.high - band.low) / (columns - 1), columns
    points = Points(ensemble.rig.resonator, tuple(couplings.tolist()), *grid, 0.0, 0.0, 0.0, relaxation=False)
    steps = program.pace.part(pulse, 0.0, pulse.length_s, read=False)
    with reserved(3 * propagator_bytes(len(couplings) * columns, 1), "sequence", ADVICE):
        maps = propagator(points, steps._replace(intervals=1, stride=steps.intervals * steps.stride), progress).maps
    fallen = 2 * (1 - maps[:, 2 * VECTOR + Z : 3 * VECTOR]).reshape(len(couplings), -1)
    squares = maximum_filter1d(np.maximum(fallen, 0), 5)
    squares = np.minimum(np.maximum.accumulate(squares, 1), np.maximum.accumulate(squares[:, ::-1], 1)[:, ::-1])
    return np.array([np.interp(ensemble.offsets, points.offsets, row) for row in squares])
