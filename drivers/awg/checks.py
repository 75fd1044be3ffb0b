"""Checks of a playlist against a profile, made before anything is sent."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.awg.base import TriggerSource
from drivers.playlist import GATE, TRIGGER, Playlist, Segment
from drivers.profile import AwgProfile

# A range computed as n · step may miss a limit, or its multiple, by rounding error. In steps.
_RANGE_SLACK = 1e-9


def first_problem(playlist: Playlist, profile: AwgProfile, trigger: TriggerSource | None) -> str | None:
    """Why ``playlist`` cannot be played, or None if it can."""
    return next(_problems(playlist, profile, trigger), None)


def _problems(playlist: Playlist, profile: AwgProfile, trigger: TriggerSource | None) -> Iterator[str]:
    # Only the first problem is ever drawn, so each check may rely on those before it.
    yield from _outside("sample rate", playlist.sample_rate_hz, profile.min_rate_hz, profile.max_rate_hz, "Hz")
    yield from _range_problems(playlist.range_volts, profile)
    yield from _outside("number of segments", len(playlist.segments), 1, profile.max_segments)
    for index, segment in enumerate(playlist.segments):
        yield from _segment_problems(f"segment {index}", segment, profile)
    stored = sum(segment.i.size for segment in playlist.segments)
    yield from _outside("memory needed", stored, 1, profile.memory_samples, "samples")
    yield from _step_problems(playlist, profile)
    yield from _idle_problems(playlist)
    if not 0 < playlist.repetition_rate_hz < math.inf:
        yield f"repetition rate is {playlist.repetition_rate_hz} Hz; it must be finite and above 0 Hz"
    if trigger == "internal":
        yield from _timer_problems(playlist, profile)


def _outside(what: str, value: float, low: float, high: float, unit: str = "", slack: float = 0.0) -> Iterator[str]:
    if not low - slack <= value <= high + slack:
        unit = f" {unit}" if unit else ""
        yield f"{what} is {value:.10g}{unit}; the limits are {low:.10g} to {high:.10g}{unit}"


def _range_problems(volts: float, profile: AwgProfile) -> Iterator[str]:
    step = profile.range_step_volts
    slack = _RANGE_SLACK * step
    yield from _outside("range", volts, profile.min_range_volts, profile.max_range_volts, "V peak", slack)
    if abs(math.remainder(volts, step)) > slack:
        yield f"range is {volts:.15g} V peak; it must be a multiple of {step:g} V"


def _segment_problems(name: str, segment: Segment, profile: AwgProfile) -> Iterator[str]:
    for part, dtype in (("i", np.int16), ("q", np.int16), ("markers", np.uint8)):
        array = getattr(segment, part)
        if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != 1:
            yield f"{name}: {part} must be a one-dimensional array of {dtype.__name__}"
    length = segment.i.size
    if not length == segment.q.size == segment.markers.size:
        yield (
            f"{name}: i, q and markers have {length}, {segment.q.size} and {segment.markers.size} samples; "
            "they must be equally long"
        )
    yield from _outside(f"length of {name}", length, profile.min_length, profile.memory_samples, "samples")
    if length % profile.granularity:
        yield f"length of {name} is {length} samples; it must be a multiple of {profile.granularity} samples"
    for part, codes in (("i", segment.i), ("q", segment.q)):
        for extreme in (int(codes.min()), int(codes.max())):
            yield from _outside(f"a code in {part} of {name}", extreme, -profile.max_code, profile.max_code)
    yield from _outside(f"a marker byte of {name}", int(segment.markers.max()), 0, GATE | TRIGGER)


def _step_problems(playlist: Playlist, profile: AwgProfile) -> Iterator[str]:
    yield from _outside("number of steps", len(playlist.steps), 1, profile.max_steps)
    for index, step in enumerate(playlist.steps):
        if len(step) != 2 or not all(isinstance(number, int | np.integer) for number in step):
            yield f"step {index} is {step!r}; it must be two whole numbers, segment index and plays"
        yield from _outside(f"segment index of step {index}", step[0], 0, len(playlist.segments) - 1)
        yield from _outside(f"loop count of step {index}", step[1], 1, profile.max_loops, "plays")


def _idle_problems(playlist: Playlist) -> Iterator[str]:
    for which, end in (("first", 0), ("last", -1)):
        segment = playlist.segments[playlist.steps[end][0]]
        i, q, markers = segment.i[end], segment.q[end], segment.markers[end]
        if i or q or markers:
            yield (
                f"the shot's {which} sample has codes i = {i}, q = {q} and markers {markers}; "
                "all must be 0, because the outputs can hold that sample between shots"
            )


def _timer_problems(playlist: Playlist, profile: AwgProfile) -> Iterator[str]:
    period = 1 / playlist.repetition_rate_hz
    yield from _outside("internal trigger period", period, profile.min_timer_s, profile.max_timer_s, "s")
    samples = sum(playlist.segments[index].i.size * int(plays) for index, plays in playlist.steps)
    duration = samples / playlist.sample_rate_hz
    if duration > period:
        yield (
            f"the shot lasts {duration:.10g} s; the limit is the internal trigger period, {period:.10g} s, "
            "or triggers would be missed"
        )
