"""The density of a receiver's noise against frequency, and its fit to the noise at each time scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.special import chdtrc, digamma, fdtrc

from pulses.analysis.records.noise_scales import Scale, detail_basis
from pulses.arrays import Floats, Ints

_KNOWN_WITHIN = 0.25
"""The largest relative error at which a density counts as known. That of its root is then 12.5 %."""
_LEAST_ERROR = 0.05
"""However well its level is known, no receiver's noise follows the model more closely at every frequency."""
_WHITE_ODDS = 4
"""Before looking, white noise is this much likelier than all the low-pass shapes together."""
_SKIRT_ERROR = 0.15
"""No real filter has exactly one of the shapes, so the logarithm of its fall is trusted to this share."""
_BY_CHANCE = 1e-3
"""The scales are not noise if noise would miss the best shape so far with less than this chance."""
_PLATEAU, _EVEN, _RISE = 0.4, 0.3, 3
"""A rise from the digitiser's own floor could be a signal. It is noise only if, before the slowest scale, it has
reached 40 % of its top, and what is everywhere at that scale is 30 % of it and three times the floor."""

_LOW_PASSES = list(product(np.geomspace(2.0**-15, 1, 61), (1, 2, 3, 4, 8), (0, 1e-4, 1e-3, 1e-2, 0.1)))
_CORNERS, _ORDERS, _FLOORS = np.array([(math.inf, 1, 0), *_LOW_PASSES]).T
"""The shapes that are tried, white first: a corner in cycles per sample, an order, and a white floor beneath."""
_EDGES = np.append(0, np.geomspace(2.0**-17, 0.5, 161))
"""Of the bands over which a shape is summed, in cycles per sample."""


@dataclass(frozen=True, eq=False)
class Noise:
    """S(f) = level / (1 + (f / corner)^(2 · order)) per quadrature, where f is the distance from the carrier.

    White samples of variance σ² at an interval Δt have S = σ² Δt.
    """

    level: float
    """In the record's unit squared, per hertz."""
    relative_error: float = 0.0
    """Of `level`."""
    corner_hz: float = math.inf
    order: int = 1
    drifts: bool = False
    """The noise rises towards low frequencies, so `level` is that of the slowest scale, and only rough."""

    @property
    def known(self) -> bool:
        """Whether the level is known well enough to judge a record by."""
        return self.relative_error <= _KNOWN_WITHIN

    def lower(self, other: "Noise") -> "Noise":
        """Of two measurements of one noise, the one to which a signal has added less."""
        return min(self, other, key=lambda one: (not one.known, one.level))

    def density(self, frequencies_hz: Floats) -> Floats:
        """S at these distances from the carrier."""
        return self.level / (1 + (frequencies_hz / self.corner_hz) ** (2 * self.order))

    def chance_of(self, reduced_chi2: float | Floats, freedom: int | Ints) -> float:
        """That noise gives so large a χ², allowing for the error of the level. Of several, the smallest chance."""
        return float(np.min(fdtrc(freedom, 2 / max(self.relative_error, _LEAST_ERROR) ** 2, reduced_chi2)))


def fit_noise(scales: Sequence[Scale], interval_s: float) -> Noise | None:
    """Average the level over flat and low-pass shapes, each weighted by its likelihood. None if no shape fits.

    Where the scales show only a filter's skirt, many shapes fit, and the error comes out large.
    """
    passed = np.array([_passed(scale.terms, scale.length) for scale in scales])
    halves = np.array([[scale.freedom / 2] for scale in scales])
    levels = np.log([[scale.variance] for scale in scales] / passed) + np.log(halves) - digamma(halves)
    precisions = 1 / (1 / halves + (_SKIRT_ERROR * np.log(passed)) ** 2)
    precision = precisions.sum(axis=0)
    level = (precisions * levels).sum(axis=0) / precision
    misfit = (precisions * (levels - level) ** 2).sum(axis=0)

    in_view = scales[-1].terms / scales[-1].length / 8 < _CORNERS
    risen = [k for k, s in enumerate(scales[:-1]) if s.everywhere > max(_EVEN * s.variance, _RISE * scales[0].variance)]
    tried = in_view & ((_FLOORS == 0) | (passed[risen[-1]] > _PLATEAU if risen else False))
    evidence = np.where(tried, (np.log(precisions).sum(axis=0) - np.log(precision) - misfit) / 2, -np.inf)
    evidence[0] += math.log(_WHITE_ODDS * tried.sum())
    best = int(np.argmax(evidence))
    if chdtrc(max(len(scales) - 1, 1), misfit[best]) < _BY_CHANCE:
        return None
    weights = np.exp(evidence - evidence[best])
    mean = np.average(level, weights=weights)
    error = math.sqrt(np.average((level - mean) ** 2 + 1 / precision, weights=weights))
    return Noise(math.exp(mean) * interval_s, error, float(_CORNERS[best]) / interval_s, int(_ORDERS[best]))


@cache
def _passed(terms: int, length: int) -> Floats:
    """For each shape, the variance of a block's details as a share of what white noise of the same level gives."""
    response = (np.abs(np.fft.rfft(detail_basis(terms, length), 8 * length, axis=0)) ** 2).sum(axis=1)
    below = np.cumsum(response) - (response + response[0]) / 2
    shares = np.diff(np.interp(_EDGES, np.linspace(0, 0.5, len(below)), below / below[-1]))
    middles = (_EDGES[1:, None] + _EDGES[:-1, None]) / 2
    return np.asarray(shares @ (_FLOORS + (1 - _FLOORS) / (1 + (middles / _CORNERS) ** (2 * _ORDERS))), float)
