"""The noise on a fit's points, as its residual shows it."""

import math

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from pulses.arrays import Floats, Samples

_HIGHEST_ORDER = 24
_FEW = 100


class Noise:
    """Allows for noise that is correlated between points or uneven along the curve, where the residual proves it.

    A model that misses part of the curve leaves a correlated residual too, and so gets wider uncertainties.
    """

    def __init__(self, residual: Samples, parameters: int, floor: float) -> None:
        self._residual = residual
        self._quadratures = 2 if np.iscomplexobj(residual) else 1
        self.freedom = self._quadratures * len(residual) - parameters
        self._fitted_share = parameters / (self._quadratures * len(residual))
        self.variance = float(np.sum(np.abs(residual) ** 2)) / self.freedom + floor**2
        """Per quadrature. `floor` stands for rounding, so that exact data are not judged by its pattern."""
        steps = float(np.mean(np.abs(np.diff(residual)) ** 2)) / (2 * self._quadratures)
        self.reduced_chi2 = self.variance / (steps + floor**2)
        self._spectrum = _spectrum(residual) if self.variance > 2 * floor**2 else None

    def of_sum(self, weights: Samples, *, wary: bool = False) -> float:
        """The standard deviation of Re Σ conj(weight) × noise.

        `wary` also allows for as much correlation as a few points cannot rule out, since a fit to nothing but slow
        noise takes that noise out of its residual.
        """
        power = np.abs(weights) ** 2
        total = float(power.sum())
        if total == 0:
            return 0.0
        share, correlated = power / total, 1.0
        for spectrum in (self._spectrum, self._slowest_spectrum() if wary and len(weights) < _FEW else None):
            if spectrum is not None:
                passed = np.abs(fft(weights, len(spectrum))) ** 2
                correlated = max(correlated, float(passed @ spectrum / passed.sum()))
        # A fit takes more out of a correlated residual than out of a white one, from its size and from its correlation.
        correlated /= 1 - min(2 * self._fitted_share * (correlated - 1), 0.3)
        uneven = float(share @ np.abs(self._residual) ** 2) / (self._quadratures * self.variance)
        by_chance = 1 + 2 * math.sqrt(2 / self._quadratures * float(share @ share))
        return math.sqrt(total * self.variance * correlated * (uneven if uneven > by_chance else 1.0))

    def _slowest_spectrum(self) -> Floats:
        residual, count = self._residual, self._quadratures * len(self._residual)
        seen = float(np.vdot(residual[:-1], residual[1:]).real) / (self.variance * self.freedom)
        memory = min(max(seen, 0.0) + self._fitted_share + 1 / math.sqrt(count), 0.9)
        spectrum: Floats = 1 / np.abs(fft([1, -memory], next_fast_len(2 * len(residual)))) ** 2
        return spectrum / float(spectrum.mean())


def _spectrum(residual: Samples) -> Floats | None:
    """Of the autoregressive model that the Bayesian information criterion picks, with a mean of 1. None if white."""
    count = len(residual)
    size = next_fast_len(2 * count)
    covariance = ifft(np.abs(fft(residual, size)) ** 2)
    whitener, left = np.ones(1, dtype=np.complex128), covariance[0].real * (1 + 1e-9)
    best, lowest = whitener, count * math.log(left)
    for order in range(1, min(count // 8, _HIGHEST_ORDER) + 1):  # Levinson's recursion
        reflection = -(whitener @ covariance[order:0:-1]) / left
        whitener = np.append(whitener, 0) + reflection * np.append(0, whitener[::-1].conj())
        left *= 1 - abs(reflection) ** 2
        if (criterion := count * math.log(left) + order * math.log(count)) < lowest:
            best, lowest = whitener, criterion
    if len(best) == 1:
        return None
    spectrum: Floats = 1 / np.abs(fft(best, size)) ** 2
    return spectrum / float(spectrum.mean())
