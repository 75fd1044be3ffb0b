"""What the search needs from a goal."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.hardware import Effort, Hardware
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.progress import Progress
from pulses.spec.pulse import AnyPulse

Shape = Literal["square", "bump", "composite", "chirp"]
"""The ordinary pulses that a design is compared with."""


class Pursuit(ABC):
    """One goal on one rig: where its search starts, what it optimises, and how its result is judged.

    Making one raises `InputError` for a goal that is plainly out of reach.
    """

    hardware: Hardware
    usual_starts: int
    """The number of random starts, unless the goal gives one."""
    finalists = 1
    """How many starts are finished and judged after the last round."""
    shapes: tuple[Shape, ...] = ("bump", "square")
    """The shapes of its baselines, in the order in which they are judged. The likely best is first."""
    takes_any_shape = True
    """Whether ordinary pulses may be returned as the design, if the search finds nothing better."""
    judgings = 0
    """How often it has judged pulses, where `baseline` does so more than once."""
    judging_s = 0.0
    """How long a judging takes, as far as is known."""
    figure: str
    """What `level` is called in a message."""
    floor: tuple[str, float] | None
    """The goal's field that sets the lowest `level` that will do, and its value."""

    def prepare(self, progress: Progress) -> None:  # noqa: B027
        """Do any long work that the starts need, so that it can be watched and abandoned."""

    def ladder(self, earlier: Judged | None) -> list["Pursuit"]:
        """The pursuits to search in turn in the place of this one, from the cheapest to this one itself."""
        return [self]

    @abstractmethod
    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """So many starts, each with its problem posed roughly."""

    @abstractmethod
    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """A start near an earlier design. Raises `InputError` if that design is of another kind."""

    @abstractmethod
    def problem(self, setting: Any, effort: Effort) -> Problem:
        """The problem for a start's setting. The same variables mean nearly the same pulses at any effort."""

    @abstractmethod
    def pulses(self, candidate: Candidate[Any]) -> list[AnyPulse]:
        """The candidate's pulses, as a user would give them."""

    @abstractmethod
    def judge(self, candidate: Candidate[Any], pulses: list[AnyPulse], progress: Progress) -> Judged:
        """The figures of the candidate's pulses. Raises `OverLimit` if their samples exceed a limit."""

    @abstractmethod
    def baseline(self, shape: Shape, progress: Progress) -> Judged | None:
        """Ordinary pulses of that shape at their best, or None if none meets the goal."""

    @abstractmethod
    def level(self, figures: Figures) -> float:
        """The figure that `floor` applies to, in the worst scenario."""

    def merit(self, figures: Figures) -> float:
        """The number by which designs and baselines are ranked. Higher is better."""
        return self.level(figures)

    def rank(self, judged: Judged) -> float:
        """The `merit` of judged pulses."""
        return self.merit(judged.figures)

    def is_needless(self, best: Judged) -> bool:
        """Whether the best design so far is so good that this pursuit is not worth a search."""
        return False

    def warnings(self, figures: Figures) -> Iterator[str]:
        """What the user should know about a design with these figures."""
        yield from ()

    def quoted(self, figures: Figures) -> str:
        """The figures in a few words, for a message."""
        return f"{self.figure} {self.level(figures):.5g}"

    def settled(self, judged: Judged, progress: Progress) -> Judged:
        """A finished design, with whatever the full solver can still improve. `progress` may raise `Overdue`."""
        return judged

    def correct(self, judged: Judged) -> bool:
        """Learn from the full solver. True if the problem changed, and is worth solving again."""
        return False
