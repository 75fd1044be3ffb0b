"""A record beside its fit, for plotting."""

import math

import numpy as np

from pulses.analysis.records.alignment import Aligned
from pulses.arrays import Floats, Samples
from pulses.spec.base import Spec


class Curve(Spec):
    """The record in the windows and the fit to it. A long record is averaged in blocks."""

    time_s: list[float]
    i: list[float]
    q: list[float]
    fitted_i: list[float]
    fitted_q: list[float]
    residual_i: list[float]
    residual_q: list[float]

    @classmethod
    def of(cls, aligned: Aligned, residual: Floats, most: int) -> "Curve":
        """From a fit's stacked residual, with about `most` points at most. No block reaches across two windows."""
        inside = aligned.inside
        starts = np.union1d(np.arange(0, len(inside), math.ceil(len(inside) / most)), np.cumsum(aligned.lengths)[:-1])
        times, values, rest = (
            np.add.reduceat(part, starts) / np.diff(starts, append=len(inside))
            for part in (aligned.times[inside], aligned.values[inside], aligned.unstacked(residual))
        )
        return cls.beside(times, values, rest)

    @classmethod
    def beside(cls, times: Floats, values: Samples, rest: Samples) -> "Curve":
        """From a record and what a fit leaves of it, each with shape (points,)."""
        parts = {"": values, "fitted_": values - rest, "residual_": rest}
        columns = {
            f"{name}{axis}": (v.real if axis == "i" else v.imag).tolist() for name, v in parts.items() for axis in "iq"
        }
        return cls(time_s=times.tolist(), **columns)
