"""A pair for a CPMG train of a given length, with the timing that suits it."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import cycle, product
from typing import Any

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.chain import drive_of
from pulses.compiler import duration_of, sample_pulse
from pulses.design.goals.base import Shape
from pulses.design.goals.pace import RUNG_DOWN, Pace
from pulses.design.goals.pair import BUMP_OVER_FASTEST, PairPursuit, lasting, phased_at_centre
from pulses.design.goals.settling import Move, longer
from pulses.design.judging.miniature import FEWEST_ECHOES, miniature_snr
from pulses.design.judging.result import Judged
from pulses.design.optimiser.channel import Channel, Limits
from pulses.design.optimiser.families import FixedDrive
from pulses.design.optimiser.hardware import FINE, MOST_STEPS, ROUGH, Effort
from pulses.design.optimiser.objectives.train import TrainObjective
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate, Overdue
from pulses.errors import InputError, si
from pulses.memory import reserved
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.solver import nominal_purcell_rate
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Hahn

_TRIED = ((0.7, 1.2, 0.25), (1.1, 1.3, 0.4), (0.45, 1.1, 0.2), (0.7, 1.6, 0.4), (1.4, 1.15, 0.15), (0.7, 1.05, 0.1))
"""The timings of the starts: a factor on the best bump train's window, one on the fastest refocusing pulse, and the
share of the dead time that this pulse takes at least, since a longer pulse costs little where the waits are long."""
_EXCITING_WIDTHS = (8.0, 4.0)
"""The lengths of the exciting pulse that those timings have in turn, in units of 1 over the band's width."""
_AS_MANY = 0.9
"""A timing is changed for the amplifier's sake only if it would otherwise keep less than this share of the echoes."""
_LONGEST_USUAL_S = 0.1
"""Unless the goal gives `train_s`, a train lasts for twice T2, but at most this long and at most half a period."""
_FEWEST_PULSES = 8
"""A train must have room for this many of the shortest pulses, or its spins would not lock to an axis."""
_HASTES = (1.0, 2.0)
"""Where the rate is free, starts try these multiples of the best rate for saturated spins. A designed train leaves
part of their polarisation, and so can repeat faster."""
_FEW_ECHOES = 6
"""Up to so many, an odd number of refocusing pulses leaves another polarisation than an even one, so both are tried."""
_QUICK_ECHOES = 30
"""Judging can take a time that grows as the square of the echoes. So many take under a second."""
_COUNTS = 60
"""The numbers of echoes that are compared for one timing. They are at most 17 % apart, round a flat optimum."""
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
    haste: float = 1.0
    """Where the rate is free, the shot repeats about this many times as fast as would suit saturating pulses."""

    @property
    def period_s(self) -> float:
        """The time from one refocusing pulse to the next."""
        return self.refocus_s + self.window_s + 2 * self.dead_s


class TrainPursuit(PairPursuit):
    """The pursuit of an `EchoGoal` for a train. A start's setting is its timing."""

    usual_starts = 12
    is_train = True
    shapes = ("bump", "square")  # the stronger rival first, in case time runs out

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        super().__init__(rig, goal, grid)
        if goal.train_s is None and not goal.relaxation:
            raise InputError("train_s", "without relaxation the train has no natural end; say how long it may last")
        t2_s = rig.spins.t2_train_s or rig.spins.t2_s
        self._decay = goal.relaxation * float(model.dephasing_rate(model.rate_of(t2_s), nominal_purcell_rate(rig)))
        # A train's echoes lie midway between its pulses, so the longer of the two waits sets the period.
        self._dead_s = max(goal.dead_time_s, self.hardware.before_s, self.hardware.after_s, self.quiet_s())
        self._gap_s = self.hardware.gate_margin_s if rig.line.max_pulse_s else 0.0  # lets the gate close
        # An echo follows its pulse by as long as the spins have dephased before it, so the first gap holds the wait.
        self._designed_gap_s = max(self._gap_s, self._dead_s)
        self._least_s = max(self.hardware.shortest_turn_s(math.pi), self.hardware.shortest_spline_s)
        least = _FEWEST_PULSES * (self._least_s + self._dead_s)
        half_period_s = 0.5 / goal.repetition_rate_hz if goal.repetition_rate_hz else math.inf
        self._train_s = goal.train_s or min(max(2 * (t2_s or 1 / self._decay), least), half_period_s, _LONGEST_USUAL_S)
        if self._train_s < least:
            message = f"{si(self._train_s, 's')} is too short for a train; allow {si(least, 's')}, or design one echo"
            raise InputError("train_s", message, value=self._train_s, limit=least)
        if self.paces.for_sensitivity and not self.paces.allows(least, least / 2):
            raise self.paces.refusal(least, least / 2)
        self._pace = cache(self._best_pace)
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

    def _most_echoes(self, timing: Timing) -> int:
        """As many as the train's length, `line.max_pulse_s`, the duty cycle and `max_echoes` allow."""
        hardware, margin, train_s = self.hardware, self.hardware.gate_margin_s, self._train_s
        gaps = {(timing.excite_s, timing.gap_s), (timing.refocus_s, timing.period_s - timing.refocus_s)}
        if any(gap_s * (1 + 1e-9) < hardware.parting_s(pulse_s) for pulse_s, gap_s in gaps):
            train_s = min(train_s, (self.rig.line.max_pulse_s or math.inf) - margin)  # it may count as one pulse
        gated = (hardware.gate_budget_s - timing.excite_s - margin) / (timing.refocus_s + margin)
        fitting = (train_s - timing.excite_s - timing.gap_s) / timing.period_s
        return max(1, int(min(gated, fitting, self.goal.max_echoes)))

    def _best_pace(self, timing: Timing) -> Pace:
        """The rate and the echoes for perfect pulses. They keep S_z from recovering, so a train can be too long."""
        counts, margin = (
            np.unique(np.geomspace(1, self._most_echoes(timing), _COUNTS).round()),
            self.hardware.gate_margin_s,
        )
        busy_s = margin + timing.excite_s + timing.gap_s + counts * timing.period_s
        open_s = np.minimum(margin + timing.excite_s + counts * (timing.refocus_s + margin), busy_s)
        return self.paces.best(counts, self._kept(timing, counts), busy_s=busy_s, open_s=open_s, haste=timing.haste)

    def _kept(self, timing: Timing, echoes: Floats) -> Floats:
        """The number of echoes, each weighted by the share of its energy that relaxation leaves."""
        loss = min(2 * timing.period_s * self._decay, 200)
        first_s = timing.gap_s + (timing.excite_s + timing.refocus_s + timing.period_s) / 2
        first = math.exp(-min(2 * first_s * self._decay, 200))
        return first * np.expm1(-loss * echoes) / math.expm1(-loss) if loss else echoes

    def _weighted_echoes(self, timing: Timing) -> float:
        """The factor on one echo's SNR² that gives the train's, or that of one second for `sensitivity`."""
        rate_hz, echoes = self._pace(timing)
        gain = self.paces.gain(rate_hz, self.rate_hz, saturated=self.goal.initial_state != "steady")
        return float(self._kept(timing, np.array(echoes))) * gain**2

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
        rate_hz, echoes = self._pace(timing)
        repeated = self.repeated(packets, echoes * timing.period_s, rate_hz)
        objective = TrainObjective(packets, timing.gap_s, window, self._weighted_echoes(timing), repeated)
        return Problem(channels, objective, len(packets.couplings))

    def problem(self, setting: Timing, effort: Effort) -> Problem:
        """A spline that excites, and one that refocuses and is followed by the rest of the period."""
        silence = setting.period_s - setting.refocus_s
        excite = self.hardware.spline(setting.excite_s, self.band.fastest, effort)
        refocus = self.hardware.spline(setting.refocus_s, self.band.fastest, effort, silence_s=silence)
        return self._problem(setting, [excite, refocus], self._packets(4 * setting.period_s + setting.excite_s, effort))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Noisy bumps, shared out among timings near that of the best bump train."""
        hardware, rate, bump = self.hardware, self.hardware.grid.sample_rate_hz, self._best_ordinary("bump")[0]
        usual_s = max(self._least_s, min(bump.refocus_s, hardware.most_samples / rate) / BUMP_OVER_FASTEST)
        timings = [
            Timing(
                excite_s=self._exciting_s(widths),
                refocus_s=hardware.whole_samples(max(slower * usual_s, share * self._dead_s)),
                window_s=wider * bump.window_s,
                dead_s=self._dead_s,
                gap_s=self._designed_gap_s,
            )
            for (wider, slower, share), widths in zip(_TRIED, cycle(_EXCITING_WIDTHS))
        ]
        short_s = hardware.whole_samples(max(bump.excite_s, hardware.shortest_spline_s))
        hastes = _HASTES if self.paces.is_free and self.goal.initial_state == "steady" else (1.0,)
        timings = [
            self._gated(replace(self._in_tune(one), haste=haste), short_s) for one in timings for haste in hastes
        ]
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
        return self.hardware.whole_samples(max(widths / self.band.width, 3 * self._least_s))

    def _in_tune(self, timing: Timing) -> Timing:
        """The timing with a window that makes its period a whole number of turns of the band's centre, if one is near.

        Equal pulses lock the spins best at those frequencies, as they do at the carrier.
        """
        turns = round(timing.period_s * self.offsets_hz[0])
        change_s = turns / self.offsets_hz[0] - timing.period_s if turns else 0.0
        return replace(timing, window_s=timing.window_s + change_s) if abs(change_s) < timing.window_s / 2 else timing

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """The earlier pulses at their own lengths, with the earlier window if that design was a train."""
        pair, fit = self.earlier_pair(earlier), self.hardware.whole_samples
        window_s = (isinstance(pair, Cpmg) and pair.window_s) or self._best_ordinary("bump")[0].window_s
        excite_s, refocus_s = fit(duration_of(pair.excite)), fit(duration_of(pair.refocus))
        gap_s = (pair.first_tau_s or pair.tau_s) - (excite_s + refocus_s) / 2 if isinstance(pair, Cpmg) else 0.0
        dead_s = pair.tau_s - (refocus_s + window_s) / 2 if isinstance(pair, Cpmg) else 0.0
        if isinstance(pair.excite, ShapedPulse):  # time before an ordinary pulse lets the search do better
            excite_s = max(excite_s, self._exciting_s(min(_EXCITING_WIDTHS)))
        waits_s = max(dead_s, self._dead_s), max(gap_s, self._gap_s) if gap_s > 0 else self._designed_gap_s
        timing = self._gated(Timing(excite_s, refocus_s, window_s, *waits_s), fit(duration_of(pair.excite)))
        problem = self.problem(timing, ROUGH)
        parts = zip(problem.channels, map(phased_at_centre, (pair.excite, pair.refocus)), strict=True)
        x = [self.hardware.variables_for(c, pulse, c.family.duration_s - duration_of(pulse)) for c, pulse in parts]
        return Candidate(timing, problem, np.concatenate(x))

    def sequence(self, setting: Timing, excite: AnyPulse, refocus: AnyPulse) -> Cpmg:
        """The CPMG train of the two pulses, with a period of whole samples.

        If the refocusing pulse rings for longer than was planned, the windows give up to half of their length for it.
        """
        rate, (rate_hz, echoes) = self.hardware.grid.sample_rate_hz, self._pace(setting)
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
        return self.acts_back and self._dead_s * self.rig.resonator.kappa >= RUNG_DOWN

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
                return max(start, judge(end), key=lambda one: self.merit(one.figures))
        return start

    def moves(self, sequence: Hahn | Cpmg) -> list[Move]:
        """The rate, and the number of echoes."""
        assert isinstance(sequence, Cpmg)
        ahead_s = (sequence.first_tau_s or 0) + (duration_of(sequence.excite) - duration_of(sequence.refocus)) / 2
        train_s = self.goal.train_s or _LONGEST_USUAL_S  # twice T2 was only a guide for the search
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
        """The best train of ordinary pulses by the fast model, among six pulse lengths and twenty windows."""
        if shape not in self._ranked:
            trials = self._ordinary_trains(shape, self.offsets_hz[0], progress)
            self._ranked[shape] = max(trials, key=lambda trial: trial[0])[1:]
        return self._ranked[shape]

    def _ordinary_trains(
        self, shape: Shape, offset_hz: float, progress: Progress
    ) -> Iterator[tuple[float, Timing, AnyPulse, AnyPulse]]:
        """The figure, timing and pulses of each train that is tried."""
        excite = self.ordinary(shape, 90, offset_hz).model_copy(update={"phase_deg": 90.0})
        quickest = self.ordinary(shape, 180, offset_hz).model_copy(update={"phase_deg": 0.0})
        excite_s, shortest, rate = duration_of(excite), duration_of(quickest), self.hardware.grid.sample_rate_hz
        longest = max(shortest, min(self.hardware.longest_s, max(4 * shortest, 2 / self.band.width)))
        lengths = np.unique(np.round(np.geomspace(shortest, longest, 6) * rate) / rate).tolist()
        windows = np.geomspace(max(0.3 / self.band.width, 8 / rate), max(12 / self.band.width, 16 / rate), 20)
        windows = np.unique(np.minimum(windows, self._train_s / 4))
        waits_s = [max(self._dead_s, self.quiet_s(lasting(quickest, length))) for length in lengths]
        packets = self._packets(3 * (longest + windows[-1] + 2 * max(waits_s)), FINE)
        first = self._fixed(excite, 0.0)
        for k, ((refocus_s, dead_s), window_s) in enumerate(
            product(zip(lengths, waits_s, strict=True), windows.tolist())
        ):
            progress(k / (len(lengths) * len(windows)))
            refocus = lasting(quickest, refocus_s)
            gap_s = max(self._gap_s, (window_s + 2 * dead_s - excite_s) / 2)
            timing = self._gated(Timing(excite_s, refocus_s, window_s, dead_s, gap_s), excite_s)
            channels = [first, self._fixed(refocus, timing.period_s - refocus_s)]
            yield self._problem(timing, channels, packets)(np.zeros(0))[2], timing, excite, refocus

    def _fixed(self, pulse: AnyPulse, silence_s: float) -> Channel:
        """A channel that plays an ordinary pulse in a few steps, and then that much silence."""
        duration = duration_of(pulse)
        steps = max(2, math.ceil(min(_FIXED_STEPS, MOST_STEPS * duration / (duration + silence_s))))
        family = FixedDrive(
            duration, drive_of(self.rig, sample_pulse(self.rig, phased_at_centre(pulse), steps / duration))
        )
        return Channel(family, self.hardware.scenarios, Limits(), round(silence_s / duration * steps))
