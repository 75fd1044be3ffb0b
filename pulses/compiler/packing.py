"""Cut a timeline into segments and loops that an AWG's sequencer can hold.

The shot is cut wherever a burst begins, so the periods of a train come out equal and become one loop.
A long stretch in which nothing changes becomes a loop over a short segment.
"""

import hashlib
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise

import numpy as np

from pulses.arrays import Complexes
from pulses.compiler.timeline import Timeline
from pulses.errors import InputError
from pulses.program.grid import AwgGrid
from pulses.program.program import GATE, TRIGGER, Program, Segment

_STEP_WORTH = 1000
"""A step of the sequencer is worth this many samples of memory: each costs commands to load and verify."""
_FEWEST_LOOPS = 4
"""A looped silence costs two more steps and a segment, so fewer plays than this save nothing."""


@dataclass(frozen=True)
class _Cut:
    """The content of a stretch, in times from its own start. Equal cuts make equal segments."""

    length: int
    bursts: tuple[tuple[int, int, int], ...]
    """(start, stop, which array)"""
    markers: tuple[tuple[int, int, int], ...]
    """(start, stop, bit)"""


_Step = tuple[_Cut, int]


def pack(timelines: list[Timeline], grid: AwgGrid) -> Program:
    """Quantise the shots of a cycle into one program, or say which resource they exceed."""
    arrays = _Arrays()
    packers, shortest = [_Packer(timeline, grid, arrays) for timeline in timelines], grid.min_length
    while True:
        shots = [packer.steps(shortest) for packer in packers]
        steps = [step for shot in shots for step in shot]
        cuts = {cut: index for index, cut in enumerate(dict.fromkeys(cut for cut, _ in steps))}
        _check_memory(sum(cut.length for cut in cuts), grid)
        if len(steps) <= grid.max_steps and len(cuts) <= grid.max_segments:
            segments = tuple(packers[0].render(cut) for cut in cuts)
            order = tuple((cuts[cut], plays) for cut, plays in steps)
            waits = tuple(accumulate(map(len, shots[:-1]), initial=0))
            return Program(grid.sample_rate_hz, grid.volts_per_code, segments, order, waits)
        if shortest > timelines[0].samples:
            message = f"its {len(shots)} shots are more than the AWG's sequencer can hold; use a shorter phase cycle"
            raise InputError(
                "sequence.phase_cycle", message, value=len(shots), limit=min(grid.max_steps, grid.max_segments)
            )
        shortest *= 2  # fewer, longer segments


def _check_memory(samples: int, grid: AwgGrid) -> None:
    limit = grid.usable_samples
    if samples > limit:
        raise InputError(
            "sequence",
            f"even with loops it takes {samples} samples of AWG memory, and the limit is {limit}; "
            "lower awg.sample_rate_hz or shorten the sequence",
            value=samples,
            limit=limit,
        )


class _Arrays(dict[int, Complexes]):
    """The bursts' samples by a key that equal ones share, also from one shot of a cycle to the next."""

    def __init__(self) -> None:
        self._by_identity: dict[int, int] = {}
        self._by_content: dict[bytes, int] = {}

    def key(self, volts: Complexes) -> int:
        """The key of these samples. Each array is hashed once."""
        if id(volts) not in self._by_identity:
            key = self._by_content.setdefault(hashlib.sha256(np.ascontiguousarray(volts).data).digest(), id(volts))
            self._by_identity[id(volts)], self[key] = key, volts
        return self._by_identity[id(volts)]


class _Packer:
    """Cuts the timeline of one shot."""

    def __init__(self, timeline: Timeline, grid: AwgGrid, arrays: _Arrays) -> None:
        self._grid, self._samples, self._arrays = grid, timeline.samples, arrays
        self._idle = timeline.idle / grid.volts_per_code
        self._bursts = [(burst.start, burst.stop, arrays.key(burst.volts)) for burst in timeline.bursts]
        self._gates = [(start, stop, GATE) for start, stop in timeline.gates]
        self._triggers = [(start, stop, TRIGGER) for start, stop in timeline.triggers]

    def steps(self, shortest: int) -> list[_Step]:
        """The shot as (cut, plays) in order, with no cut shorter than `shortest` samples."""
        shortest = self._up(shortest)
        edges = [0]
        for start, _, _ in self._bursts:
            edge = start // self._grid.granularity * self._grid.granularity
            if edge - edges[-1] >= shortest and self._samples - edge >= shortest:
                edges.append(edge)
        steps: list[_Step] = []
        spans = list(pairwise([*edges, self._samples]))
        for cut, equal in groupby(spans, key=lambda span: self._cut(*span)):
            (start, stop), *others = equal
            plays, parts = 1 + len(others), self._without_silences(start, stop, shortest)
            saved = cut.length - sum(part.length for part in {part for part, _ in parts})
            steps += parts * plays if saved > _STEP_WORTH * (len(parts) * plays - 1) else [(cut, plays)]
        most = self._grid.max_loops
        return [(cut, min(most, plays - done)) for cut, plays in steps for done in range(0, plays, most)]

    def _without_silences(self, start: int, stop: int, shortest: int) -> list[_Step]:
        """A stretch of the shot, with each long silence in it replaced by a loop over a short one."""
        idle = self._up(max(shortest, _STEP_WORTH))
        whole, steps, done = self._cut(start, stop), [], start
        changes = sorted({0, whole.length, *(t for item in whole.bursts + whole.markers for t in item[:2])})
        for low, high in pairwise(start + min(max(change, 0), whole.length) for change in changes):
            first = max(self._up(low), done + shortest) if low > done else done
            plays = (min(high, stop - shortest) - first) // idle
            if plays >= _FEWEST_LOOPS and not (silence := self._cut(first, first + idle)).bursts:
                steps += [(self._cut(done, first), 1)] if first > done else []
                steps.append((silence, plays))
                done = first + plays * idle
        return [*steps, (self._cut(done, stop), 1)]

    def _cut(self, start: int, stop: int) -> _Cut:
        bursts = tuple((a - start, b - start, key) for a, b, key in _reaching(self._bursts, start, stop))
        markers = _reaching(self._gates, start, stop) + _reaching(self._triggers, start, stop)
        clipped = tuple((max(a, start) - start, min(b, stop) - start, bit) for a, b, bit in markers)
        return _Cut(stop - start, bursts, clipped)

    def _up(self, samples: int) -> int:
        return -(-samples // self._grid.granularity) * self._grid.granularity

    def render(self, cut: _Cut) -> Segment:
        """The cut's codes and markers."""
        grid = self._grid
        i, q = np.zeros((2, cut.length), float if grid.max_code is None else np.int16)
        idle = self._idle if grid.max_code is None else np.round(self._idle)
        i[:], q[:] = idle.real, idle.imag
        markers = np.zeros(cut.length, np.uint8)
        for start, stop, key in cut.bursts:
            low, high = max(start, 0), min(stop, cut.length)
            codes = self._arrays[key][low - start : high - start] / grid.volts_per_code
            if grid.max_code is not None:
                codes = np.round(codes)
                if (largest := max(np.abs(codes.real).max(), np.abs(codes.imag).max())) > grid.max_code:
                    volts = float(largest * grid.volts_per_code)
                    message = f"the drive reaches {volts:.6g} V, beyond the DAC's range of {grid.range_volts:g} V"
                    raise InputError("sequence", message, value=volts, limit=grid.range_volts)
            i[low:high], q[low:high] = codes.real, codes.imag
        for start, stop, bit in cut.markers:
            markers[start:stop] |= bit
        return Segment(i, q, markers)


def _reaching(items: list[tuple[int, int, int]], start: int, stop: int) -> list[tuple[int, int, int]]:
    """Of ordered intervals that do not overlap, those that reach into [start, stop)."""
    return items[bisect_right(items, start, key=lambda i: i[1]) : bisect_left(items, stop, key=lambda i: i[0])]
