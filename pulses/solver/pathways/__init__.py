"""The solver by coherence pathways, whose cost does not grow with the delays. It needs weak back-action.

A spin's phase is its offset times a long delay, which changes far faster with the offset than anything else does. So
the two are treated as independent: each packet has an offset on a coarse grid, and a phase for each distinct delay.
The harmonics in those phases are the pathways. Only those that are near rephasing can radiate.
"""

from pulses.solver.pathways.converge import solve_by_pathways
from pulses.solver.pathways.points import ADVICE
from pulses.solver.pathways.program import Program, programs_of
from pulses.solver.pathways.validity import MOST_ABSORPTION, TOLERATED, absorption, neglected

__all__ = [
    "ADVICE",
    "MOST_ABSORPTION",
    "TOLERATED",
    "Program",
    "absorption",
    "neglected",
    "programs_of",
    "solve_by_pathways",
]
