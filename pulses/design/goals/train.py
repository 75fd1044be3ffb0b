"""A pair for a CPMG train of a given length, with the timing that suits it."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from pulses import model
from pulses.chain import drive_of
from pulses.compiler import duration_of, sample_pulse
from pulses.design.goals.base import Shape
from pulses.design.goals.pair import BUMP_OVER_FASTEST, PairPursuit
from pulses.design.judging.result import Judged
from pulses.design.optimiser.channel import Channel, Limits
from pulses.design.optimiser.families import FixedDrive
from pulses.design.optimiser.hardware import FINE, MOST_STEPS, ROUGH, Effort
from pulses.design.optimiser.objectives.train import TrainObjective
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError, si
from pulses.memory import reserved
from pulses.prediction import ideal_snr
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.solver import Ensemble
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg

_WIDER, _LONGER = (1, 1.5, 0.7), (1.4, 1.15, 1.9)
"""The factors on the best bump train's window, and on the fastest refocusing pulse, that the starts try."""
_AS_MANY = 0.9
"""A timing is changed for the amplifier's sake only if it would otherwise keep less than this share of the echoes."""
_LONGEST_USUAL_S = 0.1
"""Unless the goal gives `train_s`, a train lasts for twice T2, but at most this long and at most half a period."""
_FEWEST_PULSES = 8
"""A train must have room for this many of the shortest pulses, or its spins would not lock to an axis."""
_QUIET_SHARE = 0.01
"""A square train waits until its ring-down has fallen to this share of the echo."""
_FIXED_STEPS = 32
"""Time steps that resolve an ordinary pulse well enough to rank it."""


@dataclass(frozen=True)
class Timing:
    """The lengths of a train's pulses, windows and waits."""

    excite_s: float
    refocus_s: float
    window_s: float
    dead_s: float
    """The wait on either side of a refocusing pulse."""
    gap_s: float = 0.0
    """The wait between the first two pulses."""

    @property
    def period_s(self) -> float:
        """The time from one refocusing pulse to the next."""
        return self.refocus_s + self.window_s + 2 * self.dead_s


class TrainPursuit(PairPursuit):
    """The pursuit of an `EchoGoal` with the objective `train`. A start's setting is its timing."""

    usual_starts, rounds, polish = 18, ((1, 80), (0.3, 200), (0.1, 400)), 200

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        super().__init__(rig, goal, grid)
        self._t2 = (goal.relaxation and (rig.spins.t2_train_s or rig.spins.t2_s)) or math.inf
        self._train_s = goal.train_s or min(2 * self._t2, 0.5 / goal.repetition_rate_hz, _LONGEST_USUAL_S)
        if goal.train_s is None and math.isinf(self._t2):
            raise InputError("train_s", "without T2 the train has no natural end; say how long it may last")
        # A train's echoes lie midway between its pulses, so the longer of the two waits sets the period.
        self._dead_s = max(goal.dead_time_s, self.hardware.before_s, self.hardware.after_s)
        self._gap_s = self.hardware.gate_margin_s if rig.line.max_pulse_s else 0.0  # lets the gate close
        # An echo follows its pulse by as long as the spins have dephased before it, so the first gap holds the wait.
        self._designed_gap_s = max(self._gap_s, self._dead_s)
        self._least_s = max(self.hardware.shortest_turn_s(math.pi), self.hardware.shortest_spline_s)
        if self._train_s < (least := _FEWEST_PULSES * (self._least_s + self._dead_s)):
            message = f"{si(self._train_s, 's')} is too short for a train; allow {si(least, 's')}, or design one echo"
            raise InputError("train_s", message, value=self._train_s, limit=least)
        if goal.initial_state == "steady" and goal.relaxation:
            self._train_s = max(np.geomspace(self._train_s, least, 40).tolist(), key=self._steady_energy)
        self._packets = cache(self.packets)
        self._ranked: dict[Shape, tuple[Timing, AnyPulse, AnyPulse]] = {}
        if self._dead_s > self.hardware.longest_s:  # the waits then set the memory, and the longest pulses need least
            lightest = self.problem(Timing(self._least_s, self.hardware.longest_s, 0.0, self._dead_s), ROUGH)
            field = "rig.receiver.dead_time_s" if rig.receiver.dead_time_s > goal.dead_time_s else "dead_time_s"
            with reserved(lightest.size_bytes, field, "shorten it, or ask for fewer kinds of error in robust"):
                pass  # a refusal comes now, and not after the ordinary trains have been ranked

    def prepare(self, progress: Progress) -> None:
        """Find the best bump train, near whose timing the starts lie."""
        self._best_ordinary("bump", progress)

    def _steady_energy(self, train_s: float) -> float:
        """The SNR² of a perfect train, on any scale. Its pulses keep S_z from recovering, so it can be too long."""
        rest_s = 1 / self.goal.repetition_rate_hz - train_s
        lasting_s = train_s if math.isinf(self._t2) else -self._t2 * math.expm1(-2 * train_s / self._t2)
        return lasting_s * ideal_snr(Ensemble.of(self.rig, 1 / rest_s)) ** 2 if rest_s > 0 else 0.0

    def _echoes(self, timing: Timing) -> int:
        """As many as the train's length, the amplifier's limits and `max_echoes` allow."""
        hardware, margin, train_s = self.hardware, self.hardware.gate_margin_s, self._train_s
        gaps = {(timing.excite_s, timing.gap_s), (timing.refocus_s, timing.period_s - timing.refocus_s)}
        if any(gap_s * (1 + 1e-9) < hardware.parting_s(pulse_s) for pulse_s, gap_s in gaps):
            train_s = min(train_s, (self.rig.line.max_pulse_s or math.inf) - margin)  # it may count as one pulse
        gated = (hardware.gate_budget_s - timing.excite_s - margin) / (timing.refocus_s + margin)
        lasting = (train_s - timing.excite_s - timing.gap_s) / timing.period_s
        return max(1, int(min(gated, lasting, self.goal.max_echoes)))

    def _weighted_echoes(self, timing: Timing) -> float:
        """The number of echoes, each weighted by the share of its energy that T2 leaves."""
        return float(np.exp(-2 * timing.period_s * np.arange(1, self._echoes(timing) + 1) / self._t2).sum())

    def _gated(self, timing: Timing, short_excite_s: float) -> Timing:
        """The timing, with longer gaps where `line.max_pulse_s` would otherwise cut the train short.

        The first gap can be at most half of the later ones, or the spins would not refocus. Where that is too little,
        the exciting pulse is shortened to `short_excite_s` and the window is widened.
        """
        if self.hardware.allows_stretch(self._train_s):
            return timing
        parting_s, free_s = self.hardware.parting_s, timing.period_s - timing.refocus_s
        wide_s = max(free_s, parting_s(timing.refocus_s), 2 * parting_s(short_excite_s) + short_excite_s)
        gap_s = max(timing.gap_s, min(parting_s(timing.excite_s), free_s / 2))
        window_s, centred_s = wide_s - 2 * timing.dead_s, (wide_s - short_excite_s) / 2
        widened = replace(timing, excite_s=short_excite_s, window_s=window_s, gap_s=centred_s)
        choices = (timing, replace(timing, gap_s=gap_s), widened)
        scores = [self._weighted_echoes(one) * self._playable(one) for one in choices]
        return next(one for one, score in zip(choices, scores, strict=True) if score >= _AS_MANY * max(scores))

    def _playable(self, timing: Timing) -> bool:
        """Whether `line.max_pulse_s` allows at least the first two pulses."""
        joined = self.hardware.allows_stretch(timing.excite_s + timing.gap_s + timing.refocus_s)
        return joined or timing.gap_s * (1 + 1e-9) >= self.hardware.parting_s(timing.excite_s)

    def _problem(self, timing: Timing, channels: list[Channel], packets: EchoPackets) -> Problem:
        opens_s, step_s = timing.refocus_s + timing.dead_s, channels[1].step_s
        window = slice(*(round(time_s / step_s) for time_s in (opens_s, opens_s + timing.window_s)))
        repeated = self.repeated(packets, self._echoes(timing) * timing.period_s)
        objective = TrainObjective(packets, timing.gap_s, window, self._weighted_echoes(timing), repeated)
        return Problem(channels, objective, len(packets.couplings))

    def problem(self, setting: Timing, effort: Effort) -> Problem:
        """A spline that excites, and one that refocuses and is followed by the rest of the period."""
        silence = setting.period_s - setting.refocus_s
        excite = self.hardware.spline(setting.excite_s, self.band.fastest, effort)
        refocus = self.hardware.spline(setting.refocus_s, self.band.fastest, effort, silence_s=silence)
        return self._problem(setting, [excite, refocus], self._packets(4 * setting.period_s + setting.excite_s, effort))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Noisy bumps, shared out among nine timings near that of the best bump train."""
        hardware, rate, bump = self.hardware, self.hardware.grid.sample_rate_hz, self._best_ordinary("bump")[0]
        excite_s = hardware.whole_samples(max(8 / self.band.width, 3 * self._least_s))
        usual_s = max(self._least_s, min(bump.refocus_s, hardware.most_samples / rate) / BUMP_OVER_FASTEST)
        dead_s, gap_s = self._dead_s, self._designed_gap_s
        timings = [
            Timing(excite_s, hardware.whole_samples(usual_s * longer), bump.window_s * wider, dead_s, gap_s)
            for wider, longer in product(_WIDER, _LONGER)
        ]
        short_s = hardware.whole_samples(max(bump.excite_s, hardware.shortest_spline_s))
        timings = [self._gated(timing, short_s) for timing in timings]
        problems, starts = {timing: self.problem(timing, ROUGH) for timing in timings[:count]}, []
        for timing in (timings * count)[:count]:
            problem = problems[timing]
            excite, refocus = problem.channels
            parts = [self.near_bump(excite, 90, 90, 1, rng), self.near_bump(refocus, 180, 0, 0.5, rng)]
            starts.append(Candidate(timing, problem, np.concatenate(parts)))
        return starts

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """The earlier pulses at their own lengths, with the earlier window if that design was a train."""
        pair, fit = self.earlier_pair(earlier), self.hardware.whole_samples
        window_s = (isinstance(pair, Cpmg) and pair.window_s) or self._best_ordinary("bump")[0].window_s
        excite_s, refocus_s = fit(duration_of(pair.excite)), fit(duration_of(pair.refocus))
        timing = self._gated(Timing(excite_s, refocus_s, window_s, self._dead_s, self._designed_gap_s), excite_s)
        problem = self.problem(timing, ROUGH)
        parts = zip(problem.channels, (pair.excite, pair.refocus), strict=True)
        x = [self.hardware.variables_for(c, pulse, c.family.duration_s - duration_of(pulse)) for c, pulse in parts]
        return Candidate(timing, problem, np.concatenate(x))

    def sequence(self, setting: Timing, excite: AnyPulse, refocus: AnyPulse) -> Cpmg:
        """The CPMG train of the two pulses, with a period of whole samples."""
        rate = self.hardware.grid.sample_rate_hz
        period, dead = round(setting.period_s * rate), math.ceil(setting.dead_s * rate - 1e-6)
        return Cpmg(
            tau_s=period / 2 / rate,
            first_tau_s=(setting.excite_s + setting.refocus_s) / 2 + setting.gap_s,
            window_s=(period - 2 * dead) / rate - setting.refocus_s,
            echoes=self._echoes(setting),
            excite=excite,
            refocus=refocus,
            **self.conditions,
        )

    def baseline(self, shape: Shape, progress: Progress) -> Judged | None:
        """The full solver's figures for the ordinary train that the fast model ranks best."""
        timing, excite, refocus = self._best_ordinary(shape, progress)
        try:
            return self.judged(self.sequence(timing, excite, refocus), progress)
        except InputError:  # over a limit once its compensation is added
            return None

    def _best_ordinary(self, shape: Shape, progress: Progress = lambda _: None) -> tuple[Timing, AnyPulse, AnyPulse]:
        """The best train of ordinary pulses by the fast model, among six pulse lengths and twenty windows."""
        if shape in self._ranked:
            return self._ranked[shape]
        excite_s, shortest = self.shortest(shape, 90), self.shortest(shape, 180)
        rate = self.hardware.grid.sample_rate_hz
        dead_s = max(self._dead_s, self._ring_down_s(shortest) if shape == "square" else 0.0)
        longest = max(shortest, min(self.hardware.longest_s, max(4 * shortest, 2 / self.band.width)))
        lengths = np.unique(np.round(np.geomspace(shortest, longest, 6) * rate) / rate)
        windows = np.geomspace(max(0.3 / self.band.width, 8 / rate), max(12 / self.band.width, 16 / rate), 20)
        windows = np.unique(np.minimum(windows, self._train_s / 4))
        packets = self._packets(3 * (longest + windows[-1] + 2 * dead_s), FINE)
        excite = ShapedPulse(shape=shape, duration_s=excite_s, angle_deg=90, phase_deg=90)
        trials: list[tuple[float, Timing, AnyPulse, AnyPulse]] = []
        for refocus_s, window_s in product(lengths.tolist(), windows.tolist()):
            progress(len(trials) / (len(lengths) * len(windows)))
            refocus = ShapedPulse(shape=shape, duration_s=refocus_s, angle_deg=180, phase_deg=0)
            gap_s = max(self._gap_s, (window_s + 2 * dead_s - excite_s) / 2)
            timing = self._gated(Timing(excite_s, refocus_s, window_s, dead_s, gap_s), excite_s)
            channels = [self._fixed(excite, 0.0), self._fixed(refocus, timing.period_s - refocus_s)]
            trials.append((self._problem(timing, channels, packets)(np.zeros(0))[2], timing, excite, refocus))
        return self._ranked.setdefault(shape, max(trials, key=lambda trial: trial[0])[1:])

    def _ring_down_s(self, duration_s: float) -> float:
        """How long the field of a square π pulse of that duration takes to become quiet beside the echo."""
        resonator, half_kappa = self.rig.resonator, self.rig.resonator.kappa / 2
        drive = math.pi * half_kappa / (self.hardware.coupling * duration_s)
        peak = drive * abs(model.ring_up(complex(half_kappa), duration_s)[0])
        echo = abs(self.ensemble.emitting @ model.response(resonator.decay, self.ensemble.offsets))
        return math.log(max(1.0, peak / (_QUIET_SHARE * echo))) / half_kappa

    def _fixed(self, pulse: AnyPulse, silence_s: float) -> Channel:
        """A channel that plays an ordinary pulse in a few steps, and then that much silence."""
        duration = duration_of(pulse)
        steps = max(2, math.ceil(min(_FIXED_STEPS, MOST_STEPS * duration / (duration + silence_s))))
        family = FixedDrive(duration, drive_of(self.rig, sample_pulse(self.rig, pulse, steps / duration)))
        return Channel(family, self.hardware.scenarios, Limits(), round(silence_s / duration * steps))
