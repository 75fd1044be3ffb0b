"""What the search needs from a goal."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.hardware import Effort, Hardware
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Bounds, Candidate
from pulses.progress import Progress
from pulses.spec.pulse import AnyPulse

Rounds = Sequence[tuple[float, int]]
"""(share of the starts that go on, iterations)"""


class Pursuit(ABC):
    """One goal on one rig. Making it raises `InputError` for what is plainly out of reach."""

    hardware: Hardware
    usual_starts: int
    rounds: Rounds
    finalists = 1
    polish: int
    """Iterations of each finalist on the fine problem."""
    stiffening: Sequence[float] = ()
    """Stiffnesses of the limits to pass through before that, where one jump would throw it out of its valley."""
    bounds: Bounds = None
    figure: str
    """The name of what must be high enough."""
    floor: tuple[str, float] | None
    """The field that says how high, and its value."""

    @abstractmethod
    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]: ...

    @abstractmethod
    def start_from(self, earlier: Judged) -> Candidate[Any]: ...

    @abstractmethod
    def problem(self, setting: Any, effort: Effort) -> Problem:
        """The same variables mean the same pulses at any effort, up to its share of the limits."""

    @abstractmethod
    def pulses(self, candidate: Candidate[Any]) -> list[AnyPulse]: ...

    @abstractmethod
    def judge(self, candidate: Candidate[Any], pulses: list[AnyPulse], progress: Progress) -> Judged: ...

    @abstractmethod
    def baseline(self, shape: str, progress: Progress) -> Judged | None:
        """Ordinary pulses of that shape at their best."""

    @abstractmethod
    def level(self, figures: Figures) -> float:
        """The figure that `floor` applies to, in the worst scenario."""

    def merit(self, figures: Figures) -> float:
        """Higher is better."""
        return self.level(figures)

    def is_enough(self, figures: Figures) -> bool:
        """Whether another family is not worth a search."""
        return False

    def quoted(self, figures: Figures) -> str:
        return f"{self.figure} {self.level(figures):.5g}"

    def correct(self, judged: Judged) -> bool:
        """Learn from the full solver. True if the problem changed, and is worth solving again."""
        return False
