"""The fidelity of a universal rotation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Wiring, play, play_back
from pulses.design.optimiser.descent import Point, descent_of
from pulses.design.optimiser.problem import Compiled
from pulses.design.optimiser.propagators import Spins, spins_of, turn, turn_back
from pulses.kernels import kernel


class _Model(NamedTuple):
    wiring: Wiring
    spins: Spins
    wanted_a: Complexes
    """w a_V, with shape (couplings, offsets)."""
    wanted_b: Complexes
    """w b_V."""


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

    def compiled(self, channels: Sequence[Channel]) -> Compiled:
        """The objective for the one channel."""
        spins, (a, b) = spins_of(channels[0], self.couplings, self.offsets), self.wanted
        arrays = _Model(channels[0].wiring, spins, self.weights * a, np.asarray(self.weights * b, complex))
        return Compiled(_descend, arrays, len(self.offsets))


@kernel
def _score(wanted_a: Complexes, wanted_b: Complexes, a: Complexes, b: Complexes) -> tuple[float, float, Complexes]:
    """The loss, the worst fidelity, and the loss's gradients at a and at b along the first axis of one array."""
    couplings, offsets = wanted_a.shape
    overlaps, gradients = np.zeros(len(a) // couplings), np.zeros((2, len(a), offsets), np.complex128)
    for row in range(len(a)):
        p, q, overlap = wanted_a[row % couplings], wanted_b[row % couplings], 0.0
        for j in range(offsets):
            overlap += (p[j].conjugate() * a[row, j] + q[j].conjugate() * b[row, j]).real
        overlaps[row // couplings] += overlap
    powers, worst = 0.0, 1.0
    for overlap in overlaps:
        powers, worst = powers + (1 + 1e-12 - abs(overlap)) ** 4, min(worst, abs(overlap))
    loss = (powers / len(overlaps)) ** 0.25
    for row in range(len(a)):
        p, q, overlap = wanted_a[row % couplings], wanted_b[row % couplings], overlaps[row // couplings]
        slope = (-1 if overlap > 0 else 1) * ((1 + 1e-12 - abs(overlap)) / loss) ** 3 / len(overlaps)
        for j in range(offsets):
            gradients[0, row, j], gradients[1, row, j] = slope * p[j], slope * q[j]
    return loss, worst, gradients


def _evaluate(rotation: _Model, x: Floats) -> Point:
    played = play(rotation.wiring, x)
    turned = turn(rotation.spins, played)
    loss, value, g = _score(rotation.wanted_a, rotation.wanted_b, turned.a, turned.b)
    g_x, (g_middles, g_ends) = np.zeros(len(x)), turn_back(rotation.spins, played, turned, g[0], g[1])
    play_back(rotation.wiring, x, played, g_middles, g_ends, g_x)
    return Point(x, loss + played.penalty, g_x, value)


_descend = descent_of(_evaluate)
