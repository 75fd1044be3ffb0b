"""The search for a CPMG train of a given length, over pulses and timings."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from pulses.compiler import duration_of
from pulses.design.goals.base import Shape
from pulses.design.goals.pace import RUNG_DOWN
from pulses.design.goals.pair import BUMP_OVER_FASTEST, PairPursuit, phased_at_centre
from pulses.design.goals.settling import Move, longer
from pulses.design.goals.train.baselines import best_ordinary_train
from pulses.design.goals.train.timing import LONGEST_USUAL_S, Timing, Timings
from pulses.design.judging.judge import with_cycled_snr
from pulses.design.judging.miniature import FEWEST_ECHOES, miniature_snr
from pulses.design.judging.result import Judged
from pulses.design.optimiser.budget import Overdue
from pulses.design.optimiser.hardware import ROUGH, Effort
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError
from pulses.memory import reserved
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Hahn

_TRIED = ((0.7, 1.2, 0.25), (1.1, 1.3, 0.4), (0.45, 1.1, 0.2), (0.7, 1.6, 0.4), (1.4, 1.15, 0.15), (0.7, 1.05, 0.1))
"""The timings of the starts: a factor on the best bump train's window, one on the fastest refocusing pulse, and the
share of the dead time that this pulse takes at least, since a longer pulse costs little where the waits are long."""
_EXCITING_WIDTHS = (8.0, 4.0)
"""The lengths of the exciting pulse that those timings have in turn, in units of 1 over the band's width."""
_HASTES = (1.0, 2.0)
"""Where the rate is free, starts try these multiples of the best rate for saturated spins. A designed train leaves
part of their polarisation, and so can repeat faster."""
_FEW_ECHOES = 6
"""Up to so many, an odd number of refocusing pulses leaves another polarisation than an even one, so both are tried."""
_QUICK_ECHOES = 30
"""Judging can take a time that grows as the square of the echoes. So many take under a second."""


class TrainPursuit(PairPursuit):
    """The pursuit of an `EchoGoal` for a train. A start's setting is its timing."""

    usual_starts = 12

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        super().__init__(rig, goal, grid)
        self._timings = timings = Timings(self)
        self._ranked: dict[Shape, tuple[Timing, AnyPulse, AnyPulse]] = {}
        if timings.dead_s > self.hardware.longest_s:  # the waits then set the memory, and the longest pulses need least
            lightest = self.problem(Timing(timings.least_s, self.hardware.longest_s, 0.0, timings.dead_s), ROUGH)
            field = "rig.receiver.dead_time_s" if rig.receiver.dead_time_s > goal.dead_time_s else "dead_time_s"
            with reserved(lightest.size_bytes, field, "shorten it, or ask for fewer kinds of error in robust"):
                pass  # a refusal comes now, and not after the ordinary trains have been ranked

    @property
    def t2_s(self) -> float | None:
        """The rig's T2 under a train, if it states one."""
        return self.rig.spins.t2_train_s or self.rig.spins.t2_s

    def prepare(self, progress: Progress) -> None:
        """Find the best bump train, near whose timing the starts lie."""
        self._best_ordinary("bump", progress)

    def problem(self, setting: Timing, effort: Effort) -> Problem:
        """A spline that excites, and one that refocuses and is followed by the rest of the period."""
        silence = setting.period_s - setting.refocus_s
        excite = self.hardware.spline(setting.excite_s, self.band.fastest, effort)
        refocus = self.hardware.spline(setting.refocus_s, self.band.fastest, effort, silence_s=silence)
        return self._timings.problem(setting, [excite, refocus], 4 * setting.period_s + setting.excite_s, effort)

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Noisy bumps, shared out among timings near that of the best bump train."""
        hardware, rate, bump = self.hardware, self.hardware.grid.sample_rate_hz, self._best_ordinary("bump")[0]
        least_s, dead_s, gap_s = self._timings.least_s, self._timings.dead_s, self._timings.designed_gap_s
        usual_s = max(least_s, min(bump.refocus_s, hardware.most_samples / rate) / BUMP_OVER_FASTEST)
        timings = [
            Timing(
                excite_s=self._exciting_s(widths),
                refocus_s=hardware.whole_samples(max(slower * usual_s, share * dead_s)),
                window_s=wider * bump.window_s,
                dead_s=dead_s,
                gap_s=gap_s,
            )
            for (wider, slower, share), widths in zip(_TRIED, cycle(_EXCITING_WIDTHS))
        ]
        short_s = hardware.whole_samples(max(bump.excite_s, hardware.shortest_spline_s))
        hastes = _HASTES if self.paces.is_free and self.goal.initial_state == "steady" else (1.0,)
        timings = [replace(self._in_tune(one), haste=haste) for one in timings for haste in hastes]
        timings = [self._timings.gated(one, short_s) for one in timings]
        problems, starts = {timing: self.problem(timing, ROUGH) for timing in timings[:count]}, []
        for timing in (timings * count)[:count]:
            problem = problems[timing]
            excite, refocus = problem.channels
            early_s = (timing.period_s - timing.refocus_s) / 2 - timing.gap_s  # the band's centre turns less by then
            phase_deg = (90 + 360 * self.offsets_hz[0] * early_s) % 360
            parts = [self.near_bump(excite, 90, phase_deg, 1, rng), self.near_bump(refocus, 180, 0, 0.5, rng)]
            starts.append(Candidate(timing, problem, np.concatenate(parts)))
        return starts

    def _exciting_s(self, widths: float) -> float:
        return self.hardware.whole_samples(max(widths / self.band.width, 3 * self._timings.least_s))

    def _in_tune(self, timing: Timing) -> Timing:
        """The timing with a window that makes its period a whole number of turns of the band's centre, if one is near.

        Equal pulses lock the spins best at those frequencies, as they do at the carrier.
        """
        turns = round(timing.period_s * self.offsets_hz[0])
        change_s = turns / self.offsets_hz[0] - timing.period_s if turns else 0.0
        return replace(timing, window_s=timing.window_s + change_s) if abs(change_s) < timing.window_s / 2 else timing

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """The earlier pulses at their own lengths, with the earlier window if that design was a train."""
        pair, fit, timings = self.earlier_pair(earlier), self.hardware.whole_samples, self._timings
        window_s = (isinstance(pair, Cpmg) and pair.window_s) or self._best_ordinary("bump")[0].window_s
        excite_s, refocus_s = fit(duration_of(pair.excite)), fit(duration_of(pair.refocus))
        gap_s = (pair.first_tau_s or pair.tau_s) - (excite_s + refocus_s) / 2 if isinstance(pair, Cpmg) else 0.0
        dead_s = pair.tau_s - (refocus_s + window_s) / 2 if isinstance(pair, Cpmg) else 0.0
        if isinstance(pair.excite, ShapedPulse):  # time before an ordinary pulse lets the search do better
            excite_s = max(excite_s, self._exciting_s(min(_EXCITING_WIDTHS)))
        waits_s = max(dead_s, timings.dead_s), max(gap_s, timings.gap_s) if gap_s > 0 else timings.designed_gap_s
        timing = timings.gated(Timing(excite_s, refocus_s, window_s, *waits_s), fit(duration_of(pair.excite)))
        problem = self.problem(timing, ROUGH)
        parts = zip(problem.channels, map(phased_at_centre, (pair.excite, pair.refocus)), strict=True)
        x = [self.hardware.variables_for(c, pulse, c.family.duration_s - duration_of(pulse)) for c, pulse in parts]
        return Candidate(timing, problem, np.concatenate(x))

    def sequence(self, setting: Timing, excite: AnyPulse, refocus: AnyPulse) -> Cpmg:
        """The CPMG train of the two pulses, with a period of whole samples.

        If the refocusing pulse rings for longer than was planned, the windows give up to half of their length for it.
        """
        rate, (rate_hz, echoes) = self.hardware.grid.sample_rate_hz, self._timings.pace(setting)
        dead_s = max(setting.dead_s, min(self.quiet_s(refocus), setting.dead_s + setting.window_s / 4))
        period, dead = round(setting.period_s * rate), math.ceil(dead_s * rate - 1e-6)
        return Cpmg(
            tau_s=period / 2 / rate,
            first_tau_s=(setting.excite_s + setting.refocus_s) / 2 + setting.gap_s,
            window_s=(period - 2 * dead) / rate - setting.refocus_s,
            echoes=echoes,
            excite=excite,
            refocus=refocus,
            repetition_rate_hz=rate_hz,
            initial_state=self.goal.initial_state,
        )

    def may_compensate(self) -> bool:
        """Only where the windows wait long enough, since the compensating drive's ring-down would pass for an echo."""
        return self.acts_back and self._timings.dead_s * self.rig.resonator.kappa >= RUNG_DOWN

    def judged_as(self, sequence: Hahn | Cpmg, compensated: bool, progress: Progress) -> Judged:
        """The full solver's figures. If the time runs out on a long train, they are those of a short one."""
        assert isinstance(sequence, Cpmg)
        if sequence.echoes < 4 * _QUICK_ECHOES:
            return super().judged_as(sequence, compensated, progress)
        short = super().judged_as(sequence.model_copy(update={"echoes": _QUICK_ECHOES}), compensated, progress)
        try:
            return super().judged_as(sequence, compensated, progress)
        except Overdue:
            cut = (
                f"There was no time to judge the planned {sequence.echoes} echoes, so this train is cut to "
                f"{_QUICK_ECHOES} and is well under its best. Raise time_budget_s, or lower max_echoes."
            )
            return short.model_copy(update={"warnings": (cut, *short.warnings)})

    def climbed(self, start: Judged, judge: Callable[[Hahn | Cpmg], Judged], progress: Progress) -> Judged:
        """A long train climbs in miniature. Where it ends is judged in full, and kept if that is better."""
        train = self.earlier_pair(start)
        assert isinstance(train, Cpmg)
        if (factor := train.echoes / FEWEST_ECHOES) < 2:
            return super().climbed(start, judge, progress)

        def estimated(sequence: Hahn | Cpmg) -> Judged:
            assert isinstance(sequence, Cpmg)
            snr = miniature_snr(self.rig, sequence, self.hardware.grid, factor, progress)
            figures = {"snr": snr, "snr_per_root_s": snr * math.sqrt(sequence.repetition_rate_hz), "worst_snr": None}
            return Judged(sequence=sequence, figures=start.figures.model_copy(update=figures))

        with suppress(Overdue, InputError):
            if (end := self.earlier_pair(super().climbed(estimated(train), estimated, progress))) != train:
                return max(start, judge(end), key=self.rank)
        return start

    def settled(self, judged: Judged, progress: Progress) -> Judged:
        """Under strong back-action it is also judged with a phase cycle, since inverted spins radiate by themselves."""
        judged = super().settled(judged, progress)
        with suppress(Overdue):
            return with_cycled_snr(self.hardware, judged, self.goal.relaxation, progress) if self.acts_back else judged
        return judged

    def moves(self, sequence: Hahn | Cpmg) -> list[Move]:
        """The rate, and the number of echoes."""
        assert isinstance(sequence, Cpmg)
        ahead_s = (sequence.first_tau_s or 0) + (duration_of(sequence.excite) - duration_of(sequence.refocus)) / 2
        train_s = self.goal.train_s or LONGEST_USUAL_S  # twice T2 was only a guide for the search
        most = min(int((train_s - ahead_s) / (2 * sequence.tau_s)), self.goal.max_echoes)
        steps = (1, 2) if sequence.echoes <= _FEW_ECHOES else (1,)
        return [*super().moves(sequence), *(partial(longer, most=most, least_step=step) for step in steps)]

    def baseline(self, shape: Shape, progress: Progress) -> Judged | None:
        """The full solver's figures for the ordinary train that the fast model ranks best."""
        try:
            timing, excite, refocus = self._best_ordinary(shape, progress)
            return self.settled(self.judged(self.sequence(timing, excite, refocus), progress), progress)
        except InputError:  # over a limit, perhaps only once its compensation is added
            return None

    def _best_ordinary(self, shape: Shape, progress: Progress = lambda _: None) -> tuple[Timing, AnyPulse, AnyPulse]:
        if shape not in self._ranked:
            self._ranked[shape] = best_ordinary_train(self, self._timings, shape, progress)
        return self._ranked[shape]
