"""The few packets on which an echo is optimised. A design's figures never come from these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Floats
from pulses.prediction.snr import ideal_snr, snr_of
from pulses.solver.couplings import coupling_nodes
from pulses.solver.ensemble import Ensemble, polarization
from pulses.spec.rig import Rig

_ENERGY_TAIL = 2e-4
_FEWEST_OFFSETS, _MOST_OFFSETS = 24, 400


@dataclass(frozen=True)
class EchoBand:
    """The offsets in rad/s that hold the ideal echo's energy, as far as the drive reaches."""

    low: float
    high: float
    centre: float
    width: float
    """Standard deviation, by energy."""

    @classmethod
    def of(cls, ensemble: Ensemble, reach: float) -> "EchoBand":
        offsets, decay = ensemble.offsets, ensemble.rig.resonator.decay
        energy = np.abs(ensemble.emitting / (decay + 1j * offsets)) ** 2 / ensemble.widths
        energy *= np.abs(offsets - offsets[np.argmax(energy)]) <= reach
        energy /= energy.sum()
        first, last = np.searchsorted(np.cumsum(energy), [_ENERGY_TAIL, 1 - _ENERGY_TAIL])
        centre = float(energy @ offsets)
        low = max(offsets[first] - ensemble.widths[first], ensemble.knots[0])
        high = min(offsets[last] + ensemble.widths[last], ensemble.knots[-1])
        return cls(
            float(low), float(high), centre, max(math.sqrt(energy @ (offsets - centre) ** 2), (high - low) / 100)
        )


@dataclass(frozen=True, eq=False)
class EchoPackets:
    couplings: Floats
    offsets: Floats
    polarized: Floats
    """n p, with shape (scenarios, couplings, offsets)."""
    gains: Floats
    """SNR² per ∫X² dt, for each scenario."""
    ideal_snrs: Floats
    decay: complex
    """Of the nominal resonator."""

    @classmethod
    def of(
        cls, scenarios: Sequence[Rig], repetition_rate_hz: float, band: EchoBand, recurrence_s: float, rows: int
    ) -> "EchoPackets":
        """Even offsets that make no false echo within `recurrence_s`."""
        ensembles = [Ensemble.of(rig, repetition_rate_hz) for rig in scenarios]
        count = min(max((band.high - band.low) / math.tau * recurrence_s, _FEWEST_OFFSETS), _MOST_OFFSETS)
        edges = np.linspace(band.low, band.high, math.ceil(count / 8) * 8 + 1)
        fine = np.union1d(edges, ensembles[0].knots.clip(band.low, band.high))
        masses = np.diff(fine) * np.interp((fine[1:] + fine[:-1]) / 2, ensembles[0].knots, ensembles[0].density)
        line = np.add.reduceat(masses, np.searchsorted(fine, edges[:-1]))
        offsets, (couplings, shares) = (edges[1:] + edges[:-1]) / 2, coupling_nodes(scenarios[0].spins, rows)
        spins = scenarios[0].spins.count * np.outer(shares, line)
        return cls(
            couplings,
            offsets,
            np.array([spins * polarization(rig, repetition_rate_hz, couplings, offsets) for rig in scenarios]),
            np.array([snr_of(rig, 1, 1) ** 2 for rig in scenarios]),
            np.array([ideal_snr(ensemble) for ensemble in ensembles]),
            scenarios[0].resonator.decay,
        )
