"""The ordinary pulses that a design starts from, is compared with, and is never worse than."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pulses.compiler import duration_of
from pulses.design.goals.base import Pursuit, Shape
from pulses.design.judging.result import Judged
from pulses.design.optimiser.budget import Budget, Overdue


class Rivals:
    """The best ordinary pulses of each shape, over all the pursuits of one goal."""

    def __init__(self, pursuits: Sequence[Pursuit], budget: Budget) -> None:
        self._pursuit, self._budget, self._found = pursuits[0], budget, dict[Shape, Judged]()
        self._waiting = [(pursuit, shape) for pursuit in pursuits for shape in pursuit.shapes]
        self._returned: str | None = None

    def judge(self) -> None:
        """Judge the shapes that are still to do, for as long as the budget's present share lasts."""
        with suppress(Overdue):
            while self._waiting:
                pursuit, shape = self._waiting[0]
                self._budget.report_optional()
                began_s, before = self._budget.spent_s, pursuit.judgings
                try:
                    judged = pursuit.baseline(shape, self._budget.report_optional)
                finally:
                    each_s = (self._budget.spent_s - began_s) / max(1, pursuit.judgings - before)
                    pursuit.judging_s = max(pursuit.judging_s, each_s)
                if judged:
                    self._found[shape] = max(judged, self._found.get(shape, judged), key=self._merit)
                del self._waiting[0]

    def allowed(self) -> dict[str, Judged]:
        """Those that keep every limit of the goal, by their shape."""
        return {shape: rival for shape, rival in self._found.items() if not self._exceeded(rival)}

    def best(self) -> Judged | None:
        """The best of those."""
        return max(self.allowed().values(), key=self._merit, default=None)

    def or_better(self, designed: Judged | None) -> Judged | None:
        """The designed pulses, or ordinary ones if those are better and the goal allows any shape."""
        rivals = self.allowed() if self._pursuit.takes_any_shape else {}
        shape = max(rivals, key=lambda one: self._merit(rivals[one]), default=None)
        if shape is None or (designed and self._merit(designed) >= self._merit(rivals[shape])):
            return designed
        self._returned = shape
        return rivals[shape]

    def marked(self) -> dict[str, Judged]:
        """All of them, each with a warning for any limit of the goal that it cannot keep."""
        marked: dict[str, Judged] = {}
        for shape, rival in self._found.items():
            notes = tuple(f"This is no rival to the design: it exceeds {name}." for name in self._exceeded(rival))
            marked[shape] = rival.model_copy(update={"warnings": (*notes, *rival.warnings)})
        return marked

    def warnings(self) -> Iterator[str]:
        """What the design's user should know about the comparison."""
        if self._returned:
            yield f"The search found nothing better than ordinary {self._returned} pulses, so those are the design."
        if missing := " or ".join(dict.fromkeys(shape for _, shape in self._waiting)):
            ended = "was cancelled" if self._budget.stopped == "cancelled" else "ran out of time"
            yield f"The design {ended} before it was compared with {missing} pulses."

    def _merit(self, judged: Judged) -> float:
        return self._pursuit.merit(judged.figures)

    def _exceeded(self, rival: Judged) -> list[str]:
        pulses = [rival.pulse] if rival.pulse else [getattr(rival.sequence, name) for name in ("excite", "refocus")]
        needs = {"max_duration_s": max(map(duration_of, pulses)), "bandwidth_hz": rival.figures.bandwidth_hz}
        goal = self._pursuit.hardware.goal
        return [name for name, need in needs.items() if need > (getattr(goal, name) or math.inf) * (1 + 1e-9)]
