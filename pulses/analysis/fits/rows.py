"""From a two-dimensional record to one curve."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pulses.analysis.fits.samples import FitRefused, check_finite, doublings, smoothed
from pulses.arrays import Floats, Samples

_MOST_BLOCKS = 64


def are_repeats(rows: Samples) -> bool:
    """Whether each row holds the mean curve at about the same size and phase, as far as the noise lets one tell."""
    varying = rows - rows.mean(axis=1, keepdims=True)
    mean = varying.mean(axis=0)
    norm = float(np.linalg.norm(mean))
    sizes = varying @ mean.conj() / (norm or 1.0)
    noise = math.sqrt(float(np.mean(np.abs(np.diff(varying - mean)) ** 2)) / 2) if rows.shape[1] > 1 else 0.0
    return bool(np.std(sizes) <= 0.3 * norm + 3 * noise)


def echo_heights(transients: ArrayLike) -> tuple[Floats, slice]:
    """One number for each row of (rows, samples), and the samples that it was taken from.

    Those are the samples round the place where the rows differ most. Each row is projected on the one shape that
    explains most of that difference: a matched filter, on which an offset or a switching spike has no bearing except
    for a constant. The result is in the signal's unit, at the top of that shape.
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
    noise_edge = floor * (math.sqrt(len(rows)) + math.sqrt(2 * blocks)) ** 2
    if singular[1] ** 2 - 1.5 * noise_edge > (0.3 * singular[0]) ** 2:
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
    low = np.flatnonzero(power - floor < 0.2 * (power[top] - floor))
    return slice(int(low[low < top].max(initial=-1)) + 1, int(low[low > top].min(initial=len(power)))), width, floor
