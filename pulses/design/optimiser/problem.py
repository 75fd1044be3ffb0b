"""Channels and an objective, joined into one function of a vector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Fields
from pulses.solver.free_spins import propagate, pull_back


class Score(NamedTuple):
    loss: float
    value: float
    """The figure that a user would quote."""
    gradients: list[Fields]
    """Of the loss, one for each channel."""


Objective = Callable[[Sequence[Channel], Sequence[Fields]], Score]


@dataclass(frozen=True)
class Problem:
    channels: Sequence[Channel]
    objective: Objective

    def split(self, x: Floats) -> list[Floats]:
        """Each channel's variables."""
        first = self.channels[0].family.size
        return [x[:first], x[first:]][: len(self.channels)]

    def __call__(self, x: Floats) -> tuple[float, Floats, float]:
        """The loss with its penalties, its gradient, and the value."""
        played = [channel.play(part) for channel, part in zip(self.channels, self.split(x), strict=True)]
        score = self.objective(self.channels, [fields for fields, _, _ in played])
        gradients = [back(g) for (_, _, back), g in zip(played, score.gradients, strict=True)]
        return score.loss + sum(penalty for _, penalty, _ in played), np.concatenate(gradients), score.value


class Propagators:
    """(a, b) with shape (scenarios, couplings, offsets) after a channel's steps.

    With `ring_down`, the field that is left acts too: to first order, it is one more rotation by
    g E / (κ/2 + i(Δ − δ)) at the last step's end.
    """

    def __init__(
        self, channel: Channel, fields: Fields, couplings: Floats, offsets: Floats, ring_down: bool = True
    ) -> None:
        self._couplings, self._shape = couplings, (len(fields.ends), len(couplings), len(offsets))
        self.kicks = (fields.areas[:, None] * couplings[:, None]).reshape(-1, fields.areas.shape[1])
        self.angles = offsets * channel.step_s
        self._a, self._b = (part.reshape(self._shape) for part in propagate(self.kicks, self.angles))
        self._reach = ring_down * -0.5j * couplings[:, None] / (channel.decays[:, None, None] + 1j * offsets)
        self._tilt = self._reach * fields.ends[:, None, None]
        self._norm = 1 / np.sqrt(1 + np.abs(self._tilt) ** 2)
        self.a = self._norm * (self._a - self._tilt.conj() * self._b)
        self.b = self._norm * (self._b + self._tilt * self._a)

    def pull(self, ga: Complexes, gb: Complexes, g_kicks: Complexes | float = 0.0) -> Fields:
        """The gradient with respect to the fields, from those at (a, b) and any at the kicks themselves."""
        norm, tilt, rows = self._norm, self._tilt, (-1, self._shape[2])
        stretch = (ga.conj() * self.a + gb.conj() * self.b).real
        g_tilt = norm * (gb * self._a.conj() - ga.conj() * self._b - norm * tilt * stretch)
        before = (self._a, self._b, norm * (ga + tilt.conj() * gb), norm * (gb - tilt * ga))
        a, b, ga, gb = (part.reshape(rows) for part in before)
        total = (pull_back(self.kicks, self.angles, a, b, ga, gb) + g_kicks).reshape(*self._shape[:2], -1)
        return Fields((self._couplings[:, None] * total).sum(axis=1), (self._reach.conj() * g_tilt).sum(axis=(1, 2)))


def worst_case(values: Floats, sharpness: float) -> tuple[float, Floats]:
    """A smooth maximum over the scenarios, and its gradient."""
    weights = np.exp(sharpness * (values - values.max()))
    return float(values.max() + np.log(weights.mean()) / sharpness), weights / weights.sum()
