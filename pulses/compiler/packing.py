"""Cut a timeline into segments and loops that an AWG's sequencer can hold.

The shot is cut wherever a burst begins, so the periods of a train come out equal and become one loop. Where the
pulses repeat in groups, as in an XY train, each group stays in one piece.
A long stretch in which nothing changes becomes a loop over a short segment.
"""

import hashlib
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import accumulate, groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from pulses.arrays import Complexes
from pulses.compiler.timeline import Timeline
from pulses.errors import AwgFull, InputError
from pulses.memory import reserved
from pulses.program.grid import AwgGrid
from pulses.program.program import GATE, PROTECT, TRIGGER, Program, Segment
from pulses.progress import Progress

ADVICE = "lower awg.sample_rate_hz, or use fewer or shorter pulses"
_BYTES_STORED, _BYTES_IN_WORK = 17, 48
"""For each stored sample of the ideal AWG, with its markers; and for each of the segment that is being rendered."""
_STEP_WORTH = 1000
"""A step of the sequencer is worth this many samples of memory: each costs commands to load and verify."""
_FEWEST_LOOPS = 4
"""A looped silence costs two more steps and a segment, so fewer plays than this save nothing."""
_GROUP_SHARE = 0.25
"""Of the AWG's memory. A longer group of pulses is cut up, since each shot of a phase cycle may need its own."""


class _Cut(NamedTuple):
    """The content of a stretch, in times from its own start. Equal cuts make equal segments."""

    length: int
    bursts: tuple[tuple[int, int, int], ...]
    """(start, stop, which array)"""
    markers: tuple[tuple[int, int, int], ...]
    """(start, stop, bit)"""


_Step = tuple[_Cut, int]


def pack(timelines: list[Timeline], repeats: int, grid: AwgGrid, progress: Progress) -> Program:
    """Quantise shots into one program. Raises `AwgFull` unless the AWG could hold it with each shot so many times."""
    arrays = _Arrays()
    packers = [_Packer(timeline, grid, arrays.key) for timeline in timelines]
    shots, cuts = _arranged(packers, repeats, grid, progress)
    lengths = [cut.length for cut in cuts]
    with reserved(_BYTES_STORED * sum(lengths) + _BYTES_IN_WORK * max(lengths), "sequence", ADVICE):
        segments = tuple(_render(cut, arrays, timelines[0].idle, grid, progress) for cut in cuts)
    order = tuple((cuts[cut], plays) for shot in shots for cut, plays in shot)
    waits = tuple(accumulate(map(len, shots[:-1]), initial=0))
    return Program(grid.sample_rate_hz, grid.volts_per_code, segments, order, waits)


def check_packing(timelines: list[Timeline], repeats: int, grid: AwgGrid, progress: Progress) -> None:
    """Raise what `pack` would, without reading a sample. Bursts count as equal if they share their array."""
    unrolled = sum(timeline.samples for timeline in timelines)
    if unrolled > grid.usable_samples or len(timelines) > min(grid.most_steps(repeats), grid.max_segments):
        _arranged([_Packer(timeline, grid, id) for timeline in timelines], repeats, grid, progress)


def check_memory(samples: int, grid: AwgGrid) -> None:
    """Raise `InputError` if the AWG cannot store so many samples."""
    if samples > (limit := grid.usable_samples):
        message = f"even with loops it takes at least {samples} samples of AWG memory, and the limit is {limit}"
        raise AwgFull("sequence", f"{message}; {ADVICE}", value=samples, limit=limit)


def _arranged(
    packers: list["_Packer"], repeats: int, grid: AwgGrid, progress: Progress
) -> tuple[list[list[_Step]], dict[_Cut, int]]:
    """The steps of each shot, and the number of each distinct cut."""
    shortest = grid.min_length
    while True:
        shots: list[list[_Step]] = []
        cuts: dict[_Cut, int] = {}
        stored = 0
        for packer in packers:
            progress(0.0)
            shots.append(packer.steps(shortest))
            for cut, _ in shots[-1]:
                if cut not in cuts:
                    cuts[cut], stored = len(cuts), stored + cut.length
            check_memory(stored, grid)
        if sum(map(len, shots)) <= grid.most_steps(repeats) and len(cuts) <= grid.max_segments:
            return shots, cuts
        if shortest > max(packer.samples for packer in packers):
            message = f"its {repeats * len(shots)} shots are more than the AWG's sequencer can hold"
            limit = min(grid.max_steps, grid.max_segments)
            raise AwgFull(
                "sequence.phase_cycle", f"{message}; use a shorter phase cycle", value=len(shots), limit=limit
            )
        shortest *= 2  # fewer, longer segments


class _Arrays(dict[int, Complexes]):
    """The bursts' samples by a key that equal ones share, also from one shot to the next."""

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

    def __init__(self, timeline: Timeline, grid: AwgGrid, key_of: Callable[[Complexes], int]) -> None:
        self._grid, self.samples, self._period = grid, timeline.samples, timeline.period
        self._bursts = [(burst.start, burst.stop, key_of(burst.volts)) for burst in timeline.bursts]
        markers = {GATE: timeline.gates, TRIGGER: timeline.triggers, PROTECT: timeline.protects}
        self._markers = [[(start, stop, bit) for start, stop in high] for bit, high in markers.items() if high]

    def steps(self, shortest: int) -> list[_Step]:
        """The shot as (cut, plays) in order, with no cut shorter than `shortest` samples."""
        shortest = self._up(shortest)
        edges = [0]
        for edge in self._possible_edges(shortest):
            if edge - edges[-1] >= shortest:
                edges.append(edge)
        steps: list[_Step] = []
        spans = list(pairwise([*edges, self.samples]))
        for cut, equal in groupby(spans, key=lambda span: self._cut(*span)):
            (start, stop), *others = equal
            plays, parts = 1 + len(others), self._without_silences(start, stop, shortest)
            saved = cut.length - sum(part.length for part in {part for part, _ in parts})
            steps += parts * plays if saved > _STEP_WORTH * (len(parts) * plays - 1) else [(cut, plays)]
        most = self._grid.max_loops
        return [(cut, min(most, plays - done)) for cut, plays in steps for done in range(0, plays, most)]

    def _possible_edges(self, shortest: int) -> list[int]:
        """The last place for a cut before each burst, unless it is near the shot's ends or inside a whole group."""
        granularity = self._grid.granularity
        edges = [start // granularity * granularity for start, _, _ in self._bursts]
        repeating = edges[1] if edges[1:] else 0
        edges = [edge for edge in edges if shortest <= edge <= self.samples - shortest]
        group = math.lcm(self._period or 0, granularity)
        if not 0 < group <= _GROUP_SHARE * self._grid.usable_samples or not edges:
            return edges
        first = max(edges[0], repeating)
        end = first + (edges[-1] - first) // group * group
        return [edge for edge in edges if not first < edge < end or (edge - first) % group == 0]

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
        markers = (item for marker in self._markers for item in _reaching(marker, start, stop))
        clipped = tuple((max(a, start) - start, min(b, stop) - start, bit) for a, b, bit in markers)
        return _Cut(stop - start, bursts, clipped)

    def _up(self, samples: int) -> int:
        return -(-samples // self._grid.granularity) * self._grid.granularity


def _render(cut: _Cut, arrays: _Arrays, idle_volts: complex, grid: AwgGrid, progress: Progress) -> Segment:
    """The cut's codes and markers."""
    progress(0.0)
    i, q = np.zeros((2, cut.length), float if grid.max_code is None else np.int16)
    idle = idle_volts if grid.max_code is None else np.round(idle_volts / grid.volts_per_code)
    i[:], q[:] = idle.real, idle.imag
    markers = np.zeros(cut.length, np.uint8)
    for start, stop, key in cut.bursts:
        low, high = max(start, 0), min(stop, cut.length)
        codes = arrays[key][low - start : high - start] / grid.volts_per_code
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
    return items[bisect_right(items, start, key=itemgetter(1)) : bisect_left(items, stop, key=itemgetter(0))]
