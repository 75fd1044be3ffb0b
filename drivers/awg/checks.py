"""Checks of a playlist against a profile, made before anything is sent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.contract import GATE, PROTECT, TRIGGER, AwgProfile, AwgSettings, Playlist, Segment, TriggerSource

# A range computed as n · step may miss a limit, or its multiple, by rounding error. In steps.
_RANGE_SLACK = 1e-9


@dataclass(frozen=True)
class Problem:
    """Why a playlist cannot play. ``fact`` is the profile's fact that sets the broken limit, if one does."""

    text: str
    fact: str | None = None

    def __str__(self) -> str:
        return f"{self.text} (profile fact {self.fact})" if self.fact else self.text


def first_problem(playlist: Playlist, profile: AwgProfile, trigger: TriggerSource | None) -> Problem | None:
    """Why ``playlist`` cannot be played, or None if it can."""
    return next(_Checks(playlist, profile).problems(trigger), None)


def protection_problem(playlist: Playlist, settings: AwgSettings) -> Problem | None:
    """The problem, if a valid playlist drives a marker that is not wired, or opens the gate without one that is."""
    for index, segment in enumerate(playlist.segments):
        if not settings.protect_marker and (most := int(segment.markers.max())) & PROTECT:
            return Problem(f"a marker byte of segment {index} is {most}; the limits are 0 to 3 without protect_marker")
        if settings.protect_marker and (segment.markers & (GATE | PROTECT) == GATE).any():
            return Problem(f"segment {index} opens the gate while the marker that protects the receiver is low")
    return None


def refusal_by_limits(
    playlist: Playlist, limits: AwgProfile, profile: AwgProfile, trigger: TriggerSource | None
) -> str | None:
    """Why a playlist that fits ``profile`` breaks the ``limits`` that the instrument gives, and what to override."""
    if limits == profile or not (problem := first_problem(playlist, limits, trigger)):
        return None
    if problem.fact is None:
        return problem.text
    if limits.max_steps == limits.max_loops == 1 and problem.fact in ("max_segments", "max_steps", "max_loops"):
        return (
            f"{problem.text}. The instrument lists no sequencer option, so override the profile facts "
            "max_segments, max_steps and max_loops with 1; or sequencer_options, if it does have one"
        )
    return (
        f"{problem.text}. The instrument gives that limit, so override the profile fact {problem.fact} "
        f"with {getattr(limits, problem.fact)} in place of {getattr(profile, problem.fact)}"
    )


def cautions(playlist: Playlist, profile: AwgProfile) -> tuple[str, ...]:
    """What a valid playlist relies on that neither the maker nor the lab has confirmed."""
    if not any(playlist.idle_codes) or profile.holds_idle_codes:
        return ()
    return (
        "The mixer's offsets are nulled between shots only if the AWG holds its level while it waits, which is not "
        "confirmed. Check that on an oscilloscope, then set the profile fact holds_idle_codes to true or false.",
    )


def shot_durations_s(playlist: Playlist) -> list[float]:
    """How long each shot of a valid playlist lasts."""
    samples = (sum(playlist.segments[k].i.size * int(plays) for k, plays in steps) for steps in playlist.shot_steps())
    return [count / playlist.sample_rate_hz for count in samples]


def wrong_full_scale(profile: AwgProfile, *codes: int) -> Problem | None:
    """The problem, if the profile's ``max_code`` is none of the ``codes`` that the model's sample format allows."""
    if profile.max_code in codes:
        return None
    return Problem(
        f"the profile's max_code is {profile.max_code}, but the DAC's full scale is code "
        f"{' or '.join(map(str, codes))}, so the voltages would be wrong",
        "max_code",
    )


@dataclass(frozen=True)
class _Checks:
    """Yields problems lazily. Callers take only the first, so each check may rely on those before it."""

    playlist: Playlist
    profile: AwgProfile

    def problems(self, trigger: TriggerSource | None) -> Iterator[Problem]:
        playlist = self.playlist
        yield from self._outside("sample rate", playlist.sample_rate_hz, "min_rate_hz", "max_rate_hz", "Hz")
        yield from self._range(playlist.range_volts)
        yield from self._outside("number of segments", len(playlist.segments), 1, "max_segments")
        for index, segment in enumerate(playlist.segments):
            yield from self._segment(f"segment {index}", segment)
        stored = sum(segment.i.size for segment in playlist.segments)
        yield from self._outside("memory needed", stored, 1, "memory_samples", "samples")
        yield from self._steps()
        yield from self._waits()
        yield from self._idle()
        if not 0 < playlist.repetition_rate_hz < math.inf:
            yield Problem(f"repetition rate is {playlist.repetition_rate_hz} Hz; it must be finite and above 0 Hz")
        if trigger == "internal":
            yield from self._timer()

    def _outside(
        self, what: str, value: float, low: float | str, high: float | str, unit: str = "", slack: float = 0.0
    ) -> Iterator[Problem]:
        """A limit is a number, or the name of a fact."""
        least, most = (getattr(self.profile, limit) if isinstance(limit, str) else limit for limit in (low, high))
        if not least - slack <= value <= most + slack:
            unit, broken = f" {unit}" if unit else "", low if value < least else high
            text = f"{what} is {value:.10g}{unit}; the limits are {least:.10g} to {most:.10g}{unit}"
            yield Problem(text, broken if isinstance(broken, str) else None)

    def _range(self, volts: float) -> Iterator[Problem]:
        step = self.profile.range_step_volts
        slack = _RANGE_SLACK * step
        yield from self._outside("range", volts, "min_range_volts", "max_range_volts", "V peak", slack)
        if abs(math.remainder(volts, step)) > slack:
            yield Problem(f"range is {volts:.15g} V peak; it must be a multiple of {step:g} V", "range_step_volts")

    def _segment(self, name: str, segment: Segment) -> Iterator[Problem]:
        for part, dtype in (("i", np.int16), ("q", np.int16), ("markers", np.uint8)):
            array = getattr(segment, part)
            if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != 1:
                yield Problem(f"{name}: {part} must be a one-dimensional array of {dtype.__name__}")
        length, granularity, top = segment.i.size, self.profile.granularity, self.profile.max_code
        if not length == segment.q.size == segment.markers.size:
            yield Problem(
                f"{name}: i, q and markers have {length}, {segment.q.size} and {segment.markers.size} samples; "
                "they must be equally long"
            )
        yield from self._outside(f"length of {name}", length, "min_length", "memory_samples", "samples")
        if length % granularity:
            text = f"length of {name} is {length} samples; it must be a multiple of {granularity} samples"
            yield Problem(text, "granularity")
        for part, codes in (("i", segment.i), ("q", segment.q)):
            for extreme in (int(codes.min()), int(codes.max())):
                yield from self._outside(f"a code in {part} of {name}", extreme, -top, top)
        yield from self._outside(f"a marker byte of {name}", int(segment.markers.max()), 0, GATE | TRIGGER | PROTECT)

    def _steps(self) -> Iterator[Problem]:
        playlist = self.playlist
        yield from self._outside("number of steps", len(playlist.steps), 1, "max_steps")
        for index, step in enumerate(playlist.steps):
            if len(step) != 2 or not all(map(_is_whole, step)):
                yield Problem(f"step {index} is {step!r}; it must be two whole numbers, segment index and plays")
            yield from self._outside(f"segment index of step {index}", step[0], 0, len(playlist.segments) - 1)
            yield from self._outside(f"loop count of step {index}", step[1], 1, "max_loops", "plays")

    def _waits(self) -> Iterator[Problem]:
        waits, count = tuple(self.playlist.waits), len(self.playlist.steps)
        if waits[:1] != (0,) or not all(map(_is_whole, waits)) or any(a >= b for a, b in pairwise([*waits, count])):
            yield Problem(
                f"waits are {waits!r:.200}; they must be step indices that rise from 0 and stay below {count}"
            )

    def _idle(self) -> Iterator[Problem]:
        idle, cycle = tuple(self.playlist.idle_codes), self.playlist.shot_steps()
        if len(idle) != 2 or not all(map(_is_whole, idle)):
            yield Problem(f"idle_codes are {idle!r:.200}; they must be two whole numbers, for I and Q")
        if any(idle) and self.profile.holds_idle_codes is False:
            yield Problem(
                f"the idle codes are i = {idle[0]}, q = {idle[1]}, but this AWG waits at zero between shots; "
                "null the mixer's offsets with a DC supply instead",
                "holds_idle_codes",
            )
        for index, steps in enumerate(cycle):
            for which, end in (("first", 0), ("last", -1)):
                segment = self.playlist.segments[steps[end][0]]
                i, q, markers = int(segment.i[end]), int(segment.q[end]), segment.markers[end]
                if (i, q) != idle or markers:
                    yield Problem(
                        f"{_shot(index, len(cycle))}'s {which} sample has codes i = {i}, q = {q} and markers "
                        f"{markers}; they must be {idle[0]}, {idle[1]} and 0, because the outputs can hold that "
                        "sample between shots"
                    )

    def _timer(self) -> Iterator[Problem]:
        period, durations = 1 / self.playlist.repetition_rate_hz, shot_durations_s(self.playlist)
        yield from self._outside("internal trigger period", period, "min_timer_s", "max_timer_s", "s")
        for index, duration in enumerate(durations):
            if duration > period:
                yield Problem(
                    f"{_shot(index, len(durations))} lasts {duration:.10g} s; the limit is the internal trigger "
                    f"period, {period:.10g} s, or triggers would be missed"
                )


def _is_whole(number: object) -> bool:
    return isinstance(number, int | np.integer)


def _shot(index: int, count: int) -> str:
    return "the shot" if count == 1 else f"shot {index}"
