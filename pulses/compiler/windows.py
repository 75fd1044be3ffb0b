"""How long a window can be if it is to stay clear of the gate, the protection marker and the dead time."""

import math
from collections.abc import Sequence

import numpy as np

from pulses.arrays import Floats
from pulses.chain.receiver import clear_margins
from pulses.compiler.kinds import kind_of
from pulses.errors import rounded
from pulses.program.grid import AwgGrid
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence

Spans = Sequence[tuple[float, float]]
"""Starts and stops in samples, in order of time."""
ROUNDING_SAMPLES = 2
"""What snapping a pulse's end and a window's edge to the AWG's clock can take from the gap between them."""


def longest_window(rig: Rig, grid: AwgGrid, pulses: Spans, windows: Spans) -> float:
    """The longest that all windows can be about their centres and stay clear of every pulse's margins, in samples.

    It is negative if a centre itself lies within a margin, by half as much.
    """
    margins, centres = clear_margins(rig, grid), np.mean(windows, axis=1)
    starts, stops = np.array(pulses).T
    later = np.searchsorted(starts, centres)
    opens: Floats = np.append(-math.inf, stops + margins.after)[later]
    closes: Floats = np.append(starts - margins.before, math.inf)[later]
    return 2 * (float(np.minimum(centres - opens, closes - centres).min()) - ROUNDING_SAMPLES)


def with_clear_window(rig: Rig, sequence: AnySequence, grid: AwgGrid) -> AnySequence:
    """The completed sequence with its `window_s` shortened to what the receiver sees whole.

    Where the echo's own centre is blind, no window would do. It then stays as it is, and earns a warning.
    """
    rate = grid.sample_rate_hz
    plan = kind_of(sequence).plan(rate)
    if not plan.windows:
        return sequence
    longest = longest_window(rig, grid, sorted((slot.start, slot.stop) for slot in plan.slots), plan.windows)
    if not 2 * ROUNDING_SAMPLES <= longest < max(stop - start for start, stop in plan.windows):
        return sequence
    return sequence.model_copy(update={"window_s": rounded_down(longest / rate)})


def rounded_down(time_s: float) -> float:
    """A positive time with three digits, and not above the given one."""
    unit = 10.0 ** (math.floor(math.log10(time_s)) - 2)
    return rounded(math.floor(time_s / unit) * unit)
