"""The program that an AWG plays: one shot, or the shots of a phase cycle or a scan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulses.arrays import Complexes, Ints, runs

GATE = 1
"""The marker bit that is high round the drive."""
TRIGGER = 2
"""The marker bit that is high during an acquisition window."""
PROTECT = 4
"""The marker bit that is high while the receiver must be protected, on a rig that asks for it."""
_PIECE = 1 << 18
"""Samples that are turned into volts at a time, so that a long segment needs only some megabytes."""


@dataclass(frozen=True, eq=False)
class Segment:
    """Signed int16 DAC codes, or float64 volts on the ideal AWG, with a byte of markers per sample."""

    i: NDArray[Any]
    q: NDArray[Any]
    markers: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.i)


@dataclass(frozen=True, eq=False)
class Program:
    """Segments, and the steps (segment index, plays) that put them in order. Sample n is at n / rate."""

    sample_rate_hz: float
    volts_per_code: float
    segments: tuple[Segment, ...]
    steps: tuple[tuple[int, int], ...]
    waits: tuple[int, ...] = (0,)
    """The steps that wait for a trigger. Each begins a shot."""

    @classmethod
    def joined(cls, programs: Sequence["Program"], repeats: int = 1) -> "Program":
        """Each program so many times, and then the next. A segment that several of them share is stored once."""
        places: dict[Segment, int] = {}
        steps: list[tuple[int, int]] = []
        waits: list[int] = []
        for program in programs:
            own = [(places.setdefault(program.segments[k], len(places)), plays) for k, plays in program.steps]
            for _ in range(repeats):
                waits += [len(steps) + wait for wait in program.waits]
                steps += own
        return replace(programs[0], segments=tuple(places), steps=tuple(steps), waits=tuple(waits))

    def parts(self, shots: int, repeats: int = 1) -> list["Program"]:
        """Undo `joined` for programs of so many shots each. A part holds only the segments that it plays."""
        singles = self.shots()
        return [self.joined(singles[first : first + shots]) for first in range(0, len(singles), shots * repeats)]

    def shots(self) -> list["Program"]:
        """Each shot as a program of its own. They share all the segments, and shots that are equal are one object."""
        listed = [self.steps[first:last] for first, last in pairwise([*self.waits, len(self.steps)])]
        distinct = {steps: replace(self, steps=steps, waits=(0,)) for steps in set(listed)}
        return [distinct[steps] for steps in listed]

    def distinct_shots(self) -> list["Program"]:
        """The `shots` without those that have played before."""
        return list(dict.fromkeys(self.shots()))

    @property
    def samples(self) -> int:
        """The length with loops unrolled."""
        return sum(len(self.segments[index]) * plays for index, plays in self.steps)

    @property
    def stored_samples(self) -> int:
        """The length in the AWG's memory, per channel."""
        return sum(map(len, self.segments))

    @cached_property
    def peak_volts(self) -> float:
        """The largest sqrt(I² + Q²)."""
        pieces = (
            Segment(one.i[start : start + _PIECE], one.q[start : start + _PIECE], one.markers[:0])
            for one in self.segments
            for start in range(0, len(one), _PIECE)
        )
        return max(float(np.abs(self.segment_volts(piece)).max()) for piece in pieces)

    def segment_volts(self, segment: Segment) -> Complexes:
        """I + iQ of one segment, in volts."""
        return np.asarray(segment.i * self.volts_per_code + 1j * (segment.q * self.volts_per_code), complex)

    def pieces(self, longest: int) -> Iterator[Segment]:
        """The whole shot in order, in pieces of at most `longest` samples."""
        for index, plays in self.steps:
            segment = self.segments[index]
            together = max(1, longest // len(segment))
            for done in range(0, plays, together):
                for start in range(0, len(segment), longest):
                    parts = (segment.i, segment.q, segment.markers)
                    yield Segment(*(np.tile(p[start : start + longest], min(together, plays - done)) for p in parts))

    def marker_edges(self, bit: int) -> Ints:
        """The samples at which a marker rises and falls, with shape (stretches, 2), without unrolling any wait.

        A stretch that crosses segments is listed in pieces that touch.
        """
        in_segment = {index: runs(self.segments[index].markers & bit > 0) for index in {k for k, _ in self.steps}}
        edges, position = [np.zeros((0, 2), np.int64)], 0
        for index, plays in self.steps:
            length, own = len(self.segments[index]), in_segment[index]
            if len(own) == 1 and own[0, 1] - own[0, 0] == length:
                edges.append(position + own * plays)
            elif len(own):
                edges.append((position + length * np.arange(plays)[:, None, None] + own).reshape(-1, 2))
            position += plays * length
        return np.concatenate(edges)

    def volts(self) -> Complexes:
        """I + iQ with loops unrolled."""
        return np.concatenate([np.tile(self.segment_volts(self.segments[k]), plays) for k, plays in self.steps])

    def markers(self) -> NDArray[np.uint8]:
        """The marker bytes with loops unrolled: bit 0 is the gate, bit 1 the trigger and bit 2 the protection."""
        return np.concatenate([np.tile(self.segments[index].markers, plays) for index, plays in self.steps])
