"""The best Hahn echo of ordinary pulses."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pulses.compiler import duration_of
from pulses.design.goals.base import Shape
from pulses.design.goals.hahn.timing import SHORTER
from pulses.design.goals.pair import PairPursuit, lasting
from pulses.design.judging.result import Judged
from pulses.design.optimiser.budget import Overdue
from pulses.errors import InputError
from pulses.spec.pulse import ShapedPulse

_STEEPER_DEG = np.arange(100.0, 180.0, 10.0).tolist()
"""In the steady state, an ordinary exciting pulse is tried at these angles too, for as long as the SNR rises."""
_TIPS = 4
"""Trials of a smaller exciting angle θ. One does for saturated spins, whose echo goes as sin θ."""
_STILL_CLOSE = 0.98
"""Ordinary pulses are lengthened until they fall under this share of the best so far."""


class OrdinaryEchoes:
    """One search over the lengths and the exciting angle of ordinary pulses.

    Args:
        pursuit: It gives the goal, and ranks the pairs.
        judge: Judges an exciting and a refocusing pulse, unless they cannot be played.
        longest_s: The longest pulse that is worth a trial.
    """

    def __init__(
        self, pursuit: PairPursuit, judge: Callable[[ShapedPulse, ShapedPulse], Judged | None], longest_s: float
    ) -> None:
        self._pursuit, self._judge, self._longest_s, self._found = pursuit, judge, longest_s, list[Judged]()
        self._fewest_spins = pursuit.goal.objective == "min_spins"

    def best(self, shape: Shape) -> Judged | None:
        """The best pair of that shape. When time is up it is the best so far, or else `Overdue` is raised."""
        pursuit = self._pursuit
        try:
            for offset_hz in pursuit.offsets_hz:
                with suppress(InputError):  # no such pulse is within the limits
                    self._try_lengths(pursuit.ordinary(shape, 90, offset_hz), pursuit.ordinary(shape, 180, offset_hz))
            if self._found and pursuit.goal.initial_state == "steady" and not self._fewest_spins:
                self._try_steeper()
        except Overdue:
            if not self._found:
                raise
        return self._leader() if self._found else None

    def _leader(self) -> Judged:
        return max(self._found, key=self._pursuit.rank)

    def _attempt(self, excite: ShapedPulse, refocus: ShapedPulse) -> Judged | None:
        if judged := self._judge(excite, refocus):
            self._found.append(judged)
        return judged

    def _try_lengths(self, excite: ShapedPulse, refocus: ShapedPulse) -> None:
        """Attempt the shortest pulses, which are given, and then longer ones while they may gain."""
        quickest, shortest, rank = duration_of(excite), duration_of(refocus), self._pursuit.rank
        slacks = (1, 1.02, 1.1, 1.5)  # ring-down or compensation may add to pulses that fit alone
        trials = (self._attempt(lasting(excite, one * quickest), lasting(refocus, one * shortest)) for one in slacks)
        if not (best := next(filter(None, trials), None)):
            return
        longest = max(shortest, self._longest_s)
        if self._fewest_spins:
            for length in np.unique(np.geomspace(shortest, longest, 4)).tolist():
                for refocus_s in sorted({shortest, length}):
                    self._try_tips(lasting(excite, length), lasting(refocus, refocus_s))
            return
        steps = math.ceil(math.log(longest / shortest, SHORTER))
        for length in np.geomspace(shortest, longest, steps + 1).tolist():
            trial = self._attempt(lasting(excite, length), lasting(refocus, length))
            if trial and rank(trial) < _STILL_CLOSE * rank(best):
                break
            best = max(best, trial or best, key=rank)

    def _try_tips(self, excite: ShapedPulse, refocus: ShapedPulse) -> None:
        """Attempt smaller exciting angles, which take fewer spins, down to the one that gives `min_snr`."""
        pursuit, sine, judged = self._pursuit, 1.0, self._attempt(excite, refocus)
        for trial in range(_TIPS):
            ratio = (pursuit.goal.min_snr or 0) / ((judged and pursuit.level(judged.figures)) or math.inf)
            if not (ratio > 1 if trial else 0 < ratio < 0.99):
                break
            sine = min(1.0, 1.02 * ratio * sine)
            judged = self._attempt(excite.model_copy(update={"angle_deg": math.degrees(math.asin(sine))}), refocus)

    def _try_steeper(self) -> None:
        """Attempt larger exciting angles with the best refocusing pulse, since a fair rival uses Ernst's angle too."""
        refocus = self._pursuit.earlier_pair(self._leader()).refocus
        assert isinstance(refocus, ShapedPulse)
        for angle_deg in _STEEPER_DEG:
            if self._attempt(refocus.model_copy(update={"angle_deg": angle_deg}), refocus) is not self._leader():
                break
