"""The best train of ordinary pulses, as the fast model ranks them."""

import math
from itertools import product

import numpy as np

from pulses.chain import drive_of
from pulses.compiler import duration_of, sample_pulse
from pulses.design.goals.base import Shape
from pulses.design.goals.pair import PairPursuit, lasting, phased_at_centre
from pulses.design.goals.train.timing import Timing, Timings
from pulses.design.optimiser.channel import Channel, Limits
from pulses.design.optimiser.families import FixedDrive
from pulses.design.optimiser.hardware import FINE, MOST_STEPS, Hardware
from pulses.progress import Progress
from pulses.spec.pulse import AnyPulse

_FIXED_STEPS = 32
"""Time steps that resolve an ordinary pulse well enough to rank it."""


def best_ordinary_train(
    pursuit: PairPursuit, timings: Timings, shape: Shape, progress: Progress
) -> tuple[Timing, AnyPulse, AnyPulse]:
    """The timing, the exciting and the refocusing pulse of the best among six pulse lengths and twenty windows.

    Raises:
        InputError: No pulse of that shape is within the limits.
    """
    hardware, width, offset_hz = pursuit.hardware, pursuit.band.width, pursuit.offsets_hz[0]
    excite = pursuit.ordinary(shape, 90, offset_hz).model_copy(update={"phase_deg": 90.0})
    quickest = pursuit.ordinary(shape, 180, offset_hz).model_copy(update={"phase_deg": 0.0})
    excite_s, shortest, rate = duration_of(excite), duration_of(quickest), hardware.grid.sample_rate_hz
    longest = max(shortest, min(hardware.longest_s, max(4 * shortest, 2 / width)))
    lengths = np.unique(np.round(np.geomspace(shortest, longest, 6) * rate) / rate).tolist()
    windows = np.geomspace(max(0.3 / width, 8 / rate), max(12 / width, 16 / rate), 20)
    windows = np.unique(np.minimum(windows, timings.train_s / 4))
    waits_s = [max(timings.dead_s, pursuit.quiet_s(lasting(quickest, length))) for length in lengths]
    recurrence_s, first = 3 * (longest + windows[-1] + 2 * max(waits_s)), _fixed(hardware, excite, 0.0)
    trials: list[tuple[float, Timing, AnyPulse, AnyPulse]] = []
    for (refocus_s, dead_s), window_s in product(zip(lengths, waits_s, strict=True), windows.tolist()):
        progress(len(trials) / (len(lengths) * len(windows)))
        refocus = lasting(quickest, refocus_s)
        gap_s = max(timings.gap_s, (window_s + 2 * dead_s - excite_s) / 2)
        timing = timings.gated(Timing(excite_s, refocus_s, window_s, dead_s, gap_s), excite_s)
        channels = [first, _fixed(hardware, refocus, timing.period_s - refocus_s)]
        trials.append((timings.problem(timing, channels, recurrence_s, FINE)(np.zeros(0))[2], timing, excite, refocus))
    return max(trials, key=lambda trial: trial[0])[1:]


def _fixed(hardware: Hardware, pulse: AnyPulse, silence_s: float) -> Channel:
    """A channel that plays an ordinary pulse in a few steps, and then that much silence."""
    rig, duration = hardware.rig, duration_of(pulse)
    steps = max(2, math.ceil(min(_FIXED_STEPS, MOST_STEPS * duration / (duration + silence_s))))
    family = FixedDrive(duration, drive_of(rig, sample_pulse(rig, phased_at_centre(pulse), steps / duration)))
    return Channel(family, hardware.scenarios, Limits(), round(silence_s / duration * steps))
