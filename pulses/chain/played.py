"""From a program's samples to the drive that reaches the resonator."""

import numpy as np

from pulses.arrays import Complexes
from pulses.chain.bursts import Burst, superpose
from pulses.chain.chain import chain_of, drive_of
from pulses.chain.drive import Drive, Turn
from pulses.program.program import GATE, Program, Segment
from pulses.spec.rig import Rig

_SHORTEST_SILENCE = 64
"""So many zeros in a row end a burst. Fewer are cheaper to keep than to skip."""


def played_drive(rig: Rig, program: Program, turns: tuple[Turn, ...] = ()) -> Drive:
    """The drive that reaches the resonator in the program's first shot. `turns` are the shot's ideal pulses."""
    program, chain = program.shots()[0], chain_of(rig.line, program.sample_rate_hz)
    active = [_active(program, segment, gated=not chain.clean) for segment in program.segments]
    delivered: dict[tuple[int, float], Complexes] = {}
    bursts, position = [], 0
    for index, plays in program.steps:
        length = len(program.segments[index])
        for origin in range(position, position + plays * length, length) if active[index] else ():
            for burst in active[index]:
                key = id(burst.volts), chain.turns_at(origin + burst.start)
                if key not in delivered:
                    delivered[key] = chain.deliver(burst.volts, key[1])
                start = origin + burst.start - chain.spread
                bursts.append(Burst(start, delivered[key]) if start >= 0 else Burst(0, delivered[key][-start:]))
        position += plays * length
    return drive_from(rig, superpose(bursts), program.sample_rate_hz, position, turns)


def drive_from(rig: Rig, bursts: list[Burst], sample_rate_hz: float, samples: int, turns: tuple[Turn, ...]) -> Drive:
    """The drive of bursts of wanted volts, cut off at the end of the shot."""
    arrays = {id(burst.volts): burst.volts for burst in bursts}
    places = dict(zip(arrays, np.cumsum([0, *map(len, arrays.values())]).tolist(), strict=False))
    rows = [(burst.start, min(burst.stop, samples) - burst.start, places[id(burst.volts)]) for burst in bursts]
    starts, lengths, sources = np.ascontiguousarray(np.array(rows, np.int64).reshape(-1, 3).T)
    values = drive_of(rig, np.concatenate([np.zeros(0, complex), *arrays.values()]))
    return Drive(float(sample_rate_hz), samples, starts, lengths, sources, values, turns)


def _active(program: Program, segment: Segment, gated: bool) -> list[Burst]:
    """The stretches of a segment that drive. Through a mixer zero volts are not silence, so there the gate decides."""
    active = np.flatnonzero(segment.markers & GATE if gated else (segment.i != 0) | (segment.q != 0))
    breaks = np.flatnonzero(np.diff(active) > (1 if gated else _SHORTEST_SILENCE))
    starts, stops = np.concatenate([active[:1], active[breaks + 1]]), np.concatenate([active[breaks], active[-1:]]) + 1
    pieces = (Segment(segment.i[a:b], segment.q[a:b], segment.markers[a:b]) for a, b in zip(starts, stops, strict=True))
    return [Burst(start, program.segment_volts(piece)) for start, piece in zip(starts.tolist(), pieces, strict=True)]
