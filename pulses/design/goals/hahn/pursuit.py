"""The search for one echo: the most SNR, or the fewest spins at a given SNR."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.compiler import check_length, duration_of
from pulses.design.goals.base import Shape
from pulses.design.goals.hahn.baselines import OrdinaryEchoes
from pulses.design.goals.hahn.timing import SHORTER, WORTH_TRYING, HahnTiming, Timings
from pulses.design.goals.pace import RUNG_DOWN
from pulses.design.goals.pair import PairPursuit
from pulses.design.goals.settling import Move, steeper
from pulses.design.judging.judge import induction_share, with_cycled_snr
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.hardware import ROUGH, Effort
from pulses.design.optimiser.objectives.hahn import HahnObjective
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError, rounded
from pulses.prediction import ideal_snr
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse, WurstPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Hahn

_SELECTIVE = 16
"""An exciting pulse that is to tip few spins has only this many coefficients, which keeps its spectrum narrow."""
_AIM = 1.003
"""For the fewest spins, the SNR is aimed this far above `min_snr`, and accepted up to twice as far above it."""
_HASTES = (3.0, 1.5, 6.0)
"""Where the rate is free, starts try these multiples of the best rate for saturated spins. At Ernst's angle, perfect
pulses then have 99.3 %, 97.2 % and 99.8 % of the highest sensitivity, but a faster rate asks more of real ones."""
_INDUCTION = 0.01
"""For the objective `sensitivity`, an echo gets a phase cycle if free induction changes it by more than this share."""
_SWEPT_SHARE = 0.4
"""A start sweeps over the offsets that an adiabaticity of 1 could cover in this share of its duration."""
_ADIABATICITIES = (0.44, 2.0)
"""Of a start's two chirps. The first tips a spin by 90°, and the second inverts 96 % of the spins."""
_SPLINE_REACH = 0.6
"""A spline with knots d apart tips no spins beyond 0.6/d from the carrier, in Hz."""


class HahnPursuit(PairPursuit):
    """The pursuit of an `EchoGoal` for one echo. A start's setting is its timing.

    The best pulses for the steady state leave spins inverted, which strong back-action can turn into a heavy loss.
    Where `is_risky`, the search therefore takes the spins as saturated, unless `daring` is set. Its pulses are judged
    in the goal's state either way.
    """

    usual_starts = 6

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid, *, daring: bool = False) -> None:
        super().__init__(rig, goal, grid)
        self.is_risky = self.acts_back and self.brightest.emitting.sum() > WORTH_TRYING * self.ensemble.emitting.sum()
        self._as_saturated = self.is_risky and not daring
        if daring:
            self.shapes = ()  # the usual pursuit has the same baselines
        self._timings = Timings(self)
        self._raced = self._paced(self._timings.raced(self.quiet_s()))
        check_length(Hahn(tau_s=self._raced[0].tau_s), grid)
        self._least_share = None
        if goal.objective == "min_spins" and goal.min_snr:
            self._least_share, self.usual_starts = goal.min_snr / ideal_snr(self.saturated), 10
        self.usual_starts += 2 * (len(self._raced) - 1)
        if self.back_action > 1:  # the model cannot rank good pulses then, so the full solver picks among several
            self.finalists, self.usual_starts = 8, max(self.usual_starts, 12)
        if goal.min_snr and goal.min_snr > (most := 2**0.5 * ideal_snr(self.brightest)):  # √2 for its quadrature
            message = f"even perfect rotations give an SNR of only {most / 2**0.5:.4g}; ask for less, or use a train"
            raise InputError("min_snr", message, value=goal.min_snr, limit=most / 2**0.5)

    def _load_s(self, timing: HahnTiming) -> tuple[float, float]:
        """How long the shot lasts, and how long it keeps the gate open."""
        gated_s = timing.duration_s + self.hardware.gate_margin_s
        return gated_s + 2 * timing.tau_s + timing.window_s / 2, gated_s + min(gated_s, timing.tau_s)

    def _rate_hz(self, timing: HahnTiming) -> float:
        return self.paces.of_one(*self._load_s(timing), timing.haste)

    def _paced(self, timings: list[HahnTiming]) -> list[HahnTiming]:
        """For the objective `sensitivity`: those of the timings that can repeat, at each rate that is worth a start."""
        if not self.paces.for_sensitivity:
            return timings
        if not (allowed := [one for one in timings if self.paces.allows(*self._load_s(one))]):
            raise self.paces.refusal(*self._load_s(timings[-1]))
        hastes = _HASTES if self.goal.initial_state == "steady" and not self._as_saturated else (1.0,)
        hasty = [replace(one, haste=haste) for haste in hastes for one in allowed]
        return list({(one.duration_s, self._rate_hz(one)): one for one in hasty}.values())

    def problem(self, setting: HahnTiming, effort: Effort) -> Problem:
        """Two splines of the timing's duration, and the echo that they make in its window."""
        duration, band, rate_hz = setting.duration_s, self.band, self._rate_hz(setting)
        if self._least_share:
            # Spins that give no echo still count if they are tipped, so cover all that the exciting pulse can reach.
            reach = math.tau * _SPLINE_REACH * (_SELECTIVE + 3) / duration
            low, high = self.ensemble.knots[[0, -1]]
            band = replace(band, low=min(band.low, max(low, -reach)), high=max(band.high, min(high, reach)))
        refocus = self.hardware.spline(duration, band.fastest, effort)
        excite = refocus
        if self._least_share:
            excite = self.hardware.spline(duration, band.fastest, effort, most=_SELECTIVE)
        window_s = self._timings.echo_s(setting)  # a longer one would only hold the grid's false echoes
        packets = self.packets(window_s / 2 + 1.5 * duration, effort, band)
        repeated = None if self._as_saturated else self.repeated(packets, setting.tau_s, rate_hz)
        objective = HahnObjective(
            packets,
            excite,
            window_s,
            survival=self._timings.survival(setting) * self.paces.gain(rate_hz, self.rate_hz, saturated=not repeated),
            least_share=self._least_share,
            repeated=repeated,
        )
        return Problem([excite, refocus], objective, len(packets.couplings))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Pairs of chirps and pairs of noisy bumps in turn, shared out among the timings.

        Chirps lead to the best pair for a wide line. They tip too many spins where those are to be few.
        """
        problems, starts = {timing: self.problem(timing, ROUGH) for timing in self._raced[:count]}, []
        for k, (timing, problem) in enumerate(islice(cycle(problems.items()), count)):
            if k // len(problems) % 2 or self._least_share:
                angles = zip(problem.channels, (90, 180), strict=True)
                x = [self.near_bump(channel, angle, 90, rng.uniform(), rng) for channel, angle in angles]
            else:
                x = self._near_chirps(problem.channels, rng)
            starts.append(Candidate(timing, problem, np.concatenate(x)))
        return starts

    def _near_chirps(self, channels: Sequence[Channel], rng: np.random.Generator) -> list[Floats]:
        """Random variables to start from: two chirps over as much of the band as the limits let them invert."""
        hardware, band, duration = self.hardware, self.band, channels[0].family.duration_s
        resolved = math.tau * _SPLINE_REACH * (channels[0].family.size / 2 + 3) / duration
        away, step = np.linspace(0, min(resolved / 2, (band.high - band.low) / 2), 200, retstep=True)
        responses = np.abs(model.response(self.rig.resonator.decay, band.centre + np.array([away, -away])))
        rabi = hardware.coupling * np.minimum(hardware.drive_limit * responses, hardware.field_limit)
        covered = np.count_nonzero(np.cumsum(step * (rabi**-2.0).sum(axis=0)) < _SWEPT_SHARE * duration)
        sweep_hz = max(2 * covered * step / math.tau, 1 / duration, 2.0) * rng.uniform(0.75, 1.15) * rng.choice([-1, 1])
        parts = []
        for channel, share, adiabaticity in zip(channels, (1, rng.uniform(0.6, 1)), _ADIABATICITIES, strict=True):
            chirp = WurstPulse(sweep_hz=sweep_hz, duration_s=share * duration, adiabaticity=adiabaticity, phase_deg=90)
            tuned = chirp.model_copy(update={"offset_hz": self.offsets_hz[0]})
            x = hardware.variables_for(channel, tuned, (1 - share) * duration / 2)
            parts.append(x + 0.01 * np.abs(x).max() * rng.normal(size=len(x)))  # which breaks its symmetry
        return parts

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """The earlier pulses, centred in the shortest of the pulse lengths that holds them.

        Ordinary pulses get a length of their own if it is shorter, since it may be that which makes them hard to beat.
        """
        pair, hardware = self.earlier_pair(earlier), self.hardware
        needed = max(duration_of(pair.excite), duration_of(pair.refocus)) * (1 - 1e-3)
        holding = [one for one in self._raced if one.duration_s >= needed] or self._raced[:1]
        own_s = max(SHORTER * needed, 2 * hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s)
        if isinstance(pair.refocus, ShapedPulse) and own_s < min(one.duration_s for one in holding):
            own = self._timings.of(hardware.whole_samples(own_s), self.quiet_s())
            holding = self._paced([own]) if self._timings.survival(own) < 1 else holding
        off = {one: abs(math.log(self._rate_hz(one) / pair.repetition_rate_hz)) for one in holding}
        timing = min(holding, key=lambda one: (one.duration_s, off[one]))
        problem = self.problem(timing, ROUGH)
        parts = [
            self.hardware.variables_for(channel, pulse, (timing.duration_s - duration_of(pulse)) / 2)
            for channel, pulse in zip(problem.channels, (pair.excite, pair.refocus), strict=True)
        ]
        return Candidate(timing, problem, np.concatenate(parts))

    def sequence(self, setting: HahnTiming, excite: AnyPulse, refocus: AnyPulse) -> Hahn:
        """The Hahn echo of the two pulses."""
        return Hahn(
            tau_s=setting.tau_s,
            window_s=setting.window_s,
            excite=excite,
            refocus=refocus,
            repetition_rate_hz=self._rate_hz(setting),
            initial_state=self.goal.initial_state,
        )

    def judged_as(self, sequence: Hahn | Cpmg, compensated: bool, progress: Progress) -> Judged:
        """The full solver's figures, after a τ that outlasts the ring-down if the design may choose it.

        A window that may hold free induction is also judged with a phase cycle. Under strong back-action that is every
        window, since the spins that the refocusing pulse inverts can radiate in a burst long after it. The objective
        `sensitivity` gets the cycle where it needs one, so that its figure is the echo's alone.
        """
        gap_s = sequence.tau_s - (duration_of(sequence.refocus) + (sequence.window_s or 0)) / 2
        rung_down_s = RUNG_DOWN / self.rig.resonator.kappa
        if not self.goal.tau_s:  # the ring-down of a compensating drive would pass for an echo
            wait_s = max(self.quiet_s(sequence.refocus), compensated * rung_down_s)
            if wait_s > gap_s:
                sequence = sequence.model_copy(update={"tau_s": rounded(sequence.tau_s + wait_s - gap_s)})
                gap_s = wait_s
        if self.paces.for_sensitivity:
            if abs(induction_share(self.hardware, self.playable(sequence, compensated), progress)) > _INDUCTION:
                sequence = sequence.model_copy(update={"phase_cycle": "two-step"})
            return super().judged_as(sequence, compensated, progress)
        judged = super().judged_as(sequence, compensated, progress)
        if gap_s < rung_down_s or self.acts_back:
            return with_cycled_snr(self.hardware, judged, self.goal.relaxation, progress)
        return judged

    def moves(self, sequence: Hahn | Cpmg) -> list[Move]:
        """The rate, and the angle of an ordinary exciting pulse."""
        return super().moves(sequence) + [steeper] * isinstance(sequence.excite, ShapedPulse)

    def merit(self, figures: Figures) -> float:
        """The SNR; or for the fewest spins 1 / `min_spins`, unless the SNR is short, which counts as negative."""
        if self._least_share is None:
            return super().merit(figures)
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

        def judge(excite: ShapedPulse, refocus: ShapedPulse) -> Judged | None:
            with suppress(InputError):  # too long for these delays, or over a limit with its compensation
                timing = self._timings.of(max(duration_of(excite), duration_of(refocus)), self.quiet_s(refocus))
                if self._timings.is_seen(timing) and self.paces.allows(*self._load_s(timing)):
                    return self.judged(self.sequence(timing, excite, refocus), progress)
            return None

        longest_s = min(self.hardware.max_duration_s, self.goal.tau_s or 4 * self._raced[0].duration_s)
        best = OrdinaryEchoes(self, judge, longest_s).best(shape)
        return self.settled(best, progress) if best and self.rank(best) > 0 else None
