"""Where the pulses and windows of a sequence fall on the AWG's clock.

Every time is worked out in samples from the start of the shot, so rounding never adds up.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from pulses.chain.chain import chain_of
from pulses.chain.receiver import Margins, clear_margins, gate_margins, protect_margins
from pulses.compiler.kinds import Plan, Slot, kind_of
from pulses.errors import InputError, si
from pulses.limits import MAX_DRIVEN_SAMPLES
from pulses.program.grid import TOUCHING, AwgGrid, nearest_sample, whole_samples
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence

Interval = tuple[int, int]
"""The first sample, and the one after the last."""
_ROUNDED = 1.0
"""In samples. A kind that rounds its delays may lay its parts over each other by this much, which snapping mends."""


@dataclass(frozen=True)
class Layout:
    """Pulses and windows in order of time, in samples of the waveform."""

    slots: list[Slot]
    windows: list[Interval]
    lead_in: int
    """Samples before the sequence's own time 0: a sample for the AWG to rest on, the markers' leads and the line's."""
    tau: float | None
    period: int | None
    """As in the `Plan`."""
    clear: Margins
    """How far a compensating drive stays from every window, so that it does not blind the receiver there."""


def check_length(sequence: AnySequence, grid: AwgGrid) -> None:
    """Raise `InputError` for an overlong shot. It computes nothing, and the pulses need no durations yet."""
    kind_of(sequence).check(grid.sample_rate_hz)


def lay_out(rig: Rig, sequence: AnySequence, grid: AwgGrid) -> Layout:
    """Place a completed sequence on whole samples. Raises `InputError` if its parts overlap or are too many."""
    rate = grid.sample_rate_hz
    plan = kind_of(sequence).plan(rate)
    _check_apart(plan, rate)
    driven = sum(slot.stop - slot.start for slot in plan.slots)
    if driven > MAX_DRIVEN_SAMPLES:
        message = f"the pulses add up to {driven:.3g} samples, over the limit of {MAX_DRIVEN_SAMPLES:.3g}"
        raise InputError("sequence", f"{message}; lower the rate", value=driven, limit=MAX_DRIVEN_SAMPLES)
    leads = gate_margins(rig, rate).before + protect_margins(rig, rate).before
    lead_in = resting_samples(rig, grid) + leads + chain_of(rig.line, rate).reach
    slots = _snap_pulses(sorted(plan.slots, key=lambda slot: slot.start), lead_in)
    clear = clear_margins(rig, grid) if rig.goes_blind else Margins()
    return Layout(
        slots, _snap_windows(sorted(plan.windows), slots, lead_in, rate), lead_in, plan.tau, plan.period, clear
    )


def resting_samples(rig: Rig, grid: AwgGrid) -> int:
    """The idle samples at either end of a shot. While it waits for a trigger, a real AWG holds the first or last."""
    return 0 if grid.max_code is None else grid.protect_step if rig.awg.protect_marker else 1


def _check_apart(plan: Plan, rate: float) -> None:
    """Snapping would move parts that overlap without a word, so refuse them for any kind that has not."""
    spans = [(slot.start, slot.stop, slot.field) for slot in plan.slots] + [(*w, "a window") for w in plan.windows]
    for (_, stop, earlier), (start, _, later) in pairwise([(0, 0, "the lead-in"), *sorted(spans)]):
        if stop - start > _ROUNDED:
            message = f"{later} overlaps {earlier} by {si((stop - start) / rate, 's')}; lengthen the delay between them"
            raise InputError("sequence", message, value=start / rate, limit=stop / rate)


def _snap_pulses(slots: list[Slot], lead_in: int) -> list[Slot]:
    """A pulse that touches the one before, or would after rounding, follows it directly, even between samples."""
    snapped, free, asked_free = [], 0.0, -1.0
    for slot in slots:
        start: float = nearest_sample(slot.start) + lead_in
        if abs(free - start) > TOUCHING and (free > start or slot.start - asked_free < TOUCHING):
            start = free
        free, asked_free = start + (slot.stop - slot.start), slot.stop
        snapped.append(Slot(slot.pulse, start, free, slot.field))
    return snapped


def _snap_windows(windows: list[tuple[float, float]], slots: list[Slot], lead_in: int, rate: float) -> list[Interval]:
    """A window is shortened where rounding would lay it over a pulse."""
    centres, snapped = [(slot.start + slot.stop) / 2 - lead_in for slot in slots], []
    for low, high in windows:
        start, stop = nearest_sample(low) + lead_in, nearest_sample(high) + lead_in
        after = bisect_right(centres, (low + high) / 2)
        if after > 0:
            start = max(start, whole_samples(slots[after - 1].stop))
        if after < len(slots):
            stop = min(stop, math.floor(slots[after].start + TOUCHING))
        if stop - start < 2:
            message = f"a window of {si((high - low) / rate, 's')} is under two samples; lengthen it or raise the rate"
            raise InputError("sequence", message, value=(high - low) / rate, limit=2 / rate)
        snapped.append((start, stop))
    return snapped
