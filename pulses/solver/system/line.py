"""The spins' spectrum as a table."""

import math

import numpy as np

from pulses.arrays import Floats
from pulses.spec.spins import LineShape, LineTable, Spins

_EDGE = 1e-7
"""Of its width: the stretch over which one copy of a line with sharp edges falls to zero."""


def line_density(spins: Spins) -> tuple[Floats, Floats]:
    """The line with all its copies. A Gaussian or a Lorentzian is tabulated finely enough to be right to about 1e-5.

    Returns:
        Rising offsets in rad/s, and a density of unit area that is linear between them.
    """
    own, shape = _one_copy(spins.offsets)
    knots_hz, density = own + spins.copies[0][0], shape
    if len(spins.copies) > 1:
        edge = _EDGE * min(own[-1] - own[0], np.trapezoid(shape, own))
        own, shape = np.concatenate([[own[0] - edge], own, [own[-1] + edge]]), np.pad(shape, 1)
        knots_hz = np.unique([own + center_hz for center_hz, _ in spins.copies])
        density = np.sum([w * np.interp(knots_hz, own + center_hz, shape) for center_hz, w in spins.copies], axis=0)
    knots, kept = np.unique(math.tau * (knots_hz + spins.offsets.center_hz), return_index=True)
    return knots, density[kept] / np.trapezoid(density[kept], knots)


def _one_copy(line: LineShape | LineTable) -> tuple[Floats, Floats]:
    """Offsets in Hz from the line's centre, and the density at each on any scale."""
    if isinstance(line, LineTable):
        return np.array(line.offsets_hz), np.array(line.weights) / max(line.weights)
    if line.shape == "uniform":
        return line.width_hz * np.array([-0.5, 0.5]), np.ones(2)
    if line.shape == "gaussian":
        sigmas = np.linspace(-6, 6, 1201)
        return line.width_hz / math.sqrt(8 * math.log(2)) * sigmas, np.exp(-(sigmas**2) / 2)
    half_widths = np.sinh(np.linspace(-12, 12, 4001))
    return line.width_hz / 2 * half_widths, 1 / (1 + half_widths**2)
