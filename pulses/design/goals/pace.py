"""How often a shot repeats and how many echoes it has, as perfect pulses would have it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pulses import model
from pulses.arrays import Floats
from pulses.chain import duty_cycle
from pulses.compiler import compile_shot, rounded_down
from pulses.design.optimiser.hardware import Hardware
from pulses.errors import InputError, si
from pulses.limits import MIN_RATE_HZ
from pulses.prediction import coherent_s, ideal_snr
from pulses.solver import Ensemble, coupling_nodes, nominal_purcell_rate, purcell_rate
from pulses.spec.goals import EchoGoal
from pulses.spec.sequence import Cpmg, Hahn

RUNG_DOWN = 12.0
"""In units of 1/κ: by then the resonator has lost a weak drive, and a pulse's free induction."""
_ROOMY = 4.0
"""A good pulse takes up to this many times as long as the fastest."""
_TIMER_ERROR = 0.01
"""A timer may run this much faster than it was told to, and must then still keep the duty cycle."""
_RESTS_S = np.geomspace(1e-9, 1 / MIN_RATE_HZ, 361)
"""The times to recover that are tried, 12 % apart."""
_EVERY, _COUPLINGS = 6, 6
"""The echo is computed for every sixth of them and for six couplings. It is smooth in both."""


class Pace(NamedTuple):
    """The repetition rate of a shot, and the number of its echoes."""

    rate_hz: float
    echoes: int


class Paces:
    """The rates at which a goal's shots may repeat, and the best among them.

    A goal that states its rate allows only that one. For the objective `sensitivity` the spins must also rest until
    their coherence is gone, since the steady state leaves it out, and a search would exploit that.

    Attributes:
        is_free: Whether the rate is the design's to choose.
        for_sensitivity: Whether shots are ranked by their SNR per root of time.

    Raises:
        InputError: No rate is allowed.
    """

    def __init__(self, goal: EchoGoal, hardware: Hardware) -> None:
        rig, grid, stated = hardware.rig, hardware.grid, goal.repetition_rate_hz
        self._goal, self._hardware = goal, hardware
        self.is_free, self.for_sensitivity = stated is None, goal.objective == "sensitivity"
        self._shortest_s, self._longest_s = grid.min_period_s or 0.0, grid.max_period_s or 1 / MIN_RATE_HZ
        self._least_rest_s = -math.inf
        if self.for_sensitivity:
            if not rig.spins.t2_s and nominal_purcell_rate(rig) < model.rate_of(rig.spins.t1_s):
                raise InputError("rig.spins.t2_s", "the sensitivity depends on how long coherence lasts; state T2")
            self._least_rest_s = max(coherent_s(rig), RUNG_DOWN / rig.resonator.kappa, rig.line.min_off_s or 0)
            if stated and not self._shortest_s <= 1 / stated <= self._longest_s:
                slowest, fastest = 1 / self._longest_s, 1 / (self._shortest_s or math.inf)
                message = f"the AWG's timer runs from {si(slowest, 'Hz')} to {si(fastest, 'Hz')}; keep within that"
                raise InputError("repetition_rate_hz", message, value=stated, limit=[slowest, fastest])
        if stated:
            self._shortest_s = self._longest_s = 1 / stated

    def best(self, echoes: Floats, energies: Floats, *, busy_s: Floats, open_s: Floats, haste: float) -> Pace:
        """The most sensitive of several shots, at its best rate. The first is taken if none is allowed.

        Args:
            echoes: How many echoes each shot has.
            energies: Their SNR², on any scale, for the same spins.
            busy_s: How long each shot lasts.
            open_s: How long it keeps the amplifier's gate open.
            haste: The shots are planned as if the spins recovered this many times as fast. With 1, they are planned
                for pulses that saturate the spins. Pulses that leave some polarisation do better at a higher rate.
        """
        least_s = self._least_period_s(busy_s, open_s)[:, None]
        periods_s = np.minimum(np.maximum(busy_s[:, None] + _RESTS_S, least_s), self._longest_s)
        scores = energies[:, None] / periods_s * (least_s <= self._longest_s * (1 + 1e-9))
        resting = self._goal.initial_state == "steady" and self._goal.relaxation
        if resting or self.is_free:
            scores *= self._echo(haste * (periods_s - resting * busy_s[:, None])) ** 2
        shot, period = np.unravel_index(np.argmax(scores), scores.shape)
        return Pace(self._goal.repetition_rate_hz or 1 / float(periods_s[shot, period]), int(echoes[shot]))

    def of_one(self, busy_s: float, open_s: float, haste: float = 1.0) -> float:
        """The best rate in Hz of one shot. The arguments are those of `best`."""
        if self._goal.repetition_rate_hz:
            return self._goal.repetition_rate_hz
        return self.best(np.ones(1), np.ones(1), busy_s=np.array([busy_s]), open_s=np.array([open_s]), haste=haste)[0]

    def usual_hz(self) -> float:
        """The stated rate, or the best for a pair of short pulses that saturate the spins, with three digits."""
        pair_s = 2 * (_ROOMY * self._hardware.shortest_turn_s(math.pi) + self._hardware.gate_margin_s)
        return self._goal.repetition_rate_hz or rounded_down(self.of_one(pair_s, pair_s) * (1 + 1e-9))

    def allows(self, busy_s: float, open_s: float) -> bool:
        """Whether a shot can repeat at any of the rates. The arguments are those of `best`."""
        return bool(self._least_period_s(np.array(busy_s), np.array(open_s)) <= self._longest_s * (1 + 1e-9))

    def refusal(self, busy_s: float, open_s: float) -> InputError:
        """Why a shot that `allows` rejects cannot repeat."""
        least_s = float(self._least_period_s(np.array(busy_s), np.array(open_s)))
        message = (
            f"shots must be {si(least_s, 's')} apart, for the duty cycle and for the spins' coherence to die away, "
            "which the steady state needs; "
        )
        if not self.is_free:
            advice = f"repeat at {rounded_down(1 / least_s):g} Hz at most, or leave the rate to the design"
            return InputError("repetition_rate_hz", message + advice, value=1 / self._longest_s, limit=1 / least_s)
        advice = f"the longest period is {si(self._longest_s, 's')}, so check T2, or trigger from outside"
        return InputError("rig.awg.trigger", message + advice, value=self._longest_s, limit=least_s)

    def gain(self, rate_hz: float, nominal_hz: float, *, saturated: bool) -> float:
        """The factor on a model's SNR that lets shots at different rates be compared.

        A model of `saturated` spins has their polarisation at the nominal rate, so the factor corrects that too.
        """
        if not self.for_sensitivity:
            return 1.0
        here, nominal = self._echo(1 / np.array([rate_hz, nominal_hz])) if saturated else (1.0, 1.0)
        return math.sqrt(rate_hz) * float(here / nominal)

    def fastest_hz(self, sequence: Hahn | Cpmg) -> float:
        """The highest rate at which a sequence may repeat, from its samples. Raises `InputError` if there is none."""
        plain = {"repetition_rate_hz": MIN_RATE_HZ, "compensate_back_action": False, "phase_cycle": None}
        shot = compile_shot(self._hardware.rig, sequence.model_copy(update=plain), self._hardware.grid)
        open_s = duty_cycle(shot.program, MIN_RATE_HZ) / MIN_RATE_HZ
        if sequence.compensate_back_action:  # at worst the gate stays open from the first pulse to the last
            open_s = shot.pulses[-1].stop_s - shot.pulses[0].start_s + self._hardware.gate_margin_s
        if not self.allows(shot.duration_s, open_s):
            raise self.refusal(shot.duration_s, open_s)
        return 1 / float(self._least_period_s(np.array(shot.duration_s), np.array(open_s)))

    def within_limits(self, sequence: Hahn | Cpmg) -> Hahn | Cpmg:
        """The sequence at the nearest allowed rate with three digits. A stated rate stays."""
        if not self.is_free:
            return sequence
        rate_hz = rounded_down(min(sequence.repetition_rate_hz * (1 + 1e-9), self.fastest_hz(sequence)))
        return sequence.model_copy(update={"repetition_rate_hz": max(rate_hz, 1 / self._longest_s)})

    def is_slowest(self, rate_hz: float) -> bool:
        """Whether the AWG's timer keeps the design from choosing a lower rate."""
        return self.is_free and self._hardware.grid.max_period_s is not None and rate_hz * self._longest_s < 1 + 1e-9

    def _least_period_s(self, busy_s: Floats, open_s: Floats) -> Floats:
        duty = (self._hardware.rig.line.max_duty_cycle or math.inf) / (1 + _TIMER_ERROR * self.is_free)
        return np.asarray(np.maximum(np.maximum(busy_s + self._least_rest_s, open_s / duty), self._shortest_s), float)

    def _echo(self, rests_s: Floats) -> Floats:
        """The SNR of an ideal echo of saturated spins that have recovered for so long."""
        return np.asarray(np.exp(np.interp(np.log(np.maximum(rests_s, 1e-99)), np.log(_RESTS_S), self._logs)), float)

    @cached_property
    def _logs(self) -> Floats:
        rig, rests_s = self._hardware.rig, _RESTS_S[::_EVERY]
        spins, (couplings, shares) = Ensemble.at_rest(rig), coupling_nodes(rig.spins, _COUPLINGS)
        rates = model.recovery_rate(model.rate_of(rig.spins.t1_s), purcell_rate(rig, couplings, spins.offsets))
        regained = (np.average(model.recovered(0.0, 1.0, rates, rest_s), 0, shares * couplings) for rest_s in rests_s)
        snrs = np.array([ideal_snr(replace(spins, emitting=share * spins.emitting)) for share in regained])
        return np.asarray(CubicSpline(np.log(rests_s), np.log(snrs + 1e-150))(np.log(_RESTS_S)), float)
