"""The signal chain between the AWG and the resonator, in both directions."""

import numpy as np

from pulses.arrays import Complexes
from pulses.solver.drive import Drive, Turn
from pulses.spec.rig import Rig
from pulses.waveform.program import Program

_SHORTEST_SILENCE = 64
"""Zeros in a row that end a burst."""


def drive_of(rig: Rig, volts: Complexes) -> Complexes:
    """The drive ω that I + iQ produce."""
    return volts * rig.drive_per_volt


def volts_for(rig: Rig, drive: Complexes) -> Complexes:
    """The I + iQ that produce the drive ω."""
    return drive / rig.drive_per_volt


def strongest_drive(rig: Rig, volts: float) -> float:
    """The largest |ω| that the chain delivers in every phase with the AWG within that many volts."""
    return volts * rig.drive_per_volt


def played_drive(rig: Rig, program: Program, turns: tuple[Turn, ...] = ()) -> Drive:
    """What reaches the resonator when the AWG plays the program."""
    values, bursts, stored = [np.zeros(0, complex)], [], 0
    for segment in program.segments:
        active = np.flatnonzero((segment.i != 0) | (segment.q != 0))
        breaks = np.flatnonzero(np.diff(active) > _SHORTEST_SILENCE)
        starts = np.concatenate([active[:1], active[breaks + 1]])
        lengths = np.concatenate([active[breaks], active[-1:]]) + 1 - starts
        volts = program.segment_volts(segment) if len(active) else values[0]
        values += [drive_of(rig, volts[start : start + n]) for start, n in zip(starts, lengths, strict=True)]
        bursts.append(np.column_stack([starts, lengths, stored + np.cumsum(lengths) - lengths]))
        stored += int(lengths.sum())

    played, position = [np.zeros((0, 3), np.int64)], 0
    for index, plays in program.steps:
        length = len(program.segments[index])
        if len(bursts[index]):
            repeated = np.tile(bursts[index], (plays, 1))
            repeated[:, 0] += position + np.repeat(length * np.arange(plays), len(bursts[index]))
            played.append(repeated)
        position += length * plays
    starts, lengths, sources = np.ascontiguousarray(np.concatenate(played).T, np.int64)
    return Drive(float(program.sample_rate_hz), position, starts, lengths, sources, np.concatenate(values), turns)
