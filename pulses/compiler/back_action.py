"""The drive that cancels the spins' own field, so that the resonator holds the wanted one."""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from pulses import model
from pulses.chain.bursts import Burst, superpose
from pulses.chain.chain import volts_for
from pulses.chain.drive import Turn
from pulses.chain.played import drive_from
from pulses.compiler.layout import Interval, Layout
from pulses.errors import InputError
from pulses.program.grid import AwgGrid, whole_samples
from pulses.progress import Progress
from pulses.solver import Ensemble, solve


def compensated_intervals(first: int, last: int, windows: list[Interval]) -> list[Interval]:
    """From the first pulse to the last, but never inside a window, where it would cancel the echo."""
    edges = [first, *(edge for window in windows if first <= window[0] < last for edge in window), last]
    return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if stop > start]


def compensate(
    ensemble: Ensemble,
    layout: Layout,
    bursts: list[Burst],
    turns: tuple[Turn, ...],
    grid: AwgGrid,
    relaxation: bool,
    progress: Progress | None,
) -> list[Burst]:
    """Add ω = −2i Σ n g S to the bursts, with S from a run in which that cancellation is exact."""
    rig, rate = ensemble.rig, grid.sample_rate_hz
    last = whole_samples(layout.slots[-1].stop)
    intervals = compensated_intervals(math.floor(layout.slots[0].start), last, layout.windows)
    samples, limit = sum(stop - start for start, stop in intervals), grid.usable_samples
    if samples > limit:
        raise InputError(
            "sequence.compensate_back_action",
            f"the compensating drive cannot loop and takes {samples} samples, and the limit is {limit}; "
            "lower awg.sample_rate_hz or shorten the sequence",
            value=samples,
            limit=limit,
        )
    if not intervals:
        return bursts
    solution = solve(
        ensemble,
        drive_from(rig, bursts, rate, last, turns),
        relaxation=relaxation,
        record_spins=True,
        cancelled_s=[(start / rate, stop / rate) for start, stop in intervals],
        accuracy=2.0,  # no resonator smooths Σ n g S, so it needs closer nodes to be interpolated
        progress=progress,
    )
    # An ideal pulse makes the source jump, so each stretch between two has a spline of its own.
    times = solution.times_s * rate
    added = [Burst(start, np.zeros(stop - start, complex)) for start, stop in intervals]
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(times) == 0) + 1), len(times)]):
        if high - low > 1:
            integral = CubicSpline(times[low:high], solution.source[low:high]).antiderivative()
            for burst in added:
                start = max(burst.start, math.floor(times[low]))
                stop = min(burst.stop, math.ceil(times[high - 1]))
                if start < stop:
                    edges = np.clip(np.arange(start, stop + 1), times[low], times[high - 1])
                    volts = volts_for(rig, -model.spin_drive(np.diff(integral(edges))))
                    burst.volts[start - burst.start : stop - burst.start] += volts
    return superpose([*bursts, *added])
