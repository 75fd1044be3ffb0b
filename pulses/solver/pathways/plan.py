"""The choice of units, phases, offsets and couplings for a program, at one level of detail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Floats, Ints
from pulses.chain.drive import Drive
from pulses.solver.pathways.delays import Split, splits
from pulses.solver.pathways.events import Event, Pulse, events_of
from pulses.solver.pathways.kernels import LANES
from pulses.solver.pathways.points import Points, propagator_bytes
from pulses.solver.pathways.script import Act, Driven, Pace, Pathways, acts_of, scenes_of
from pulses.solver.stepping.kernels.projection import MARGIN, OVERSAMPLING
from pulses.solver.stepping.planning.band import Band
from pulses.solver.system.couplings import coupling_nodes, coupling_range, distinct_couplings, nodes_for
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.task import Task
from pulses.spec.spins import LineShape

_MEMORY = 16
"""In units of 1/κ. The resonator's field falls to 3e-4 in this time."""
_FASTEST_PRECESSION, _TYPICAL_PRECESSION, _EXCHANGE = 2.7, 0.25, 0.1
"""The most radians in a step: of the outermost packet, of those that carry the echo, and of the exchange of energy."""
_PURCELL_LOSS, _LOSS = 0.02, 0.3
"""The most that a spin may lose in one piece of a scene by the Purcell rate, which differs between spins; by T2."""
_FAINT = 3e-4
_DEAD = 14
"""In T2. So much later, under 1e-6 of a coherence is left."""
_COUPLING_ERROR = 2e-4
"""Of the sum over the couplings."""
_FIRST_EVENTS = 3
"""The lowest level resolves the offsets and couplings that so many pulses need."""
_GROWTH = 1.5
"""Each level resolves so many times more pulses and couplings, and twice as many phases."""
_IDLE = 1e-4
"""Radians. Spins whose own field turns them no further in a whole shot make no echoes of that field."""
_MOST_PHASES = 20_000
"""A split with more is never the cheapest."""
_MOVE_S, _FRAME_S, _FEED_S, _NODE_S, _STEP_S, _ACT_S = 1e-9, 8e-9, 3e-9, 0.6e-9, 2.5e-9, 3e-5
"""Measured CPU seconds: to move a packet; for a point in an act, in an interval of a pulse; for an offset in a step
without a pulse; for a point in a step of a propagator; and for an act."""


@dataclass(frozen=True, eq=False)
class Program:
    """Shots that share their packets, and what holds for them at every level. Only the steady state has several."""

    ensemble: Ensemble
    drives: Sequence[Drive]
    task: Task
    band: Band
    absorption: float
    """The largest share by which the spins change the resonator's response."""
    events: list[list[Event]]
    pace: Pace
    delays_s: Floats
    """Between the centres of the events, shot after shot. One that no coherence outlasts counts as 0."""
    ways: list[Split]
    induction_s: float

    @classmethod
    def of(
        cls, ensemble: Ensemble, drives: Sequence[Drive], task: Task, band: Band, absorption: float, known: dict[bytes, Pulse]
    ) -> "Program":
        """`known` holds the pulses of the shots before, and gains these."""
        rig, events = ensemble.rig, [events_of(ensemble.rig, drive, known) for drive in drives]
        rate2, decay = task.relaxation * model.rate_of(rig.spins.t2_s), rig.resonator.decay
        coupling, memory_s = coupling_range(rig.spins)[1], _MEMORY / rig.resonator.kappa
        purcell = task.relaxation * float(model.purcell_rate(decay, coupling, -decay.imag, rig.thermal_photons))
        rate = max(
            max(-band.low, band.high, abs(decay.imag)) / _FASTEST_PRECESSION,
            (band.typical_offset + rate2) / _TYPICAL_PRECESSION,
            (band.collective_coupling + abs(band.far_pull) + purcell) / _EXCHANGE,
        )
        piece_s = 1 / max(purcell / _PURCELL_LOSS, rate2 / _LOSS, 1e-30)
        pace = Pace(1 / rate, band.typical_offset, coupling, abs(decay), memory_s, piece_s)
        delays = [np.diff([event.centre_s for event in shot]) for shot in events]
        # An echo that is itself long dead keeps its delay, so that its tiny size is still right.
        delays_s = np.concatenate([one * (rate2 * (one - 2 * one.min(initial=1e30)) < _DEAD) for one in delays])
        slack_s = max([memory_s / _MEMORY, *(event.length_s / 2 for shot in events for event in shot)])
        free_s = min(_induction_s(ensemble, band), _DEAD / (rate2 or 1e-30))
        return cls(ensemble, drives, task, band, absorption, events, pace, delays_s, list(splits(delays_s, slack_s)), free_s)

    @property
    def acting(self) -> bool:
        """Whether the spins' own field is strong enough to matter to them."""
        return self.absorption * max(map(len, self.events)) > _IDLE

    def each_shot(self, values: Floats | Ints) -> list[Floats | Ints]:
        """Values for all the delays, shot by shot."""
        return list(np.split(values, np.cumsum([max(len(shot) - 1, 0) for shot in self.events])[:-1]))


def _induction_s(ensemble: Ensemble, band: Band) -> float:
    """The time after which the line's free induction is under `_FAINT` of its start."""
    line = ensemble.rig.spins.offsets
    if isinstance(line, LineShape) and line.shape == "gaussian":
        return math.sqrt(-16 * math.log(2) * math.log(_FAINT)) / (math.tau * line.width_hz)
    if isinstance(line, LineShape) and line.shape == "lorentzian":
        return -2 * math.log(_FAINT) / (math.tau * line.width_hz)
    # Between two knots the line is straight, and rings for at most its rise × min(2 / (width t²), 1 / t). Its ends jump.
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


class Outline(NamedTuple):
    """A level's choices before its scenes are known, which is enough to compare the splits."""

    split: Split
    phases: Ints
    """How many values the phase of each unit takes."""
    pathways: Pathways
    reach_s: float
    rows: int
    complete: bool
    """Whether a higher level would add nothing."""
    cost_s: float
    """A rough CPU time for one pass, without the propagators."""
    propagators_s: float
    """The same for the propagators."""


def outline(program: Program, level: float) -> Outline:
    """The cheapest choices at a level of detail from 0 on. An infinite one is complete, but for the steady state."""
    found = [one for split in program.ways if (one := _outline(program, split, level))]
    return min(found, key=lambda one: one.cost_s + one.propagators_s)


def _outline(program: Program, split: Split, level: float) -> Outline | None:
    band, pace, steady = program.band, program.pace, program.band.steady
    events = [event for shot in program.events for event in shot]
    longest_s, growth = max((event.length_s for event in events), default=0.0), _GROWTH**level
    # Pulses and small remainders blur a pathway's time, but in a train most of it stays put. Large remainders move it.
    remainders = np.abs(program.delays_s - split.multiples @ split.units_s)
    moved_s = max(float(one[one > longest_s].sum()) for one in program.each_shot(remainders))
    blur_s = float(remainders[remainders <= longest_s].sum()) + sum(event.length_s for event in events)
    resolved_s = _FIRST_EVENTS * growth * longest_s if longest_s else 0.0
    # The pattern of S_z in the steady state has harmonics without end.
    reach_s = (resolved_s + moved_s * 2 ** (level + 1)) if steady else min(blur_s, resolved_s) + moved_s
    reach_s += pace.memory_s + program.induction_s
    total, largest = split.multiples.sum(axis=0), split.multiples.max(axis=0, initial=0)
    enough = total * (2 if program.acting else 1)  # an echo acts as a pulse, and makes echoes of its own
    most = largest * 2.0 ** (level + 1)
    highest = (most if steady else np.minimum(enough, most)).astype(np.int64)
    if math.prod((2.0 * highest + 1).tolist()) > _MOST_PHASES:
        return None
    pathways = Pathways.up_to(split.units_s, highest)
    spans_s = np.concatenate(
        [
            np.diff([*(event.centre_s for event in shot), drive.duration_s])
            for shot, drive in zip(program.events, program.drives, strict=True)
        ]
    )
    extent_s = min(reach_s, spans_s.max(initial=0.0)) + longest_s
    near = pathways.between(-extent_s - reach_s, extent_s + reach_s)
    phases = 2 * highest + 1
    if not steady:
        needed = enough + total + np.abs(pathways.orders[near]).max(axis=0) + 1
        phases = np.where(most < enough, phases, needed)
    rows, all_rows = _rows(program, events, growth)
    complete = not steady and blur_s <= resolved_s and bool((most >= enough).all()) and all_rows
    columns = _columns(band, _recurrence_s(program, pathways.times_s[near].max() + extent_s, reach_s))
    rephasing = pathways.times_s.searchsorted(spans_s) - len(pathways.times_s) / 2
    scenes = np.minimum(rephasing + 1, 1 + 2 * spans_s / reach_s)
    nodes = float(np.minimum(spans_s, 2 * reach_s * scenes).sum()) / pace.step_s
    parts = {pulse: pace.part(pulse, 0.0, pulse.length_s, False) for pulse in {e.pulse for e in events} if pulse}
    intervals, points = sum(parts[event.pulse].intervals for event in events if event.pulse), rows * columns
    acts = 2 * scenes.sum() + 2 * len(events)
    cost_s = points * (scenes.sum() * math.prod(phases.tolist()) * _MOVE_S + acts * _FRAME_S + intervals * _FEED_S)
    cost_s += nodes * columns * _NODE_S + acts * _ACT_S
    propagators_s = points * sum(part.intervals * part.stride for part in parts.values()) * _STEP_S
    return Outline(split, phases, pathways, reach_s, rows, complete, float(cost_s), propagators_s)


def _rows(program: Program, events: list[Event], growth: float) -> tuple[int, bool]:
    """The number of couplings, and whether it is sure to be enough. They dephase with the area of the pulses."""
    spins = program.ensemble.rig.spins
    (low, high), areas = coupling_range(spins), sorted(event.pulse.area for event in events if event.pulse)

    def needed(area: float) -> int:
        return nodes_for((high - low) / 2 * area + 3 * (high - low) / (high + low), _COUPLING_ERROR)

    enough = distinct_couplings(spins)
    if not program.band.steady:
        enough = min(enough, needed(sum(areas)))
    rows = math.ceil(min(enough, needed(sum(areas[-_FIRST_EVENTS:])) * growth))
    return rows, rows == enough


def _recurrence_s(program: Program, extent_s: float, reach_s: float) -> float:
    """The time after which the grid of offsets may rephase, if a scene's pathways are up to `extent_s` from rephasing.

    The line is filtered onto the grid, so its own free induction need not be over by then if the grid is finer still.
    """
    free_s, dephased_s = program.induction_s, extent_s + reach_s - program.induction_s
    if not program.band.steady:
        dephased_s = min(dephased_s, program.drives[0].duration_s + program.pace.memory_s)
    least_s = min(max(dephased_s + free_s, OVERSAMPLING * free_s), OVERSAMPLING * dephased_s)
    return float(2 ** (math.ceil(4 * math.log2(least_s)) / 4))  # few values, so that shots share their propagators


def _columns(band: Band, recurrence_s: float) -> int:
    return math.ceil(((band.high - band.low) * recurrence_s / math.tau + 2 * MARGIN + 2) / LANES) * LANES


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is chosen at one level."""

    program: Program
    points: Points
    shares: Floats
    """Of the spins, for each coupling."""
    phases: Ints
    near: Pathways
    """Those that radiate in a scene, counted from its anchor."""
    scripts: list[list[Act]]

    @classmethod
    def of(cls, program: Program, chosen: Outline) -> "Plan":
        """Work out the scenes and the acts of each shot, and the grid that they need."""
        rig, task, (units_s, multiples) = program.ensemble.rig, program.task, chosen.split
        scripts, extent_s = [], 0.0
        for k, own in enumerate(program.each_shot(multiples)):
            end_s = program.drives[k].duration_s
            scenes = scenes_of(program.events[k], np.asarray(own, np.int64), chosen.pathways, chosen.reach_s, end_s)
            extent_s = max([extent_s, *(max(s.anchor_s - s.start_s, s.stop_s - s.anchor_s) for s in scenes)])
            scripts.append(list(acts_of(scenes, units_s, program.pace, task.windows_s[k], task.marks_s[k], end_s)))
        some = chosen.pathways.between(-extent_s - chosen.reach_s, extent_s + chosen.reach_s)
        near = Pathways(chosen.pathways.times_s[some], chosen.pathways.orders[some])
        recurrence_s = _recurrence_s(program, near.times_s.max() + extent_s, chosen.reach_s)
        (couplings, shares), spacing = coupling_nodes(rig.spins, chosen.rows), math.tau / recurrence_s
        grid = program.band.low - MARGIN * spacing, spacing, _columns(program.band, recurrence_s)
        rates = model.rate_of(rig.spins.t1_s), model.rate_of(rig.spins.t2_s)
        points = Points(rig.resonator, tuple(couplings.tolist()), *grid, rig.thermal_photons, *rates, task.relaxation)
        return cls(program, points, shares, chosen.phases, near, scripts)

    @property
    def packets(self) -> int:
        """Couplings times offsets times phases."""
        return len(self.shares) * self.points.columns * math.prod(self.phases.tolist())

    @property
    def size_bytes(self) -> int:
        """An upper estimate of the memory for playing it."""
        acts, points = [act for script in self.scripts for act in script], len(self.shares) * self.points.columns
        parts = {act.part for act in acts if isinstance(act, Driven)}
        nodes = sum(act.part.intervals if isinstance(act, Driven) else getattr(act, "steps", 0) for act in acts)
        size = sum(propagator_bytes(points, part.intervals) for part in parts) + _POINT_BYTES * points
        return size + (_STEADY_BYTES if self.program.band.steady else _PACKET_BYTES) * self.packets + _NODE_BYTES * nodes


_POINT_BYTES, _PACKET_BYTES, _STEADY_BYTES, _NODE_BYTES = 900, 40, 100, 600
"""With the temporary arrays: of the frame and the relaxation factors; of a packet; in the steady state; of a node."""
