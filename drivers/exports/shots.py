"""A playlist seen shot by shot, without unrolling its loops. Positions and lengths are in samples."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, count, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.contract import Playlist

Interval = tuple[int, int]
"""The first sample, and the one after the last."""
_LONGEST_GROUP = 64
"""Shots in a group that repeats: the longest phase cycle."""
_PERIOD_DIGITS = 3
"""A period within a thousandth of a sample of a whole number is that number, but for floating-point error."""


class Shot:
    """The steps of one shot, as pairs of a segment's index and its number of plays."""

    def __init__(self, playlist: Playlist, steps: Sequence[tuple[int, int]]) -> None:
        self.steps, self._segments = steps, playlist.segments
        self._starts = list(accumulate((len(self._segments[k].i) * plays for k, plays in steps), initial=0))
        self.samples = self._starts[-1]

    def unrolled(self, in_segment: Sequence[Sequence[Interval]]) -> list[Interval]:
        """Intervals that are given for each segment, on the shot's clock. Those that touch are joined."""
        found: list[Interval] = []
        for (index, plays), (first, end) in zip(self.steps, pairwise(self._starts), strict=True):
            own, length = in_segment[index], (end - first) // plays
            if list(own) == [(0, length)]:
                found.append((first, end))
            elif own:
                found += [(at + start, at + stop) for at in range(first, end, length) for start, stop in own]
        return joined(found)

    def pieces(self, start: int, stop: int) -> tuple[tuple[int, int, int], ...]:
        """Where a stretch of the shot is stored: (segment's index, start, stop) for each piece of it."""
        pieces = []
        while start < stop:
            step = bisect_right(self._starts, start) - 1
            index = self.steps[step][0]
            length = len(self._segments[index].i)
            low = (start - self._starts[step]) % length
            high = min(length, low + stop - start)
            pieces.append((index, low, high))
            start += high - low
        return tuple(pieces)


def shots_of(playlist: Playlist) -> list[Shot]:
    """The shots of the phase cycle, in order."""
    return [Shot(playlist, steps) for steps in playlist.shot_steps()]


def runs_of(playlist: Playlist) -> list[tuple[list[Shot], int]]:
    """The shots in groups, each with how often it plays in a row, as the points of a scan do."""
    listed, numbers = playlist.shot_steps(), dict[object, int]()
    order, runs, first = [numbers.setdefault(tuple(steps), len(numbers)) for steps in listed], [], 0

    def plays_of(size: int) -> int:
        group = order[first : first + size]
        return next(k for k in count(1) if order[first + k * size : first + (k + 1) * size] != group)

    while first < len(order):
        size = max(range(1, _LONGEST_GROUP + 1), key=lambda size: size * (plays_of(size) - 1))
        plays = plays_of(size)
        runs.append(([Shot(playlist, steps) for steps in listed[first : first + size]], plays))
        first += size * plays
    return runs


def period_samples(playlist: Playlist) -> int:
    """The repetition period, rounded up so that the shots never come faster than was asked."""
    return math.ceil(round(playlist.sample_rate_hz / playlist.repetition_rate_hz, _PERIOD_DIGITS))


def rest_samples(playlist: Playlist, shot: Shot, granularity: int, min_length: int) -> int:
    """The wait after a shot that fills its period, rounded up to a length that the system can play."""
    rest = period_samples(playlist) - shot.samples
    return max(min_length, -(-rest // granularity) * granularity) if rest > 0 else 0


def runs(mask: NDArray[Any]) -> list[Interval]:
    """The stretches in which a one-dimensional array is not zero."""
    edges = np.flatnonzero(np.diff(mask.astype(bool), prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def joined(intervals: list[Interval], min_gap: int = 1) -> list[Interval]:
    """The intervals in order, with any that are less than ``min_gap`` apart made into one."""
    result: list[Interval] = []
    for start, stop in sorted(intervals):
        if result and start - result[-1][1] < min_gap:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        else:
            result.append((start, stop))
    return result
