"""A pair for one echo: the most SNR, or the fewest spins at a given SNR."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from pulses import model
from pulses.compiler import check_length, duration_of
from pulses.design.goals.base import Rounds, Shape
from pulses.design.goals.pair import PairPursuit
from pulses.design.goals.timing import HahnTiming, Timings
from pulses.design.judging.judge import with_cycled_snr
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.hardware import ROUGH, Effort
from pulses.design.optimiser.objectives.hahn import HahnObjective
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError, rounded, si
from pulses.prediction import ideal_snr
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.solver import purcell_rate
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Hahn

_SELECTIVE = 16
"""An exciting pulse that is to tip few spins has only this many coefficients, which keeps its spectrum narrow."""
_SHORTER, _MOST_DURATIONS = 1.5, 5
"""The search tries up to five pulse lengths, each 1.5 times shorter than the last."""
_WORTH_TRYING, _HOPELESS = 1.015, 3.0
"""Shorter pulses are tried while relaxation would leave the shortest ones this many times more of the echo. A length
that loses the second factor is not tried at all."""
_AIM = 1.003
"""For the fewest spins, the SNR is aimed this far above `min_snr`, and accepted up to twice as far above it."""
_RUNG_DOWN = 12.0
"""In units of 1/κ: by then the resonator has lost a compensating drive, and a pulse's free induction."""
_ECHO_RING_DOWNS, _ECHO_WIDTHS, _ECHO_DECAYS = 30.0, 8.0, 4.0
"""An ideal echo has ended after 30/κ or 8 over the band's width, whichever is later. After four decay times, too
little of it would be left."""
_LONGEST_USEFUL = 16.0
"""In units of 1 over the band's width: a longer pulse gains nothing, unless the limits make it slow."""
_STEEPER_DEG = range(100, 180, 10)
"""In the steady state, an ordinary exciting pulse is tried at these angles too, for as long as the SNR rises."""
_TIPS = 4
"""Trials of a smaller exciting angle θ. One does for saturated spins, whose echo goes as sin θ."""
_SPLINE_REACH = 0.6
"""A spline with knots d apart tips no spins beyond 0.6/d from the carrier, in Hz."""


class HahnPursuit(PairPursuit):
    """The pursuit of an `EchoGoal` with the objective `snr` or `min_spins`. A start's setting is its timing.

    The best pulses for the steady state leave spins inverted, which strong back-action can turn into a heavy loss.
    Where `is_risky`, the search therefore takes the spins as saturated, unless `daring` is set. Its pulses are judged
    in the goal's state either way.
    """

    usual_starts, polish = 20, 600
    rounds: Rounds = ((1, 200), (0.3, 450), (0.1, 900))

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid, *, daring: bool = False) -> None:
        super().__init__(rig, goal, grid)
        self.is_risky = self.acts_back and self.brightest.emitting.sum() > _WORTH_TRYING * self.ensemble.emitting.sum()
        self._as_saturated = self.is_risky and not daring
        self._timings = self._timings_for_the_rig()
        self._raced = self._raced_timings()
        check_length(Hahn(tau_s=self._raced[0].tau_s), grid)
        self._least_share = None
        if goal.objective == "min_spins" and goal.min_snr:
            self._least_share, self.usual_starts = goal.min_snr / ideal_snr(self.saturated), 10
        self.usual_starts += 4 * (len(self._raced) - 1)
        if self.back_action > 1:  # the model cannot rank good pulses then, so the full solver picks among several
            self.rounds, self.finalists, self.polish = ((1, 200), (0.4, 600)), 8, 100
        if goal.min_snr and goal.min_snr > (most := 2**0.5 * ideal_snr(self.brightest)):  # √2 for its quadrature
            message = f"even perfect rotations give an SNR of only {most / 2**0.5:.4g}; ask for less, or use a train"
            raise InputError("min_snr", message, value=goal.min_snr, limit=most / 2**0.5)

    def _timings_for_the_rig(self) -> Timings:
        rig, kappa = self.rig, self.rig.resonator.kappa
        purcell = float(purcell_rate(rig, np.array([self.hardware.coupling]), np.array([self.band.centre]))[0, 0])
        decay = self.goal.relaxation * model.dephasing_rate(model.rate_of(rig.spins.t2_s), purcell)
        ended = max(_ECHO_RING_DOWNS / kappa, _ECHO_WIDTHS / self.band.width)
        widest = min(ended, _ECHO_DECAYS / decay if decay else math.inf)
        return Timings(
            self.goal, self.hardware, decay_per_s=decay, widest_s=widest, packets=self.packets(widest, ROUGH)
        )

    def _raced_timings(self) -> list[HahnTiming]:
        """The timing of the longest pulses that gain anything, then of shorter ones that relaxation may favour."""
        goal, hardware = self.goal, self.hardware
        turn, spline = hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s
        longest = min(max(_LONGEST_USEFUL / self.band.width, 4 * turn, 3 * spline), goal.tau_s or math.inf)
        least = max(turn, spline)
        if goal.tau_s and goal.window_s:
            longest = min(longest, 2 * goal.tau_s - goal.window_s)
        if goal.tau_s:  # An open gate in the window only earns a warning, but a blind receiver loses the echo.
            room = self._timings.room_s(goal.tau_s)
            clear = room - (goal.window_s or room / 2)
            longest = min(longest, clear if self.rig.goes_blind else max(clear, 2 * least))
        if goal.tau_s:  # the amplifier may need the pulses shorter still
            fitting = (one for one in np.linspace(longest, 0, 1000) if hardware.allows_pair(one, goal.tau_s))
            longest = float(next(fitting, 0.0))
        longest = hardware.whole_samples(max(longest, 0.0) - 0.5 / hardware.grid.sample_rate_hz)
        if longest < least * (1 - 1e-9):
            causes = "the window, the gate and the dead time" if self.rig.goes_blind else "the window and the gate"
            message = f"{causes} leave under the {si(least, 's')} that a pulse needs; lengthen tau_s"
            raise InputError("tau_s", message, value=goal.tau_s, limit=least)
        durations = longest / _SHORTER ** np.arange(max(1, math.log(longest / least / 1.1, _SHORTER)))
        timings = [self._timings.of(hardware.whole_samples(duration)) for duration in durations.tolist()]
        losses = [self._timings.survival(timings[-1]) / self._timings.survival(timing) for timing in timings]
        hopeless = sum(loss > _HOPELESS for loss in losses)
        return timings[hopeless : 1 + sum(loss > _WORTH_TRYING for loss in losses)][:_MOST_DURATIONS]

    def problem(self, setting: HahnTiming, effort: Effort) -> Problem:
        """Two splines of the timing's duration, and the echo that they make in its window."""
        duration, band = setting.duration_s, self.band
        if self._least_share:
            # Spins that give no echo still count if they are tipped, so cover all that the exciting pulse can reach.
            reach = math.tau * _SPLINE_REACH * (_SELECTIVE + 3) / duration
            low, high = self.ensemble.knots[[0, -1]]
            band = replace(band, low=min(band.low, max(low, -reach)), high=max(band.high, min(high, reach)))
        refocus = self.hardware.spline(duration, band.fastest, effort)
        excite = refocus
        if self._least_share:
            excite = self.hardware.spline(duration, band.fastest, effort, most=_SELECTIVE)
        packets = self.packets(setting.window_s / 2 + 1.5 * duration, effort, band)
        objective = HahnObjective(
            packets,
            excite,
            setting.window_s,
            survival=self._timings.survival(setting),
            least_share=self._least_share,
            repeated=None if self._as_saturated else self.repeated(packets, setting.tau_s),
        )
        return Problem([excite, refocus], objective, len(packets.couplings))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Noisy bumps of 90° and 180°, shared out among the pulse lengths."""
        problems, starts = {timing: self.problem(timing, ROUGH) for timing in self._raced[:count]}, []
        for timing, problem in islice(cycle(problems.items()), count):
            angles = zip(problem.channels, (90, 180), strict=True)
            x = [self.near_bump(channel, angle, 90, rng.uniform(), rng) for channel, angle in angles]
            starts.append(Candidate(timing, problem, np.concatenate(x)))
        return starts

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """The earlier pulses, centred in the shortest of the pulse lengths that holds them."""
        pair = self.earlier_pair(earlier)
        needed = max(duration_of(pair.excite), duration_of(pair.refocus)) * (1 - 1e-3)
        timing = next((one for one in reversed(self._raced) if one.duration_s >= needed), self._raced[0])
        problem = self.problem(timing, ROUGH)
        parts = [
            self.hardware.variables_for(channel, pulse, (timing.duration_s - duration_of(pulse)) / 2)
            for channel, pulse in zip(problem.channels, (pair.excite, pair.refocus), strict=True)
        ]
        return Candidate(timing, problem, np.concatenate(parts))

    def sequence(self, setting: HahnTiming, excite: AnyPulse, refocus: AnyPulse) -> Hahn:
        """The Hahn echo of the two pulses."""
        return Hahn(tau_s=setting.tau_s, window_s=setting.window_s, excite=excite, refocus=refocus, **self.conditions)

    def judged_as(self, sequence: Hahn | Cpmg, compensated: bool, progress: Progress) -> Judged:
        """The full solver's figures. A window that opens on the ring-down is also judged with a phase cycle."""
        pulse_s, rung_down_s = duration_of(sequence.refocus), _RUNG_DOWN / self.rig.resonator.kappa
        early_s = rung_down_s - (sequence.tau_s - (pulse_s + (sequence.window_s or 0)) / 2)
        if compensated and early_s > 0 and not self.goal.tau_s:  # its ring-down would pass for an echo
            sequence, early_s = sequence.model_copy(update={"tau_s": rounded(sequence.tau_s + early_s)}), 0.0
        judged = super().judged_as(sequence, compensated, progress)
        return with_cycled_snr(self.hardware, judged, self.goal.relaxation, progress) if early_s > 0 else judged

    def merit(self, figures: Figures) -> float:
        """The SNR; or for the fewest spins 1 / `min_spins`, unless the SNR is short, which counts as negative."""
        if self._least_share is None:
            return self.level(figures)
        short = self.level(figures) - (self.goal.min_snr or 0)
        return short if short < 0 else 1 / max(figures.min_spins or math.inf, 1e-12)

    def quoted(self, figures: Figures) -> str:
        """The SNR, and `min_spins` where that is the objective."""
        return super().quoted(figures) + (f" with min_spins {figures.min_spins or 0:.4g}" if self._least_share else "")

    def correct(self, judged: Judged) -> bool:
        """The model knows no back-action and treats the floor as soft, so aim it at what the full solver finds."""
        ratio = self.level(judged.figures) / (self.goal.min_snr or 1)
        if self._least_share is None or 1 <= ratio < 2 * _AIM - 1:
            return False
        self._least_share *= _AIM / max(ratio, 0.25)
        return True

    def baseline(self, shape: Shape, progress: Progress) -> Judged | None:
        """The best of a range of durations from the shortest on, each with the timing that suits it."""
        found: list[Judged] = []

        def attempt(excite_s: float, refocus_s: float, angle_deg: float = 90) -> None:
            excite = ShapedPulse(shape=shape, duration_s=excite_s, angle_deg=angle_deg)
            refocus = ShapedPulse(shape=shape, duration_s=refocus_s)
            with suppress(InputError):  # too long for these delays, or over a limit with its compensation
                if self._timings.is_seen(timing := self._timings.of(max(excite_s, refocus_s))):
                    found.append(self.judged(self.sequence(timing, excite, refocus), progress))

        def leader() -> Judged:
            return max(found, key=lambda judged: self.merit(judged.figures))

        try:
            quickest, shortest = self.shortest(shape, 90), self.shortest(shape, 180)
        except InputError:
            return None
        for slack in (1, 1.02, 1.1, 1.5):  # ring-down or compensation may add to pulses that fit alone
            if not found:
                attempt(slack * quickest, slack * shortest)
        if not found:
            return None
        longest = min(self.goal.max_duration_s, self.goal.tau_s or 4 * self._raced[0].duration_s)
        for length in np.unique(np.geomspace(shortest, max(shortest, longest), 4)).tolist():
            for refocus_s in sorted({shortest, length}) if self._least_share else [length]:
                attempt(length, refocus_s)
                sine = 1.0
                for trial in range(_TIPS if self._least_share else 0):  # a smaller tip takes fewer spins
                    ratio = (self.goal.min_snr or 0) / (self.level(found[-1].figures) or math.inf)
                    if not (ratio > 1 if trial else 0 < ratio < 0.99):
                        break
                    sine = min(1.0, 1.02 * ratio * sine)
                    attempt(length, refocus_s, math.degrees(math.asin(sine)))
        best = leader()
        if self.goal.initial_state == "steady" and not self._least_share:  # a fair rival uses Ernst's angle too
            length = duration_of(self.earlier_pair(best).refocus)
            for angle_deg in _STEEPER_DEG:
                attempt(length, length, angle_deg)
                if leader() is best:
                    break
                best = leader()
        return best if self.merit(best.figures) > 0 else None
