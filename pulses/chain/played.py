"""From a program's samples to the drive that reaches the resonator."""

from itertools import pairwise

import numpy as np

from pulses.arrays import runs
from pulses.chain.bursts import Burst, superpose
from pulses.chain.chain import chain_of, drive_of
from pulses.chain.drive import Drive, Turn
from pulses.memory import reserved
from pulses.program.program import GATE, Program, Segment
from pulses.spec.rig import Rig

_SHORTEST_SILENCE = 64
"""So many zeros in a row end a burst. Fewer are cheaper to keep than to skip."""
_BYTES_KEPT, _BYTES_IN_WORK = 64, 128
"""For each distinct sample of the drive; and for each of the burst that is going through the chain."""


def played_drive(rig: Rig, program: Program, turns: tuple[Turn, ...] = ()) -> Drive:
    """The drive that reaches the resonator in the program's first shot. `turns` are the shot's ideal pulses."""
    program, chain = program.shots()[0], chain_of(rig.line, program.sample_rate_hz)
    used = {index: program.segments[index] for index, _ in program.steps}
    active = {index: _active(segment, gated=not chain.clean) for index, segment in used.items()}
    places, position = [], 0  # where each stretch plays, and what makes its drive the same as another's
    for index, plays in program.steps:
        length = len(program.segments[index])
        for origin in range(position, position + plays * length, length) if active[index] else ():
            places += [(origin + a, (index, a, b, chain.turns_at(origin + a))) for a, b in active[index]]
        position += plays * length
    distinct = dict.fromkeys(key for _, key in places)
    lengths = [b - a + 2 * chain.spread for _, a, b, _ in distinct]
    # Stretches whose tails meet are added into a new one, which no loop shortens.
    joined = sum(
        b - a + chain.spread
        for (at, (_, a, b, _)), (then, _) in pairwise(places)
        if then - at - (b - a) < 2 * chain.spread
    )
    size = _BYTES_KEPT * (sum(lengths) + joined) + _BYTES_IN_WORK * max(lengths, default=0)
    with reserved(size, "sequence", "lower awg.sample_rate_hz, or use fewer or shorter pulses"):
        delivered = {}
        for index, a, b, phase in distinct:
            piece = Segment(used[index].i[a:b], used[index].q[a:b], used[index].markers[a:b])
            delivered[index, a, b, phase] = chain.deliver(program.segment_volts(piece), phase)
        bursts = [Burst(place - chain.spread, delivered[key]) for place, key in places]
        bursts = [burst if burst.start >= 0 else Burst(0, burst.volts[-burst.start :]) for burst in bursts]
        return drive_from(rig, superpose(bursts), program.sample_rate_hz, position, turns)


def drive_from(rig: Rig, bursts: list[Burst], sample_rate_hz: float, samples: int, turns: tuple[Turn, ...]) -> Drive:
    """The drive of bursts of wanted volts, cut off at the end of the shot."""
    arrays = {id(burst.volts): burst.volts for burst in bursts}
    places = dict(zip(arrays, np.cumsum([0, *map(len, arrays.values())]).tolist(), strict=False))
    rows = [(burst.start, min(burst.stop, samples) - burst.start, places[id(burst.volts)]) for burst in bursts]
    starts, lengths, sources = np.ascontiguousarray(np.array(rows, np.int64).reshape(-1, 3).T)
    values = drive_of(rig, np.concatenate([np.zeros(0, complex), *arrays.values()]))
    return Drive(float(sample_rate_hz), samples, starts, lengths, sources, values, turns)


def _active(segment: Segment, gated: bool) -> list[tuple[int, int]]:
    """The stretches of a segment that drive. Through a mixer zero volts are not silence, so there the gate decides."""
    found = runs(segment.markers & GATE > 0 if gated else (segment.i != 0) | (segment.q != 0))
    if len(found) > 1:
        apart = found[1:, 0] - found[:-1, 1] >= (1 if gated else _SHORTEST_SILENCE)
        found = np.column_stack([found[np.append(True, apart), 0], found[np.append(apart, True), 1]])
    return [(start, stop) for start, stop in found.tolist()]
