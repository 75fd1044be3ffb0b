"""The few packets on which an echo is optimised. A design's figures never come from these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.kernels.lanes import WIDTH
from pulses.prediction import ideal_snr, snr_of
from pulses.solver import Ensemble, coupling_nodes, polarization, purcell_rate

_ENERGY_TAIL = 2e-4
"""The share of the ideal echo's energy that the band may leave out on either side."""
_FEWEST_OFFSETS, MOST_OFFSETS = 24, 400
"""Fewer offsets would not resolve the line, and more would make the search too slow."""


@dataclass(frozen=True)
class EchoBand:
    """The offsets, in rad/s, that hold the ideal echo's energy."""

    low: float
    high: float
    centre: float
    """The mean offset, weighted by energy."""
    width: float
    """The standard deviation, weighted by energy, but at least a hundredth of the band."""

    @classmethod
    def of(cls, ensemble: Ensemble, reach: float) -> "EchoBand":
        """The band of these spins, as far as a drive that works within `reach` (rad/s) of its peak can cover it."""
        offsets, decay = ensemble.offsets, ensemble.rig.resonator.decay
        energy = ensemble.emitting**2 * model.power_response(decay, offsets) / ensemble.widths
        energy *= np.abs(offsets - offsets[np.argmax(energy)]) <= reach
        energy /= energy.sum()
        first, last = np.searchsorted(np.cumsum(energy), [_ENERGY_TAIL, 1 - _ENERGY_TAIL])
        centre = float(energy @ offsets)
        low = float(max(offsets[first] - ensemble.widths[first], ensemble.knots[0]))
        high = float(min(offsets[last] + ensemble.widths[last], ensemble.knots[-1]))
        return cls(low, high, centre, max(math.sqrt(energy @ (offsets - centre) ** 2), (high - low) / 100))

    @property
    def fastest(self) -> float:
        """The largest distance of an offset from the carrier."""
        return max(-self.low, self.high)


@dataclass(frozen=True, eq=False)
class EchoPackets:
    """The spins of a band, on a grid of couplings and even offsets."""

    couplings: Floats
    """g, in rad/s."""
    offsets: Floats
    """Δ, in rad/s."""
    polarized: Floats
    """n p with shape (scenarios, couplings, offsets). Under repeated shots, the pulses change it from this."""
    thermal: Floats
    """n p_th, with the same shape."""
    purcell: Floats
    """Γp in 1/s, with the same shape."""
    unit_snrs: Floats
    """The SNR of an echo with ∫X² dt = 1 s, for each scenario."""
    ideal_snrs: Floats
    """`ideal_snr`, for each scenario."""

    @classmethod
    def of(cls, ensembles: Sequence[Ensemble], band: EchoBand, recurrence_s: float, rows: int) -> "EchoPackets":
        """Gather the spins into packets.

        Args:
            ensembles: The saturated spins in each scenario, of which the first is the nominal rig.
            band: The offsets to cover.
            recurrence_s: The offsets lie close enough together to make no false echo within this time.
            rows: The most couplings.
        """
        nominal, spec = ensembles[0], ensembles[0].rig.spins
        count = min(max((band.high - band.low) / math.tau * recurrence_s, _FEWEST_OFFSETS), MOST_OFFSETS)
        edges = np.linspace(band.low, band.high, math.ceil(count / WIDTH) * WIDTH + 1)  # fills the last vector
        fine = np.union1d(edges, nominal.knots.clip(band.low, band.high))
        masses = np.diff(fine) * np.interp((fine[1:] + fine[:-1]) / 2, nominal.knots, nominal.density)
        line = np.add.reduceat(masses, np.searchsorted(fine, edges[:-1]))
        offsets, (couplings, shares) = (edges[1:] + edges[:-1]) / 2, coupling_nodes(spec, rows)
        spins = spec.count * np.outer(shares, line)
        return cls(
            couplings,
            offsets,
            np.array([spins * polarization(one.rig, one.repetition_rate_hz, couplings, offsets) for one in ensembles]),
            np.array([spins * spec.polarization] * len(ensembles)),
            np.array([purcell_rate(one.rig, couplings, offsets) for one in ensembles]),
            np.array([snr_of(one.rig, 1, 1) for one in ensembles]),
            np.array([ideal_snr(one) for one in ensembles]),
        )
