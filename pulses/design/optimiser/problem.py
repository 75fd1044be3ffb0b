"""Channels and an objective, joined into one function of a vector."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Fields
from pulses.memory import reserved
from pulses.solver import propagate, pull_back

_BYTES_PER_KICK = 160
"""Ten complex arrays over scenarios, couplings and steps are alive at the peak of a train's gradient."""
_SMALL_BYTES = 2**24
"""Less memory than this is not announced, which would otherwise happen a thousand times a second."""


class Score(NamedTuple):
    """What an objective makes of the fields."""

    loss: float
    """What the search lowers."""
    value: float
    """The figure that a user would quote."""
    gradients: list[Fields]
    """The loss's gradient with respect to each channel's fields."""


Objective = Callable[[Sequence[Channel], Sequence[Fields]], Score]


@dataclass(frozen=True)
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
        steps = sum(len(one.decays) * (one.family.steps + one.silent_steps) for one in self.channels)
        return _BYTES_PER_KICK * steps * (self.couplings + 2)

    def __call__(self, x: Floats) -> tuple[float, Floats, float]:
        """The loss with its penalties, its gradient with respect to `x`, and the objective's value."""
        advice = "ask for shorter pulses or waits, or for fewer kinds of error in robust"
        with reserved(size, "max_duration_s", advice) if (size := self.size_bytes) > _SMALL_BYTES else nullcontext():
            played = [channel.play(part) for channel, part in zip(self.channels, self.split(x), strict=True)]
            score = self.objective(self.channels, [fields for fields, _, _ in played])
            gradients = [back(g) for (_, _, back), g in zip(played, score.gradients, strict=True)]
        return score.loss + sum(penalty for _, penalty, _ in played), np.concatenate(gradients), score.value


class Propagators:
    """The rotation U = [[a, −conj b], [b, conj a]] that a channel's field gives to each packet.

    `a` and `b` have shape (scenarios, couplings, offsets), and hold at the end of the last step. The field E that is
    left then rings down. To first order that is one more small rotation at the same moment:

        tilt = −(i/2) g E / (κ/2 + i(Δ − δ)),    (a, b) → (a − conj(tilt) b, b + tilt a) / √(1 + |tilt|²)

    Args:
        channel: The channel that was played.
        fields: Its fields.
        couplings: g, in rad/s.
        offsets: Δ, in rad/s.
        ring_down: False leaves the ring-down out, where the next period carries the field on.
    """

    def __init__(
        self, channel: Channel, fields: Fields, couplings: Floats, offsets: Floats, *, ring_down: bool = True
    ) -> None:
        self._couplings, self._shape = couplings, (len(fields.ends), len(couplings), len(offsets))
        self.kicks = (fields.areas[:, None] * couplings[:, None]).reshape(-1, fields.areas.shape[1])
        self.angles = offsets * channel.step_s
        self._a, self._b = (part.reshape(self._shape) for part in propagate(self.kicks, self.angles))
        self._reach = ring_down * -0.5j * couplings[:, None] * model.response(channel.decays[:, None, None], offsets)
        self._tilt = self._reach * fields.ends[:, None, None]
        self._norm = 1 / np.sqrt(1 + model.squared(self._tilt))
        self.a = self._norm * (self._a - self._tilt.conj() * self._b)
        self.b = self._norm * (self._b + self._tilt * self._a)

    def pull(self, ga: Complexes, gb: Complexes, g_kicks: Complexes | float = 0.0) -> Fields:
        """The adjoint: the gradient with respect to the fields, from those at `a`, at `b` and at the `kicks`.

        It undoes the ring-down, which gives the gradient at the tilt and so at the last field. `pull_back` then gives
        it at each kick g ∫E dt.
        """
        norm, tilt, rows = self._norm, self._tilt, (-1, self._shape[2])
        stretch = (ga.conj() * self.a + gb.conj() * self.b).real
        g_tilt = norm * (gb * self._a.conj() - ga.conj() * self._b - norm * tilt * stretch)
        before = (self._a, self._b, norm * (ga + tilt.conj() * gb), norm * (gb - tilt * ga))
        a, b, ga, gb = (part.reshape(rows) for part in before)
        total = (pull_back(self.kicks, self.angles, a, b, ga, gb) + g_kicks).reshape(*self._shape[:2], -1)
        return Fields((self._couplings[:, None] * total).sum(axis=1), (self._reach.conj() * g_tilt).sum(axis=(1, 2)))
