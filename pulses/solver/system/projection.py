"""Weights on an even grid of offsets that behave like the continuous line for a given time.

Sampling a line on a grid of spacing δf makes false echoes after 1/δf, and sampling its sharp edges makes
errors at all times. Low-pass filtering the line first removes both: Σ w exp(iΔt) then equals the line's
Fourier transform, to 1e-5, for |t| up to 1 / (OVERSAMPLING · δf). Weights near an edge can be negative,
which is harmless because the Bloch equations are linear in the spins.
"""

import math
from functools import cache

import numpy as np
from scipy.special import i0

from pulses.arrays import Floats
from pulses.kernels import kernel

OVERSAMPLING = 2.25
"""2 is the least that can be. The rest is room for the filter to fall from 1 to 0."""
MARGIN = 30
"""Nodes that the filter reaches beyond each end of the line."""
_KAISER_BETA = 10.0
"""The shape of the filter's window, for a ripple of 1e-5."""
_DEGREE = 7
"""Of the polynomials that stand for the filter within one cell of the grid, to well under its ripple."""
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)


def project(knots: Floats, density: Floats, first: float, spacing: float, count: int) -> Floats:
    """The share of a line at each of the offsets `first + k · spacing`, for k below `count`.

    Args:
        knots: Rising offsets in rad/s. The grid must reach `MARGIN` nodes beyond them on both sides.
        density: Per rad/s at each knot, and linear between them.
        first: In rad/s.
        spacing: In rad/s.
        count: The number of offsets.
    """
    weights = np.zeros(count)
    _spread((knots - first) / spacing, density * spacing, _filter_polynomials(), weights)
    return weights


def low_pass(distance: Floats) -> Floats:
    """The filter, a sinc under a Kaiser window, at distances that count nodes of the grid."""
    inside = 1 - (distance / (MARGIN - 0.5)) ** 2
    return np.asarray(np.sinc(distance) * i0(_KAISER_BETA * np.sqrt(np.abs(inside))) / i0(_KAISER_BETA) * (inside >= 0))


@cache
def _filter_polynomials() -> Floats:
    """The filter as one polynomial per cell: shape (powers, nodes reached)."""
    within = np.cos(np.linspace(0, np.pi, 33)) / 2
    distance = np.arange(1 - MARGIN, MARGIN) - within[:, None]
    fit = np.polynomial.polynomial.polyfit(within, low_pass(distance), _DEGREE)
    return np.ascontiguousarray(fit, float)


@kernel
def _spread(knots: Floats, density: Floats, polynomials: Floats, weights: Floats) -> None:
    """Add ∫ density(x) · filter(k − x) dx to `weights[k]`. x and the knots count nodes of the grid."""
    moments, spread = np.empty(_DEGREE + 1), np.empty(polynomials.shape[1])
    for k in range(len(knots) - 1):
        if knots[k + 1] <= knots[k]:
            continue
        slope, flat = (density[k + 1] - density[k]) / (knots[k + 1] - knots[k]), False
        for cell in range(math.floor(knots[k] + 0.5), math.floor(knots[k + 1] + 0.5) + 1):
            low, high = max(knots[k] - cell, -0.5), min(knots[k + 1] - cell, 0.5)
            alike, flat = flat, slope == 0 and high - low == 1
            if not (alike and flat):  # whole cells of a level line all spread the same
                _moments(low, high, density[k] + slope * (cell - knots[k]), slope, moments)
                spread[:] = 0.0
                for power in range(_DEGREE + 1):
                    for node in range(len(spread)):
                        spread[node] += moments[power] * polynomials[power, node]
            reached = weights[cell + 1 - MARGIN : cell + MARGIN]
            for node in range(len(reached)):
                reached[node] += spread[node]


@kernel
def _moments(low: float, high: float, level: float, slope: float, moments: Floats) -> None:
    """∫ xⁿ (level + slope · x) dx from low to high, for each power n of `moments`."""
    moments[:] = 0.0
    for point in range(len(_GAUSS_NODES)):
        x = (high + low) / 2 + (high - low) / 2 * _GAUSS_NODES[point]
        mass = (high - low) / 2 * _GAUSS_WEIGHTS[point] * (level + slope * x)
        for power in range(len(moments)):
            moments[power] += mass
            mass *= x
