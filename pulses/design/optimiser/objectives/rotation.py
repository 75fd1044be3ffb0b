"""The fidelity of a universal rotation: F = |Σ w Re tr(V†U)| / 2."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Fields
from pulses.design.optimiser.problem import Propagators, Score


@dataclass(frozen=True, eq=False)
class RotationObjective:
    """The loss is a 4-norm of 1 − F over the scenarios, which the worst of them leads."""

    wanted: tuple[Complexes, complex]
    """(a, b), with an a for each offset."""
    couplings: Floats
    offsets: Floats
    weights: Floats
    """Shape (couplings, offsets); they add up to 1."""

    def __call__(self, channels: Sequence[Channel], fields: Sequence[Fields]) -> Score:
        spins, (a, b) = Propagators(channels[0], fields[0], self.couplings, self.offsets), self.wanted
        overlaps = ((a.conjugate() * spins.a + b.conjugate() * spins.b).real * self.weights).sum(axis=(1, 2))
        misses = 1 + 1e-12 - np.abs(overlaps)
        loss = float(np.mean(misses**4) ** 0.25)
        slopes = (-np.sign(overlaps) * (misses / loss) ** 3 / len(misses))[:, None, None] * self.weights
        return Score(loss, float(np.abs(overlaps).min()), [spins.pull(a * slopes, b * slopes)])
