"""Which solver takes a program: the quicker, by a rough count of the work, of those that are accurate for it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pulses.chain.drive import Drive
from pulses.errors import InputError
from pulses.progress import Progress
from pulses.solver import pathways
from pulses.solver.stepping.kernels.projection import OVERSAMPLING
from pulses.solver.stepping.planning.band import choose_band, memory_of
from pulses.solver.stepping.planning.grids import plan_offsets
from pulses.solver.stepping.planning.schedule import quiet_step
from pulses.solver.stepping.planning.waits import long_wait
from pulses.solver.system.couplings import coupling_range, distinct_couplings, nodes_for
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.solution import Solution
from pulses.solver.system.task import Choice, Method, Task

_PACKET_STEP_S = 0.5e-9
"""The CPU time of the unit in which the stepping solver counts its work."""
_SHOT_S = 1e-3
"""Of planning a shot and calling its kernels."""
_STEADY_PASSES = 3
_CLOSE_S = 0.05
"""A level of the pathways that takes less than this is never given up for the stepping solver."""
_MOST_FORCED_S = 300.0
"""Of one level of the pathways, even where they are forced."""
_SMALL = 2e6
"""Offsets times steps. Stepping through so few takes no longer than preparing the pathways does."""


Group = tuple[Sequence[Drive], Task]
"""Shots that must be solved together."""


def choose(
    ensemble: Ensemble, groups: list[Group], method: Choice | Method
) -> Callable[[int, Progress], list[Solution] | None] | None:
    """A function that solves one of the groups by pathways, or None if the stepping solver is to take them all.

    The function too gives None, for a group that turns out to be quicker by stepping. If pathways are forced, it raises
    `InputError` in the place of that.
    """
    drives, task, forced = [drive for shots, _ in groups for drive in shots], groups[0][1], method == "pathways"
    if task.record_spins or len(task.cancelled_s) or task.accuracy != 1 or method not in ("auto", "pathways"):
        return None
    if not forced and _is_small(ensemble, drives):
        return None
    absorbed = pathways.absorption(ensemble, drives)
    if not forced and absorbed > pathways.MOST_ABSORPTION:
        return None
    band, known = choose_band(ensemble, drives, 1.0, task.relaxation), dict[bytes, pathways.Pulse]()
    programs = [pathways.Program.of(ensemble, *group, band, absorbed, known) for group in groups]
    error = max(pathways.neglected(program) for program in programs)
    if not forced and error > pathways.TOLERATED:
        return None
    firsts, costs_s = zip(*(pathways.first_level(program, len(groups)) for program in programs), strict=True)
    allowed_s = [_MOST_FORCED_S if forced else _stepping_s(program) for program in programs]
    if not forced and sum(costs_s) > sum(allowed_s):
        return None

    def solved(k: int, progress: Progress) -> list[Solution] | None:
        limit_s = min(max(allowed_s[k], _CLOSE_S), _MOST_FORCED_S)
        found = pathways.solve_by_pathways(programs[k], firsts[k], limit_s, progress) if costs_s[k] <= limit_s else None
        if found is None and forced:
            raise InputError(
                "solver",
                "the pathways of this sequence are too many, or do not settle under its back-action; "
                f"set solver to auto, or {pathways.ADVICE}",
                value="pathways",
            )
        return found and [replace(one, neglected=error * (error > pathways.TOLERATED)) for one in found]

    return solved


def _is_small(ensemble: Ensemble, drives: Sequence[Drive]) -> bool:
    """Whether even the whole line is stepped through in a few milliseconds. It takes microseconds to tell."""
    edge = max(-ensemble.knots[0], ensemble.knots[-1], abs(ensemble.rig.resonator.decay.imag))
    turns = edge * (sum(drive.duration_s for drive in drives) + memory_of(ensemble.rig)) / math.pi
    return bool(OVERSAMPLING * turns**2 < _SMALL)


def _stepping_s(program: pathways.Program) -> float:
    """The rough CPU time of the stepping solver."""
    rig, band, task, total_s = program.ensemble.rig, program.band, program.task, 0.0
    low, high = coupling_range(rig.spins)
    for drive, events in zip(program.drives, program.events, strict=True):
        cut = long_wait(rig, drive, band, np.zeros(0), task.relaxation)
        duration_s = drive.duration_s - (cut.length_s if cut else 0.0)
        step_s, area = quiet_step(rig, band, duration_s), sum(event.pulse.area for event in events if event.pulse)
        rows = min(distinct_couplings(rig.spins), nodes_for((high - low) / 2 * area, 1e-5))
        work = rows * plan_offsets(rig, band, task, duration_s, step_s, duration_s / step_s).work
        total_s += work * _PACKET_STEP_S + _SHOT_S
    return total_s * (_STEADY_PASSES if band.steady else 1)
