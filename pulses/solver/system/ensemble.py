"""The spins as a continuous distribution at the start of a shot."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.solver.system.couplings import coupling_nodes, coupling_range
from pulses.solver.system.line import line_density
from pulses.spec.base import InitialState
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence

_AT_REST_HZ = 1e-100
"""A repetition rate so low that every spin is back at its thermal polarisation."""
_PANEL = 0.1
"""The width of a panel of the ensemble: this share of κ/2 near the resonator, and of the distance further away."""
_COUPLINGS = 12
"""Nodes for the sums over the couplings. The polarisation is smooth in g, so this is ample."""


def purcell_rate(rig: Rig, couplings: Floats, offsets: Floats) -> Floats:
    """Γp on this rig in 1/s, with shape (couplings, offsets). Both are in rad/s."""
    return np.asarray(model.purcell_rate(rig.resonator.decay, couplings[:, None], offsets, rig.thermal_photons))


def nominal_purcell_rate(rig: Rig) -> float:
    """Γp in 1/s of a spin at the carrier with the nominal coupling."""
    return float(purcell_rate(rig, np.array([math.tau * rig.spins.coupling_hz]), np.zeros(1))[0, 0])


def peak_purcell_rate(rig: Rig) -> float:
    """The largest Γp in 1/s: that of the strongest coupling at the resonator's frequency."""
    decay = rig.resonator.decay
    return float(model.purcell_rate(decay, coupling_range(rig.spins)[1], -decay.imag, rig.thermal_photons))


def recovery_rate(rig: Rig, couplings: Floats, offsets: Floats) -> Floats:
    """1/T1 + Γp on this rig in 1/s, with shape (couplings, offsets). Both are in rad/s."""
    return np.asarray(model.recovery_rate(model.rate_of(rig.spins.t1_s), purcell_rate(rig, couplings, offsets)))


def polarization(
    rig: Rig, repetition_rate_hz: float, couplings: Floats, offsets: Floats, kept: Floats | float = 0.0
) -> Floats:
    """p = −2 S_z before a shot, with shape (couplings, offsets). Both are in rad/s.

    Each shot leaves the share `kept` of p at each offset, which then recovers for one period. The default is the
    `saturated` start, p_th (1 − exp(−(Γp + 1/T1) / γ_r)), and 1 gives p_th.
    """
    regained = model.recovered(0.0, 1.0, recovery_rate(rig, couplings, offsets), 1 / repetition_rate_hz)
    share = model.repeated(kept * (1 - regained), regained) if np.any(kept) else regained
    return np.asarray(rig.spins.polarization * share)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The spins of a rig at the start of a shot.

    It holds the whole line on points that resolve both the line and the resonator, for sums that do not involve time.
    The points are symmetric about the carrier. Each array from `offsets` on has one entry for each point, and is
    already summed over the couplings. Their p is the saturated one in every state, so that they describe the rig alone.
    """

    rig: Rig
    """Its `t2_s` is the one that holds under this sequence."""
    repetition_rate_hz: float
    initial_state: InitialState
    knots: Floats
    density: Floats
    """With `knots`, the table of `line_density`."""
    offsets: Floats
    """In rad/s."""
    widths: Floats
    """The stretch of offset, in rad/s, that each point stands for."""
    spins: Floats
    """Σ n"""
    polarized: Floats
    """Σ n p"""
    emitting: Floats
    """Σ n g p"""
    absorbing: Floats
    """Σ n g² p"""
    purcell: Floats
    """Σ n Γp"""

    @classmethod
    def at_rest(cls, rig: Rig) -> "Ensemble":
        """The rig's spins at their thermal polarisation."""
        return cls.of(rig, _AT_REST_HZ)

    @classmethod
    def under(cls, rig: Rig, sequence: AnySequence) -> "Ensemble":
        """The rig's spins as this sequence finds them."""
        return cls.of(rig, sequence.repetition_rate_hz, sequence.initial_state, sequence.is_train)

    @classmethod
    def of(
        cls, rig: Rig, repetition_rate_hz: float, initial_state: InitialState = "saturated", train: bool = False
    ) -> "Ensemble":
        """The rig's spins under shots that repeat at this rate. In a `train`, `spins.t2_train_s` is their T2."""
        if train and rig.spins.t2_train_s:
            rig = rig.model_copy(update={"spins": rig.spins.model_copy(update={"t2_s": rig.spins.t2_train_s})})
        knots, density = line_density(rig.spins)
        half_width, detuning = rig.resonator.kappa / 2, math.tau * rig.resonator.detuning_hz
        reach = math.asinh((max(-knots[0], knots[-1]) + abs(detuning)) / half_width)
        near_resonator = detuning + half_width * np.sinh(np.arange(-reach, reach, _PANEL))
        near_carrier = half_width * np.sinh(np.arange(0, reach, _PANEL))
        edges = np.unique(np.abs(np.concatenate([knots, near_resonator, near_carrier])))
        edges = np.concatenate([-edges[:0:-1], edges])
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        # Two Gauss-Legendre points in each panel.
        offsets = (middle[:, None] + half[:, None] * np.array([-1, 1]) / math.sqrt(3)).ravel()
        widths = np.repeat(half, 2)
        spins = rig.spins.count * widths * np.interp(offsets, knots, density, left=0, right=0)
        couplings, shares = coupling_nodes(rig.spins, _COUPLINGS)
        polarized, emitting, absorbing = spins * _moments(rig, repetition_rate_hz, offsets, 0.0)
        purcell = spins * (shares @ purcell_rate(rig, couplings, offsets))
        line = knots, density, offsets, widths
        return cls(rig, repetition_rate_hz, initial_state, *line, spins, polarized, emitting, absorbing, purcell)

    def keeping(self, kept: Floats | float) -> "Ensemble":
        """The sums of spins that keep this share of their polarisation through a shot, at each of the `offsets`."""
        polarized, emitting, absorbing = self.spins * _moments(self.rig, self.repetition_rate_hz, self.offsets, kept)
        return replace(self, polarized=polarized, emitting=emitting, absorbing=absorbing)

    def rest_s(self, drive: Drive, relaxation: bool) -> float:
        """The time in which the spins only recover, from the end of this shot to the first pulse of the next.

        Without `relaxation` during the shot, it is the whole period. A shot that outlasts its period lengthens it.
        """
        period = max(1 / self.repetition_rate_hz, drive.duration_s)
        return period - relaxation * (drive.duration_s - drive.onset_s)

    def line_between(self, low: float, high: float) -> tuple[Floats, Floats]:
        """The knots and the density of the part of the line between two offsets in rad/s."""
        knots = np.concatenate([[low], self.knots[(self.knots > low) & (self.knots < high)], [high]])
        return knots, np.interp(knots, self.knots, self.density)

    @property
    def effective_spins(self) -> float:
        """−2 Σ n S_z at time 0."""
        return float(self.polarized.sum())


def _moments(rig: Rig, repetition_rate_hz: float, offsets: Floats, kept: Floats | float) -> Floats:
    """The means of p, g p and g² p over the couplings, with shape (3, offsets)."""
    couplings, shares = coupling_nodes(rig.spins, _COUPLINGS)
    powers = shares * couplings ** np.arange(3)[:, None]
    return np.asarray(powers @ polarization(rig, repetition_rate_hz, couplings, offsets, kept))
