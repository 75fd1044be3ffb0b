"""The timing of a CPMG train: the waits that it needs, and how many echoes it then has."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.design.goals.pace import Pace
from pulses.design.goals.pair import PairPursuit
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.hardware import Effort
from pulses.design.optimiser.objectives.train import TrainObjective
from pulses.design.optimiser.problem import Problem
from pulses.errors import InputError, si
from pulses.solver import nominal_purcell_rate

_AS_MANY = 0.9
"""A timing is changed for the amplifier's sake only if it would otherwise keep less than this share of the echoes."""
LONGEST_USUAL_S = 0.1
"""Unless the goal gives `train_s`, a train lasts for twice T2, but at most this long and at most half a period."""
_FEWEST_PULSES = 8
"""A train must have room for this many of the shortest pulses, or its spins would not lock to an axis."""
_COUNTS = 60
"""The numbers of echoes that are compared for one timing. They are at most 17 % apart, round a flat optimum."""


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


class Timings:
    """What the goal and the rig allow a train, and what each timing is worth.

    Attributes:
        dead_s: The least wait on either side of a refocusing pulse.
        gap_s: The least wait between the first two pulses.
        designed_gap_s: The one that designed pulses get.
        least_s: The shortest pulse.
        train_s: The longest train.
        pace: Gives the rate and the number of echoes for a timing.

    Raises:
        InputError: There is no room for a train.
    """

    def __init__(self, pursuit: PairPursuit) -> None:
        rig, goal, hardware = pursuit.rig, pursuit.goal, pursuit.hardware
        self._pursuit, self._hardware, self._packets = pursuit, hardware, cache(pursuit.packets)
        if goal.train_s is None and not goal.relaxation:
            raise InputError("train_s", "without relaxation the train has no natural end; say how long it may last")
        t2_s = pursuit.t2_s
        self._decay = goal.relaxation * float(model.dephasing_rate(model.rate_of(t2_s), nominal_purcell_rate(rig)))
        # A train's echoes lie midway between its pulses, so the longer of the two waits sets the period.
        self.dead_s = max(goal.dead_time_s, hardware.before_s, hardware.after_s, pursuit.quiet_s())
        self.gap_s = hardware.gate_margin_s if rig.line.max_pulse_s else 0.0  # lets the gate close
        # An echo follows its pulse by as long as the spins have dephased before it, so the first gap holds the wait.
        self.designed_gap_s = max(self.gap_s, self.dead_s)
        self.least_s = max(hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s)
        least = _FEWEST_PULSES * (self.least_s + self.dead_s)
        half_period_s = 0.5 / goal.repetition_rate_hz if goal.repetition_rate_hz else math.inf
        self.train_s = goal.train_s or min(max(2 * (t2_s or 1 / self._decay), least), half_period_s, LONGEST_USUAL_S)
        if self.train_s < least:
            message = f"{si(self.train_s, 's')} is too short for a train; allow {si(least, 's')}, or design one echo"
            raise InputError("train_s", message, value=self.train_s, limit=least)
        if pursuit.paces.for_sensitivity and not pursuit.paces.allows(least, least / 2):
            raise pursuit.paces.refusal(least, least / 2)
        self.pace = cache(self._best_pace)

    def _most_echoes(self, timing: Timing) -> int:
        """As many as the train's length, `line.max_pulse_s`, the duty cycle and `max_echoes` allow."""
        hardware, margin, train_s = self._hardware, self._hardware.gate_margin_s, self.train_s
        gaps = {(timing.excite_s, timing.gap_s), (timing.refocus_s, timing.period_s - timing.refocus_s)}
        if any(gap_s * (1 + 1e-9) < hardware.parting_s(pulse_s) for pulse_s, gap_s in gaps):
            train_s = min(train_s, (hardware.rig.line.max_pulse_s or math.inf) - margin)  # it may count as one pulse
        gated = (hardware.gate_budget_s - timing.excite_s - margin) / (timing.refocus_s + margin)
        fitting = (train_s - timing.excite_s - timing.gap_s) / timing.period_s
        return max(1, int(min(gated, fitting, self._pursuit.goal.max_echoes)))

    def _best_pace(self, timing: Timing) -> Pace:
        """The rate and the echoes for perfect pulses. They keep S_z from recovering, so a train can be too long."""
        counts = np.unique(np.geomspace(1, self._most_echoes(timing), _COUNTS).round())
        margin = self._hardware.gate_margin_s
        busy_s = margin + timing.excite_s + timing.gap_s + counts * timing.period_s
        open_s = np.minimum(margin + timing.excite_s + counts * (timing.refocus_s + margin), busy_s)
        kept = self._kept(timing, counts)
        return self._pursuit.paces.best(counts, kept, busy_s=busy_s, open_s=open_s, haste=timing.haste)

    def _kept(self, timing: Timing, echoes: Floats) -> Floats:
        """The number of echoes, each weighted by the share of its energy that relaxation leaves."""
        loss = min(2 * timing.period_s * self._decay, 200)
        first_s = timing.gap_s + (timing.excite_s + timing.refocus_s + timing.period_s) / 2
        first = math.exp(-min(2 * first_s * self._decay, 200))
        return first * np.expm1(-loss * echoes) / math.expm1(-loss) if loss else echoes

    def _weighted_echoes(self, timing: Timing) -> float:
        """The factor on one echo's SNR² that gives the train's, or that of one second for `sensitivity`."""
        pursuit, (rate_hz, echoes) = self._pursuit, self.pace(timing)
        gain = pursuit.paces.gain(rate_hz, pursuit.rate_hz, saturated=pursuit.goal.initial_state != "steady")
        return float(self._kept(timing, np.array(echoes))) * gain**2

    def gated(self, timing: Timing, short_excite_s: float) -> Timing:
        """The timing, with longer gaps where `line.max_pulse_s` would otherwise cut the train short.

        The first gap can be at most half of the later ones, or the spins would not refocus. Where that is too little,
        the exciting pulse is shortened to `short_excite_s` and the window is widened.
        """
        if self._hardware.allows_stretch(self.train_s):
            return timing
        parting_s, free_s = self._hardware.parting_s, timing.period_s - timing.refocus_s
        wide_s = max(free_s, parting_s(timing.refocus_s), 2 * parting_s(short_excite_s) + short_excite_s)
        gap_s = max(timing.gap_s, min(parting_s(timing.excite_s), free_s / 2))
        window_s, centred_s = wide_s - 2 * timing.dead_s, (wide_s - short_excite_s) / 2
        widened = replace(timing, excite_s=short_excite_s, window_s=window_s, gap_s=centred_s)
        choices = (timing, replace(timing, gap_s=gap_s), widened)
        scores = [self._weighted_echoes(one) * self._playable(one) for one in choices]
        return next(one for one, score in zip(choices, scores, strict=True) if score >= _AS_MANY * max(scores))

    def _playable(self, timing: Timing) -> bool:
        """Whether `line.max_pulse_s` allows at least the first two pulses."""
        joined = self._hardware.allows_stretch(timing.excite_s + timing.gap_s + timing.refocus_s)
        return joined or timing.gap_s * (1 + 1e-9) >= self._hardware.parting_s(timing.excite_s)

    def problem(self, timing: Timing, channels: list[Channel], recurrence_s: float, effort: Effort) -> Problem:
        """The fast model of that train, on packets that make no false echo within `recurrence_s`."""
        packets = self._packets(recurrence_s, effort)
        opens_s, step_s = timing.refocus_s + timing.dead_s, channels[1].step_s
        window = slice(*(round(time_s / step_s) for time_s in (opens_s, opens_s + timing.window_s)))
        rate_hz, echoes = self.pace(timing)
        repeated = self._pursuit.repeated(packets, echoes * timing.period_s, rate_hz)
        objective = TrainObjective(packets, timing.gap_s, window, self._weighted_echoes(timing), repeated)
        return Problem(channels, objective, len(packets.couplings))
