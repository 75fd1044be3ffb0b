"""A race of many starts, side by side on all cores. After each round the worst drop out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

from pulses.arrays import Floats
from pulses.design.optimiser.budget import Budget
from pulses.design.optimiser.descent import Path
from pulses.design.optimiser.problem import Problem, announced
from pulses.kernels import CORES, side_by_side

Setting = TypeVar("Setting")

ROUND, _MOST_ROUNDS, _POLISHING_ROUNDS = 100, 40, 6
"""The iterations that each start gets in one round, and the rounds after which even a gaining start ends its
race and its polishing."""
SURVIVING = 0.65
"""The share of the starts that go on to the next round. The winner of 20 is then picked after 700 iterations."""
_SETTLED, _SETTLED_SHARE, _PERFECT = 3e-5, 0.02, 1e-6
"""A start has settled once a round lowers its loss by less than the first, and by less than the second's share of it.
A loss that is under the third cannot be told from zero."""
_PIECE_NS = 2e7
"""The watcher is told after about this much work, which is also as long as a cancel or a pause has to wait."""
_SPARE_BYTES = 2**28
"""The memory that may go on speed alone: on starts that run at once, and on the curvature of those that wait."""


@dataclass(frozen=True, eq=False)
class Candidate(Generic[Setting]):
    """One start of the search, with the best variables `x` that it has reached."""

    setting: Setting
    """What the goal needs to pose this start's problem again."""
    problem: Problem
    x: Floats
    loss: float = math.inf
    value: float = math.nan
    path: Path | None = None
    """Its latest descent, from which the next one learns the curvature."""
    settled: bool = False
    """Whether its latest round gained next to nothing."""


class Search:
    """Improves starts. Its result depends on neither the number of cores nor their load, unless `budget` stops it."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self._best_loss = budget, math.inf

    def race(
        self,
        candidates: list[Candidate[Setting]],
        finalists: int = 1,
        misleads: Callable[[Candidate[Setting]], bool] = lambda _: False,
    ) -> list[Candidate[Setting]]:
        """Give rounds to ever fewer of the candidates, until the finalists have settled. Returns those, best first.

        The race is given up as soon as the model `misleads` its leader.
        If time is short, a round that has more than the finalists in it ends after half of what is left.
        """
        starts = len(candidates)
        for number in range(1, _MOST_ROUNDS + 1):
            with self.budget.share(0.5 if len(candidates) > finalists else 1):
                candidates = self.improve(candidates, max(finalists, round(starts * SURVIVING**number)))
            if all(one.settled for one in candidates) or misleads(candidates[0]) or self.budget.is_spent():
                break
        return candidates[:finalists]

    def polish(self, candidate: Candidate[Setting]) -> Candidate[Setting]:
        """Let a finalist settle on its problem, which is a finer one than it has raced on."""
        for _ in range(_POLISHING_ROUNDS):
            (candidate,) = self.improve([candidate])
        return candidate

    def improve(
        self, candidates: list[Candidate[Setting]], keep: int = 1, *, needed: bool = False
    ) -> list[Candidate[Setting]]:
        """One round for each candidate that has not settled, in their order. Returns the best `keep`, best first.

        The round ends when the budget's share is spent. A `needed` one goes on for as long as the design may last.
        """
        waiting = [(place, one) for place, one in enumerate(candidates) if not one.settled][::-1]
        done = [(place, one) for place, one in enumerate(candidates) if one.settled]
        curvature_bytes = 8 * max(len(one.x) for one in candidates) ** 2
        each_bytes = curvature_bytes + max(one.problem.size_bytes for one in candidates)
        together, held_bytes = min(CORES, len(waiting), 1 + _SPARE_BYTES // each_bytes), 3 * keep * curvature_bytes
        remembers, running = held_bytes < _SPARE_BYTES, list[tuple[int, Candidate[Setting], Path | None]]()
        longest_s = 2e-9 * max(one.problem.work for one in candidates)  # a piece has at least a start and one step
        with announced(together * each_bytes + remembers * held_bytes):
            while waiting or running:
                # Even a design that is stopped at once needs one start whose loss is known.
                if not needed and math.isfinite(self._best_loss) and self.budget.is_spent():
                    break
                self.budget.expect(longest_s)
                running += [(*waiting.pop(), None) for _ in range(min(len(waiting), together - len(running)))]
                paths = side_by_side([partial(_piece, one, path) for _, one, path in running])
                pieces, running = zip(running, paths, strict=True), []
                for (place, one, before), path in pieces:
                    self._note(path, path.iterations - (before.iterations if before else 0))
                    if path.ended or path.iterations >= ROUND:
                        done = _best([*done, (place, _after(one, path, remembers))], keep)
                    else:
                        running.append((place, one, path))
        done += [(place, replace(_after(one, path, remembers), settled=False)) for place, one, path in running if path]
        return [one for _, one in _best(done + waiting, keep)]

    def _note(self, path: Path, iterations: int) -> None:
        self.budget.iterations += iterations
        if path.point.loss < self._best_loss:
            self._best_loss, self.budget.best_value = path.point.loss, path.point.value


def _piece(candidate: Candidate[Any], path: Path | None) -> Path:
    """The next piece of a candidate's round. Without a `path`, it is the first."""
    path = path or Path.of(candidate.x, candidate.path)
    return candidate.problem.descend(path, min(ROUND - path.iterations, math.ceil(_PIECE_NS / candidate.problem.work)))


def _after(candidate: Candidate[Setting], path: Path, remembers: bool) -> Candidate[Setting]:
    x, loss, _, value = path.point
    settled = path.ended or abs(loss) < _PERFECT or path.first_loss - loss < min(_SETTLED, _SETTLED_SHARE * abs(loss))
    loss = loss if math.isfinite(loss) else math.inf
    return Candidate(candidate.setting, candidate.problem, x, loss, value, path if remembers else None, settled)


def _best(placed: list[tuple[int, Candidate[Setting]]], keep: int) -> list[tuple[int, Candidate[Setting]]]:
    """Equal losses rank by their place in the round, and not by which thread ended first."""
    return sorted(placed, key=lambda entry: (entry[1].loss, entry[0]))[:keep]
