"""Solve a shot again with more couplings or shorter steps, wherever the first choice is not known to be enough."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pulses.chain.drive import Drive
from pulses.errors import InputError
from pulses.kernels import side_by_side
from pulses.memory import reserved
from pulses.progress import Progress, part, shared
from pulses.solver.stepping.passes import play
from pulses.solver.stepping.planning.rows import row_counts
from pulses.solver.stepping.planning.schedule import quiet_step
from pulses.solver.stepping.planning.size import admitted
from pulses.solver.stepping.run import Run
from pulses.solver.stepping.steady import settle
from pulses.solver.system.band import Band, choose_band
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.solution import Solution, disagreement
from pulses.solver.system.task import Task

_AGREEMENT = 3e-3
"""Two runs with different couplings agree if the size of every echo differs by less than this."""
_SELF_DRIVEN = 1.0
"""Radians. Spins that their own field turns further than this in a shot may be unstable."""
_CHEAP_WORK = 5e7
"""Packets times steps: some 50 ms. Only shots under this are checked for instability."""
_SMALL_SHOT = 200_000
"""Packets. A larger shot keeps all cores busy by itself."""
_ROUGH = 8.0
"""The steps of a first guess at the steady state are up to so much longer. It may be off by 20 %."""
_REFINEMENTS = (2.0, 4.0, 8.0)
_SETTLED = 5e-3
"""The change in the echo's field at which refining stops. The finer run is then off by a third of this."""


def solve_by_stepping(ensemble: Ensemble, drives: Sequence[Drive], task: Task, progress: Progress) -> list[Solution]:
    """The solution of each shot. Outside the steady state they are independent, and small ones go side by side."""
    if ensemble.initial_state == "steady" or len(drives) == 1:
        return _refined(ensemble, drives, task, progress)
    found, reports = dict[int, Solution](), shared(progress, len(drives))

    def solved(shot: int) -> Solution:
        if shot not in found:
            (found[shot],) = _refined(ensemble, [drives[shot]], task.only(shot), reports[shot])
        return found[shot]

    longest = solved(max(range(len(drives)), key=lambda shot: drives[shot].samples))
    with reserved((len(drives) - 1) * longest.size_bytes, "sequence.phase_cycle", "use fewer steps"):
        if longest.packets <= _SMALL_SHOT:
            with suppress(InputError):  # the memory may do for one at a time, and a refusal must not depend on threads
                side_by_side([partial(solved, shot) for shot in range(len(drives))])
        return [solved(shot) for shot in range(len(drives))]


def _refined(ensemble: Ensemble, drives: Sequence[Drive], task: Task, progress: Progress) -> list[Solution]:
    """Solve one shot, or the steady state of several. Halve the steps if back-action may amplify their errors."""

    def solved(task: Task, band: Band, guess: list[Solution], progress: Progress) -> list[Solution]:
        return _with_enough_couplings(Run.planned(ensemble, drives, task, band, progress), guess, progress)

    band, guess = choose_band(ensemble, drives, task.accuracy, task.relaxation), []
    if band.steady and (rough := _rough(ensemble, band, drives[0])):
        guess, progress = solved(task, rough, [], part(progress, 0, 0.5)), part(progress, 0.5, 0.5)
    solutions = solved(task, band, guess, progress)
    if task.accuracy != 1 or task.method or not any(_may_amplify_errors(ensemble, one) for one in solutions):
        return solutions
    for accuracy in _REFINEMENTS:
        band, coarse = choose_band(ensemble, drives, accuracy, task.relaxation), solutions
        solutions = solved(replace(task, accuracy=accuracy), band, coarse, part(progress, 1, 0))
        fine = [replace(one, echo=new.echo_curve()(one.times_s)) for one, new in zip(coarse, solutions, strict=True)]
        if (gap := disagreement(coarse, fine, task.windows_s)[1]) <= _SETTLED:
            return solutions
    return [replace(solution, unsettled=gap) for solution in solutions]


def _rough(ensemble: Ensemble, band: Band, drive: Drive) -> Band | None:
    """Strong back-action takes short steps and many rounds. This band plans longer steps for most of those rounds."""
    rough = replace(band, collective_coupling=band.collective_coupling / _ROUGH)
    step, rough_step = (quiet_step(ensemble.rig, one, drive.duration_s) for one in (band, rough))
    return rough if rough_step > 2 * step else None


def _may_amplify_errors(ensemble: Ensemble, solution: Solution) -> bool:
    """Spins that turn themselves can pass near full inversion, which is unstable."""
    turned = coupling_range(ensemble.rig.spins)[1] * float(np.abs(solution.echo) @ solution.steps_s)
    return turned > _SELF_DRIVEN and solution.packets * len(solution.times_s) <= _CHEAP_WORK and not solution.unsteady


def _with_enough_couplings(run: Run, guess: list[Solution], progress: Progress) -> list[Solution]:
    """Try rising numbers of couplings until two agree, or until the number that is sure to be enough."""
    counts, sure = row_counts(run.ensemble.rig, run.band, run.schedules, run.plan, run.task.accuracy, min(run.rests_s))
    with admitted(run.plan, counts[:2][-1], run.steady_shots):  # a second try is certain, so refuse before the first
        solutions = _with_couplings(run, counts[0], guess, _attempt(progress, 0, len(counts)))
    for attempt, count in enumerate(counts[1:], 1):
        previous = solutions
        with admitted(run.plan, count, run.steady_shots):
            solutions = _with_couplings(run, count, previous, _attempt(progress, attempt, len(counts)))
        sizes, fields = disagreement(previous, solutions, run.task.windows_s)
        if sizes <= _AGREEMENT and not (sure and count == counts[-1]):
            return [replace(solution, trace_error=fields) for solution in solutions]
    return solutions if sure else [replace(one, unsteady=max(one.unsteady, sizes)) for one in solutions]


def _with_couplings(run: Run, rows: int, guess: list[Solution], progress: Progress) -> list[Solution]:
    if run.band.steady:
        return settle(run, rows, guess, progress)
    return [play(run, 0, *run.packets(rows, progress), progress).solution]


def _attempt(progress: Progress, attempt: int, attempts: int) -> Progress:
    """Each attempt takes half of the progress that is left, unless it is sure to be the last."""
    start = 1 - 0.5**attempt
    return part(progress, start, (1 - start) / (1 if attempt == attempts - 1 else 2))
