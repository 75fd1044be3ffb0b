"""The spins as a continuous distribution at the start of a shot."""

import math
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.solver.system.couplings import coupling_nodes
from pulses.spec.rig import Rig
from pulses.spec.spins import LineShape, LineTable

_PANEL = 0.1
"""The width of a panel of the ensemble: this share of κ/2 near the resonator, and of the distance further away."""
_COUPLINGS = 12
"""Nodes for the sums over the couplings. The polarisation is smooth in g, so this is ample."""


def line_density(line: LineShape | LineTable) -> tuple[Floats, Floats]:
    """The line as a table. A Gaussian or a Lorentzian is tabulated finely enough to be right to about 1e-5.

    Returns:
        Rising offsets in rad/s, and a density of unit area that is linear between them.
    """
    if isinstance(line, LineTable):
        knots, density = np.array(line.offsets_hz), np.array(line.weights) / max(line.weights)
    elif line.shape == "uniform":
        knots, density = line.width_hz * np.array([-0.5, 0.5]), np.ones(2)
    elif line.shape == "gaussian":
        sigmas = np.linspace(-6, 6, 1201)
        knots, density = line.width_hz / math.sqrt(8 * math.log(2)) * sigmas, np.exp(-(sigmas**2) / 2)
    else:
        half_widths = np.sinh(np.linspace(-12, 12, 4001))
        knots, density = line.width_hz / 2 * half_widths, 1 / (1 + half_widths**2)
    knots = math.tau * (knots + line.center_hz)
    return knots, density / np.trapezoid(density, knots)


def purcell_rate(rig: Rig, couplings: Floats, offsets: Floats) -> Floats:
    """Γp on this rig in 1/s, with shape (couplings, offsets). Both are in rad/s."""
    return np.asarray(model.purcell_rate(rig.resonator.decay, couplings[:, None], offsets))


def nominal_purcell_rate(rig: Rig) -> float:
    """Γp in 1/s of a spin at the carrier with the nominal coupling."""
    return float(purcell_rate(rig, np.array([math.tau * rig.spins.coupling_hz]), np.zeros(1))[0, 0])


def recovery_rate(rig: Rig, couplings: Floats, offsets: Floats) -> Floats:
    """1/T1 + Γp on this rig in 1/s, with shape (couplings, offsets). Both are in rad/s."""
    return np.asarray(model.recovery_rate(model.rate_of(rig.spins.t1_s), purcell_rate(rig, couplings, offsets)))


def polarization(rig: Rig, repetition_rate_hz: float, couplings: Floats, offsets: Floats) -> Floats:
    """The `saturated` start: p = −2 S_z of spins that have recovered from zero for one period.

    Returns:
        p_th (1 − exp(−(Γp + 1/T1) / γ_r)), with shape (couplings, offsets). Both are in rad/s.
    """
    rate = recovery_rate(rig, couplings, offsets)
    return np.asarray(model.recovered(0.0, rig.spins.polarization, rate, 1 / repetition_rate_hz))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The spins of a rig at the start of a shot.

    It holds the whole line on points that resolve both the line and the resonator, for sums that do not involve time.
    The points are symmetric about the carrier. Each array from `offsets` on has one entry for each point, and is
    already summed over the couplings.
    """

    rig: Rig
    repetition_rate_hz: float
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
    def of(cls, rig: Rig, repetition_rate_hz: float) -> "Ensemble":
        """The rig's spins under shots that repeat at this rate."""
        knots, density = line_density(rig.spins.offsets)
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
        moments = shares * couplings ** np.arange(3)[:, None]
        sums = spins * (moments @ polarization(rig, repetition_rate_hz, couplings, offsets))
        purcell = spins * (shares @ purcell_rate(rig, couplings, offsets))
        return cls(rig, repetition_rate_hz, knots, density, offsets, widths, spins, sums[0], sums[1], sums[2], purcell)

    @property
    def effective_spins(self) -> float:
        """−2 Σ n S_z at time 0."""
        return float(self.polarized.sum())
