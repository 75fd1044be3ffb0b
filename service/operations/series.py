"""Long signals thinned for plotting."""

import math
from typing import Self

import numpy as np

from pulses import Program
from pulses.arrays import Complexes, Floats, Ints
from service.bodies import Body

MOST_POINTS = 6000
_KEPT_PER_BUCKET = 9
_BUCKETS = MOST_POINTS // _KEPT_PER_BUCKET


class Series(Body):
    """A complex signal to draw with straight lines: at most 6000 points, unevenly spaced on the waveform's clock."""

    time_s: list[float]
    real: list[float]
    imag: list[float]
    thinned: bool
    """Detail was left out. Every point is still a true one, and the extremes of each stretch are among them."""

    @classmethod
    def of(cls, times_s: Floats, values: Complexes, thinned: bool = False) -> Self:
        """The series of `values` at `times_s`, both of shape (points,). `thinned` if they lack detail already."""
        if len(values) > MOST_POINTS:
            kept = _extremes(times_s, values, _bucket_starts(values))
            times_s, values, thinned = times_s[kept], values[kept], True
        return cls(time_s=times_s.tolist(), real=values.real.tolist(), imag=values.imag.tolist(), thinned=thinned)


def drive_series(program: Program) -> Series:
    """A program's I + iQ in volts. Loops are not unrolled, so each costs only the points that it contributes."""
    corners = {index: _corners(program, index) for index in {index for index, _ in program.steps}}
    flat = {index for index, (_, volts) in corners.items() if (volts == volts[0]).all()}
    count = sum(2 if index in flat else len(corners[index][0]) * plays for index, plays in program.steps)
    bucket = math.ceil(count / _BUCKETS) if count > MOST_POINTS else 1
    kept = {index: _extremes(at, volts, np.arange(0, len(at), bucket)) for index, (at, volts) in corners.items()}
    places, values, start = [], [], 0
    for index, plays in program.steps:
        length, (samples, volts) = len(program.segments[index]), corners[index]
        if index in flat:
            places.append(np.array([start, start + plays * length - 1]))
            values.append(volts[[0, 0]])
        else:  # plays are alike, so one stands for all those that share a bucket
            shown = np.union1d(np.arange(0, plays, max(1, bucket // len(samples))), [plays - 1])
            places.append((start + length * shown[:, None] + samples[kept[index]]).ravel())
            values.append(np.tile(volts[kept[index]], len(shown)))
        start += plays * length
    return Series.of(np.concatenate(places) / program.sample_rate_hz, np.concatenate(values), bucket > 1)


def _corners(program: Program, index: int) -> tuple[Ints, Complexes]:
    """A segment's samples and their volts, without the insides of level stretches."""
    segment = program.segments[index]
    changes = (segment.i[1:] != segment.i[:-1]) | (segment.q[1:] != segment.q[:-1])
    samples = np.flatnonzero(np.append(True, changes) | np.append(changes, True))
    volts = segment.i[samples] * program.volts_per_code + 1j * (segment.q[samples] * program.volts_per_code)
    return samples, volts


def _bucket_starts(values: Complexes) -> Ints:
    """Half of the buckets go where the signal moves, so that a pulse keeps its shape beside a long wait."""
    travel = np.cumsum(np.abs(np.diff(values, prepend=values[0])))
    way = travel / (travel[-1] or 1) + np.linspace(0, 1, len(values))
    return np.unique(np.searchsorted(way, np.linspace(0, way[-1], _BUCKETS, endpoint=False)))


def _extremes(times: Floats | Ints, values: Complexes, starts: Ints) -> Ints:
    """Of each bucket: the ends, the extremes, and both sides of the longest gap, which keeps silence flat."""
    sizes = np.diff(starts, append=len(values))

    def largest(of: Floats | Ints) -> Ints:
        tops = np.flatnonzero(of == np.repeat(np.maximum.reduceat(of, starts), sizes))
        return tops[np.searchsorted(tops, starts)]

    gaps = largest(np.diff(times, append=times[-1]))
    peaks = [largest(part) for part in (values.real, -values.real, values.imag, -values.imag, np.abs(values))]
    return np.unique(np.minimum(np.concatenate([starts, starts + sizes - 1, gaps, gaps + 1, *peaks]), len(values) - 1))
