"""The fidelity of a universal rotation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Fields
from pulses.design.optimiser.problem import Propagators, Score


@dataclass(frozen=True, eq=False)
class RotationObjective:
    """The worst scenario's mean fidelity of the propagators U against the wanted rotation V.

        F = |Σ w Re tr(V†U)| / 2 = |Σ w Re(conj(a_V) a + conj(b_V) b)|

    The loss is the 4-norm of 1 − F over the scenarios, so the worst of them leads the search.
    """

    wanted: tuple[Complexes, complex]
    """(a, b) of V, with an a for each offset."""
    couplings: Floats
    """g, in rad/s."""
    offsets: Floats
    """Δ, in rad/s."""
    weights: Floats
    """w, with shape (couplings, offsets). They add up to 1."""

    def __call__(self, channels: Sequence[Channel], fields: Sequence[Fields]) -> Score:
        """The score of the one channel's fields."""
        spins, (a, b) = Propagators(channels[0], fields[0], self.couplings, self.offsets), self.wanted
        overlaps = ((a.conjugate() * spins.a + b.conjugate() * spins.b).real * self.weights).sum(axis=(1, 2))
        misses = 1 + 1e-12 - np.abs(overlaps)
        loss = float(np.mean(misses**4) ** 0.25)
        slopes = (-np.sign(overlaps) * (misses / loss) ** 3 / len(misses))[:, None, None] * self.weights
        return Score(loss, float(np.abs(overlaps).min()), [spins.pull(a * slopes, b * slopes)])
