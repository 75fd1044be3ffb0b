"""Solve the Maxwell-Bloch equations for a shot."""

from collections.abc import Sequence

import numpy as np

from pulses.chain.drive import Drive
from pulses.progress import Progress
from pulses.solver.stepping.converge import solve_by_stepping
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.solution import Solution
from pulses.solver.system.task import Method, Task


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
    """Play a drive on the spins. The solver chooses its own packets and time steps.

    Args:
        ensemble: The rig, and the state in which its spins start.
        drive: What reaches the resonator.
        relaxation: Whether T1, T2 and the Purcell rate act during the shot.
        windows_s: The intervals in which the echo matters. Their edges become nodes of the solution.
        marks_s: The times at which the totals of the spins are kept.
        record_spins: Keep those totals at every node.
        cancelled_s: Intervals in which the spins do not feed the field, as if a further drive cancelled them exactly.
        accuracy: Above 1, it refines every choice of the solver.
        method: Forces one method, for checking it against the other.
        progress: Called with the share that is done. It may raise to abandon the work.

    Raises:
        InputError: The shot needs more steps or packets than the limits allow.
    """
    windows, marks, cancelled = (np.array(times, float).ravel() for times in (windows_s, marks_s, cancelled_s))
    task = Task(relaxation, windows, marks, record_spins, cancelled, accuracy, method)
    return solve_by_stepping(ensemble, drive, task, progress)
