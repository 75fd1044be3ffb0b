"""A record laid against a shot: which samples lie in its windows, and which between them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.signal import correlate

from pulses.analysis.records.digitiser import Record, cycled, port_field
from pulses.arrays import Bools, Complexes, Floats, Ints, Samples, centre, outside, runs, within
from pulses.compiler import Shot
from pulses.errors import InputError, si
from pulses.spec.base import Flag, Spec, Whole, between

FEWEST_SAMPLES = 8
"""In a window, or in a stretch between windows. Fewer say nothing of a shape or of the noise."""
_UNEVEN = 0.5
"""A step in time that differs from the usual one by more than this share is a gap, and not rounding in a file."""
_LIKE_THE_PULSES = 0.8
"""The correlation above which a record's magnitude is taken to show the pulses. Noise and echoes stay under 0.7."""
_BLIND_GUARD = 0.05
"""Of a window. While the delay is not known, samples so near to a blind time are left out with it."""
_MOST_PULSE_POINTS = 100_000
"""In the search for the pulses, for speed."""


class Acquisition(Spec):
    """What a record does not say about itself."""

    averages: Annotated[Whole, Field(ge=1, le=10**12)] = 1
    """Shots, or whole phase cycles, that were averaged or summed into it. Of a scan, the passes through it."""
    time_zero: Literal["shot", "window"] | None = None
    """What the record's times count from: the shot's first sample, or its first window, where the trigger marker
    rises. Left out, it is `window` for a scan and otherwise `shot`."""
    time_offset_s: Annotated[float, between(-1e3, 1e3)] = 0.0
    """Added to the record's times to put them on the waveform's clock, or to count them from `time_zero`."""
    if_hz: Annotated[float, between(-1e11, 1e11)] = 0.0
    """The frequency at which the carrier appears in the record."""
    delay_s: Annotated[float, between(-1, 1)] | None = None
    """The receiver's delay, if it is known. Left out, it is fitted."""
    swap_iq: Flag = False
    """Exchange the record's I and Q before anything else."""
    noise_per_root_hz: Annotated[float, between(1e-100, 1e100)] | None = None
    """The noise of this record, after its averaging: per quadrature, at the echo's frequencies, in the record's unit.
    Left out, it is measured."""


@dataclass(frozen=True)
class Measurement:
    """A record, with the shot that was playing and how the record was taken."""

    shot: Shot
    record: Record
    acquisition: Acquisition


@dataclass(frozen=True, eq=False)
class Aligned:
    """A record on the waveform's clock, with the places of the shot's windows in it."""

    shot: Shot
    acquisition: Acquisition
    times: Floats
    """Of the whole record, in seconds on the waveform's clock."""
    values: Samples
    interval_s: float
    delay_s: float
    """The known delay, or a first guess at it."""
    spans: Ints
    """The first and one past the last sample of each window that the record covers, with shape (windows, 2)."""
    windows: Ints
    """Their numbers in the shot."""

    @classmethod
    def of(cls, shot: Shot, record: Record, acquisition: Acquisition, guess_s: float | None = None) -> "Aligned":
        """Raises `InputError` if the record is malformed, or covers no window while the receiver can see.

        `guess_s` is a first guess at a delay that the acquisition does not give.
        """
        if not shot.windows_s:
            raise InputError("sequence", "this experiment has no acquisition window, so there is no echo to compare")
        if acquisition.time_zero == "window":
            record = Record(np.asarray(record.time_s, float) + shot.windows_s[0][0], record.values)
        times, values, interval = checked(record, acquisition)
        delay = guess_s if acquisition.delay_s is None else acquisition.delay_s
        if delay is None:
            delay = delay_of_pulses(shot, Record(times, values), _plausible_delay_s(shot) + 4 * interval) or 0.0
        seen_s = outside(np.array(shot.windows_s), _unusable_s(shot, acquisition))
        if np.ptp(seen_s, axis=1).max() < FEWEST_SAMPLES * interval <= np.ptp(shot.windows_s, axis=1).max():
            message = (
                f"the receiver is blind for all but under {FEWEST_SAMPLES} samples of every window, by the rig's "
                "receiver.dead_time_s or protection marker; lengthen the delay before the window"
            )
            raise InputError("sequence", message)
        spans = np.searchsorted(times, seen_s + delay + np.array([0.5, -0.5]) * interval)
        windows = np.flatnonzero(spans[:, 1] - spans[:, 0] >= FEWEST_SAMPLES)
        if not len(windows):
            start, stop = shot.windows_s[0]
            raise InputError(
                "time_offset_s",
                f"the record runs from {si(times[0], 's')} to {si(times[-1], 's')} in steps of {si(interval, 's')}, "
                f"and has under {FEWEST_SAMPLES} samples in any window; the first is from {si(start, 's')} to "
                f"{si(stop, 's')}. If the trigger marker started the digitiser, set time_offset_s to {start:.9g}",
                value=acquisition.time_offset_s,
            )
        for first, last in spans[windows]:
            if not evenly_spaced(times[first:last], interval).all():
                raise InputError("dataset_id", "the record's times are not evenly spaced within a window")
        return cls(shot, acquisition, times, values, interval, delay, spans[windows], windows)

    @property
    def both(self) -> bool:
        """Whether the record has both I and Q."""
        return bool(np.iscomplexobj(self.values))

    @property
    def has_phase(self) -> bool:
        """Whether it shows a signal's phase: with two channels, or with one at an IF."""
        return self.both or bool(self.acquisition.if_hz)

    @property
    def shots(self) -> int:
        """How many single shots went into the record."""
        return self.acquisition.averages * len(self.shot.weights)

    @cached_property
    def lengths(self) -> Ints:
        """The number of samples in each window."""
        return np.asarray(self.spans[:, 1] - self.spans[:, 0])

    @cached_property
    def inside(self) -> Ints:
        """The indices of the samples in the windows."""
        return np.concatenate([np.arange(first, last) for first, last in self.spans])

    @cached_property
    def carrier(self) -> Complexes:
        """exp(2πi · if_hz · t) at `inside`."""
        return np.asarray(np.exp(2j * np.pi * self.acquisition.if_hz * self.times[self.inside]), complex)

    def by_window(self, values: Samples) -> list[Samples]:
        """Split values that are given at `inside`."""
        return list(np.split(values, np.cumsum(self.lengths)[:-1]))

    def stacked(self, values: Samples) -> Floats:
        """I and Q end to end, or I alone if the record has one channel. Fits work on this form."""
        return np.concatenate([values.real, values.imag]) if self.both else np.asarray(values.real, float)

    def unstacked(self, stacked: Floats) -> Samples:
        """The inverse of `stacked`."""
        half = len(stacked) // 2
        return np.asarray(stacked[:half] + 1j * stacked[half:], complex) if self.both else stacked

    def seen(self, field: Complexes) -> Floats:
        """A field at `inside`, as this record would show it, stacked."""
        return self.stacked(field * self.carrier)

    def between_pulses(self, settling_s: float | Floats = 0.0) -> Bools:
        """Which samples lie in no window and no pulse, nor within `settling_s` after one (a time for each, or all).

        Those in which the receiver is blind never count.
        """
        starts, stops = np.array([(pulse.start_s, pulse.stop_s) for pulse in self.shot.pulses]).T
        margin, times = 2 * self.interval_s, self.times - self.delay_s
        begun = np.searchsorted(starts - margin, times)
        ended = np.searchsorted(np.sort(stops + settling_s + margin), times)
        free = (begun == ended) & np.append(evenly_spaced(self.times, self.interval_s), False)
        free &= ~within(_unusable_s(self.shot, self.acquisition), times)
        free[self.inside] = False
        return np.asarray(free, bool)


def checked(record: Record, acquisition: Acquisition) -> tuple[Floats, Samples, float]:
    """A record's times on the waveform's clock, its values (real if Q is zero), and its sampling interval in s."""
    times, values = np.asarray(record.time_s, float) + acquisition.time_offset_s, np.asarray(record.values)
    values = values.astype(complex) if np.iscomplexobj(values) and values.imag.any() else values.real.astype(float)
    if values.shape != times.shape or times.ndim != 1 or not (np.isfinite(values).all() and (np.diff(times) > 0).all()):
        raise InputError("dataset_id", "a record needs rising times, with one finite value at each")
    values = swapped(values) if acquisition.swap_iq else values
    interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    if abs(acquisition.if_hz) >= 0.5 / interval:
        message = f"it must be under half the record's rate of {si(1 / interval, 'Hz')}; give the aliased frequency"
        raise InputError("if_hz", message, value=acquisition.if_hz, limit=0.5 / interval)
    return times, values, interval


def swapped(values: Samples) -> Samples:
    """With I and Q exchanged. Raises `InputError` for a single channel."""
    if not np.iscomplexobj(values):
        raise InputError("swap_iq", "the record has one channel, so there is nothing to exchange", value=True)
    return 1j * values.conj()


def evenly_spaced(times: Floats, interval_s: float) -> Bools:
    """Whether each step from one time to the next is the usual one."""
    return np.asarray(np.abs(np.diff(times) / interval_s - 1) <= _UNEVEN)


def stretches(wanted: Bools) -> list[slice]:
    """The runs of wanted samples that are long enough to use."""
    return [slice(first, last) for first, last in runs(wanted) if last - first >= FEWEST_SAMPLES]


def at_carrier(values: Samples, times: Floats, if_hz: float) -> Samples:
    """Values with the IF taken off. A single channel is scaled so that each quadrature keeps the channel's noise."""
    if not if_hz:
        return values
    return np.asarray(values * np.exp(-2j * np.pi * if_hz * times) * (1 if np.iscomplexobj(values) else math.sqrt(2)))


def delay_of_pulses(shot: Shot, record: Record, reach_s: float) -> float | None:
    """How late the record shows the shot's first two pulses, within ± `reach_s`. None if it does not show them."""
    if shot.rig.goes_blind:  # whatever the record holds there, it is not the pulses
        return None
    times, stop = record.time_s, shot.pulses[:2][-1].stop_s
    if times[0] > shot.pulses[0].stop_s + reach_s or times[-1] < stop - reach_s or times[-1] - times[0] < stop / 2:
        return None
    step = max(float(np.median(np.diff(times))), (stop + 2 * reach_s) / _MOST_PULSE_POINTS)
    edges = np.arange(-reach_s, stop + reach_s + 2 * step, step)
    expected = np.abs(cycled(shot, lambda drive: port_field(shot.rig, drive, None, edges)))
    seen = np.interp(edges[1:] - step / 2, times, np.abs(record.values - centre(record.values)), left=0, right=0)
    match, lags = correlate(seen, expected), step * np.arange(1 - len(seen), len(seen))
    best = int(np.argmax(np.where(np.abs(lags) <= reach_s, match, -1)))
    shown = match[best] > _LIKE_THE_PULSES * np.linalg.norm(seen) * np.linalg.norm(expected)
    return float(lags[best]) if shown else None


def blind_guard_s(shot: Shot) -> float:
    """How far a delay may be from its first guess before blind samples get into the windows."""
    return _BLIND_GUARD * min(stop - start for start, stop in shot.windows_s)


def _unusable_s(shot: Shot, acquisition: Acquisition) -> Floats:
    """The blind times, with a cycle of the receiver's filter after each, and a guard if the delay is in doubt."""
    guard_s = blind_guard_s(shot) if acquisition.delay_s is None else 0.0
    settling_s = 1 / (shot.rig.receiver.bandwidth_hz or math.inf)
    return np.asarray(shot.blind_s + np.array([-guard_s, guard_s + settling_s]), float)


def _plausible_delay_s(shot: Shot) -> float:
    """A few pulse lengths, but under half the way to the second pulse, which would be taken for the first."""
    first = shot.pulses[0].stop_s
    return min(0.45 * shot.pulses[1].start_s, 5 * first) if len(shot.pulses) > 1 else first
