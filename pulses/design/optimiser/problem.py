"""Channels and an objective, joined into one function of a vector."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from pulses.arrays import Floats
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.descent import Descend, Path
from pulses.memory import reserved

_BYTES_PER_KICK = 80
"""Five complex arrays over scenarios, couplings and steps are alive at the peak of a train's gradient."""
_SMALL_BYTES = 2**24
"""Less memory than this is not announced, which could otherwise happen a thousand times a second."""


class Compiled(NamedTuple):
    """An objective's kernel, and the arrays that it works on."""

    descend: Descend
    model: Any
    offsets: int
    """How many offsets it follows."""


class Objective(Protocol):
    """What the pulses are to achieve."""

    def compiled(self, channels: Sequence[Channel]) -> Compiled:
        """The objective for the pulses of these channels."""


def announced(size_bytes: int) -> AbstractContextManager[None]:
    """Reserve the memory of a search, unless it is small."""
    advice = "ask for shorter pulses or waits, for fewer starts, or for fewer kinds of error in robust"
    return reserved(size_bytes, "max_duration_s", advice) if size_bytes > _SMALL_BYTES else nullcontext()


@dataclass(frozen=True, eq=False)
class Problem:
    """One or two pulses and what they are to achieve, as a function of all their variables."""

    channels: Sequence[Channel]
    objective: Objective
    couplings: int
    """How many couplings the objective follows, which sets the memory that it needs."""

    def split(self, x: Floats) -> list[Floats]:
        """Each channel's part of the variables."""
        first = self.channels[0].family.size
        return [x[:first], x[first:]][: len(self.channels)]

    @cached_property
    def size_bytes(self) -> int:
        """An upper estimate of the memory of one call. The fields themselves count as two more couplings."""
        return _BYTES_PER_KICK * sum(len(one.decays) * one.wiring.steps for one in self.channels) * (self.couplings + 2)

    @cached_property
    def work(self) -> int:
        """About how many nanoseconds one call takes: one for each packet and step, and 30 more for each row's step."""
        return self.size_bytes // _BYTES_PER_KICK * (self._compiled.offsets + 30)

    def __call__(self, x: Floats) -> tuple[float, Floats, float]:
        """The loss with its penalties, its gradient with respect to `x`, and the objective's value."""
        with announced(self.size_bytes):
            return self.descend(Path.of(x, still=True), 0).point[1:]

    def descend(self, path: Path, iterations: int) -> Path:
        """The descent after at most so many more iterations. The caller announces the memory."""
        return self._compiled.descend(self._compiled.model, path, iterations)

    @cached_property
    def _compiled(self) -> Compiled:
        return self.objective.compiled(self.channels)
