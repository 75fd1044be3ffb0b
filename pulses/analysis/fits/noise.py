"""The noise on a fit's points, as its residual shows it."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import fft, ifft, next_fast_len
from scipy.special import chdtrc

from pulses.analysis.fits.samples import doublings
from pulses.arrays import Floats, Samples

_HIGHEST_ORDER, _POINTS_PER_ORDER = 24, 8
"""Limits on the autoregressive model: enough terms for a receiver's filter, and enough points for each term."""
_FEW = 100
"""With fewer points than this, a residual can look white although the noise is slow."""
_LONGEST_MEMORY = 0.9
"""The largest correlation between neighbours that is assumed without proof."""
_MOST_ABSORBED = 0.3
"""The largest share of correlated noise that a fit is taken to have removed from its own residual."""
_FALSE_ALARM = 1e-3
"""How often white noise may be said to have structure, on any one scale."""


class Noise:
    """Noise that may be correlated between points or uneven along the curve, where the residual proves that.

    A model that misses part of the curve leaves a correlated residual too, and so gets wider uncertainties.

    Args:
        residual: The signal minus the fitted curve.
        parameters: How many real parameters were fitted.
        floor: The size of rounding errors, so that exact data are not judged by their pattern.

    Attributes:
        freedom: The degrees of freedom.
        variance: Of one quadrature of one point.
        reduced_chi2: `variance` over the variance that the steps between neighbouring points show.
    """

    def __init__(self, residual: Samples, parameters: int, floor: float) -> None:
        self._residual = residual
        self._quadratures = 2 if np.iscomplexobj(residual) else 1
        self.freedom = self._quadratures * len(residual) - parameters
        self._fitted_share = parameters / (self._quadratures * len(residual))
        self.variance = float(np.sum(np.abs(residual) ** 2)) / self.freedom + floor**2
        steps = float(np.mean(np.abs(np.diff(residual)) ** 2)) / (2 * self._quadratures)
        self.reduced_chi2 = self.variance / (steps + floor**2)
        self._is_rounding = self.variance <= 2 * floor**2
        self._spectrum = None if self._is_rounding else _spectrum(residual)

    @property
    def has_structure(self) -> bool:
        """Whether the residual keeps its sign or phase over stretches of any length, more than white noise would.

        Over the blocks of one length, Σ |Σ r|² / Σ |r|² is at most a χ² variable, even if the noise is uneven.
        """
        if self._is_rounding:
            return False
        residual = self._residual
        for width in doublings(len(residual) / 2)[1:]:
            edges = np.arange(0, len(residual), width)
            sums, powers = np.abs(np.add.reduceat(residual, edges)) ** 2, np.add.reduceat(np.abs(residual) ** 2, edges)
            statistic = self._quadratures * float(np.sum(sums[powers > 0] / powers[powers > 0]))
            if chdtrc(self._quadratures * len(edges), statistic) < _FALSE_ALARM:
                return True
        # Few points make few blocks. The reduced χ² of white noise scatters by 1/√points, with a long upper tail.
        return self.reduced_chi2 > 1.5 + 5 / math.sqrt(len(residual))

    def of_sum(self, weights: Samples, *, wary: bool = False) -> float:
        """The standard deviation of Re Σ conj(weight) × noise.

        Args:
            weights: One for each point.
            wary: Also allow for as much correlation as a few points cannot rule out. A fit to nothing but slow
                noise takes that noise out of its own residual.
        """
        power = np.abs(weights) ** 2
        total = float(power.sum())
        if total == 0:
            return 0.0
        return math.sqrt(total * self.variance * self._correlation(weights, wary) * self._unevenness(power / total))

    def _correlation(self, weights: Samples, wary: bool) -> float:
        """The noise's power at the frequencies that the weights pass, over its mean power. At least 1."""
        factor = 1.0
        for spectrum in (self._spectrum, self._slowest_spectrum() if wary and len(weights) < _FEW else None):
            if spectrum is not None:
                passed = np.abs(fft(weights, len(spectrum))) ** 2
                factor = max(factor, float(passed @ spectrum / passed.sum()))
        # A fit absorbs more of correlated noise than of white. That lowers both the residual's size and its memory.
        return factor / (1 - min(2 * self._fitted_share * (factor - 1), _MOST_ABSORBED))

    def _unevenness(self, share: Floats) -> float:
        """The variance where the weights lie over the mean variance, if chance cannot explain it. Otherwise 1."""
        ratio = float(share @ np.abs(self._residual) ** 2) / (self._quadratures * self.variance)
        scatter = math.sqrt(2 / self._quadratures * float(share @ share))
        return ratio if ratio > 1 + 2 * scatter else 1.0

    def _slowest_spectrum(self) -> Floats:
        """The spectrum for the correlation between neighbours that is seen, plus its bias and its scatter."""
        residual, count = self._residual, self._quadratures * len(self._residual)
        seen = float(np.vdot(residual[:-1], residual[1:]).real) / (self.variance * self.freedom)
        memory = min(max(seen, 0.0) + self._fitted_share + 1 / math.sqrt(count), _LONGEST_MEMORY)
        return _whitened_by([1, -memory], next_fast_len(2 * len(residual)))


def _spectrum(residual: Samples) -> Floats | None:
    """The spectrum of the autoregressive model that the Bayesian information criterion picks. None if it is white."""
    count = len(residual)
    size = next_fast_len(2 * count)
    covariance = ifft(np.abs(fft(residual, size)) ** 2)
    whitener, left = np.ones(1, dtype=np.complex128), covariance[0].real * (1 + 1e-9)  # never quite predictable
    best, lowest = whitener, count * math.log(left)
    for order in range(1, min(count // _POINTS_PER_ORDER, _HIGHEST_ORDER) + 1):  # Levinson's recursion
        reflection = -(whitener @ covariance[order:0:-1]) / left
        whitener = np.append(whitener, 0) + reflection * np.append(0, whitener[::-1].conj())
        left *= 1 - abs(reflection) ** 2
        if (criterion := count * math.log(left) + order * math.log(count)) < lowest:
            best, lowest = whitener, criterion
    return _whitened_by(best, size) if len(best) > 1 else None


def _whitened_by(taps: ArrayLike, size: int) -> Floats:
    """The power spectrum, with a mean of 1, of the noise that this filter makes white."""
    spectrum: Floats = 1 / np.abs(fft(np.asarray(taps), size)) ** 2
    return spectrum / float(spectrum.mean())
