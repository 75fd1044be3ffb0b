"""The rotation U = [[a, −conj b], [b, conj a]] that a channel's field gives to each packet, and its adjoint.

Arrays over the packets have shape (rows, offsets). There is a row for each coupling of the first scenario, then for
each of the second, and so on.
"""

import math
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Played
from pulses.kernels import kernel
from pulses.solver import propagate, pull_back


class Spins(NamedTuple):
    """The packets as one channel's steps act on them."""

    areas: Floats
    """g · step for each coupling: the radians by which a field E = 1 turns it in one step."""
    angles: Floats
    """Δ · step for each offset, in radians."""
    tilts: Complexes
    """For each packet, the tilt per unit of the field that is left to ring down."""


def spins_of(channel: Channel, couplings: Floats, offsets: Floats, *, ring_down: bool = True) -> Spins:
    """The packets with these couplings g and offsets Δ, in rad/s.

    Without `ring_down`, a field that is left does not act on them, as where the next period carries it on.
    """
    tilts = ring_down * -0.5j * couplings[:, None] * model.response(channel.decays[:, None, None], offsets)
    return Spins(couplings * channel.step_s, offsets * channel.step_s, tilts.reshape(-1, len(offsets)))


class Turned(NamedTuple):
    """What a field has done to the packets."""

    a: Complexes
    b: Complexes
    kicks: Complexes
    """g ∫E dt over each step, in radians, with shape (rows, steps)."""
    last_a: Complexes
    """a at the end of the last step, before the ring-down."""
    last_b: Complexes


@kernel
def turn(spins: Spins, played: Played) -> Turned:
    """Turn the packets by the field of each step, and then by the field E that is left.

    To first order, its ring-down is one more small rotation at the end of the last step:

        tilt = −(i/2) g E / (κ/2 + i(Δ − δ)),    (a, b) → (a − conj(tilt) b, b + tilt a) / √(1 + |tilt|²)
    """
    (rows, columns), steps, couplings = spins.tilts.shape, played.middles.shape[1], len(spins.areas)
    kicks = np.empty((rows, steps), np.complex128)
    for row in range(rows):
        area, middles = spins.areas[row % couplings], played.middles[row // couplings]
        for k in range(steps):
            kicks[row, k] = complex(area * middles[k].real, area * middles[k].imag)
    last_a, last_b = propagate(kicks, spins.angles)
    a, b = np.empty((rows, columns), np.complex128), np.empty((rows, columns), np.complex128)
    for row in range(rows):
        left = played.edges[row // couplings, -1]
        for j in range(columns):
            tilt = spins.tilts[row, j] * left
            norm = 1 / math.sqrt(1 + model.squared(tilt))
            a[row, j] = norm * (last_a[row, j] - tilt.conjugate() * last_b[row, j])
            b[row, j] = norm * (last_b[row, j] + tilt * last_a[row, j])
    return Turned(a, b, kicks, last_a, last_b)


@kernel
def turn_back(
    spins: Spins, played: Played, turned: Turned, ga: Complexes, gb: Complexes
) -> tuple[Complexes, Complexes]:
    """The adjoint of `turn`, from the gradients at `a` and `b`, which it overwrites.

    Returns:
        The gradient at the field in the middle of each step, and that at the field that is left, for `play_back`.
    """
    g_ends = np.zeros(len(played.edges), np.complex128)
    for row in range(len(ga)):
        scenario = row // len(spins.areas)
        left, g_left = played.edges[scenario, -1], 0j
        for j in range(len(spins.angles)):
            tilt, p, q = spins.tilts[row, j] * left, ga[row, j], gb[row, j]
            norm = 1 / math.sqrt(1 + model.squared(tilt))
            stretch = norm * (p.conjugate() * turned.a[row, j] + q.conjugate() * turned.b[row, j]).real
            g_tilt = q * turned.last_a[row, j].conjugate() - p.conjugate() * turned.last_b[row, j] - stretch * tilt
            g_left += norm * spins.tilts[row, j].conjugate() * g_tilt
            ga[row, j], gb[row, j] = norm * (p + tilt.conjugate() * q), norm * (q - tilt * p)
        g_ends[scenario] += g_left
    g_middles = np.zeros(played.middles.shape, np.complex128)
    kicks_back(spins.areas, pull_back(turned.kicks, spins.angles, turned.last_a, turned.last_b, ga, gb), g_middles)
    return g_middles, g_ends


@kernel
def kicks_back(areas: Floats, g_kicks: Complexes, g_middles: Complexes) -> None:
    """Add to the gradient at the field what a gradient at the kicks gives."""
    for row in range(len(g_kicks)):
        area, total = areas[row % len(areas)], g_middles[row // len(areas)]
        for k in range(len(total)):
            total[k] += complex(area * g_kicks[row, k].real, area * g_kicks[row, k].imag)
