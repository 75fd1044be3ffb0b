"""The linear part of fitting a record: y = c · E(t − delay) · exp(2πi f t) + baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pulses.analysis.records.alignment import Aligned
from pulses.analysis.records.noise import Noise, Spectrum
from pulses.arrays import Complexes, Floats, Samples
from pulses.prediction import Trace


class Template:
    """A predicted field at the samples in a record's windows. Beyond a window's edge it keeps the edge's value."""

    def __init__(self, aligned: Aligned, trace: Trace) -> None:
        self._spline, inside = CubicSpline(trace.time_s, trace.field), aligned.inside
        self._times = aligned.times[inside]
        self.carrier = np.exp(2j * np.pi * aligned.acquisition.if_hz * self._times)
        bounds = np.array(aligned.shot.windows_s)[aligned.windows]
        self._starts, self._stops = np.repeat(bounds, aligned.spans[:, 1] - aligned.spans[:, 0], axis=0).T

    def at(self, delay_s: float) -> Complexes:
        """Without the carrier."""
        return np.asarray(self._spline(np.clip(self._times - delay_s, self._starts, self._stops)), complex)


def as_real(values: Samples, both: bool) -> Floats:
    """I and Q end to end, or I alone for a record of one channel."""
    return np.concatenate([values.real, values.imag]) if both else np.asarray(values.real, float)


def as_record(stacked: Floats, both: bool) -> Samples:
    return np.asarray(stacked[: len(stacked) // 2] + 1j * stacked[len(stacked) // 2 :], complex) if both else stacked


@dataclass(frozen=True, eq=False)
class LinearFit:
    coefficients: Floats
    covariance: Floats
    """For samples of unit variance."""
    residual: Floats

    @classmethod
    def of(cls, data: Floats, columns: Sequence[Floats] | Floats) -> "LinearFit":
        design = np.array(columns)
        scale = np.linalg.norm(design, axis=1)
        scale[scale == 0] = 1
        design /= scale[:, None]
        inverse = np.linalg.pinv(design @ design.T, rcond=1e-12, hermitian=True)
        solution = inverse @ (design @ data)
        return cls(solution / scale, inverse / np.outer(scale, scale), data - solution @ design)


def band_of(spectrum: Spectrum, share: float) -> float:
    """The frequency under which that share of the power lies."""
    total = np.cumsum(spectrum.power)
    return float(spectrum.frequencies_hz[np.searchsorted(total, share * total[-1])])


def chi_squared(residual: Spectrum, noise: Noise, band_hz: float, parameters: int) -> tuple[float, int]:
    """Reduced, and its degrees of freedom. Only the echo's band counts: elsewhere any model fits."""
    bins = max(int(np.searchsorted(residual.frequencies_hz, band_hz, "right")), min(12, len(residual.power)))
    freedom = max(1, 2 * bins - parameters)
    return float(2 * (residual.power[:bins] / noise.density(residual.frequencies_hz[:bins])).sum() / freedom), freedom
