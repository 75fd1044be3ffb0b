"""A record beside its fit, for plotting."""

import math

import numpy as np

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
    def of(cls, times: Floats, values: Samples, residual: Samples, most: int) -> "Curve":
        gaps = np.flatnonzero(np.diff(times) > 1.5 * np.median(np.diff(times))) + 1
        starts = np.union1d(np.arange(0, len(times), math.ceil(len(times) / most)), gaps)
        times, values, residual = (
            np.add.reduceat(part, starts) / np.diff(starts, append=len(times)) for part in (times, values, residual)
        )
        parts = {"": values, "fitted_": values - residual, "residual_": residual}
        columns = {
            f"{name}{axis}": (v.real if axis == "i" else v.imag).tolist() for name, v in parts.items() for axis in "iq"
        }
        return cls(time_s=times.tolist(), **columns)
