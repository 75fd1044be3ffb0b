"""Compile a sequence into a shot: an AWG program with the times that it realises."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from pulses.chain.chain import chain_of
from pulses.chain.drive import Turn
from pulses.chain.protection import check_amplifier_limits
from pulses.compiler.back_action import compensate
from pulses.compiler.cycle import CycleStep, cycle_of
from pulses.compiler.defaults import with_angles, with_durations
from pulses.compiler.headroom import Load, program_load, shortest_duration
from pulses.compiler.kinds import kind_of
from pulses.compiler.layout import Layout, check_length, lay_out
from pulses.compiler.packing import pack
from pulses.compiler.timeline import Timeline, prepared, sample_layout, with_markers
from pulses.errors import InputError, OverLimit
from pulses.program.grid import AwgGrid
from pulses.program.program import Program
from pulses.progress import Progress, stage
from pulses.solver import Ensemble
from pulses.spec.pulse import AnyPulse, IdealPulse, Stretchable
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, Custom, PlacedPulse

_ATTEMPTS = 6


@dataclass(frozen=True)
class TimedPulse:
    """A pulse as it plays, with nothing left to a default."""

    pulse: AnyPulse
    start_s: float
    stop_s: float
    field: str
    """Where it stands in the sequence."""


@dataclass(frozen=True, eq=False)
class Shot:
    """One repetition of a sequence. Times are on the waveform's clock: sample n starts at n / rate.

    With a phase cycle, `program` holds each step's shot in turn, and the times count from the start of each.
    """

    rig: Rig
    sequence: AnySequence
    """As asked, with every default filled in."""
    grid: AwgGrid
    program: Program
    pulses: tuple[TimedPulse, ...]
    windows_s: tuple[tuple[float, float], ...]
    lead_in_s: float
    """The sequence's own time 0."""
    tau_s: float | None
    """As realised; None for a custom sequence."""
    compiled_for: Rig | None = None
    """The rig that the waveform was made for, if that is not `rig`."""

    @property
    def exciting_index(self) -> int:
        """Which of `pulses` excites the spins: the sequence's `excite`, or else its first pulse."""
        return next((k for k, timed in enumerate(self.pulses) if timed.field == "sequence.excite"), 0)

    @property
    def duration_s(self) -> float:
        """The length of one shot, from its first sample to its last."""
        return self.program.samples / len(self.program.waits) / self.program.sample_rate_hz

    @property
    def weights(self) -> list[complex]:
        """Multiply each step's record by its weight and add them up."""
        return [step.weight for step in cycle_of(self.sequence)]

    def played_on(self, rig: Rig) -> "Shot":
        """The same waveform on another rig, as after a wrong calibration."""
        return replace(self, rig=rig, compiled_for=self.compiled_for or self.rig)

    def steps(self) -> list["Shot"]:
        """Each step of the phase cycle as a shot of its own."""
        if self.sequence.phase_cycle is None:
            return [self]
        plain = self.sequence.model_copy(update={"phase_cycle": None})
        return [
            replace(self, sequence=plain, program=program, pulses=_in_step(self.pulses, step))
            for program, step in zip(self.program.shots(), cycle_of(self.sequence), strict=True)
        ]


def compile_shot(
    rig: Rig, sequence: AnySequence, grid: AwgGrid, *, relaxation: bool = True, progress: Progress | None = None
) -> Shot:
    """Deconvolve, sample and quantise a sequence. Raises `InputError` rather than clip or rescale.

    `relaxation` and `progress` matter only to the compensation of back-action, which runs the solver.
    """
    check_length(sequence, grid)
    asked, cycle, share, rate = with_angles(sequence), cycle_of(sequence), 1.0, grid.sample_rate_hz
    for attempt in range(_ATTEMPTS):
        resolved = with_durations(rig, asked, grid, share)
        layout = lay_out(rig, resolved, grid)
        pulses = tuple(TimedPulse(slot.pulse, slot.start / rate, slot.stop / rate, slot.field) for slot in layout.slots)
        timelines = [
            _timeline(rig, resolved, layout, _in_step(pulses, step), grid, relaxation, stage(progress, k, len(cycle)))
            for k, step in enumerate(cycle)
        ]
        load = _volts_load(rig, timelines, grid)
        if load.fits:
            program = pack(timelines, grid)
            check_amplifier_limits(rig, program, sequence.repetition_rate_hz)
            load = program_load(rig, program, sequence.repetition_rate_hz)
        if load.fits:
            windows = tuple((start / rate, stop / rate) for start, stop in layout.windows)
            tau = None if layout.tau is None else layout.tau / rate
            return Shot(rig, resolved, grid, program, pulses, windows, layout.lead_in / rate, tau)
        # Each pulse fits alone, but ring-down, a phase or compensation adds to it. Those left to choose give way.
        share /= load.ratio * (1 + 1e-3 * 4**attempt)
        if attempt and with_durations(rig, asked, grid, share) == resolved:
            break
    raise _too_strong_together(rig, layout, grid, load, share)


def compile_pulse(rig: Rig, pulse: AnyPulse, grid: AwgGrid) -> Shot:
    """A shot of this pulse alone."""
    return compile_shot(rig, Custom(pulses=(PlacedPulse(start_s=0, pulse=pulse),)), grid)


def timing_warnings(shot: Shot) -> list[str]:
    """What the shot's kind of sequence has to say of its timing, such as a τ that was rounded."""
    return list(kind_of(shot.sequence).warnings(shot.rig, shot.tau_s, shot.program.sample_rate_hz))


def turns_of(pulses: tuple[TimedPulse, ...]) -> tuple[Turn, ...]:
    """The ideal pulses, which no waveform can hold."""
    return tuple(
        Turn(timed.start_s, cmath.rect(math.radians(pulse.angle_deg or 0), math.radians(pulse.phase_deg or 0)))
        for timed in pulses
        if isinstance(pulse := timed.pulse, IdealPulse)
    )


def _in_step(pulses: tuple[TimedPulse, ...], step: CycleStep) -> tuple[TimedPulse, ...]:
    turned = step.turned([(timed.pulse, timed.field) for timed in pulses])
    return tuple(replace(timed, pulse=pulse) for timed, pulse in zip(pulses, turned, strict=True))


def _timeline(
    rig: Rig,
    sequence: AnySequence,
    layout: Layout,
    pulses: tuple[TimedPulse, ...],
    grid: AwgGrid,
    relaxation: bool,
    progress: Progress,
) -> Timeline:
    slots = [replace(slot, pulse=timed.pulse) for slot, timed in zip(layout.slots, pulses, strict=True)]
    bursts = sample_layout(rig, slots, grid)
    if sequence.compensate_back_action:
        ensemble = Ensemble.of(rig, sequence.repetition_rate_hz)
        bursts = compensate(ensemble, layout, bursts, turns_of(pulses), grid, relaxation, progress)
    return with_markers(rig, layout, prepared(chain_of(rig.line, grid.sample_rate_hz), bursts), grid)


def _volts_load(rig: Rig, timelines: list[Timeline], grid: AwgGrid) -> Load:
    arrays = {id(burst.volts): burst.volts for timeline in timelines for burst in timeline.bursts}.values()
    peak = max(float(np.abs(grid.quantise(volts)).max()) for volts in (*arrays, np.array([timelines[0].idle])))
    return Load("awg.max_volts", peak, rig.awg.max_volts, "V", peak / rig.awg.max_volts)


def _too_strong_together(rig: Rig, layout: Layout, grid: AwgGrid, load: Load, share: float) -> InputError:
    longer = {}
    for field, pulse in list({slot.field: slot.pulse for slot in layout.slots}.items())[:4]:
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
