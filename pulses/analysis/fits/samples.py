"""Measured points, checked and brought into the form that a fit takes."""

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from pulses.arrays import Floats, Samples
from pulses.errors import InputError

MAX_POINTS = 200_000
"""Of the curve that is fitted. A record in which a ring-down or echoes are to be found may be longer."""
_MEDIAN_OF_REAL, _MEDIAN_OF_COMPLEX = 0.6745, 1.1774
"""The median magnitude of Gaussian noise with a standard deviation of 1 in each quadrature."""


class FitRefused(InputError):
    """The data hold no signal, do not fix the answer, or give one that cannot be."""

    def __init__(self, message: str, *, value: object = None, limit: object = None) -> None:
        super().__init__("signal", message, value=value, limit=limit)


def checked(x: ArrayLike, signal: ArrayLike) -> tuple[Floats, Samples]:
    """The points in rising order of x. A signal whose imaginary part is all zero comes back real.

    Raises:
        FitRefused: The two differ in shape, are not finite, or have under four points.
    """
    axis, values = np.asarray(x, dtype=np.float64), np.asarray(signal, dtype=np.complex128)
    if axis.ndim != 1 or values.shape != axis.shape:
        raise FitRefused(f"it has the shape {values.shape} and its axis {axis.shape}; give one value for each point")
    check_finite(axis, values)
    _check_count(axis, 4)
    order = np.argsort(axis, kind="stable")
    return axis[order], values[order] if values.imag.any() else values.real[order]


def check_finite(*arrays: Samples) -> None:
    """Refuse arrays that hold NaN, or numbers so large that their squares would overflow."""
    if bad := sum(int(np.count_nonzero(~(np.abs(array) < 1e100))) for array in arrays):
        raise FitRefused(f"{bad} of its numbers are NaN, infinite or beyond 1e100; leave those points out", value=bad)


def _check_count(x: Floats, fewest: int) -> None:
    if (count := len(np.unique(x))) < fewest:
        raise FitRefused(
            f"it has {count} distinct points, and this fit needs at least {fewest}", value=count, limit=fewest
        )


def check_size(x: Floats, fewest: int) -> None:
    """Refuse a curve with under `fewest` distinct points, or with over `MAX_POINTS`."""
    _check_count(x, fewest)
    if len(x) > MAX_POINTS:
        message = f"it has {len(x)} points, and a fit takes at most {MAX_POINTS}; narrow the range or average them"
        raise FitRefused(message, value=len(x), limit=MAX_POINTS)


def phased(signal: Samples) -> tuple[Floats, tuple[str, ...]]:
    """The quadrature in which the signal varies most, with its largest excursion positive, and a note of the turn."""
    if not np.iscomplexobj(signal):
        return signal.real, ()
    angle = float(np.angle(np.sum((signal - signal.mean()) ** 2))) / 2
    turned = (signal * np.exp(-1j * angle)).real
    if -turned.min() > turned.max():
        turned, angle = -turned, math.remainder(angle + math.pi, math.tau)
    return turned, (f"The signal was turned by {-math.degrees(angle):.1f}°, and its real part was fitted.",)


def evenly_spaced(x: Floats) -> bool:
    """Whether each point is within 0.6 steps of an even grid, which allows for a scope's rounded time column."""
    return bool(np.abs(x - np.linspace(x[0], x[-1], len(x))).max() <= 0.6 * (x[-1] - x[0]) / (len(x) - 1))


def smoothed(signal: Samples, width: int) -> Samples:
    """The running mean over `width` points, along the last axis."""
    return cast(Samples, uniform_filter1d(signal, width, mode="reflect")) if width > 1 else signal


def noise_of(smooth: Samples, width: int) -> float:
    """The standard deviation per quadrature of the noise that is left in a running mean over `width` points.

    It comes from the median second difference, so it holds as long as most of the signal has no sharp feature.
    """
    bends = smooth[2 * width :] - 2 * smooth[width:-width] + smooth[: -2 * width]
    median_of_unit_noise = _MEDIAN_OF_COMPLEX if np.iscomplexobj(smooth) else _MEDIAN_OF_REAL
    return float(np.median(np.abs(bends))) / (median_of_unit_noise * math.sqrt(6))


def doublings(most: float) -> list[int]:
    """1, 2, 4, … up to `most`. The 1 is always there."""
    return [2**power for power in range(int(math.log2(max(most, 1))) + 1)]
