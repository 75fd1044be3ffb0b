"""The linear part of fitting a record: y = c · E(t − delay) · exp(2πi · if_hz · t) + baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pulses.analysis.records.alignment import Aligned
from pulses.arrays import Complexes, Floats
from pulses.prediction import Trace

_DEGENERATE = 1e-12
"""Columns that are parallel to within this count as one."""


class Template:
    """A predicted field at the samples in a record's windows. Beyond a window's edge it keeps the edge's value."""

    def __init__(self, aligned: Aligned, trace: Trace) -> None:
        self._spline, self._times = CubicSpline(trace.time_s, trace.field), aligned.times[aligned.inside]
        bounds = np.array(aligned.shot.windows_s)[aligned.windows]
        self._starts, self._stops = np.repeat(bounds, aligned.lengths, axis=0).T

    def at(self, delay_s: float) -> Complexes:
        """E(t − delay), without the carrier."""
        return np.asarray(self._spline(np.clip(self._times - delay_s, self._starts, self._stops)), complex)


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The least-squares sum of columns."""

    coefficients: Floats
    covariance: Floats
    """Of the coefficients, for samples of unit variance."""
    residual: Floats

    @classmethod
    def of(cls, data: Floats, columns: Sequence[Floats] | Floats) -> "LinearFit":
        """Fit `data` of shape (samples,) with `columns` of shape (columns, samples), whatever their scales."""
        design = np.array(columns)
        scale = np.linalg.norm(design, axis=1)
        scale[scale == 0] = 1
        design /= scale[:, None]
        inverse = np.linalg.pinv(design @ design.T, rcond=_DEGENERATE, hermitian=True)
        solution = inverse @ (design @ data)
        return cls(solution / scale, inverse / np.outer(scale, scale), data - solution @ design)

    def doubts(self) -> Floats:
        """Independent changes of one σ in the coefficients, one to a row, for samples of unit variance."""
        scale = np.sqrt(np.diag(self.covariance)) + 1e-300
        variances, directions = np.linalg.eigh(self.covariance / scale / scale[:, None])
        return np.asarray((directions * np.sqrt(np.maximum(variances, 0))).T * scale, float)
