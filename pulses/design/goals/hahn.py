"""A pair for one echo: the most SNR, or the fewest spins at a given SNR."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pulses.control.objectives.hahn import HahnObjective
from pulses.control.problem import Problem
from pulses.control.search import Candidate
from pulses.design.goals.base import Rounds
from pulses.design.goals.pair import PairPursuit
from pulses.design.hardware import ROUGH, Effort
from pulses.design.result import Figures, Judged
from pulses.errors import InputError, si
from pulses.figures.snr import ideal_snr
from pulses.progress import Progress
from pulses.shaping.sampling import duration_of
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Hahn
from pulses.waveform.grid import AwgGrid
from pulses.waveform.layout import check_length

_SELECTIVE = 16
"""Coefficients of an exciting pulse that is to tip few spins."""


class HahnPursuit(PairPursuit):
    usual_starts, polish = 20, 600
    rounds: Rounds = ((1, 200), (0.3, 450), (0.1, 900))

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        super().__init__(rig, goal, grid)
        hardware, kappa, t2 = self.hardware, rig.resonator.kappa, (goal.relaxation and rig.spins.t2_s) or math.inf
        # Beyond this a longer pulse gains nothing, and costs time in which the spins decay.
        useful = max(min(16 / self.band.width, t2 / 8), 4 * hardware.shortest_turn_s(math.pi))
        longest = min(max(useful, 3 * hardware.shortest_spline_s()), goal.tau_s or math.inf)
        if goal.tau_s and goal.window_s:
            longest = min(longest, 2 * goal.tau_s - goal.window_s)
        self.duration_s = duration = hardware.whole_samples(max(longest, 0.0) - 0.5 / grid.sample_rate_hz)
        if duration < (least := max(hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s())) * (1 - 1e-9):
            message = (
                f"tau_s and window_s leave under {si(least, 's')} for a pulse, the least that it needs; lengthen tau_s"
            )
            raise InputError("tau_s", message, value=goal.tau_s, limit=least)
        window = max(min(30 / kappa, t2 / 4), min(8 / self.band.width, t2 / 2), 3 * duration)
        self.window_s = goal.window_s or float(f"{min(window, 0.8 * (2 * (goal.tau_s or math.inf) - duration)):.2g}")
        clear = max(duration / 2, (duration + self.window_s) / 2 + min(28 / kappa, t2 / 20))  # of a square's ring-down
        self.tau_s = goal.tau_s or float(f"{1.03 * max(clear, duration):.2g}")
        check_length(Hahn(tau_s=self.tau_s), grid)
        self._least_share = None
        if goal.objective == "min_spins" and goal.min_snr:
            self._least_share = goal.min_snr / ideal_snr(self.ensemble) * math.exp(2 * self.tau_s / t2)
            # Spins that give no echo still count if they are tipped, so cover all that the exciting pulse can reach.
            reach, (low, high) = math.tau * 0.6 * (_SELECTIVE + 3) / duration, self.ensemble.knots[[0, -1]]
            self.band = replace(
                self.band, low=min(self.band.low, max(low, -reach)), high=max(self.band.high, min(high, reach))
            )
            self.fastest_offset = max(-self.band.low, self.band.high)
            self.usual_starts = 10
        if self.back_action > 1:  # the model cannot rank good pulses then, so the full solver picks among several
            self.rounds, self.finalists, self.polish = ((1, 200), (0.4, 600)), 8, 100
        if goal.min_snr and goal.min_snr > (most := 2**0.5 * ideal_snr(self.ensemble)):
            message = f"even perfect rotations give an SNR of only {most / 2**0.5:.4g}; ask for less, or use a train"
            raise InputError("min_snr", message, value=goal.min_snr, limit=most / 2**0.5)

    def problem(self, setting: Any, effort: Effort) -> Problem:
        channel = self.hardware.spline(self.duration_s, self.fastest_offset, effort)
        packets = self.packets(self.window_s / 2 + 1.5 * self.duration_s, effort)
        excite = (
            self.hardware.spline(self.duration_s, self.fastest_offset, effort, most=_SELECTIVE)
            if self._least_share
            else channel
        )
        return Problem([excite, channel], HahnObjective(packets, self.window_s, self._least_share))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        problem = self.problem(None, ROUGH)
        excite, refocus = problem.channels
        starts = [
            [self.near_bump(excite, 90, 90, rng.uniform(), rng), self.near_bump(refocus, 180, 90, rng.uniform(), rng)]
            for _ in range(count)
        ]
        return [Candidate(None, problem, np.concatenate(start)) for start in starts]

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        problem, pair = self.problem(None, ROUGH), self.earlier_pair(earlier)
        parts = [
            self.hardware.variables_for(channel, pulse, (self.duration_s - duration_of(pulse)) / 2)
            for channel, pulse in zip(problem.channels, (pair.excite, pair.refocus), strict=True)
        ]
        return Candidate(None, problem, np.concatenate(parts))

    def sequence(self, setting: Any, excite: AnyPulse, refocus: AnyPulse) -> Hahn:
        rate = self.goal.repetition_rate_hz
        return Hahn(tau_s=self.tau_s, window_s=self.window_s, excite=excite, refocus=refocus, repetition_rate_hz=rate)

    def merit(self, figures: Figures) -> float:
        if self._least_share is None:
            return self.level(figures)
        short = self.level(figures) - (self.goal.min_snr or 0)
        return short if short < 0 else 1 / max(figures.min_spins or math.inf, 1e-12)

    def quoted(self, figures: Figures) -> str:
        return super().quoted(figures) + (f" with min_spins {figures.min_spins or 0:.4g}" if self._least_share else "")

    def correct(self, judged: Judged) -> bool:
        """The model knows no back-action and treats the floor as soft, so aim it at what the full solver finds."""
        ratio = self.level(judged.figures) / (self.goal.min_snr or 1)
        if self._least_share is None or 1 <= ratio < 1.006:
            return False
        self._least_share *= 1.003 / max(ratio, 0.25)
        return True

    def baseline(self, shape: str, progress: Progress) -> Judged | None:
        """The best of a range of durations, with each pulse at its shortest among them."""
        found: list[Judged] = []

        def attempt(excite_s: float | None, refocus_s: float | None, angle_deg: float = 90) -> None:
            excite = ShapedPulse.model_validate({"shape": shape, "duration_s": excite_s, "angle_deg": angle_deg})
            refocus = ShapedPulse.model_validate({"shape": shape, "duration_s": refocus_s})
            with suppress(InputError):  # too long for these delays, or over a limit with its compensation
                found.append(self.judged(self.sequence(None, excite, refocus), progress))

        attempt(None, None)
        if not found:
            return None
        shortest = self.shortest(shape, 180)
        lengths = np.unique(np.geomspace(shortest, max(shortest, min(self.goal.max_duration_s, self.tau_s)), 4))
        for length in lengths.tolist():
            for refocus_s in {None, length} if self._least_share else {length}:
                attempt(length, refocus_s)
                ratio = (self.goal.min_snr or 0) / (self.level(found[-1].figures) or math.inf)
                if self._least_share and 0 < ratio < 0.99:  # a smaller tip takes fewer spins
                    attempt(length, refocus_s, math.degrees(math.asin(min(1.0, 1.02 * ratio))))
        best = max(found, key=lambda judged: self.merit(judged.figures))
        return best if self.merit(best.figures) > 0 else None
