"""L-BFGS from many starts, of which ever fewer go on for ever longer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, Generic, Literal, TypeVar

from scipy.optimize import minimize

from pulses.arrays import Floats
from pulses.design.optimiser.problem import Problem

Setting = TypeVar("Setting")
Bounds = list[tuple[float, float]] | None
"""The lowest and the highest value of each variable, or None if all are free."""

_GRACE_S = 2.0
"""After a cancel, work that the result can do without may go on for this long."""


class Overdue(Exception):
    """Ends work that a cancelled design can do without."""


@dataclass(frozen=True)
class DesignProgress:
    """How far a design's search has come. `design_pulses` passes one to `watch` after every iteration."""

    iteration: int
    """The iterations so far, over all starts."""
    best_value: float | None
    """The optimiser's own estimate: a fidelity, a share of the ideal SNR, a train's SNR, or `min_spins`."""
    fraction: float
    """An estimate of the share of the work that is done."""


Watch = Callable[[DesignProgress], bool | None]
"""Returns True to end the search and keep the best so far. It may raise to abandon everything."""


@dataclass(frozen=True, eq=False)
class Candidate(Generic[Setting]):
    """One start of the search, with the best variables `x` that it has reached."""

    setting: Setting
    """What the goal needs to pose this start's problem again."""
    problem: Problem
    x: Floats
    loss: float = math.inf
    value: float = math.nan


class Search:
    """Does a fixed number of iterations, so that a seed fixes the result, unless it is stopped first.

    Args:
        planned_iterations: How many iterations count as all of the work, for the progress.
        time_budget_s: The search stops after this long.
        watch: It is told of the progress, and may stop the search.
    """

    def __init__(self, planned_iterations: int, time_budget_s: float, watch: Watch | None) -> None:
        self.iterations = 0
        self.stopped: Literal["cancelled", "out_of_time"] | None = None
        self._planned, self._watch, self._deadline = planned_iterations, watch, monotonic() + time_budget_s
        self._best_loss = self._overdue = math.inf
        self._best_value: float | None = None

    def race(
        self, candidates: list[Candidate[Setting]], rounds: Sequence[tuple[int, int]], bounds: Bounds
    ) -> list[Candidate[Setting]]:
        """Each round gives the best so many candidates so many more iterations. Returns the last, best first."""
        for keep, iterations in rounds:
            candidates = [self.improve(candidate, iterations, bounds) for candidate in candidates[:keep]]
            candidates.sort(key=lambda candidate: candidate.loss)
        return candidates

    def improve(
        self, candidate: Candidate[Setting], iterations: int, bounds: Bounds, stoppable: bool = True
    ) -> Candidate[Setting]:
        """The candidate after at most so many iterations. Unless `stoppable`, they run after a stop as well."""
        if self.stopped and stoppable and math.isfinite(self._best_loss):
            return candidate
        best = replace(candidate, loss=math.inf)

        def loss_and_gradient(x: Floats) -> tuple[float, Floats]:
            nonlocal best
            loss, gradient, value = candidate.problem(x)
            if loss < best.loss:
                best = Candidate(candidate.setting, candidate.problem, x.copy(), loss, value)
            return loss, gradient

        def after_iteration(_: Any) -> None:
            self.iterations += 1
            self._note(best)
            if self.stopped and stoppable:
                raise StopIteration

        options = {"maxiter": iterations, "maxfun": 4 * iterations, "maxcor": 20, "ftol": 1e-12, "gtol": 1e-9}
        settings: Any = {"method": "L-BFGS-B", "bounds": bounds, "callback": after_iteration, "options": options}
        minimize(loss_and_gradient, candidate.x, jac=True, **settings)
        self._note(best)
        return best

    def report(self, _: float = 0.0) -> None:
        """Tell the watcher, and learn whether to stop."""
        fraction = min(0.95, self.iterations / self._planned)
        if self._watch and self._watch(DesignProgress(self.iterations, self._best_value, fraction)):
            self.stopped, self._overdue = "cancelled", min(self._overdue, monotonic() + _GRACE_S)

    def report_optional(self, _: float = 0.0) -> None:
        """Like `report`, for work that the result can do without. It raises `Overdue` soon after a cancel."""
        self.report()
        if self.stopped == "cancelled" and monotonic() > self._overdue:
            raise Overdue

    def _note(self, candidate: Candidate[Any]) -> None:
        if candidate.loss < self._best_loss:
            self._best_loss, self._best_value = candidate.loss, candidate.value
        if not self.stopped and monotonic() > self._deadline:
            self.stopped = "out_of_time"
        self.report()
