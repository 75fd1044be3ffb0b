"""Solve a shot again with more couplings or shorter steps, wherever the first choice is not known to be enough."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulses.chain.drive import Drive
from pulses.progress import Progress, part
from pulses.solver.stepping.planning.grids import check_size, row_counts
from pulses.solver.stepping.run import Run
from pulses.solver.stepping.steady import settle
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.ensemble import Ensemble, recovery_rate
from pulses.solver.system.solution import Solution, disagreement
from pulses.solver.system.task import Task

_AGREEMENT = 3e-3
"""Two runs with different couplings agree if the size of every echo differs by less than this."""
_SELF_DRIVEN = 1.0
"""Radians. Spins that their own field turns further than this in a shot may be unstable."""
_CHEAP_WORK = 5e7
"""Packets times steps: some 50 ms. Only shots under this are checked for instability."""
_REFINEMENTS = (2.0, 4.0, 8.0)
_SETTLED = 5e-3
"""The change in the echo's field at which refining stops. The finer run is then off by a third of this."""


def solve_by_stepping(ensemble: Ensemble, drives: Sequence[Drive], task: Task, progress: Progress) -> list[Solution]:
    """Solve one shot, or the steady state of several. Halve the steps if back-action may amplify their errors."""
    solutions = _with_enough_couplings(Run.planned(ensemble, drives, task), progress)
    if task.accuracy != 1 or task.method or not any(_may_amplify_errors(ensemble, one) for one in solutions):
        return solutions
    for accuracy in _REFINEMENTS:
        run = Run.planned(ensemble, drives, replace(task, accuracy=accuracy))
        coarse, solutions = solutions, _with_enough_couplings(run, part(progress, 1, 0))
        fine = [replace(one, echo=new.echo_curve()(one.times_s)) for one, new in zip(coarse, solutions, strict=True)]
        if (gap := disagreement(coarse, fine, task.windows_s)[1]) <= _SETTLED:
            return solutions
    return [replace(solution, unsettled=gap) for solution in solutions]


def _may_amplify_errors(ensemble: Ensemble, solution: Solution) -> bool:
    """Spins that turn themselves can pass near full inversion, which is unstable."""
    turned = coupling_range(ensemble.rig.spins)[1] * float(np.abs(solution.echo) @ solution.steps_s)
    return turned > _SELF_DRIVEN and solution.packets * len(solution.times_s) <= _CHEAP_WORK and not solution.unsteady


def _with_enough_couplings(run: Run, progress: Progress) -> list[Solution]:
    """Try rising numbers of couplings until two agree, or until the number that is sure to be enough."""
    counts = row_counts(run.ensemble.rig, run.schedules, run.plan, run.task.accuracy, _lasting(run))
    check_size(run.plan, counts[:2][-1])
    solutions = _with_couplings(run, counts[0], _attempt(progress, 0, len(counts)))
    for attempt, count in enumerate(counts[1:], 1):
        check_size(run.plan, count)
        previous, solutions = solutions, _with_couplings(run, count, _attempt(progress, attempt, len(counts)))
        sizes, fields = disagreement(previous, solutions, run.task.windows_s)
        if count < counts[-1] and sizes <= _AGREEMENT:
            return [replace(solution, trace_error=fields) for solution in solutions]
    return solutions


def _with_couplings(run: Run, rows: int, progress: Progress) -> list[Solution]:
    return settle(run, rows, progress) if run.band.steady else [run.play(0, *run.packets(rows), progress).solution]


def _lasting(run: Run) -> float:
    """The share of a disturbance that reaches the next shot, in a spin of middle coupling at the typical offset."""
    rig = run.ensemble.rig
    rate = recovery_rate(rig, np.mean([coupling_range(rig.spins)], axis=1), np.array([run.band.typical_offset]))
    return run.band.steady * math.exp(-rate.item() * min(run.rests_s))


def _attempt(progress: Progress, attempt: int, attempts: int) -> Progress:
    """Each attempt takes half of the progress that is left, unless it is sure to be the last."""
    start = 1 - 0.5**attempt
    return part(progress, start, (1 - start) / (1 if attempt == attempts - 1 else 2))
