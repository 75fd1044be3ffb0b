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
from pulses.solver.compiled import kernel

OVERSAMPLING = 2.25
MARGIN = 30
"""Nodes that the filter reaches beyond each end of the line."""
_DEGREE = 7
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)


def project(knots: Floats, density: Floats, first: float, spacing: float, count: int) -> Floats:
    """The share of the piecewise-linear line at offsets `first + k · spacing`, for k below `count`."""
    weights = np.zeros(count)
    _spread((knots - first) / spacing, density * spacing, _filter_polynomials(), weights)
    return weights


@cache
def _filter_polynomials() -> Floats:
    """A Kaiser-windowed sinc as one polynomial per cell: shape (powers, nodes reached)."""
    within = np.cos(np.linspace(0, np.pi, 33)) / 2
    distance = np.arange(1 - MARGIN, MARGIN) - within[:, None]
    window = i0(10 * np.sqrt(1 - (distance / (MARGIN - 0.5)) ** 2)) / i0(10.0)
    fit = np.polynomial.polynomial.polyfit(within, np.sinc(distance) * window, _DEGREE)
    return np.ascontiguousarray(fit, float)


@kernel
def _spread(knots: Floats, density: Floats, polynomials: Floats, weights: Floats) -> None:
    for k in range(len(knots) - 1):
        if knots[k + 1] <= knots[k]:
            continue
        slope = (density[k + 1] - density[k]) / (knots[k + 1] - knots[k])
        for cell in range(math.floor(knots[k] + 0.5), math.floor(knots[k + 1] + 0.5) + 1):
            low, high = max(knots[k] - cell, -0.5), min(knots[k + 1] - cell, 0.5)
            within = (high + low) / 2 + (high - low) / 2 * _GAUSS_NODES
            mass = (high - low) / 2 * _GAUSS_WEIGHTS * (density[k] + slope * (within + (cell - knots[k])))
            reached = weights[cell + 1 - MARGIN : cell + MARGIN]
            for power in range(_DEGREE + 1):
                moment = 0.0
                for point in range(len(mass)):
                    moment += mass[point]
                    mass[point] *= within[point]
                for node in range(len(reached)):
                    reached[node] += moment * polynomials[power, node]
