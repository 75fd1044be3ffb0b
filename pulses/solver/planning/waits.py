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
from pulses.solver.planning.band import Band
from pulses.spec.rig import Rig


@dataclass(frozen=True)
class Cut:
    at_s: float
    length_s: float

    def shortened(self, times_s: Floats) -> Floats:
        return np.where(times_s > self.at_s, np.maximum(times_s - self.length_s, self.at_s), times_s)

    def of(self, drive: Drive) -> Drive:
        rate = drive.sample_rate_hz
        samples = round(self.length_s * rate)
        turns = tuple(replace(turn, time_s=float(self.shortened(np.array(turn.time_s)))) for turn in drive.turns)
        starts = drive.starts - samples * (drive.starts > self.at_s * rate)
        return replace(drive, samples=drive.samples - samples, starts=starts, turns=turns)


def long_wait(rig: Rig, drive: Drive, band: Band, busy_s: Floats, relaxation: bool) -> Cut | None:
    """`busy_s` holds the starts and stops, in pairs, of further intervals that must stay whole."""
    rate, turns = drive.sample_rate_hz, np.array([turn.time_s for turn in drive.turns])
    starts = np.concatenate([drive.starts / rate, turns, busy_s[::2], [0, drive.duration_s]])
    stops = np.concatenate([(drive.starts + drive.lengths) / rate, turns, busy_s[1::2], [0, drive.duration_s]])
    order = np.argsort(starts)
    reached = np.maximum.accumulate(stops[order])[:-1]
    gaps = starts[order][1:] - reached
    longest = int(np.argmax(gaps))
    # The tails of a line with sharp edges fall as 1 / (width · time).
    induction = 2000 / (band.typical_width or 1e-30)
    induction = min(induction, 14 * (rig.spins.t2_s or math.inf) if relaxation else math.inf) + 60 / rig.resonator.kappa
    kept = drive.duration_s - gaps[longest] + induction
    if gaps[longest] < 2 * kept:
        return None
    # Nearly all that is kept comes first, so that the back-action of the free induction is over by the cut.
    return Cut(float(reached[longest] + 0.99 * kept), math.floor((gaps[longest] - kept) * rate) / rate)
