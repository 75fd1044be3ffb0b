"""The ordinary pulses that a design starts from, is compared with, and is never worse than."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import get_args

from pulses.compiler import duration_of
from pulses.design.goals.base import Pursuit, Shape
from pulses.design.judging.result import Judged
from pulses.design.optimiser.budget import Budget, Overdue


class Rivals:
    """The best ordinary pulses of each shape, over all the pursuits of one goal."""

    def __init__(self, pursuits: Sequence[Pursuit], budget: Budget) -> None:
        self._pursuit, self._budget, self._found = pursuits[0], budget, dict[Shape, Judged]()
        self._waiting = [(pursuit, shape) for pursuit in pursuits for shape in pursuit.shapes]

    def judge(self, *, needed: bool = False) -> None:
        """Judge the shapes that are still to do, for as long as the budget's present share lasts.

        With `needed`, the very first judging may take all the time, so that there is a result if any can be had.
        """
        with suppress(Overdue):
            while self._waiting:
                pursuit, shape = self._waiting[0]
                began_s, before = self._budget.spent_s, pursuit.judgings
                progress = partial(self._report, pursuit, before + 1 if needed and not self._found else -1)
                progress(0.0)
                try:
                    judged = pursuit.baseline(shape, progress)
                finally:
                    each_s = (self._budget.spent_s - began_s) / max(1, pursuit.judgings - before)
                    pursuit.judging_s = max(pursuit.judging_s, each_s)
                if judged:
                    self._found[shape] = max(judged, self._found.get(shape, judged), key=self._pursuit.rank)
                del self._waiting[0]

    def _report(self, pursuit: Pursuit, last_needed: int, _: float) -> None:
        needed = pursuit.judgings <= last_needed and self._budget.stopped != "cancelled"
        self._budget.report() if needed else self._budget.report_optional()

    def allowed(self) -> dict[str, Judged]:
        """Those that keep every limit of the goal, by their shape."""
        return {shape: rival for shape, rival in self._found.items() if not self._exceeded(rival)}

    def best(self) -> Judged | None:
        """The best of those."""
        return max(self.allowed().values(), key=self._pursuit.rank, default=None)

    def or_better(self, designed: Judged | None) -> Judged | None:
        """The designed pulses, or ordinary ones if those are better and the goal allows any shape."""
        ordinary = self.best() if self._pursuit.takes_any_shape else None
        return max(filter(None, (designed, ordinary)), key=self._pursuit.rank, default=None)

    def marked(self) -> dict[str, Judged]:
        """All of them, each with a warning for any limit of the goal that it cannot keep."""
        marked: dict[str, Judged] = {}
        for shape, rival in sorted(self._found.items(), key=lambda item: get_args(Shape).index(item[0])):
            notes = tuple(f"This is no rival to the design: it exceeds {name}." for name in self._exceeded(rival))
            marked[shape] = rival.model_copy(update={"warnings": (*notes, *rival.warnings)})
        return marked

    def warnings(self, chosen: Judged) -> Iterator[str]:
        """What the design's user should know about the comparison."""
        for returned in (shape for shape, rival in self._found.items() if rival is chosen):
            yield f"The search found nothing better than ordinary {returned} pulses, so those are the design."
        if missing := " or ".join(dict.fromkeys(shape for _, shape in self._waiting)):
            ended = "was cancelled" if self._budget.stopped == "cancelled" else "ran out of time"
            yield f"The design {ended} before it was compared with {missing} pulses."

    def _exceeded(self, rival: Judged) -> list[str]:
        pulses = [rival.pulse] if rival.pulse else [getattr(rival.sequence, name) for name in ("excite", "refocus")]
        needs = {"max_duration_s": max(map(duration_of, pulses)), "bandwidth_hz": rival.figures.bandwidth_hz}
        goal = self._pursuit.hardware.goal
        return [name for name, need in needs.items() if need > (getattr(goal, name) or math.inf) * (1 + 1e-9)]
