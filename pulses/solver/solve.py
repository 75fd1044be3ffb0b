"""Solve the Maxwell-Bloch equations for a shot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pulses.chain.drive import Drive
from pulses.progress import Progress, shared, stage
from pulses.solver.choice import pathways_if_better
from pulses.solver.stepping.converge import solve_by_stepping
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.ensemble import Ensemble, recovery_rate
from pulses.solver.system.solution import Solution
from pulses.solver.system.task import Choice, Method, Task

_FORGOTTEN = 12.0
"""Recovery times after which a spin is within 1e-5 of equilibrium."""


def solve_program(
    ensemble: Ensemble,
    drives: Sequence[Drive],
    *,
    relaxation: bool,
    windows_s: Sequence[tuple[float, float]] = (),
    marks_s: Sequence[float] = (),
    each_windows_s: Sequence[Sequence[tuple[float, float]]] | None = None,
    each_marks_s: Sequence[Sequence[float]] | None = None,
    cycle: int = 1,
    repeats: int = 1,
    record_spins: bool = False,
    cancelled_s: Sequence[tuple[float, float]] = (),
    accuracy: float = 1.0,
    method: Choice | Method | None = None,
    progress: Progress | None = None,
) -> list[Solution]:
    """Play the shots of a program on the spins, and give the solution of each.

    The solver chooses its own packets and time steps.

    Args:
        ensemble: The rig, and the state in which its spins start.
        drives: What reaches the resonator in each shot of a phase cycle. Each shot takes one repetition period.
            In the steady state it finds the spins as the shot before left them, and the first follows the last.
        relaxation: Whether T1, T2 and the Purcell rate act during the shot.
        windows_s: The intervals in which the echo matters. Their edges become nodes of the solution.
        marks_s: The times at which the totals of the spins are kept.
        each_windows_s: The windows of each shot in turn, in the place of `windows_s`, where the shots differ.
        each_marks_s: Their marks likewise.
        cycle: The shots come in runs of so many.
        repeats: Each run plays so many times before the next. A shot's solution is then that of its mean start.
        record_spins: Keep those totals at every node.
        cancelled_s: Intervals in which the spins do not feed the field, as if a further drive cancelled them exactly.
        accuracy: Above 1, it refines every choice of the solver.
        method: Forces a solver, or one of the stepping solver's methods. Only that solver can record the spins, cancel
            their field or refine its accuracy, so it takes such a task in any case.
        progress: Called with the share that is done. It may raise to abandon the work.

    Raises:
        InputError: The shot needs more steps or packets than the limits allow.
    """
    windows = tuple(np.array(one, float).ravel() for one in each_windows_s or [windows_s] * len(drives))
    marks = tuple(np.array(one, float).ravel() for one in each_marks_s or [marks_s] * len(drives))
    forced = method if method == "direct" or method == "nested" else None
    cancelled = np.array(cancelled_s, float).ravel()
    task = Task(relaxation, windows, marks, record_spins, cancelled, accuracy, forced, cycle, repeats)
    if ensemble.initial_state == "steady" and _forgets(ensemble, drives, relaxation):
        ensemble = replace(ensemble, initial_state="equilibrium")
    (rising,) = shared(stage(progress, 0, 1), 1)  # the pathways may give up after some progress
    found = pathways_if_better(ensemble, drives, task, method or "auto", rising)
    return found or solve_by_stepping(ensemble, drives, task, rising)


def solve(ensemble: Ensemble, drive: Drive, **options: Any) -> Solution:
    """`solve_program` for a program of one shot, with the same options."""
    return solve_program(ensemble, [drive], **options)[0]


def _forgets(ensemble: Ensemble, drives: Sequence[Drive], relaxation: bool) -> bool:
    """Whether every spin is back in equilibrium before the next shot."""
    rig, present = ensemble.rig, ensemble.offsets[ensemble.spins > 0]
    slowest = recovery_rate(rig, np.array(coupling_range(rig.spins)[:1]), present).min()
    return bool(slowest * min(ensemble.rest_s(drive, relaxation) for drive in drives) > _FORGOTTEN)
