"""A wait so long that nothing from before it can rephase afterwards, as in a recovery sequence.

Transverse spins dephase in proportion to the wait, and the rest of the shot can undo at most its own length
of that. Beyond that length, plus the time in which the line's free induction dies, waiting on only lets S_z
recover. So the middle of such a wait is cut out, and replaced by one exact step of recovery.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.solver.system.band import Band
from pulses.spec.rig import Rig

_EDGE_TAILS = 2000
"""The free induction of a line with sharp edges falls as 1 / (width · time). It is over when that product is this."""
_LIFETIMES = 14
"""Any free induction is over after so many T2, having fallen to 1e-6."""
_RING_DOWN = 60
"""In units of 1/κ: the time for the strongest pulse to ring down below the weakest echo."""
_KEPT_FIRST = 0.99
"""The share of the kept wait that comes before the cut, so that the free induction's back-action is over by then."""


@dataclass(frozen=True)
class Cut:
    """A stretch that is taken out of a wait."""

    at_s: float
    length_s: float

    def shortened(self, times_s: Floats) -> Floats:
        """The times on a clock that skips the cut."""
        return np.where(times_s > self.at_s, np.maximum(times_s - self.length_s, self.at_s), times_s)

    def of(self, drive: Drive) -> Drive:
        """The drive without the stretch."""
        rate = drive.sample_rate_hz
        samples = round(self.length_s * rate)
        turns = tuple(replace(turn, time_s=float(self.shortened(np.array(turn.time_s)))) for turn in drive.turns)
        starts = drive.starts - samples * (drive.starts > self.at_s * rate)
        return replace(drive, samples=drive.samples - samples, starts=starts, turns=turns)


def long_wait(rig: Rig, drive: Drive, band: Band, busy_s: Floats, relaxation: bool) -> Cut | None:
    """The cut in the shot's longest wait, or None if that would save less than half of the wait.

    Args:
        rig: Gives κ and T2.
        drive: Its pulses must stay whole.
        band: Its width sets how long the free induction lasts.
        busy_s: The starts and stops, in turn, of further intervals that must stay whole.
        relaxation: Whether T2 acts during the shot.
    """
    rate, turns = drive.sample_rate_hz, np.array([turn.time_s for turn in drive.turns])
    starts = np.concatenate([drive.starts / rate, turns, busy_s[::2], [0, drive.duration_s]])
    stops = np.concatenate([(drive.starts + drive.lengths) / rate, turns, busy_s[1::2], [0, drive.duration_s]])
    order = np.argsort(starts)
    reached = np.maximum.accumulate(stops[order])[:-1]
    gaps = starts[order][1:] - reached
    longest = int(np.argmax(gaps))
    t2 = rig.spins.t2_s if relaxation and rig.spins.t2_s else math.inf
    induction = min(_EDGE_TAILS / (band.typical_width or 1e-30), _LIFETIMES * t2) + _RING_DOWN / rig.resonator.kappa
    kept = drive.duration_s - gaps[longest] + induction
    if gaps[longest] < 2 * kept:
        return None
    return Cut(float(reached[longest] + _KEPT_FIRST * kept), math.floor((gaps[longest] - kept) * rate) / rate)
