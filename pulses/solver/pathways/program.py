"""What holds for the shots of a program at every level of detail: their events, their delays and their steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulses import model
from pulses.arrays import Floats, Ints
from pulses.chain.drive import Drive
from pulses.solver.pathways.delays import Split, splits
from pulses.solver.pathways.events import Event, Pulse, events_of
from pulses.solver.pathways.script import Pace
from pulses.solver.system.band import Band
from pulses.solver.system.couplings import coupling_nodes, coupling_range
from pulses.solver.system.ensemble import Ensemble, peak_purcell_rate, recovery_rate
from pulses.solver.system.task import Task
from pulses.spec.spins import LineShape

_MEMORY = 16
"""In units of 1/κ. The resonator's field falls to 3e-4 in this time."""
_TYPICAL_PRECESSION, _EXCHANGE = 0.4, 0.1
"""The most radians in a step: of the packets that carry the echo, and of the exchange of energy."""
_PURCELL_LOSS, _LOSS = 0.02, 0.1
"""The most that a spin may lose in one piece of a scene by the Purcell rate, which differs between spins; by T2."""
_FAINT = 3e-4
"""The share of a free induction that may be left out, as of a ring-down."""
_GENTLE, _FINEST = 0.006, 8.0
"""The steps' errors in back-action grow with the absorption. Beyond this they are refined, up to so many times."""
_FEW_EVENTS = 16
"""Within the pulses of a longer train, refining doubles the time and does not change the echoes measurably."""
_DEAD = 14
"""In T2. So much later, under 1e-6 of a coherence is left."""
_IDLE = 1e-4
"""Radians. Spins whose own field turns them no further in a whole shot make no echoes of that field."""
_LEADING, _LONGEST_PERIOD, _FEWEST_PERIODS = 2, 32, 4
"""A train may follow so many other events, may have so many events in a period, and has at least so many periods."""
_MOST_RECALLED, _COUPLINGS = 0.06, 8
"""The playback was at most 6 % of `Program._recalled` in trials, and mostly a tenth of that. Then its nodes."""
_ALIKE = 0.02
"""Pulses whose areas differ by less than this share are the same pulse, on different places between the samples."""


@dataclass(frozen=True, eq=False)
class Program:
    """Shots that share their packets. Only the steady state has several."""

    ensemble: Ensemble
    drives: Sequence[Drive]
    task: Task
    band: Band
    absorption: float
    """The largest share by which the spins change the resonator's response."""
    events: list[list[Event]]
    induction_s: float
    """How long the line's free induction lasts."""

    @property
    def acting(self) -> bool:
        """Whether the spins' own field is strong enough to matter to them."""
        return self.absorption * max(map(len, self.events)) > _IDLE

    @property
    def _rate2(self) -> float:
        return self.task.relaxation * model.rate_of(self.ensemble.rig.spins.t2_s)

    @cached_property
    def pace(self) -> Pace:
        """What sets the steps."""
        rig, band = self.ensemble.rig, self.band
        decay, purcell = rig.resonator.decay, self.task.relaxation * peak_purcell_rate(rig)
        fineness = min(max(1.0, self.absorption / _GENTLE), _FINEST)
        rate = max(
            band.fewest_steps_per_s(rig),
            (band.typical_offset + self._rate2) / _TYPICAL_PRECESSION * math.sqrt(fineness),
            (band.collective_coupling + abs(band.far_pull) + purcell) / _EXCHANGE,
        )
        piece_s = 1 / max(purcell / _PURCELL_LOSS, self._rate2 / _LOSS * fineness, 1e-30)
        coupling, memory_s = coupling_range(rig.spins)[1], _MEMORY / rig.resonator.kappa
        fineness = fineness if max(map(len, self.events)) <= _FEW_EVENTS else 1.0
        return Pace(1 / rate, band.typical_offset, coupling, abs(decay), memory_s, piece_s, fineness)

    @cached_property
    def delays_s(self) -> Floats:
        """Between the centres of the events, shot after shot. One that no coherence outlasts counts as 0.

        An echo that is itself long dead keeps its delay, so that its tiny size is still right.
        """
        delays = [np.diff([event.centre_s for event in shot]) for shot in self.events]
        return np.concatenate([one * (self._rate2 * (one - 2 * one.min(initial=1e30)) < _DEAD) for one in delays])

    @cached_property
    def ways(self) -> list[tuple[Split, int]]:
        """The splits of the delays, each with the events in a period if it makes every shot a train, and else 0."""
        lengths_s = [event.length_s / 2 for shot in self.events for event in shot]
        found = []
        for split in splits(self.delays_s, max([self.pace.memory_s / _MEMORY, *lengths_s])):
            periods = list(map(_period, self.events, self.each_shot(split.multiples)))
            found.append((split, max(periods) * all(periods) * (self._recalled <= _MOST_RECALLED)))
        return found

    @cached_property
    def _recalled(self) -> float:
        """How much of its pattern of S_z a train hands to the next, which plays it back at its own end.

        That pattern is made of the pathways that would else be dropped. It is the share of S_z that outlasts the rest,
        over the spins that emit, times what T2 leaves of the playback beside the last echo or a twentieth of the first.
        """
        if not self.band.steady:
            return 0.0
        ensemble, rig, relaxation = self.ensemble, self.ensemble.rig, self.task.relaxation
        couplings, shares = coupling_nodes(rig.spins, _COUPLINGS)
        rest_s = min(ensemble.rest_s(drive, relaxation) for drive in self.drives)
        kept = np.exp(-recovery_rate(rig, couplings, ensemble.offsets) * rest_s)
        seen = ensemble.emitting * ensemble.spins / ensemble.widths
        seen = seen * model.power_response(rig.resonator.decay, ensemble.offsets)
        weights = np.outer(shares * couplings, seen) * (1 - kept) + 1e-300
        left = math.exp(-self._rate2 * min(drive.duration_s - drive.onset_s for drive in self.drives))
        return float(np.average(kept, weights=weights)) * min(left, 20 * left**2)

    def each_shot(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Values for all the delays, shot by shot."""
        return np.split(values, np.cumsum([max(len(shot) - 1, 0) for shot in self.events])[:-1])


def programs_of(
    ensemble: Ensemble, drives: Sequence[Drive], task: Task, band: Band, absorption: float
) -> list[Program]:
    """One for each shot, or one for them all in the steady state."""
    known = dict[bytes, Pulse]()
    events = [events_of(ensemble.rig, drive, known) for drive in drives]
    rate2 = task.relaxation * model.rate_of(ensemble.rig.spins.t2_s)
    free_s = min(_induction_s(ensemble, band), _DEAD / (rate2 or 1e-30))
    if band.steady:
        return [Program(ensemble, drives, task, band, absorption, events, free_s)]
    alone = enumerate(zip(drives, events, strict=True))
    return [Program(ensemble, [drive], task.only(k), band, absorption, [own], free_s) for k, (drive, own) in alone]


def _period(events: list[Event], multiples: Ints) -> int:
    """The fewest events after which the pulses and the delays of a train repeat, or 0 if the shot is no train."""
    periods = range(1, min(_LONGEST_PERIOD, (len(events) - _LEADING) // _FEWEST_PERIODS) + 1)
    if not periods or not multiples.size:
        return 0
    turns = np.array([sum(turn.rotation for turn in event.turns) for event in events[_LEADING:]], complex)
    areas = np.array([(one.pulse.net, one.pulse.area) if one.pulse else (0, 0) for one in events[_LEADING:]], complex)
    alike = np.column_stack([turns, areas / (np.abs(areas).max() or 1.0)])
    delays = multiples[_LEADING:]
    for period in periods:
        if (delays[period:] == delays[:-period]).all() and np.abs(alike[period:] - alike[:-period]).max() < _ALIKE:
            return period
    return 0


def _induction_s(ensemble: Ensemble, band: Band) -> float:
    """The time after which the line's free induction is under `_FAINT` of its start."""
    line = ensemble.rig.spins.offsets
    if isinstance(line, LineShape) and line.shape == "gaussian":
        return math.sqrt(-16 * math.log(2) * math.log(_FAINT)) / (math.tau * line.width_hz)
    if isinstance(line, LineShape) and line.shape == "lorentzian":
        return -2 * math.log(_FAINT) / (math.tau * line.width_hz)
    # Between knots the line is straight, and rings for at most its rise × min(2 / (width t²), 1 / t). Its ends jump.
    knots, density = np.pad(ensemble.knots, 1, "edge"), np.pad(ensemble.density, 1)
    seen = np.sqrt(model.power_response(ensemble.rig.resonator.decay, ensemble.offsets))
    start = float(ensemble.spins @ seen) / float(ensemble.spins.sum())
    middles, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
    rises = np.abs(np.diff(density)) * np.interp(middles, ensemble.offsets, seen)
    rises *= (knots[1:] >= band.low) & (knots[:-1] <= band.high)
    time_s = 1 / (band.high - band.low)
    while rises @ (1 / np.maximum(1, widths * time_s / 2)) / time_s > _FAINT * start:
        time_s *= 1.2
    return time_s
