"""The choice of units, phases, offsets and couplings for a program, at one level of detail."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Floats, Ints
from pulses.solver.pathways.delays import Split
from pulses.solver.pathways.events import Event
from pulses.solver.pathways.kernels import LANES
from pulses.solver.pathways.points import CACHE_BYTES, Points, propagator_bytes
from pulses.solver.pathways.program import Program
from pulses.solver.pathways.script import Act, Driven, Pathways, acts_of, scenes_of
from pulses.solver.system.band import Band
from pulses.solver.system.couplings import coupling_nodes, couplings_for, distinct_couplings
from pulses.solver.system.projection import MARGIN, OVERSAMPLING

_FIRST_EVENTS = 3
"""The lowest level resolves the offsets and couplings that so many pulses need."""
_FIRST_ORDERS, _FIRST_BLUR = 7, 1.8
"""In a train: the pathways that have dephased for up to so many delays, and the blur of so many pulses."""
_GROWTH = 1.5
"""Each level resolves so many times more pulses and couplings, and twice as many orders."""
_FAINT_END = 0.2
"""The share of the resonator's memory in which a pathway is too faint to matter in a scene that is not its own."""
_MOST_PHASES = 20_000
"""A split with more is never the cheapest."""
_FIRST_MOVE = 20
"""Handing out a packet's memory takes as long as so many moves."""
_MOVE_S, _FRAME_S, _FEED_S, _NODE_S, _STEP_S, _ACT_S = 1e-9, 8e-9, 3e-9, 0.4e-9, 1.5e-9, 3e-5
"""Measured CPU seconds: to move a packet; for a point in an act, in an interval of a pulse; for an offset in a step
without a pulse; for a point in a step of a propagator; and for an act."""
_POINT_BYTES, _PACKET_BYTES, _STEADY_BYTES, _NODE_BYTES = 900, 40, 150, 600
"""With the temporary arrays: of the frame and the relaxation factors; of a packet; in the steady state; of a node."""


class Outline(NamedTuple):
    """A level's choices before its scenes are known, which is enough to compare the splits."""

    split: Split
    phases: Ints
    """How many values the phase of each unit takes."""
    leaking: bool
    """Whether the pathways that dephase beyond these are dropped. In a train they never come back."""
    pathways: Pathways
    reach_s: float
    rows: int
    complete: bool
    """Whether a higher level would add nothing."""
    cost_s: float
    """A rough CPU time for one pass, without the propagators."""
    propagators_s: float
    """The same for the propagators."""


def outline(program: Program, level: float, before: Split | None = None) -> Outline:
    """The cheapest choices at a level of detail from 0 on. An infinite one is complete, but for the steady state.

    Levels that share a split compare better, so the one `before` is kept unless it takes twice as long.
    """
    found = [one for way in program.ways if (one := _outline(program, *way, level))]
    return min(found, key=lambda one: (one.cost_s + one.propagators_s) / (2 if one.split is before else 1))


def _outline(program: Program, split: Split, period: int, level: float) -> Outline | None:
    band, pace, steady = program.band, program.pace, program.band.steady
    events = [event for shot in program.events for event in shot]
    longest_s, growth = max((event.length_s for event in events), default=0.0), _GROWTH**level
    # Pulses and small remainders blur a pathway's time, but in a train most of it stays put. Large remainders move it.
    remainders = np.abs(program.delays_s - split.multiples @ split.units_s)
    moved_s = max(float(one[one > longest_s].sum()) for one in program.each_shot(remainders))
    blur_s = float(remainders[remainders <= longest_s].sum()) + sum(event.length_s for event in events)
    resolved_s = (_FIRST_BLUR if period else _FIRST_EVENTS) * growth * longest_s if longest_s else 0.0
    # The pattern of S_z in the steady state has harmonics without end.
    reach_s = (resolved_s + moved_s * 2 ** (level + 1)) if steady else min(blur_s, resolved_s) + moved_s
    reach_s += pace.memory_s + program.induction_s
    total = np.max([one.sum(axis=0) for one in program.each_shot(split.multiples)], axis=0)
    # An echo acts as a pulse, and makes echoes of its own.
    highest = enough = (total + 1) * 2.0**level if steady else total * (2 if program.acting else 1)
    if period:
        some = split.multiples.max(axis=0) * max(_FIRST_ORDERS, period) * 2.0**level
        highest = np.where(2 * some < enough + total / 2, np.minimum(some, enough), enough)  # else it saves too little
    leaking, highest = bool((highest < enough).any()), highest.astype(np.int64)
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
    near = _near(program, pathways, 1.5 * extent_s, reach_s)[0]
    if len(pathways.times_s) > 1:  # scenes that meet share the time between their anchors
        extent_s = min(extent_s, max(reach_s, float(np.diff(pathways.times_s).max())) / 2)
    recurrence_s = _near(program, pathways, extent_s, reach_s)[1]
    phases = 2 * highest + 1
    if not steady and not leaking:
        phases = highest + total + np.abs(near.orders).max(axis=0) + 1
    rows, all_rows = _rows(program, events, growth)
    complete = not steady and blur_s <= resolved_s and not leaking and all_rows
    columns = _columns(band, recurrence_s)
    rephasing = pathways.times_s.searchsorted(spans_s) - len(pathways.times_s) / 2
    scenes = np.minimum(rephasing + 1, 1 + 2 * spans_s / reach_s)
    nodes = float(np.minimum(spans_s, 2 * reach_s * scenes).sum()) / pace.step_s
    parts = {pulse: pace.part(pulse, 0.0, pulse.length_s, False) for pulse in {e.pulse for e in events} if pulse}
    intervals, points = sum(parts[event.pulse].intervals for event in events if event.pulse), rows * columns
    acts = 2 * scenes.sum() + 2 * len(events)
    cost_s = points * (
        (scenes.sum() + _FIRST_MOVE) * math.prod(phases.tolist()) * _MOVE_S + acts * _FRAME_S + intervals * _FEED_S
    )
    cost_s += nodes * columns * _NODE_S + acts * _ACT_S
    propagators_s = points * sum(part.intervals * part.stride for part in parts.values()) * _STEP_S
    return Outline(split, phases, leaking, pathways, reach_s, rows, complete, float(cost_s), propagators_s)


def _rows(program: Program, events: list[Event], growth: float) -> tuple[int, bool]:
    """The number of couplings, and whether it is sure to be enough. They dephase with the area of the pulses."""
    spins, areas = program.ensemble.rig.spins, sorted(event.pulse.area for event in events if event.pulse)
    enough = distinct_couplings(spins) if program.band.steady else couplings_for(spins, sum(areas))
    rows = math.ceil(min(enough, couplings_for(spins, sum(areas[-_FIRST_EVENTS:])) * growth))
    return rows, rows == enough


def _near(program: Program, pathways: Pathways, extent_s: float, reach_s: float) -> tuple[Pathways, float]:
    """Those that radiate in a scene of this extent about its anchor, and the time after which the offsets may rephase.

    The line is filtered onto the grid, so its own free induction need not be over by then if the grid is finer still.
    """
    radius_s = extent_s + reach_s - _FAINT_END * program.pace.memory_s
    some, free_s = pathways.between(-radius_s, radius_s), program.induction_s
    near = Pathways(pathways.times_s[some], pathways.orders[some])
    dephased_s = near.times_s.max() + radius_s - free_s
    if not program.band.steady:
        dephased_s = min(dephased_s, program.drives[0].duration_s + program.pace.memory_s)
    least_s = min(max(dephased_s + free_s, OVERSAMPLING * free_s), OVERSAMPLING * dephased_s)
    return near, 2 ** (math.ceil(4 * math.log2(least_s)) / 4)  # few values, so that shots share their propagators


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
    leaking: bool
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
            scenes = scenes_of(program.events[k], own, chosen.pathways, chosen.reach_s, end_s)
            extent_s = max([extent_s, *(max(s.anchor_s - s.start_s, s.stop_s - s.anchor_s) for s in scenes)])
            scripts.append(list(acts_of(scenes, units_s, program.pace, task.windows_s[k], task.marks_s[k], end_s)))
        near, recurrence_s = _near(program, chosen.pathways, extent_s, chosen.reach_s)
        (couplings, shares), spacing = coupling_nodes(rig.spins, chosen.rows), math.tau / recurrence_s
        grid = program.band.low - MARGIN * spacing, spacing, _columns(program.band, recurrence_s)
        rates = model.rate_of(rig.spins.t1_s), model.rate_of(rig.spins.t2_s)
        points = Points(rig.resonator, tuple(couplings.tolist()), *grid, rig.thermal_photons, *rates, task.relaxation)
        return cls(program, points, shares, chosen.phases, chosen.leaking, near, scripts)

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
        size = sum(propagator_bytes(points, part.intervals) for part in parts)
        size += min(size, CACHE_BYTES) + _POINT_BYTES * points  # the cache still holds those of the levels before
        packet_bytes = _STEADY_BYTES if self.program.band.steady else _PACKET_BYTES
        return size + packet_bytes * self.packets + _NODE_BYTES * nodes
