"""Solve a shot again with more couplings or shorter steps, wherever the first choice is not known to be enough."""

from dataclasses import replace

import numpy as np

from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.progress import Progress, part
from pulses.solver.stepping.planning.grids import check_size, row_counts
from pulses.solver.stepping.run import Run
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.solution import Solution, node_at
from pulses.solver.system.task import Task

_AGREEMENT = 3e-3
"""Two runs with different couplings agree if the size of every echo differs by less than this."""
_FAINT = 0.05
"""An echo under this share of the largest is judged against that share, since its own size may be zero."""
_SELF_DRIVEN = 1.0
"""Radians. Spins that their own field turns further than this in a shot may be unstable."""
_CHEAP_WORK = 5e7
"""Packets times steps: some 50 ms. Only shots under this are checked for instability."""
_REFINEMENTS = (2.0, 4.0, 8.0)
_SETTLED = 5e-3
"""The change in the echo's field at which refining stops. The finer run is then off by a third of this."""


def solve_by_stepping(ensemble: Ensemble, drive: Drive, task: Task, progress: Progress | None) -> Solution:
    """Solve the task, and halve the steps until the echo settles if back-action may amplify their errors."""
    solution = _with_enough_couplings(Run.planned(ensemble, drive, task), progress)
    if task.accuracy != 1 or task.method or not _may_amplify_errors(ensemble, solution):
        return solution
    for accuracy in _REFINEMENTS:
        run = Run.planned(ensemble, drive, replace(task, accuracy=accuracy))
        coarse, solution = solution, _with_enough_couplings(run, part(progress, 1, 0))
        _, gap = _disagreement(coarse, replace(coarse, echo=solution.echo_curve()(coarse.times_s)), task.windows_s)
        if gap <= _SETTLED:
            return solution
    return replace(solution, unsettled=gap)


def _may_amplify_errors(ensemble: Ensemble, solution: Solution) -> bool:
    """Spins that turn themselves can pass near full inversion, which is unstable."""
    turned = coupling_range(ensemble.rig.spins)[1] * float(np.abs(solution.echo) @ solution.steps_s)
    return turned > _SELF_DRIVEN and solution.packets * len(solution.times_s) <= _CHEAP_WORK


def _with_enough_couplings(run: Run, progress: Progress | None) -> Solution:
    """Try rising numbers of couplings until two agree, or until the number that is sure to be enough."""
    counts = row_counts(run.ensemble.rig, run.schedule, run.plan, run.task.accuracy)
    check_size(run.plan, counts[:2][-1])
    solution = run(counts[0], _attempt(progress, 0, len(counts)))
    for attempt, count in enumerate(counts[1:], 1):
        check_size(run.plan, count)
        previous, solution = solution, run(count, _attempt(progress, attempt, len(counts)))
        sizes, fields = _disagreement(previous, solution, run.task.windows_s)
        if count < counts[-1] and sizes <= _AGREEMENT:
            return replace(solution, trace_error=fields)
    return solution


def _attempt(progress: Progress | None, attempt: int, attempts: int) -> Progress:
    """Each attempt takes half of the progress that is left, unless it is sure to be the last."""
    start = 1 - 0.5**attempt
    return part(progress, start, (1 - start) / (1 if attempt == attempts - 1 else 2))


def _disagreement(one: Solution, other: Solution, windows_s: Floats) -> tuple[float, float]:
    """The worst relative difference in an echo's size, and in its field. Without windows, the shot is one echo."""
    windows = node_at(one.times_s, windows_s if len(windows_s) else one.times_s[[0, -1]]).reshape(-1, 2)
    pairs = [(one.echo[first : last + 1], other.echo[first : last + 1]) for first, last in windows]
    ones, others, gaps = np.array([[np.linalg.norm(x) for x in (a, b, a - b)] for a, b in pairs]).T
    scale = np.maximum(others, _FAINT * others.max() or 1.0)
    return float((np.abs(ones - others) / scale).max()), float((gaps / scale).max())
