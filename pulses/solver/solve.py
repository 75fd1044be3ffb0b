"""Solve the Maxwell-Bloch equations for one shot."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.chain.drive import Drive
from pulses.progress import Progress, part
from pulses.solver.couplings import coupling_range, distinct_couplings
from pulses.solver.ensemble import Ensemble
from pulses.solver.planning.band import choose_band, memory_of
from pulses.solver.planning.grids import Method, check_size, plan_offsets, row_counts
from pulses.solver.planning.schedule import check_steps, node_at, plan_steps, quiet_step
from pulses.solver.planning.waits import long_wait
from pulses.solver.run import Run
from pulses.solver.solution import Solution

_AGREEMENT = 3e-3
"""Between the size of every echo in two runs with different couplings."""

_SELF_DRIVEN = 1.0
"""Radians by which the spins' own field turns them in a shot."""
_CHEAP_WORK = 5e7
_REFINEMENTS = (2.0, 4.0, 8.0)
_SETTLED = 5e-3
"""Between the echo's field in two runs, of which the finer is then off by a third of this."""


def solve(
    ensemble: Ensemble,
    drive: Drive,
    *,
    relaxation: bool,
    windows_s: Sequence[tuple[float, float]] = (),
    marks_s: Sequence[float] = (),
    record_spins: bool = False,
    cancelled_s: Sequence[tuple[float, float]] = (),
    accuracy: float = 1.0,
    method: Method | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Run the drive on the ensemble, choosing packets and steps.

    The edges of `windows_s` become nodes. The spins' totals are kept at `marks_s`, or with `record_spins` at
    every node. In the intervals `cancelled_s` the spins do not feed the field,
    as if a further drive cancelled them exactly. `accuracy` above 1 refines every choice, and `method`
    overrides one; both are for checking the solver.
    """
    windows, marks, cancelled = (np.array(times, float).ravel() for times in (windows_s, marks_s, cancelled_s))
    once = partial(_solve_once, ensemble, drive, relaxation, windows, marks, record_spins, cancelled, method)
    solution = once(accuracy, progress)
    if accuracy != 1 or method or not _may_amplify_errors(ensemble, solution):
        return solution
    judged = windows if len(windows) else np.array([0, drive.duration_s])
    for finer in _REFINEMENTS:
        coarse, solution = solution, once(finer, part(progress, 1, 0))
        beside = replace(coarse, echo=solution.echo_curve()(coarse.times_s))
        _, gap = _disagreement(coarse, beside, node_at(coarse.times_s, judged).reshape(-1, 2))
        if gap <= _SETTLED:
            return solution
    return replace(solution, unsettled=gap)


def _may_amplify_errors(ensemble: Ensemble, solution: Solution) -> bool:
    """Spins that turn themselves can pass near full inversion, which is unstable. Only cheap shots are checked."""
    turned = coupling_range(ensemble.rig.spins)[1] * float(np.abs(solution.echo) @ solution.steps_s)
    return turned > _SELF_DRIVEN and solution.packets * len(solution.times_s) <= _CHEAP_WORK


def _solve_once(
    ensemble: Ensemble,
    drive: Drive,
    relaxation: bool,
    windows: Floats,
    marks: Floats,
    record_spins: bool,
    cancelled: Floats,
    method: Method | None,
    accuracy: float,
    progress: Progress | None,
) -> Solution:
    rig = ensemble.rig
    band = choose_band(ensemble, drive, accuracy)
    if cut := long_wait(rig, drive, band, np.concatenate([windows, cancelled, np.repeat(marks, 2)]), relaxation):
        drive, band = cut.of(drive), replace(band, memory_s=memory_of(rig))
        windows, marks, cancelled = cut.shortened(windows), cut.shortened(marks), cut.shortened(cancelled)
    duration, longest = drive.duration_s, quiet_step(rig, band, drive.duration_s) / accuracy
    check_steps(duration / longest, duration)  # the least that it can take, before anything large exists
    least = plan_offsets(rig, band, duration, longest, duration / longest, relaxation, method)
    check_size(least, min(distinct_couplings(rig.spins), 10 if len(drive.starts) > 100 else 5), band, duration)

    schedule = plan_steps(rig, drive, band, longest, np.concatenate([windows, marks, cancelled]), accuracy)
    if cut:
        schedule = schedule._replace(cut_node=int(np.searchsorted(schedule.times, cut.at_s)), cut_s=cut.length_s)
    wanted = np.full(len(schedule.times), record_spins)
    wanted[node_at(schedule.times, marks)] = True
    fed = np.searchsorted(cancelled, schedule.times + schedule.steps / 2) % 2 == 0
    plan = plan_offsets(rig, band, duration, longest, len(schedule.times), relaxation, method)
    run = Run(ensemble, band, schedule, plan, relaxation, wanted, fed)

    counts = row_counts(rig, schedule, plan, accuracy)
    check_size(plan, counts[:2][-1], band, duration)
    judged = node_at(schedule.times, windows if len(windows) else np.array([0, duration])).reshape(-1, 2)
    solution = run(counts[0], _attempt(progress, 0, len(counts)))
    for attempt, count in enumerate(counts[1:], 1):
        check_size(plan, count, band, duration)
        previous, solution = solution, run(count, _attempt(progress, attempt, len(counts)))
        sizes, fields = _disagreement(previous, solution, judged)
        if count < counts[-1] and sizes <= _AGREEMENT:
            return replace(solution, trace_error=fields)
    return solution


def _attempt(progress: Progress | None, attempt: int, attempts: int) -> Progress:
    """Each attempt takes half of what is left, unless it is sure to be the last."""
    start = 1 - 0.5**attempt
    return part(progress, start, (1 - start) / (1 if attempt == attempts - 1 else 2))


def _disagreement(one: Solution, other: Solution, windows: Ints) -> tuple[float, float]:
    """The worst relative difference in an echo's size, and in its field. Faint echoes count as 5 % of the largest."""
    pairs = [(one.echo[first : last + 1], other.echo[first : last + 1]) for first, last in windows]
    ones, others, gaps = np.array([[np.linalg.norm(x) for x in (a, b, a - b)] for a, b in pairs]).T
    scale = np.maximum(others, 0.05 * others.max() or 1.0)
    return float((np.abs(ones - others) / scale).max()), float((gaps / scale).max())
