"""Where the pulses and windows of a sequence fall on the AWG's clock.

Every time is worked out in samples from the start of the shot, so rounding never adds up. A pulse starts on
the nearest sample; a train's period is a whole number of samples, so that it can loop.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise

from pulses.chain.chain import chain_of
from pulses.compiler.sampling import duration_of, whole_samples
from pulses.errors import InputError, si
from pulses.limits import MAX_DRIVEN_SAMPLES, MAX_SHOT_S, MAX_SHOT_SAMPLES, MAX_WAIT_S
from pulses.program.grid import AwgGrid
from pulses.spec.pulse import AnyPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, Cpmg, Custom, EchoSequence, Nutation, Recovery

_SLACK = 1e-4
"""In samples: things that touch to within this do not overlap."""


@dataclass(frozen=True)
class Slot:
    """A pulse from `start` to `stop`, in samples."""

    pulse: AnyPulse
    start: float
    stop: float
    field: str


@dataclass(frozen=True)
class Layout:
    """Pulses and windows in order of time, in samples of the waveform."""

    slots: list[Slot]
    windows: list[tuple[int, int]]
    lead_in: int
    """Samples before the sequence's own time 0: a sample for the AWG to rest on, the gate's lead and the line's."""
    tau: float | None


def check_length(sequence: AnySequence, grid: AwgGrid) -> None:
    """Refuse an overlong shot before anything is computed."""
    if isinstance(sequence, Custom):
        ends = {
            f"pulses.{k}.start_s": (p.start_s, p.start_s + duration_of(p.pulse)) for k, p in enumerate(sequence.pulses)
        }
        ends |= {f"windows.{k}": (w.start_s, w.start_s + w.duration_s) for k, w in enumerate(sequence.windows)}
        name, (value, length) = max(ends.items(), key=lambda item: item[1][1])
    else:
        name, value = "tau_s", sequence.tau_s
        length = 2 * value * (sequence.echoes if isinstance(sequence, Cpmg) else 1)
        if isinstance(sequence, Cpmg) and (sequence.first_tau_s or 0) > length:
            name, value, length = "first_tau_s", sequence.first_tau_s or 0, length + (sequence.first_tau_s or 0)
    lengths = [(name, value, length, MAX_SHOT_S)]
    if isinstance(sequence, Recovery | Nutation):
        lengths.append(("wait_s", sequence.wait_s, sequence.wait_s, MAX_WAIT_S))
    if isinstance(sequence, Recovery) and sequence.spacing_s:
        lengths.append(("spacing_s", sequence.spacing_s, sequence.spacing_s * (sequence.repeats or 8), MAX_SHOT_S))
    for name, value, length, most in lengths:
        if length > (longest := min(most, MAX_SHOT_SAMPLES / grid.sample_rate_hz)):
            raise InputError(
                f"sequence.{name}",
                f"{value:g} s makes a shot of {si(length, 's')}, and the limit is {si(longest, 's')}; "
                "times are in seconds, so 50 µs is 50e-6",
                value=value,
                limit=longest,
            )


def lay_out(rig: Rig, sequence: AnySequence, grid: AwgGrid) -> Layout:
    """Place a sequence whose pulses all have a duration."""
    rate = grid.sample_rate_hz
    if isinstance(sequence, Custom):
        slots, windows = _custom(sequence, rate)
        tau = None
    else:
        slots, windows, tau = _echoes(sequence, rate)
        if isinstance(sequence, Recovery | Nutation):
            before = _preparation(sequence, rate)
            shift = max(_nearest(before[-1].stop + sequence.wait_s * rate), whole_samples(before[-1].stop))
            slots = before + [replace(slot, start=slot.start + shift, stop=slot.stop + shift) for slot in slots]
            windows = [(start + shift, stop + shift) for start, stop in windows]
    driven = sum(slot.stop - slot.start for slot in slots)
    if driven > MAX_DRIVEN_SAMPLES:
        message = (
            f"the pulses add up to {driven:.3g} samples, over the limit of {MAX_DRIVEN_SAMPLES:.3g}; lower the rate"
        )
        raise InputError("sequence", message, value=driven, limit=MAX_DRIVEN_SAMPLES)
    # While it waits for a trigger, a real AWG holds its first sample, which must therefore be idle.
    lead_in = whole_samples(rig.awg.gate_lead_s * rate) + (grid.max_code is not None) + chain_of(rig.line, rate).reach
    slots = _snap_pulses(slots, lead_in)
    return Layout(slots, _snap_windows(windows, slots, lead_in, rate), lead_in, tau)


def _nearest(position: float) -> int:
    return math.floor(position + 0.5 - _SLACK)


def _echoes(sequence: EchoSequence, rate: float) -> tuple[list[Slot], list[tuple[float, float]], float]:
    excite_s, refocus_s, window_s = (
        duration_of(sequence.excite),
        duration_of(sequence.refocus),
        sequence.window_s or 0,
    )
    own_first = sequence.first_tau_s if isinstance(sequence, Cpmg) else None
    name, first_s = ("first_tau_s", own_first) if own_first else ("tau_s", sequence.tau_s)
    shortest = max((excite_s + refocus_s) / 2, 1 / rate)
    if (shortest - first_s) * rate > _SLACK:
        raise InputError(
            f"sequence.{name}",
            f"pulses of {si(excite_s, 's')} and {si(refocus_s, 's')} overlap when their centres are "
            f"{si(first_s, 's')} apart; {name} must be at least {si(shortest, 's')}, plus room for the window",
            value=first_s,
            limit=shortest,
        )
    room = 2 * sequence.tau_s - refocus_s
    if room <= 0:
        message = f"refocusing pulses of {si(refocus_s, 's')} leave no time between them; lengthen tau_s"
        raise InputError("sequence.tau_s", message, value=sequence.tau_s, limit=refocus_s / 2)
    if (window_s - room) * rate > _SLACK:
        raise InputError(
            "sequence.window_s",
            f"a window of {si(window_s, 's')} overlaps the refocusing pulse; "
            f"make it at most {si(room, 's')}, or lengthen tau_s",
            value=window_s,
            limit=room,
        )
    excite, refocus, window, tau = excite_s * rate, refocus_s * rate, window_s * rate, sequence.tau_s * rate
    echoes = sequence.echoes if isinstance(sequence, Cpmg) else 1
    if echoes > 1:
        tau = _nearest(2 * tau) / 2
    first = max(excite, _nearest((excite - refocus) / 2 + (own_first * rate if own_first else tau)))
    if echoes == 1 and not own_first:
        tau = first + (refocus - excite) / 2
    starts = [first + 2 * tau * k for k in range(echoes)]
    slots = [Slot(sequence.refocus, start, start + refocus, "sequence.refocus") for start in starts]
    windows = [(start + (refocus - window) / 2 + tau, start + (refocus + window) / 2 + tau) for start in starts]
    return [Slot(sequence.excite, 0.0, excite, "sequence.excite"), *slots], windows, tau


def _preparation(sequence: Recovery | Nutation, rate: float) -> list[Slot]:
    if isinstance(sequence, Nutation):
        return [Slot(sequence.nutate, 0.0, duration_of(sequence.nutate) * rate, "sequence.nutate")]
    length, spacing = duration_of(sequence.prepare) * rate, _nearest((sequence.spacing_s or 0) * rate)
    starts = [k * spacing for k in range(sequence.repeats or 1)]
    if len(starts) > 1 and length - spacing > _SLACK:
        message = f"pulses of {si(length / rate, 's')} overlap at this spacing; lengthen it"
        raise InputError("sequence.spacing_s", message, value=sequence.spacing_s, limit=length / rate)
    return [Slot(sequence.prepare, start, start + length, "sequence.prepare") for start in starts]


def _custom(sequence: Custom, rate: float) -> tuple[list[Slot], list[tuple[float, float]]]:
    slots = [
        Slot(p.pulse, p.start_s * rate, (p.start_s + duration_of(p.pulse)) * rate, f"sequence.pulses.{k}")
        for k, p in enumerate(sequence.pulses)
    ]
    windows = [(w.start_s * rate, (w.start_s + w.duration_s) * rate) for w in sequence.windows]
    spans = [(slot.start, slot.stop, slot.field) for slot in slots]
    spans += [(start, stop, f"sequence.windows.{k}") for k, (start, stop) in enumerate(windows)]
    for (_, stop, earlier), (start, _, later) in pairwise(sorted(spans, key=lambda span: span[:2])):
        if stop - start > _SLACK:
            raise InputError(
                f"{later}.start_s",
                f"it starts at {si(start / rate, 's')} and so overlaps {earlier}, which lasts until "
                f"{si(stop / rate, 's')}; move or shorten one of them",
                value=start / rate,
                limit=stop / rate,
            )
    return sorted(slots, key=lambda slot: (slot.start, slot.stop)), sorted(windows)


def _snap_pulses(slots: list[Slot], lead_in: int) -> list[Slot]:
    """A pulse that touches the one before, or would after rounding, follows it directly, even between samples."""
    snapped, free, asked_free = [], 0.0, -1.0
    for slot in slots:
        start: float = _nearest(slot.start) + lead_in
        if abs(free - start) > _SLACK and (free > start or slot.start - asked_free < _SLACK):
            start = free
        free, asked_free = start + (slot.stop - slot.start), slot.stop
        snapped.append(Slot(slot.pulse, start, free, slot.field))
    return snapped


def _snap_windows(
    windows: list[tuple[float, float]], slots: list[Slot], lead_in: int, rate: float
) -> list[tuple[int, int]]:
    """A window gives way where rounding would lay it over a pulse."""
    centres, snapped = [(slot.start + slot.stop) / 2 - lead_in for slot in slots], []
    for low, high in windows:
        start, stop, after = (
            _nearest(low) + lead_in,
            _nearest(high) + lead_in,
            bisect_right(centres, (low + high) / 2),
        )
        if after > 0:
            start = max(start, whole_samples(slots[after - 1].stop))
        if after < len(slots):
            stop = min(stop, math.floor(slots[after].start + _SLACK))
        if stop - start < 2:
            message = f"a window of {si((high - low) / rate, 's')} is under two samples; lengthen it or raise the rate"
            raise InputError("sequence", message, value=(high - low) / rate, limit=2 / rate)
        snapped.append((start, stop))
    return snapped
