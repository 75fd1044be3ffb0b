"""Mistakes in how a record was described: I and Q exchanged, or a wrong time offset."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import correlate

from pulses.analysis.comparison.examination import Examination, examine
from pulses.analysis.records.alignment import Aligned, at_carrier, delay_of_pulses, swapped
from pulses.analysis.records.digitiser import Record
from pulses.arrays import centre
from pulses.errors import InputError
from pulses.prediction import Trace

_SAME_PLACE = 0.02
"""An echo that is within this share of a window of where it was fitted has not moved."""


class Mistake(NamedTuple):
    """A field of the request with another value, and the examination that follows from it."""

    field: str
    value: float
    name: str
    """For a sentence."""
    found: Examination


def mistakes_in(found: Examination, trace: Trace, phase_deg: float | None) -> Iterator[Mistake]:
    """The record examined again with I and Q exchanged, and at the first other time offset at which it fits."""
    aligned, acquisition = found.aligned, found.aligned.acquisition
    values = swapped(aligned.values) if acquisition.swap_iq else aligned.values
    record = Record(aligned.times - acquisition.time_offset_s, values)

    def again(**changes: Any) -> Examination:
        return examine(
            Aligned.of(aligned.shot, record, acquisition.model_copy(update=changes)), trace, phase_deg, found.noise
        )

    if aligned.both:
        swap = not acquisition.swap_iq
        yield Mistake("swap_iq", swap, "the order of I and Q", again(swap_iq=swap))
    window_s = float(np.ptp(aligned.shot.windows_s[0]))
    for lag_s in _lags(aligned, trace):
        with suppress(InputError):  # the windows would lie outside the record
            other = again(time_offset_s=acquisition.time_offset_s - lag_s, delay_s=None)
            lag_s += other.match.delay_s
            if other.holds_signal and other.shape_fits and abs(lag_s - found.match.delay_s) > _SAME_PLACE * window_s:
                offset_s = acquisition.time_offset_s - lag_s + (acquisition.delay_s or 0)
                yield Mistake("time_offset_s", offset_s, "the time offset", other)
                return


def _lags(aligned: Aligned, trace: Trace) -> Iterator[float]:
    """How late the record would be: going by the pulses anywhere in it, and by its strongest likeness of the echo."""
    shot, times = aligned.shot, aligned.times
    reach_s = max(abs(times[0]), abs(times[-1])) + shot.duration_s
    if (lag_s := delay_of_pulses(shot, Record(times, aligned.values), reach_s)) is not None:
        yield lag_s
    first = np.arange(*shot.windows_s[0], aligned.interval_s)
    echo = np.interp(first, trace.time_s, trace.field)
    values = at_carrier(aligned.values - centre(aligned.values), times, aligned.acquisition.if_hz)
    yield float(times[np.argmax(np.abs(correlate(values, echo, "same")))] - first[len(first) // 2])
