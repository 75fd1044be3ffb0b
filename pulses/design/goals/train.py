"""A pair for a CPMG train of a given length, with the timing that suits it."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from pulses.chain.chain import chain_of, drive_of
from pulses.compiler.sampling import duration_of, sample_pulse
from pulses.design.goals.pair import PairPursuit
from pulses.design.judging.result import Judged
from pulses.design.optimiser.channel import Channel, Limits
from pulses.design.optimiser.families import FixedDrive
from pulses.design.optimiser.hardware import FINE, ROUGH, Effort
from pulses.design.optimiser.objectives.train import TrainObjective
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError, si
from pulses.program.grid import AwgGrid
from pulses.progress import Progress
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg


@dataclass(frozen=True)
class Timing:
    excite_s: float
    refocus_s: float
    window_s: float
    dead_s: float
    """On either side of a refocusing pulse."""
    gap_s: float = 0.0
    """Between the first two pulses."""

    @property
    def period_s(self) -> float:
        return self.refocus_s + self.window_s + 2 * self.dead_s


class TrainPursuit(PairPursuit):
    usual_starts, rounds, polish = 18, ((1, 80), (0.3, 200), (0.1, 400)), 200

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        super().__init__(rig, goal, grid)
        self.fastest_offset = max(-self.band.low, self.band.high)
        self._t2 = (goal.relaxation and rig.spins.t2_s) or math.inf
        self._train_s = goal.train_s or min(2 * self._t2, 0.5 / goal.repetition_rate_hz, 0.1)
        if goal.train_s is None and math.isinf(self._t2):
            raise InputError("train_s", "without T2 the train has no natural end; say how long it may last")
        reach_s = chain_of(rig.line, grid.sample_rate_hz).reach / grid.sample_rate_hz
        self._dead_s = max(goal.dead_time_s, rig.awg.gate_lead_s + reach_s, rig.awg.gate_lag_s + reach_s)
        self._gap_s = self.hardware.gate_margin_s if rig.line.max_pulse_s else 0.0  # lets the gate close
        self._least_s = max(self.hardware.shortest_turn_s(math.pi), self.hardware.shortest_spline_s())
        if self._train_s < (least := 8 * (self._least_s + self._dead_s)):
            message = f"{si(self._train_s, 's')} is too short for a train; allow {si(least, 's')}, or design one echo"
            raise InputError("train_s", message, value=self._train_s, limit=least)
        self._packets, self._best_ordinary = cache(self.packets), cache(self._rank_ordinary)

    def _echoes(self, timing: Timing) -> int:
        margin = self.hardware.gate_margin_s
        gated = (self.hardware.gate_budget_s - timing.excite_s - margin) / (timing.refocus_s + margin)
        lasting = (self._train_s - timing.excite_s - timing.gap_s) / timing.period_s
        return max(1, int(min(gated, lasting, self.goal.max_echoes)))

    def _problem(self, timing: Timing, channels: list[Channel], packets: EchoPackets) -> Problem:
        family, step = channels[1].family, channels[1].step_s
        middles = (np.arange(family.steps + channels[1].silent_steps) + 0.5) * step - timing.refocus_s - timing.dead_s
        echoes = np.exp(-2 * timing.period_s * np.arange(1, self._echoes(timing) + 1) / self._t2).sum()
        window = (middles > 0) & (middles < timing.window_s)
        return Problem(channels, TrainObjective(packets, timing.gap_s, window, float(echoes)))

    def problem(self, setting: Timing, effort: Effort) -> Problem:
        silence = setting.period_s - setting.refocus_s
        excite = self.hardware.spline(setting.excite_s, self.fastest_offset, effort)
        refocus = self.hardware.spline(setting.refocus_s, self.fastest_offset, effort, silence)
        return self._problem(setting, [excite, refocus], self._packets(4 * setting.period_s + setting.excite_s, effort))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Spread over timings round the best bump train's, since the timing is part of the race."""
        hardware, bump = self.hardware, self._best_ordinary("bump")[0]
        excite_s = hardware.whole_samples(max(8 / self.band.width, 3 * self._least_s))
        usual_s = max(self._least_s, min(bump.refocus_s, hardware.most_samples / hardware.grid.sample_rate_hz) / 1.6)
        timings = [
            Timing(excite_s, hardware.whole_samples(usual_s * longer), bump.window_s * wider, self._dead_s, self._gap_s)
            for wider, longer in product((1, 1.5, 0.7), (1.4, 1.15, 1.9))
        ]
        starts = []
        for timing in (timings * count)[:count]:
            problem = self.problem(timing, ROUGH)
            excite, refocus = problem.channels
            parts = [self.near_bump(excite, 90, 90, 1, rng), self.near_bump(refocus, 180, 0, 0.5, rng)]
            starts.append(Candidate(timing, problem, np.concatenate(parts)))
        return starts

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        pair, fit = self.earlier_pair(earlier), self.hardware.whole_samples
        window_s = (
            pair.window_s if isinstance(pair, Cpmg) and pair.window_s else self._best_ordinary("bump")[0].window_s
        )
        timing = Timing(
            fit(duration_of(pair.excite)), fit(duration_of(pair.refocus)), window_s, self._dead_s, self._gap_s
        )
        problem = self.problem(timing, ROUGH)
        parts = zip(problem.channels, (pair.excite, pair.refocus), strict=True)
        x = [self.hardware.variables_for(c, pulse, c.family.duration_s - duration_of(pulse)) for c, pulse in parts]
        return Candidate(timing, problem, np.concatenate(x))

    def sequence(self, setting: Timing, excite: AnyPulse, refocus: AnyPulse) -> Cpmg:
        rate = self.hardware.grid.sample_rate_hz
        period, dead = round(setting.period_s * rate), math.ceil(setting.dead_s * rate - 1e-6)
        return Cpmg(
            tau_s=period / 2 / rate,
            first_tau_s=(setting.excite_s + setting.refocus_s) / 2 + setting.gap_s,
            window_s=(period - 2 * dead) / rate - setting.refocus_s,
            echoes=self._echoes(setting),
            excite=excite,
            refocus=refocus,
            repetition_rate_hz=self.goal.repetition_rate_hz,
            initial_state=self.goal.initial_state,
        )

    def baseline(self, shape: str, progress: Progress) -> Judged | None:
        timing, excite, refocus = self._best_ordinary(shape)
        try:
            return self.judged(self.sequence(timing, excite, refocus), progress)
        except InputError:  # over a limit once its compensation is added
            return None

    def _rank_ordinary(self, shape: str) -> tuple[Timing, AnyPulse, AnyPulse]:
        """The model's choice among durations, windows and first delays."""
        kappa, excite_s, shortest = self.rig.resonator.kappa, self.shortest(shape, 90), self.shortest(shape, 180)
        dead_s = self._dead_s
        if shape == "square":  # until the ring-down is a hundredth of the echo
            peak = math.pi / (self.hardware.coupling * shortest) * -math.expm1(-kappa * shortest / 2)
            echo = float(
                np.abs((self.ensemble.emitting / (self.rig.resonator.decay + 1j * self.ensemble.offsets)).sum())
            )
            dead_s = max(dead_s, 2 / kappa * math.log(max(1.0, 100 * peak / echo)))
        rate = self.hardware.grid.sample_rate_hz
        longest = max(shortest, min(self.hardware.longest_s, max(4 * shortest, 2 / self.band.width)))
        windows = np.geomspace(max(0.3 / self.band.width, 8 / rate), max(12 / self.band.width, 16 / rate), 20)
        windows = np.unique(np.minimum(windows, self._train_s / 4))
        packets = self._packets(3 * (longest + windows[-1] + 2 * dead_s), FINE)
        trials = []
        for refocus_s, window_s in product(
            np.unique(np.round(np.geomspace(shortest, longest, 6) * rate) / rate), windows
        ):
            pulses = [
                ShapedPulse.model_validate(
                    {"shape": shape, "duration_s": float(t), "angle_deg": angle, "phase_deg": phase}
                )
                for t, angle, phase in ((excite_s, 90, 90), (refocus_s, 180, 0))
            ]
            gap_s = max(self._gap_s, (window_s + 2 * dead_s - excite_s) / 2)
            timing = Timing(excite_s, float(refocus_s), float(window_s), dead_s, gap_s)
            channels = [self._fixed(pulses[0], 0.0), self._fixed(pulses[1], timing.period_s - timing.refocus_s)]
            trials.append((-self._problem(timing, channels, packets)(np.zeros(0))[2], timing, pulses[0], pulses[1]))
        return min(trials, key=lambda trial: trial[0])[1:]

    def _fixed(self, pulse: AnyPulse, silence_s: float) -> Channel:
        duration = duration_of(pulse)
        steps = max(2, math.ceil(min(32, 4000 * duration / (duration + silence_s))))
        family = FixedDrive(duration, drive_of(self.rig, sample_pulse(self.rig, pulse, steps / duration)))
        return Channel(
            family, self.hardware.scenarios, Limits(math.inf, math.inf, 0), round(silence_s / duration * steps)
        )
