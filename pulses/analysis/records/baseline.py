"""A record's baseline, from those parts of it that are flat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from pulses.analysis.records.alignment import Aligned, stretches
from pulses.analysis.records.noise import gaps_of
from pulses.arrays import Samples
from pulses.chain import played_drive
from pulses.prediction import Trace
from pulses.solver import empty_field

BLOCKS = 4
"""A part is cut into so many blocks to see whether it slopes."""
_BY_CHANCE = 0.01
"""A part is flat unless its blocks differ by more than noise makes them do in this share of all cases."""
_SLOW_TAIL = 10
"""A slow tail lifts a short part by about this many times the r.m.s. variation that it causes there."""
_FAINT = 0.02
"""An echo that is above this share of its peak at a window's edge goes on outside."""


class Level(NamedTuple):
    """A baseline I + iQ, with one standard deviation of each quadrature."""

    value: complex
    error: float


def level_of(parts: Sequence[Samples], sigmas: Sequence[float]) -> Level:
    """The weighted mean of the parts, in which one that slopes counts for little.

    Args:
        parts: Stretches that may hold nothing but baseline and noise.
        sigmas: For each, the standard deviation of white samples that are as noisy at low frequencies.
    """
    means, errors = np.array([part.mean() for part in parts]), np.array(list(map(_error, parts, sigmas)))
    weights = (errors.min() / errors) ** 2
    mean = np.average(means, weights=weights)
    scatter = float((np.abs((means - mean) / errors) ** 2).sum())
    freedom = (len(parts) - 1) * (1 + np.iscomplexobj(means))
    disagreement = math.sqrt(scatter / freedom) if freedom and scatter > chdtri(freedom, _BY_CHANCE) else 1.0
    return Level(complex(mean), disagreement * float(errors.min()) / math.sqrt(weights.sum()))


def idle_parts(aligned: Aligned, trace: Trace) -> list[Samples]:
    """Stretches outside the windows that, by the prediction, no ring-down, free induction or echo reaches."""
    shot, size = aligned.shot, np.abs(trace.field)
    start_s, stop_s = shot.windows_s[0]
    times = aligned.times - aligned.delay_s
    spills = size[trace.time_s <= stop_s][[0, -1]].max() > _FAINT * size.max()
    if spills or len(shot.pulses) > 2 or shot.sequence.compensate_back_action:
        idle = aligned.between_pulses() & (times < shot.pulses[0].start_s)
    else:  # A free induction lasts about half a window, and so does a ring-down once it is as weak as the echo.
        stops = np.array([pulse.stop_s for pulse in shot.pulses])
        left = np.abs(empty_field(shot.rig.resonator, played_drive(shot.rig, shot.program), stops).field)
        ringing_s = 2 / shot.rig.resonator.kappa * np.log(np.maximum(left / size.max(), 1))
        idle = aligned.between_pulses(ringing_s + (stop_s - start_s) / 2) & (times < shot.duration_s)
    return [aligned.values[gap][part] for gap in gaps_of(aligned) for part in stretches(idle[gap])]


def _error(part: Samples, sigma: float) -> float:
    """Of the part's mean as a measure of the baseline."""
    scatter = sum(len(block) * abs(block.mean() - part.mean()) ** 2 for block in np.array_split(part, BLOCKS))
    excess = max(scatter - sigma**2 * chdtri((BLOCKS - 1) * (1 + np.iscomplexobj(part)), _BY_CHANCE), 0)
    return math.sqrt((sigma**2 + _SLOW_TAIL**2 * excess) / len(part))
