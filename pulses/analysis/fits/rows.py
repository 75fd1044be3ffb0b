"""From a two-dimensional record to one curve."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pulses.analysis.fits.samples import FitRefused, check_finite, doublings, smoothed
from pulses.arrays import Floats, Samples

_MOST_BLOCKS = 64
"""A gate is averaged into at most so many blocks: enough for an echo's shape, and few enough to keep noise out."""
_ALIKE = 0.3
"""By how much of the signal rows may differ, beyond their noise, and still count as having one size or one shape."""
_GATE_LEVEL = 0.2
"""The gate ends where the power in which the rows differ has fallen to this share of its peak."""


def are_repeats(rows: Samples) -> bool:
    """Whether each row holds the mean curve at about the same size and phase, as far as the noise lets one tell."""
    varying = rows - rows.mean(axis=1, keepdims=True)
    mean = varying.mean(axis=0)
    norm = float(np.linalg.norm(mean))
    sizes = varying @ mean.conj() / (norm or 1.0)
    noise = math.sqrt(float(np.mean(np.abs(np.diff(varying - mean)) ** 2)) / 2) if rows.shape[1] > 1 else 0.0
    return bool(np.std(sizes) <= _ALIKE * norm + 3 * noise)


def echo_heights(transients: ArrayLike) -> tuple[Floats, slice]:
    """The height of the echo in each transient.

    A gate is put round the place where the rows differ most. Each row is then projected on the one shape that explains
    most of that difference. An offset or a switching spike that all rows share only adds a constant.

    Args:
        transients: With shape (rows, samples).

    Returns:
        One height for each row, in the signal's unit, and the samples of the gate.

    Raises:
        FitRefused: The rows are too few, are all the same, or share no one shape.
    """
    rows = np.asarray(transients, dtype=np.complex128)
    if rows.ndim != 2 or len(rows) < 4 or rows.shape[1] < 1:
        raise FitRefused(f"it has the shape {rows.shape}; give at least 4 transients, as rows")
    check_finite(rows)
    varying = rows - rows.mean(axis=0)
    if not varying.any():
        raise FitRefused("its transients are all the same, so there is no signal to fit")
    gate, width, floor = _gate(varying)
    block = max(width, math.ceil((gate.stop - gate.start) / _MOST_BLOCKS))
    blocks = max((gate.stop - gate.start) // block, 1)
    gate = slice(gate.start, min(gate.start + blocks * block, rows.shape[1]))
    binned = np.ascontiguousarray(rows[:, gate].reshape(len(rows), blocks, -1).mean(axis=2)).view(np.float64)
    _, singular, shapes = np.linalg.svd(binned - binned.mean(axis=0), full_matrices=False)
    # The largest squared singular value that noise alone gives (Marchenko and Pastur), here with half as much to spare.
    noise_edge = 1.5 * floor * (math.sqrt(len(rows)) + math.sqrt(2 * blocks)) ** 2
    if singular[1] ** 2 - noise_edge > (_ALIKE * singular[0]) ** 2:
        raise FitRefused(
            "its transients share no one shape: they hold no echo, or one that moves or changes its phase from row "
            "to row; integrate each echo yourself, and fit the result"
        )
    heights: Floats = binned @ shapes[0] * np.abs(shapes[0].copy().view(np.complex128)).max()
    return heights if heights.max() >= -heights.min() else -heights, gate


def _gate(varying: Samples) -> tuple[slice, int, float]:
    """Where the rows differ, the running mean that shows it best, and the variance of the noise after that mean."""

    def seen_through(width: int) -> tuple[float, int, Floats, float]:
        power = np.mean(np.abs(smoothed(varying, width)) ** 2, axis=0)
        floor = float(np.quantile(power, 0.25))
        return (float(power.max()) - floor) * math.sqrt(width), width, power, floor

    _, width, power, floor = max(map(seen_through, doublings(varying.shape[1] / 16)), key=lambda seen: seen[0])
    top = int(np.argmax(power))
    if floor > 0.5 * power[top]:  # the echo fills the transient, or there is none
        return slice(0, len(power)), width, floor
    low = np.flatnonzero(power - floor < _GATE_LEVEL * (power[top] - floor))
    return slice(int(low[low < top].max(initial=-1)) + 1, int(low[low > top].min(initial=len(power)))), width, floor
