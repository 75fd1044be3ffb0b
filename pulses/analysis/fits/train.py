"""The echoes in the record of a train."""

import math
from itertools import product
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.signal import find_peaks, peak_widths

from pulses.analysis.fits.rows import echo_heights
from pulses.analysis.fits.samples import doublings, evenly_spaced, noise_of, smoothed
from pulses.arrays import Floats, Samples, centre
from pulses.errors import InputError, si
from pulses.limits import MAX_PULSES
from pulses.spec.base import Positive, Real, Spec, Whole
from pulses.spec.sequence import PATTERNS_DEG

_FEWEST = 4
"""Echoes. Three points would leave no freedom to a decay with a baseline."""
_EVEN = 0.15
"""By what share of the spacing a gap between peaks may be off, since noise moves the weak ones."""
_FAINTEST = 0.025
"""The weakest peak that counts, beside the third strongest. Below that lie the side lobes of echoes."""
_NARROW = 0.4
"""Limit on an echo's width over the spacing, and on the signal between echoes over theirs. Modulation exceeds it."""
_STRONGEST_STRAY = 0.6
"""A peak after the train that is over this share of its strongest echo shows that the record is something else."""
_LEVEL_PULSES = 0.1
"""Peaks whose heights differ by less than this share do not decay, so they are the pulses."""
_SIGNS_GAIN = 1.2
"""How much better than one sign throughout a pattern of signs must suit the echoes. Noise in a tail gains less."""
_SMOOTHER = 0.7
"""Undoing true signs leaves under this share of the squared steps. A curve that only crosses zero gets rougher."""


class EchoWindows(Spec):
    """Where the echoes of a train are, on the record's clock."""

    first_s: Real
    """The centre of the first window."""
    spacing_s: Positive
    width_s: Positive
    count: Annotated[Whole, Field(ge=_FEWEST, le=MAX_PULSES)]


class _Peaks(NamedTuple):
    """Evenly spaced, in samples."""

    first: float
    spacing: float
    number: int
    width: float
    """Full, at half height."""
    heights: Floats


def find_echoes(t: Floats, signal: Samples) -> tuple[EchoWindows, str] | None:
    """Windows on a train's echoes and a note on how they were found, or None if the record is no train.

    After the record's first peak, a train has at least four narrow, evenly spaced ones, between which the signal falls
    back. If they all have the same height they are the refocusing pulses, and the echoes lie halfway between them.
    """
    if len(t) < 8 * _FEWEST or not evenly_spaced(t):
        return None
    signal = signal - _resting_level(signal)
    candidates = [peaks for width in doublings(len(t) / 32) if (peaks := _regular_peaks(signal, width))]
    if not candidates:
        return None
    # Too little smoothing loses weak echoes, and takes the two edges of a pulse for two peaks.
    peaks = max(candidates, key=lambda found: len(found.heights))
    step = float(t[-1] - t[0]) / (len(t) - 1)
    first, count, width = peaks.first, peaks.number, max(peaks.width / 2, 1.0)
    around = (first + k * peaks.spacing + np.array([-width, width]) for k in (0, 2))
    leading, third = (np.abs(signal[max(0, int(low)) : int(high) + 1]).max() for low, high in around)
    if leading > 10 * third:  # the free induction passed for an echo, and its window would take in the pulse
        first, count = first + peaks.spacing, count - 1
    note = f"The record was taken as a train, with {count} echoes after its first peak"
    if np.ptp(peaks.heights) < _LEVEL_PULSES * peaks.heights.max():
        first, width = first + peaks.spacing / 2, peaks.spacing / 2
        count = min(count, math.floor((len(t) - 1 - first - width / 2) / peaks.spacing) + 1)
        note = f"The record was taken as a train whose even peaks are its pulses, with {count} echoes between them"
    if not _FEWEST <= count <= MAX_PULSES:
        return None
    first_s, spacing_s = float(t[0]) + first * step, peaks.spacing * step
    windows = EchoWindows(first_s=first_s, spacing_s=spacing_s, width_s=width * step, count=count)
    return windows, f"{note}, {si(spacing_s, 's')} apart from {si(first_s, 's')} on."


def train_heights(t: Floats, signal: Samples, windows: EchoWindows) -> tuple[Floats, Floats]:
    """The time in s and the height of the echo in each window of a record.

    Raises:
        InputError: The windows overlap, or reach beyond the record.
    """
    centres = windows.first_s + windows.spacing_s * np.arange(windows.count)
    step, half = float(t[-1] - t[0]) / (len(t) - 1), windows.width_s / 2
    if windows.width_s > windows.spacing_s:
        message = "the windows would overlap; make it at most spacing_s"
        raise InputError("echoes.width_s", message, value=windows.width_s, limit=windows.spacing_s)
    if centres[0] - half < t[0] - step or centres[-1] + half > t[-1] + step:
        raise InputError(
            "echoes",
            f"the windows reach from {si(centres[0] - half, 's')} to {si(centres[-1] + half, 's')}, and the record "
            f"only from {si(t[0], 's')} to {si(t[-1], 's')}",
        )
    samples = max(round(windows.width_s / step), 1)
    places = centres[:, None] + step * (np.arange(samples) - (samples - 1) / 2)
    return centres, echo_heights(np.interp(places, t, signal))[0]


def with_one_sign(t: Floats, heights: Floats) -> tuple[Floats, tuple[str, ...]]:
    """The heights of echoes at the times `t`, with the changes of sign of an XY train undone, and a note if any were.

    A pulse keeps the spins along its axis and reverses those across it. Every pattern is tried, with the spins along
    x or y, and with the record starting at any of its pulses.
    """
    if not (_FEWEST <= len(t) <= MAX_PULSES and evenly_spaced(t)):
        return heights, ()
    count, candidates = len(heights), [np.ones(len(heights))]
    for pattern, along in product(PATTERNS_DEG.values(), (0, 90)):
        flips = np.where(np.array(pattern) == along, 1.0, -1.0)
        candidates += [np.cumprod(np.resize(np.roll(flips, shift), count)) for shift in range(len(pattern))]
    suits = np.array(candidates) @ (heights * np.abs(heights))
    best = int(np.argmax(np.abs(suits)))
    if abs(suits[best]) <= _SIGNS_GAIN * abs(suits[0]):
        return heights, ()
    signs = np.sign(suits[best]) * candidates[best]
    # An offset that all echoes share would now alternate, so take the one that leaves the smoothest decay.
    jumps = np.diff(signs, 2)
    offset = np.diff(signs * heights, 2) @ jumps / (jumps @ jumps)
    undone = signs * (heights - offset)
    if np.sum(np.diff(undone) ** 2) > _SMOOTHER * np.sum(np.diff(heights) ** 2):
        return heights, ()
    shown = " ".join("+" if sign > 0 else "−" for sign in signs[:8])
    return undone, (f"The echoes change sign ({shown} …), as in an XY train. That was undone.",)


def _resting_level(signal: Samples) -> Any:
    """The level between echoes: the median, or the floor of a detector's envelope, which echoes may mostly hide."""
    if np.iscomplexobj(signal):
        return centre(signal)
    lowest, low, median, high, highest = np.quantile(signal.real, [0, 0.1, 0.5, 0.9, 1])
    if highest - median > 4 * (median - lowest):
        return float(low)
    return float(high if median - lowest > 4 * (highest - median) else median)


def _regular_peaks(signal: Samples, width: int) -> _Peaks | None:
    """The evenly spaced peaks that a running mean over `width` samples shows, or None if they make no train."""
    smooth = smoothed(signal, width)
    size = smoothed(np.abs(smooth), width).real
    places, facts = find_peaks(size, prominence=max(5 * noise_of(smooth, width), 1e-9 * size.max()), wlen=_reach(width))
    if len(places) < _FEWEST:
        return None
    # Measured against the third, since the exciting pulse and the free induction decay may dwarf the echoes.
    places = places[facts["prominences"] > _FAINTEST * np.sort(facts["prominences"])[-3]]
    if len(places) < _FEWEST:
        return None
    widths, _, left, right = peak_widths(size, places, wlen=_reach(width))
    spacing = float(np.median(np.diff(places)[: max(len(places) // 2, 5)]))
    gaps = np.diff((left + right) / 2) / spacing
    # The first peak may be the exciting pulse or the free induction decay, which can lie on the echoes' grid.
    start = next((k for k in range(1, min(4, len(gaps))) if abs(gaps[k] - 1) < _EVEN), None)
    if start is None:
        return None
    broken = np.flatnonzero(np.abs(gaps[start:] - 1) >= _EVEN)
    stop = start + 1 + int(broken[0]) if len(broken) else len(places)
    kept, strays = places[start:stop], places[stop:]
    if len(kept) < _FEWEST or np.any(size[strays] > _STRONGEST_STRAY * size[kept].max()):
        return None
    full_width, between = float(np.median(widths[start:stop])), size[(kept[:-1] + kept[1:]) // 2]
    if full_width > _NARROW * spacing or np.sum(between) > _NARROW * np.sum(size[kept[1:]]):
        return None
    spacing, first = np.polyfit(np.arange(len(kept)), kept, 1, w=size[kept])
    return _Peaks(float(first), float(spacing), len(kept), full_width, size[kept])


def _reach(width: int) -> int:
    """How far round a peak its foot is looked for. A wider peak is seen through a wider running mean."""
    return 400 * width + 1
