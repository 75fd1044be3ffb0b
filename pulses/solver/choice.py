"""Which solver takes a program: the quicker, by a rough count of the work, of those that are accurate for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulses.chain.drive import Drive
from pulses.errors import InputError
from pulses.progress import Progress
from pulses.solver import pathways
from pulses.solver.stepping.planning.grids import plan_offsets
from pulses.solver.stepping.planning.rows import likely_rows
from pulses.solver.stepping.planning.schedule import quiet_step
from pulses.solver.stepping.planning.waits import long_wait
from pulses.solver.system.band import choose_band, memory_of
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.projection import OVERSAMPLING
from pulses.solver.system.solution import Solution
from pulses.solver.system.task import Choice, Method, Task

_PACKET_STEP_S = 0.42e-9
"""The CPU time of the unit in which the stepping solver counts its work."""
_SHOT_S = 1e-3
"""Of planning a shot and calling its kernels."""
_STEADY_PASSES = 3
"""The steady state takes about so many times as long as one shot."""
_SMALL = 2e6
"""Offsets times steps. Stepping through so few takes no longer than preparing the pathways does."""


def pathways_if_better(
    ensemble: Ensemble, drives: Sequence[Drive], task: Task, method: Choice | Method, progress: Progress
) -> list[Solution] | None:
    """The solution of each shot by pathways, or None if the stepping solver is to take the program.

    Raises:
        InputError: Pathways are forced, and cannot solve it within the limits on time and memory.
    """
    forced = method == "pathways"
    if task.record_spins or len(task.cancelled_s) or task.accuracy != 1 or method not in ("auto", "pathways"):
        return None
    if not forced and _is_small(ensemble, drives):
        return None
    absorbed = pathways.absorption(ensemble, drives)
    if not forced and absorbed > pathways.MOST_ABSORPTION:
        return None
    band = choose_band(ensemble, drives, 1.0, task.relaxation)
    programs = pathways.programs_of(ensemble, drives, task, band, absorbed)
    error = max(map(pathways.neglected, programs))
    if not forced and error > pathways.TOLERATED:
        return None
    stepping_s = math.inf if forced else sum(map(_stepping_s, programs))
    found = pathways.solve_by_pathways(programs, stepping_s, progress)
    if found is None and forced:
        raise InputError(
            "solver",
            "the pathways of this sequence are too many, or do not settle under its back-action; "
            f"set solver to auto, or {pathways.ADVICE}",
            value="pathways",
        )
    return found and [replace(one, neglected=error * (error > pathways.TOLERATED)) for one in found]


def _is_small(ensemble: Ensemble, drives: Sequence[Drive]) -> bool:
    """Whether even the whole line is stepped through in a few milliseconds. It takes microseconds to tell."""
    edge = max(-ensemble.knots[0], ensemble.knots[-1], abs(ensemble.rig.resonator.decay.imag))
    turns = edge * (sum(drive.duration_s for drive in drives) + memory_of(ensemble.rig)) / math.pi
    return bool(OVERSAMPLING * turns**2 < _SMALL)


def _stepping_s(program: pathways.Program) -> float:
    """The rough CPU time of the stepping solver."""
    rig, band, task, total_s = program.ensemble.rig, program.band, program.task, 0.0
    steady_shots = band.steady * len(program.drives)
    for drive, events in zip(program.drives, program.events, strict=True):
        cut = long_wait(rig, drive, band, np.zeros(0), task.relaxation)
        duration_s = drive.duration_s - (cut.length_s if cut else 0.0)
        step_s, area = quiet_step(rig, band, duration_s), sum(event.pulse.area for event in events if event.pulse)
        plan = plan_offsets(rig, band, task, duration_s, step_s, duration_s / step_s)
        rows = likely_rows(rig, band, plan, area, program.ensemble.rest_s(drive, task.relaxation), steady_shots)
        total_s += rows * plan.work * _PACKET_STEP_S + _SHOT_S
    return total_s * (_STEADY_PASSES if band.steady else 1)
