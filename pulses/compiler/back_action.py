"""The drive that cancels the spins' own field, so that the resonator holds the wanted one."""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain.bursts import Burst
from pulses.chain.chain import volts_for
from pulses.chain.drive import Drive
from pulses.chain.receiver import Margins
from pulses.compiler.cycle import CycleStep
from pulses.compiler.layout import Interval, Layout
from pulses.errors import AwgFull
from pulses.program.grid import AwgGrid, whole_samples
from pulses.progress import Progress
from pulses.solver import Ensemble, solve_program
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence

_NO_MARGINS = Margins()
_ACCURACY = 2.0
"""No resonator smooths Σ n g S, so the solver needs closer nodes than usual for it to be interpolated."""


def compensated_intervals(
    first: int, last: int, windows: list[Interval], clear: Margins = _NO_MARGINS
) -> list[Interval]:
    """The samples from `first` to `last` that lie outside the windows, where compensation would cancel the echo.

    The drive ends `clear.after` samples before a window, and begins again `clear.before` samples after it.
    """
    spared = ((start - clear.after, stop + clear.before) for start, stop in windows if first <= start < last)
    edges = [first, *(edge for window in spared for edge in window), last]
    return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if stop > start]


def compensated_samples(layouts: list[Layout], cycle: list[CycleStep], grid: AwgGrid) -> list[int]:
    """How many samples of a shot are compensated in each layout. Raises `AwgFull` if the AWG cannot store all."""
    samples = [sum(stop - start for start, stop in _intervals_of(layout)) for layout in layouts]
    stored = sum(samples) * len({tuple(turn % 360 for turn in step.turns_deg.values()) for step in cycle})
    if stored > grid.usable_samples:
        raise AwgFull(
            "sequence.compensate_back_action",
            f"the compensating drive cannot loop and takes {stored} samples, and the limit is {grid.usable_samples}; "
            "lower awg.sample_rate_hz or shorten the sequence",
            value=stored,
            limit=grid.usable_samples,
        )
    return samples


def compensation(
    rig: Rig, sequence: AnySequence, layout: Layout, drives: list[Drive], *, relaxation: bool, progress: Progress
) -> list[list[Burst]]:
    """The drive ω = −2i Σ n g S that cancels the spins' own, for each shot of a cycle.

    S comes from a run of the solver in which that cancellation is exact. In the steady state, that run also finds
    the S_z that the compensated shots leave to each other, so the state and the drive agree without iterating.

    Args:
        rig: The spectrometer.
        sequence: Gives the initial state, the repetition rate, and which T2 applies.
        layout: Where the pulses and windows are.
        drives: The uncompensated drive of each shot, over the shot's whole length.
        relaxation: Whether the spins relax during a shot.
        progress: Called with the share of the work that is done.

    Returns:
        For each shot, the bursts of wanted volts to add.
    """
    rate, intervals = drives[0].sample_rate_hz, _intervals_of(layout)
    if not intervals:
        return [[] for _ in drives]
    if sequence.initial_state != "steady":  # then what happens after the last pulse reaches no later shot
        drives = [drive.until(whole_samples(layout.slots[-1].stop)) for drive in drives]
    solutions = solve_program(
        Ensemble.under(rig, sequence),
        drives,
        relaxation=relaxation,
        record_spins=True,
        cancelled_s=[(start / rate, stop / rate) for start, stop in intervals],
        accuracy=_ACCURACY,
        progress=progress,
    )
    return [_cancelling(rig, solution.times_s * rate, solution.source, intervals) for solution in solutions]


def _intervals_of(layout: Layout) -> list[Interval]:
    first, last = math.floor(layout.slots[0].start), whole_samples(layout.slots[-1].stop)
    return compensated_intervals(first, last, layout.windows, layout.clear)


def _cancelling(rig: Rig, times: Floats, source: Complexes, intervals: list[Interval]) -> list[Burst]:
    """The mean of −2i · source over each sample of the intervals. `source` is Σ n g S at `times`, in samples."""
    added = [Burst(start, np.zeros(stop - start, complex)) for start, stop in intervals]
    # An ideal pulse makes the source jump, so each stretch between two has a spline of its own.
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(times) == 0) + 1), len(times)]):
        if high - low > 1:
            integral = CubicSpline(times[low:high], source[low:high]).antiderivative()
            for burst in added:
                start = max(burst.start, math.floor(times[low]))
                stop = min(burst.stop, math.ceil(times[high - 1]))
                if start < stop:
                    edges = np.clip(np.arange(start, stop + 1), times[low], times[high - 1])
                    volts = volts_for(rig, -model.spin_drive(np.diff(integral(edges))))
                    burst.volts[start - burst.start : stop - burst.start] += volts
    return added
