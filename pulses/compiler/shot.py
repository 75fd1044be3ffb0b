"""A shot: an AWG program with the times that it realises."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

import numpy as np

from pulses.arrays import Floats, outside
from pulses.chain.drive import Turn
from pulses.chain.receiver import blind_stretches
from pulses.compiler.chirps import chirp_warnings
from pulses.compiler.cycle import CycleStep, cycle_of
from pulses.compiler.kinds import Slot, kind_of
from pulses.compiler.offsets import hold_warnings, unrolled
from pulses.program.grid import AwgGrid
from pulses.program.program import Program
from pulses.spec.pulse import AnyPulse, IdealPulse, adiabaticity_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, pulses_of

MOST_NAMED = 4
"""Pulses that a message names, out of the thousands that a custom sequence may have."""
_Placed = TypeVar("_Placed", Slot, "TimedPulse")


@dataclass(frozen=True)
class TimedPulse:
    """A pulse as it plays, with nothing left to a default."""

    pulse: AnyPulse
    start_s: float
    stop_s: float
    field: str
    """Where it stands in the request, such as `sequence.excite` or `sequence.pulses.3`."""

    @property
    def adiabaticity(self) -> float | None:
        """Of a chirp: ω₁² / |dω/dt| at its centre, for the nominal coupling."""
        return adiabaticity_of(self.pulse)

    @property
    def axis_deg(self) -> float:
        """The pulse's phase as the carrier sees it at `start_s`, with what its offset has added by then."""
        return (self.pulse.phase_deg or 0) + 360 * (self.pulse.offset_hz * self.start_s % 1)


@dataclass(frozen=True, eq=False)
class Shot:
    """One repetition of a sequence. Times are on the waveform's clock: sample n starts at n / rate.

    With a phase cycle, `program` holds each step's shot in turn, and the times count from the start of each.
    """

    rig: Rig
    sequence: AnySequence
    """The sequence as asked, with every default filled in."""
    grid: AwgGrid
    program: Program
    pulses: tuple[TimedPulse, ...]
    windows_s: tuple[tuple[float, float], ...]
    lead_in_s: float
    """The sequence's own time 0."""
    tau_s: float | None
    """The realised τ. A custom sequence has none."""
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
    def blind_s(self) -> Floats:
        """The start and the stop of each time in which the receiver is blind, with shape (stretches, 2)."""
        if not self.rig.goes_blind:
            return np.zeros((0, 2))
        return blind_stretches(self.rig, self.program) / self.program.sample_rate_hz

    @property
    def seen_windows_s(self) -> tuple[tuple[float, float], ...]:
        """The part of each window that the receiver sees. Of one that it misses whole, the start equals the stop."""
        if not (self.windows_s and len(blind_s := self.blind_s)):
            return self.windows_s
        return tuple((start, stop) for start, stop in outside(np.array(self.windows_s), blind_s).tolist())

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
            replace(self, sequence=plain, program=program, pulses=tuple(in_step(self.pulses, step)))
            for program, step in zip(self.program.shots(), cycle_of(self.sequence), strict=True)
        ]


def timing_warnings(shot: Shot) -> list[str]:
    """What there is to say of the shot's timing, such as a τ that was rounded or a chirp that is too short."""
    rate = shot.program.sample_rate_hz
    slots = [Slot(timed.pulse, timed.start_s * rate, timed.stop_s * rate, timed.field) for timed in shot.pulses]
    of_pulses = (
        warning
        for pulse, field in pulses_of(shot.sequence)
        for warning in (*chirp_warnings(pulse, field), *hold_warnings(shot.rig, pulse, field, rate))
    )
    return [
        *kind_of(shot.sequence).warnings(shot.rig, shot.tau_s, rate),
        *islice(of_pulses, MOST_NAMED),
        *(f"{reason}." for reason in unrolled(shot.rig, slots, rate)),
    ]


def turns_of(pulses: tuple[TimedPulse, ...]) -> tuple[Turn, ...]:
    """The ideal pulses, which no waveform can hold."""
    return tuple(
        Turn(timed.start_s, cmath.rect(math.radians(pulse.angle_deg or 0), math.radians(timed.axis_deg)))
        for timed in pulses
        if isinstance(pulse := timed.pulse, IdealPulse)
    )


def in_step(placed: Sequence[_Placed], step: CycleStep) -> list[_Placed]:
    """The pulses with the phases that they have in this step of a cycle."""
    turned = step.turned([(one.pulse, one.field) for one in placed])
    return [one if pulse is one.pulse else replace(one, pulse=pulse) for one, pulse in zip(placed, turned, strict=True)]
