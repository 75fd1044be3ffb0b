"""The spins as a continuous distribution at the start of a shot."""

import math
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Floats
from pulses.solver.couplings import coupling_nodes
from pulses.spec.rig import Rig
from pulses.spec.spins import LineShape, LineTable


def line_density(line: LineShape | LineTable) -> tuple[Floats, Floats]:
    """Offsets in rad/s, and a density of unit area that is linear between them.

    The Gaussian and the Lorentzian are tabulated finely enough to be right to about 1e-5.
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
    """Γp = κ g² / ((Δ − δ)² + κ²/4), with shape (couplings, offsets)."""
    kappa, detuning = rig.resonator.kappa, math.tau * rig.resonator.detuning_hz
    return np.outer(kappa * couplings**2, 1 / ((offsets - detuning) ** 2 + kappa**2 / 4))


def nominal_purcell_rate(rig: Rig) -> float:
    """Of a spin at the carrier with the nominal coupling."""
    return float(purcell_rate(rig, np.array([math.tau * rig.spins.coupling_hz]), np.zeros(1))[0, 0])


def polarization(rig: Rig, repetition_rate_hz: float, couplings: Floats, offsets: Floats) -> Floats:
    """p = −2 S_z(0) = p_th (1 − exp(−(Γp + 1/T1) / γ_r)), with shape (couplings, offsets)."""
    recovery = purcell_rate(rig, couplings, offsets) + rate_of(rig.spins.t1_s)
    return -rig.spins.polarization * np.expm1(-recovery / repetition_rate_hz)


def rate_of(lifetime_s: float | None) -> float:
    return 1 / lifetime_s if lifetime_s else 0.0


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The whole line on points that resolve it and the resonator, for sums that do not involve time.

    The points are symmetric about the carrier. Each array is already summed over the couplings.
    """

    rig: Rig
    repetition_rate_hz: float
    knots: Floats
    density: Floats
    offsets: Floats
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
        knots, density = line_density(rig.spins.offsets)
        half_width, detuning = rig.resonator.kappa / 2, math.tau * rig.resonator.detuning_hz
        reach = math.asinh((max(-knots[0], knots[-1]) + abs(detuning)) / half_width)
        near_resonator = detuning + half_width * np.sinh(np.arange(-reach, reach, 0.1))
        near_carrier = half_width * np.sinh(np.arange(0, reach, 0.1))
        edges = np.unique(np.abs(np.concatenate([knots, near_resonator, near_carrier])))
        edges = np.concatenate([-edges[:0:-1], edges])
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        offsets = (middle[:, None] + half[:, None] * np.array([-1, 1]) / math.sqrt(3)).ravel()
        widths = np.repeat(half, 2)
        spins = rig.spins.count * widths * np.interp(offsets, knots, density, left=0, right=0)
        couplings, shares = coupling_nodes(rig.spins, 12)
        moments = shares * couplings ** np.arange(3)[:, None]
        sums = spins * (moments @ polarization(rig, repetition_rate_hz, couplings, offsets))
        purcell = spins * (shares @ purcell_rate(rig, couplings, offsets))
        return cls(rig, repetition_rate_hz, knots, density, offsets, widths, spins, sums[0], sums[1], sums[2], purcell)

    @property
    def effective_spins(self) -> float:
        """−2 Σ n S_z at time 0."""
        return float(self.polarized.sum())
