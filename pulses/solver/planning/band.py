"""Which part of the line takes part in a shot, and how fast that part moves.

A line can be far wider than the resonator. Spins that neither emit nor are tipped measurably are not
stepped: they stay along z, count towards the totals, and pull the resonator's frequency.
"""

import math
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.solver.couplings import coupling_range
from pulses.solver.ensemble import Ensemble
from pulses.spec.rig import Rig

_TAIL = 5e-5
"""The share of each measure of importance that either tail may hold."""


@dataclass(frozen=True)
class Band:
    """Offsets and rates in rad/s."""

    low: float
    high: float
    typical_offset: float
    """Root mean square of the offset, weighted by the energy that it can emit."""
    typical_width: float
    """Standard deviation of the same."""
    collective_coupling: float
    """√(Σ n g² p)"""
    strongest_echo: float
    """A bound on the field that the spins can make, if all were in phase."""
    memory_s: float
    """The initial polarisation varies across the resonator, which asks as much of a grid as this much more time."""
    far_spins: float
    far_polarized: float
    """Σ n p of the spins outside."""
    far_purcell: float
    """Their mean Purcell rate."""
    far_pull: float
    """Their shift of the resonator, at that polarisation."""


def choose_band(ensemble: Ensemble, drive: Drive, accuracy: float) -> Band:
    """Trim the tails of the line. `accuracy` above 1 keeps more."""
    resonator, offsets = ensemble.rig.resonator, ensemble.offsets
    beside = offsets - math.tau * resonator.detuning_hz
    response = 1 / (beside**2 + resonator.kappa**2 / 4)
    driven = _tip_bound(ensemble, drive, np.sqrt(response))
    tip = np.ones_like(driven) if drive.turns else driven
    energy = (ensemble.emitting * tip) ** 2 * response / ensemble.widths
    # Each measure with the size against which its tails are judged.
    # The tails cancel each other, except in the sharp edges that ideal pulses make.
    height = ensemble.emitting * (np.sqrt(response) if drive.turns else driven * response)
    tipped = ensemble.polarized * driven**2
    measures = [
        (energy, energy.sum()),
        (height, 5 * height.sum()),
        (tipped, tipped.sum()),
        (ensemble.absorbing * response, 2.0),
    ]
    needed = np.zeros(len(offsets), bool)
    for measure, size in measures:
        tail = _TAIL / accuracy**2 * size
        needed |= (np.cumsum(measure) > tail) & (np.cumsum(measure[::-1])[::-1] > tail)
    needed[np.argmax(ensemble.spins * response)] = True
    # Whole panels of two points, so that the quadrature splits exactly at the band's edges.
    first, last = np.flatnonzero(needed)[[0, -1]] // 2 * 2
    far = np.ones(len(offsets), bool)
    far[first : last + 2] = False
    low = offsets[first : first + 2].mean() - ensemble.widths[first]
    high = offsets[last : last + 2].mean() + ensemble.widths[last]
    present = ~far & (ensemble.spins > 0)
    polarization = ensemble.polarized[present] / ensemble.spins[present]
    flat = polarization.min() > (1 - 1e-9) * ensemble.rig.spins.polarization
    return Band(
        low=float(max(low, ensemble.knots[0])),
        high=float(min(high, ensemble.knots[-1])),
        typical_offset=math.sqrt((energy * offsets**2)[~far].sum() / (energy.sum() or 1.0)),
        typical_width=_width(offsets, energy + 1e-300),
        collective_coupling=math.sqrt(ensemble.absorbing[~far].sum()),
        strongest_echo=float((ensemble.emitting * np.sqrt(response))[~far].sum()),
        memory_s=0.0 if flat else memory_of(ensemble.rig),
        far_spins=float(ensemble.spins[far].sum()),
        far_polarized=float(ensemble.polarized[far].sum()),
        far_purcell=float(ensemble.purcell[far].sum() / (ensemble.spins[far].sum() or 1.0)),
        far_pull=-float((ensemble.absorbing * beside * response)[far].sum()),
    )


def _width(offsets: Floats, weights: Floats) -> float:
    shares = weights / weights.sum()
    return math.sqrt(shares @ (offsets - shares @ offsets) ** 2)


def memory_of(rig: Rig) -> float:
    """`Band.memory_s` where the polarisation follows the resonator."""
    return 24 / rig.resonator.kappa


def _tip_bound(ensemble: Ensemble, drive: Drive, response: Floats) -> Floats:
    """A bound on the angle by which the drive tips a spin at each offset, up to 1 rad.

    The spectrum of a burst is at most its area, and at most its total variation over the offset.
    Bursts add in quadrature.
    """
    sources, index, plays = np.unique(drive.sources, return_index=True, return_counts=True)
    area = variation = 0.0
    for source, length, count in zip(sources, drive.lengths[index], plays, strict=True):
        burst = drive.values[source : source + length]
        area += count * (np.abs(burst).sum() / drive.sample_rate_hz) ** 2
        variation += count * (np.abs(np.diff(burst)).sum() + abs(burst[0]) + abs(burst[-1])) ** 2
    spectrum = np.minimum(math.sqrt(area), math.sqrt(variation) / np.abs(ensemble.offsets))
    return np.minimum(1.0, coupling_range(ensemble.rig.spins)[1] * spectrum * response)
