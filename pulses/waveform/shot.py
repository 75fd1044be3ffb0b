"""Compile a sequence into a shot: an AWG program with the times that it realises."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from pulses.errors import InputError, OverLimit
from pulses.solver.drive import Turn
from pulses.solver.ensemble import Ensemble
from pulses.solver.solve import Progress
from pulses.spec.pulse import AnyPulse, IdealPulse, ShapedPulse, StoredPulse, Stretchable
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, Cpmg, Custom, map_pulses
from pulses.waveform.back_action import compensate
from pulses.waveform.grid import AwgGrid
from pulses.waveform.headroom import Load, fitted, program_load, shortest_duration
from pulses.waveform.layout import Layout, check_length, default_window_s, lay_out
from pulses.waveform.packing import pack
from pulses.waveform.program import Program
from pulses.waveform.shapes import angles_of
from pulses.waveform.timeline import Burst, sample_layout, with_markers

_ATTEMPTS = 6


@dataclass(frozen=True)
class TimedPulse:
    """A pulse as it plays, with nothing left to a default."""

    pulse: AnyPulse
    start_s: float
    stop_s: float


@dataclass(frozen=True, eq=False)
class Shot:
    """One repetition of a sequence. Times are on the waveform's clock: sample n starts at n / rate."""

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

    @property
    def duration_s(self) -> float:
        return self.program.samples / self.program.sample_rate_hz


def compile_shot(
    rig: Rig,
    sequence: AnySequence,
    grid: AwgGrid,
    *,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Shot:
    """Deconvolve, sample and quantise a sequence. Raises `InputError` rather than clip or rescale.

    `relaxation` and `progress` matter only to the compensation of back-action, which runs the solver.
    """
    check_length(sequence, grid)
    asked, share = _with_angles(sequence), 1.0
    if isinstance(asked, Custom):  # it may have thousands of pulses to fit, so find an overlap first
        lay_out(rig, asked, grid)
    for attempt in range(_ATTEMPTS):
        resolved = _with_durations(rig, asked, grid, share)
        layout = lay_out(rig, resolved, grid)
        rate = grid.sample_rate_hz
        pulses = tuple(TimedPulse(slot.pulse, slot.start / rate, slot.stop / rate) for slot in layout.slots)
        bursts = sample_layout(rig, layout, grid)
        if sequence.compensate_back_action:
            ensemble = Ensemble.of(rig, sequence.repetition_rate_hz)
            bursts = compensate(ensemble, layout, bursts, turns_of(pulses), grid, relaxation, progress)
        load = _volts_load(rig, bursts, grid)
        if load.fits:
            program = pack(with_markers(rig, layout, bursts, grid), grid)
            load = program_load(rig, program, sequence.repetition_rate_hz)
        if load.fits:
            windows = tuple((start / rate, stop / rate) for start, stop in layout.windows)
            tau = None if layout.tau is None else layout.tau / rate
            return Shot(rig, resolved, grid, program, pulses, windows, layout.lead_in / rate, tau)
        # Each pulse fits alone, but ring-down or compensation adds to it. Those left to choose give way.
        share /= load.ratio * (1 + 1e-3 * 4**attempt)
        if _with_durations(rig, asked, grid, share) == resolved:
            break
    raise _too_strong_together(rig, layout, grid, load, share)


def turns_of(pulses: tuple[TimedPulse, ...]) -> tuple[Turn, ...]:
    """The ideal pulses, which no waveform can hold."""
    return tuple(
        Turn(timed.start_s, cmath.rect(math.radians(pulse.angle_deg or 0), math.radians(pulse.phase_deg or 0)))
        for timed in pulses
        if isinstance(pulse := timed.pulse, IdealPulse)
    )


def _volts_load(rig: Rig, bursts: list[Burst], grid: AwgGrid) -> Load:
    arrays = {id(burst.volts): burst.volts for burst in bursts}.values()
    peak = max((float(np.abs(grid.quantise(volts)).max()) for volts in arrays), default=0.0)
    return Load("awg.max_volts", peak, rig.awg.max_volts, "V", peak / rig.awg.max_volts)


def _too_strong_together(rig: Rig, layout: Layout, grid: AwgGrid, load: Load, share: float) -> InputError:
    shaped = {slot.pulse: slot.field for slot in layout.slots if isinstance(slot.pulse, Stretchable)}
    longer = {}
    for pulse, field in list(shaped.items())[:4]:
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


def _with_angles(sequence: AnySequence) -> AnySequence:
    usual = {
        "sequence.excite": (90.0, 90.0),
        "sequence.refocus": (180.0, 0.0 if isinstance(sequence, Cpmg) else 90.0),
    }

    def filled(pulse: AnyPulse, field: str) -> AnyPulse:
        if isinstance(pulse, StoredPulse):
            raise InputError(field, "only the service can look up a stored design; give the design's pulse itself")
        if not isinstance(pulse, ShapedPulse | IdealPulse):
            return pulse
        usual_angle, usual_phase = usual.get(field, (None, 0.0))
        angle = usual_angle if pulse.angle_deg is None else pulse.angle_deg
        if angle is None:
            raise InputError(f"{field}.angle_deg", "a pulse in a custom sequence needs its angle, such as 90 or 180")
        if (angles := angles_of(pulse.shape)) and angle not in angles:
            message = f"{pulse.shape} exists for {' and '.join(f'{a:g}°' for a in angles)} only, not {angle:g}°"
            raise InputError(f"{field}.angle_deg", message, value=angle, limit=angles)
        phase = usual_phase if pulse.phase_deg is None else pulse.phase_deg
        return pulse.model_copy(update={"angle_deg": angle, "phase_deg": phase})

    return map_pulses(sequence, filled)


def _with_durations(rig: Rig, sequence: AnySequence, grid: AwgGrid, share: float) -> AnySequence:
    sequence = map_pulses(sequence, lambda pulse, field: fitted(rig, pulse, grid, field, share))
    if isinstance(sequence, Custom) or sequence.window_s is not None:
        return sequence
    return sequence.model_copy(update={"window_s": default_window_s(rig, sequence)})
