"""Compile a sequence into a shot, or several into shots that play in turn."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TypeVar

import numpy as np

from pulses.chain.bursts import superpose
from pulses.chain.played import drive_from
from pulses.chain.protection import check_amplifier_limits
from pulses.compiler.back_action import compensation
from pulses.compiler.cycle import cycle_of
from pulses.compiler.defaults import Blame, with_angles, with_durations
from pulses.compiler.headroom import Load, check_pulse, program_load, shortest_duration, volts_load
from pulses.compiler.kinds import Slot
from pulses.compiler.layout import Layout, check_length, lay_out
from pulses.compiler.offsets import explaining_memory
from pulses.compiler.packing import ADVICE, pack
from pulses.compiler.shot import MOST_NAMED, Shot, TimedPulse, in_step, turns_of
from pulses.compiler.size import check_layout, check_pulses
from pulses.compiler.timeline import Sampler, Timeline, with_markers
from pulses.errors import AwgFull, InputError, OverLimit
from pulses.limits import MAX_SCAN_PULSES
from pulses.memory import reserved
from pulses.program.grid import AwgGrid
from pulses.program.program import Program
from pulses.progress import Progress, stage
from pulses.spec.pulse import AnyPulse, Stretchable
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, Custom, PlacedPulse, map_pulses

_ATTEMPTS, _FIRST_MARGIN = 6, 1e-3
"""A shot over its limits is tried again with longer pulses. The margin grows fourfold each time, up to 100 %."""
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def compile_shot(
    rig: Rig, sequence: AnySequence, grid: AwgGrid, *, relaxation: bool = True, progress: Progress | None = None
) -> Shot:
    """Turn a sequence into an AWG program: deconvolve, sample, compensate and quantise it.

    Args:
        rig: The spectrometer, with the limits that the program must keep.
        sequence: What to play. Whatever it leaves out is filled in.
        grid: The AWG's clock, DAC and sequencer.
        relaxation: Whether the spins relax during the shot. It matters only to the compensation of back-action.
        progress: Called now and then with the share of the work that is done. It may raise to abandon the work.

    Raises:
        InputError: The sequence cannot be played within the limits. Nothing is ever clipped or rescaled.
    """
    return compile_shots(rig, [sequence], grid, relaxation=relaxation, progress=progress)[0]


def compile_shots(
    rig: Rig,
    sequences: list[AnySequence],
    grid: AwgGrid,
    repeats: int = 1,
    *,
    relaxation: bool,
    progress: Progress | None,
    at: Blame = nullcontext,
) -> list[Shot]:
    """`compile_shot` for sequences that differ only in their numbers, and play in turn, `repeats` times each.

    The shots share their defaults and their segments, and the limits hold for `Program.joined` of them.
    """
    first, share, rate, report = sequences[0], 1.0, grid.sample_rate_hz, _never_falling(progress)
    rate_hz, compensates = first.repetition_rate_hz, first.compensate_back_action

    def each(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        results = []
        for k, item in enumerate(items):
            report(0.0)
            with at(k):
                results.append(work(item))
        return results

    each(lambda sequence: check_length(sequence, grid), sequences)
    asked, cycle = each(with_angles, sequences), cycle_of(first)
    each(lambda sequence: check_pulses(rig, sequence, cycle, grid, report), asked)
    resolved, check_alone = with_durations(rig, asked, grid, share, report, at), _checker(rig, grid, report)
    for attempt in range(_ATTEMPTS):
        layouts = each(lambda sequence: lay_out(rig, sequence, grid), resolved)
        if (pulses := sum(len(layout.slots) for layout in layouts)) > MAX_SCAN_PULSES:
            raise AwgFull("sequence", f"its points have {pulses} pulses in all, and the limit is {MAX_SCAN_PULSES}")
        with (
            explaining_memory(rig, layouts[-1].slots, rate),
            reserved(check_layout(rig, first, layouts, repeats, grid, report), "sequence", ADVICE),
        ):
            if compensates and not attempt:  # keep an absurd drive away from the solver
                each(check_alone, asked)
            sampler, timelines = Sampler(rig, grid, report), []
            for k, layout in enumerate(layouts):
                with at(k):
                    timelines += _timelines(
                        rig, resolved[k], layout, grid, sampler, relaxation, stage(report, k, len(layouts))
                    )
            loads = [volts_load(rig, timeline.peak_volts(grid)) for timeline in timelines]
            worst, load = max(enumerate(loads), key=lambda one: one[1].ratio)
            programs = pack(timelines, repeats, grid, report).parts(len(cycle)) if load.fits else []
            del sampler, timelines
        if programs and (load := program_load(rig, Program.joined(programs), rate_hz)).fits:
            _check_amplifier(rig, programs, repeats, rate_hz, at)
            return [_shot(rig, grid, *point) for point in zip(resolved, layouts, programs, strict=True)]
        if not attempt:
            each(check_alone, asked)
        # Each pulse fits alone, but ring-down, a phase or compensation adds to it. Lengthen those with no duration.
        share /= load.ratio * (1 + _FIRST_MARGIN * 4**attempt)
        before, resolved = resolved, with_durations(rig, asked, grid, share, report, at)
        if attempt and resolved == before:
            break
    ratios = [program_load(rig, program, rate_hz).ratio for program in programs]
    with at(point := int(np.argmax(ratios)) if ratios else worst // len(cycle)):
        raise _too_strong_together(rig, layouts[point], grid, load, share)


def compile_pulse(rig: Rig, pulse: AnyPulse, grid: AwgGrid) -> Shot:
    """A shot of this pulse alone."""
    return compile_shot(rig, Custom(pulses=(PlacedPulse(start_s=0, pulse=pulse),)), grid)


def _never_falling(progress: Progress | None) -> Progress:
    """Only the solver knows its share of the work. Other loops report 0, which gives the caller a chance to cancel."""
    done = 0.0

    def report(share: float) -> None:
        nonlocal done
        done = max(done, share)
        if progress:
            progress(done)

    return report


def _shot(rig: Rig, grid: AwgGrid, sequence: AnySequence, layout: Layout, program: Program) -> Shot:
    rate = grid.sample_rate_hz
    windows = tuple((start / rate, stop / rate) for start, stop in layout.windows)
    tau = None if layout.tau is None else layout.tau / rate
    return Shot(rig, sequence, grid, program, _timed(layout.slots, rate), windows, layout.lead_in / rate, tau)


def _check_amplifier(rig: Rig, programs: list[Program], repeats: int, rate_hz: float, at: Blame) -> None:
    """Check the programs as they play in turn. One that earns the same refusal alone is named in it."""
    try:
        check_amplifier_limits(rig, Program.joined(programs, repeats), rate_hz)
    except InputError as error:
        for k, program in enumerate(programs):
            try:
                check_amplifier_limits(rig, program, rate_hz)
            except InputError as own:
                if own.message == error.message:
                    with at(k):
                        raise own from None
        raise


def _timed(slots: list[Slot], rate: float) -> tuple[TimedPulse, ...]:
    return tuple(TimedPulse(slot.pulse, slot.start / rate, slot.stop / rate, slot.field) for slot in slots)


def _timelines(
    rig: Rig,
    sequence: AnySequence,
    layout: Layout,
    grid: AwgGrid,
    sampler: Sampler,
    relaxation: bool,
    progress: Progress,
) -> list[Timeline]:
    """The samples and markers of each shot of the cycle."""
    rate, steps = grid.sample_rate_hz, [in_step(layout.slots, step) for step in cycle_of(sequence)]
    shots = [sampler.wanted(slots) for slots in steps]
    if sequence.compensate_back_action:
        samples = with_markers(rig, layout, shots[0], grid).samples
        turns = [turns_of(_timed(slots, rate)) for slots in steps]
        drives = [drive_from(rig, bursts, rate, samples, ideal) for bursts, ideal in zip(shots, turns, strict=True)]
        added = compensation(rig, sequence, layout, drives, relaxation=relaxation, progress=progress)
        shots = [superpose([*bursts, *more]) for bursts, more in zip(shots, added, strict=True)]
    return [with_markers(rig, layout, sampler.prepared(bursts), grid) for bursts in shots]


def _checker(rig: Rig, grid: AwgGrid, progress: Progress) -> Callable[[AnySequence], object]:
    """Raises `OverLimit` for a pulse of a sequence that is too strong even alone."""
    passed: set[AnyPulse] = set()

    def checked(pulse: AnyPulse, field: str) -> AnyPulse:
        progress(0.0)
        if pulse not in passed:
            check_pulse(rig, pulse, grid, field)
            passed.add(pulse)
        return pulse

    return lambda sequence: map_pulses(sequence, checked)


def _too_strong_together(rig: Rig, layout: Layout, grid: AwgGrid, load: Load, share: float) -> InputError:
    longer = {}
    for field, pulse in list({slot.field: slot.pulse for slot in layout.slots}.items())[:MOST_NAMED]:
        if isinstance(pulse, Stretchable):
            duration = shortest_duration(rig, pulse, grid, field, share)
            if duration > (pulse.duration_s or 0):
                longer[field] = duration
    advice = " and ".join(f"{field} to {duration:.9g} s" for field, duration in longer.items())
    return OverLimit(
        "sequence",
        f"each pulse fits alone, but with ring-down, earlier shots and any compensation the shot {load}; "
        + (f"try lengthening {advice}" if advice else "use weaker pulses, or put them further apart"),
        value=load.value,
        limit=load.limit,
        ratio=load.ratio,
        shortest_duration_s=max(longer.values(), default=None),
    )
