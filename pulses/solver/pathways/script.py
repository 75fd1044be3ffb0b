"""A shot as a list of acts. The field is followed only in *scenes*: around each pulse, and where a pathway rephases."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.chain.drive import Turn
from pulses.solver.pathways.events import Event, Pulse
from pulses.solver.pathways.points import Part

_DRIVEN_PRECESSION, _NUTATION = 0.1, 0.15
"""The most radians in a step of a pulse, of the packets that carry the echo and of the strongest coupling."""
_STEPS_PER_SWING = 24
"""A step stands for its field by one kick, so the field may change by only this share of its peak."""
_READ_STRIDE = 3
"""Steps of a pulse between two nodes of the echo field, where that field is asked for."""
_UNREAD_PHASE, _FEWEST_INTERVALS = 0.8, 4
"""Elsewhere the field only has to act on the spins: it may move by so many radians between at least so many nodes."""
_RING_PHASE = 0.4
"""The most that a ring-down decays or turns in a step."""
_MOST_PIECES = 32
"""Into which relaxation cuts a stretch. A spin has forgotten its start long before the last."""


class Move(NamedTuple):
    """Give every packet the phase of so many more of each unit."""

    orders: Ints


class Silence(NamedTuple):
    """A time in which nothing radiates."""

    span_s: float
    precession_s: float
    """The part of the time that no `Move` stands for. It may be negative."""


class Free(NamedTuple):
    """A time in which the field is weak, and is followed in equal steps."""

    start_s: float
    span_s: float
    steps: int


class Driven(NamedTuple):
    """A part of a pulse."""

    start_s: float
    part: Part
    last: bool


class Mark(NamedTuple):
    """A time at which the totals of the spins are kept."""

    time_s: float
    silent: bool


Act = Move | Silence | Free | Driven | Turn | Mark


@dataclass(frozen=True)
class Pace:
    """What sets the steps. Times are in s, and rates in rad/s."""

    step_s: float
    """The longest step."""
    typical_offset: float
    coupling: float
    """The strongest."""
    decay: float
    """|κ/2 − iδ|"""
    memory_s: float
    """Of the resonator."""
    piece_s: float
    """The longest time over which the relaxation of different couplings may be averaged."""
    fineness: float
    """How many times more closely the echo field is followed within a pulse, because it acts on the spins."""

    def part(self, pulse: Pulse, start_s: float, stop_s: float, read: bool) -> Part:
        """The steps for a stretch of a pulse. `read` tells whether its echo field is asked for."""
        span_s, nutation = stop_s - start_s, self.coupling * pulse.peak
        rate = max(1 / self.step_s, self.typical_offset / _DRIVEN_PRECESSION, nutation / _NUTATION)
        swinging_s = pulse.drive.duration_s if start_s < pulse.drive.duration_s * (1 - 1e-6) else pulse.length_s
        steps = max(span_s * rate, _STEPS_PER_SWING * pulse.swings * min(2.0, span_s / swinging_s))
        moving = max(self.typical_offset, min(nutation, self.decay))
        unread = max(span_s * moving / _UNREAD_PHASE, _FEWEST_INTERVALS * span_s / pulse.length_s)
        intervals = _count(min(max(unread * self.fineness, read * steps / _READ_STRIDE), steps))
        return Part(pulse, start_s, stop_s, intervals, _count(steps / intervals))

    def free(self, start_s: float, stop_s: float, since_s: float) -> Iterator[Free]:
        """The pieces of a stretch without a pulse. The last event ended at `since_s`."""
        ring_s, rung_s = _RING_PHASE / self.decay, since_s + self.memory_s
        if ring_s < self.step_s and start_s < rung_s:
            span_s = min(stop_s, rung_s) - start_s
            yield Free(start_s, span_s, _count(span_s / ring_s))
            start_s = rung_s
        if start_s < stop_s:
            pieces = min(_count((stop_s - start_s) / self.piece_s), _MOST_PIECES)
            span_s = (stop_s - start_s) / pieces
            yield from (Free(start_s + k * span_s, span_s, _count(span_s / self.step_s)) for k in range(pieces))


class Pathways(NamedTuple):
    """The pathways that a shot may hold, by the time for which they have dephased."""

    times_s: Floats
    """Rising, and symmetric about 0."""
    orders: Ints
    """How many of each unit make up that time, with shape (pathways, units)."""

    @classmethod
    def up_to(cls, units_s: Floats, highest: Ints) -> "Pathways":
        """Every sum of the units that takes each at most `highest` times, with either sign."""
        orders = np.indices((2 * highest + 1).tolist()).reshape(len(highest), math.prod(2 * highest + 1)).T - highest
        rank = np.argsort(orders @ units_s, kind="stable")
        return cls((orders @ units_s)[rank], orders[rank])

    def between(self, low_s: float, high_s: float) -> slice:
        """Those with times in this range."""
        return slice(*self.times_s.searchsorted([low_s, high_s]).tolist())


class Scene(NamedTuple):
    """A stretch in which one set of pathways radiates: those that are near rephasing at its anchor."""

    start_s: float
    stop_s: float
    anchor_s: float
    orders: Ints
    """The units that have passed between the shot's first event and the anchor."""
    event: Event | None


def scenes_of(events: list[Event], multiples: Ints, pathways: Pathways, reach_s: float, end_s: float) -> list[Scene]:
    """The scenes of a shot in order.

    Args:
        events: Of the shot.
        multiples: The units in each delay between two events, with shape (delays, units).
        pathways: Those that can rephase after an event.
        reach_s: How long before and after its rephasing a pathway radiates.
        end_s: The end of the shot.
    """
    scenes, passed = [], np.zeros(multiples.shape[1], np.int64)
    opens_s = events[0].start_s if events else end_s
    for k, event in enumerate(events):
        last, centre_s = k == len(events) - 1, event.centre_s
        next_s = end_s if last else events[k + 1].start_s
        scenes.append(Scene(opens_s, min(event.stop_s + reach_s, next_s), centre_s, passed, event))
        opens_s, some = next_s, pathways.between(reach_s * 1e-9, next_s - centre_s + reach_s)
        for time_s, orders in zip((centre_s + pathways.times_s[some]).tolist(), pathways.orders[some], strict=True):
            before, start_s, stop_s = scenes[-1], max(time_s - reach_s, event.stop_s), min(time_s + reach_s, next_s)
            if time_s < max(before.anchor_s, event.stop_s) + reach_s / 2:  # it joins the scene before
                scenes[-1] = before._replace(stop_s=max(before.stop_s, stop_s))
            elif not last and time_s > next_s - reach_s / 2:  # it joins the next event's
                opens_s = min(opens_s, start_s)
            else:
                scenes.append(Scene(start_s, stop_s, time_s, passed + orders, None))
        if not last:
            passed = passed + multiples[k]
    for k in range(len(scenes) - 1):
        one, other = scenes[k : k + 2]
        if one.stop_s > other.start_s:
            middle_s = min(max((one.anchor_s + other.anchor_s) / 2, other.start_s, one.start_s), one.stop_s)
            middle_s = min(max(middle_s, one.event.stop_s if one.event else 0.0), one.stop_s)
            scenes[k] = one._replace(stop_s=middle_s)
            scenes[k + 1] = other._replace(start_s=middle_s, stop_s=max(other.stop_s, middle_s))
    return [scene for scene in scenes if scene.event or scene.stop_s > scene.start_s]


def acts_of(
    scenes: list[Scene], units_s: Floats, pace: Pace, windows_s: Floats, marks_s: Floats, end_s: float
) -> Iterator[Act]:
    """What happens from the shot's first event to its end. Without windows, the field is asked for everywhere."""
    marks, passed = sorted(set(marks_s.tolist()), reverse=True), np.zeros(len(units_s), np.int64)
    now_s = since_s = scenes[0].start_s if scenes else end_s
    opens, closes = windows_s[::2], windows_s[1::2]

    def silence(until_s: float, orders: Ints, inclusive: bool) -> Iterator[Act]:
        start_s, at_s = now_s, now_s
        while marks and (marks[-1] < until_s or inclusive):
            yield Silence(max(0.0, marks[-1] - at_s), 0.0)
            at_s = max(at_s, marks[-1])
            yield Mark(marks.pop(), silent=at_s > start_s)
        if until_s > start_s or orders.any():
            yield Silence(max(0.0, until_s - at_s), until_s - start_s - float(orders @ units_s))
        if orders.any():
            yield Move(orders)

    def stretch(until_s: float, event: Event | None) -> Iterator[Act]:
        """Up to a time, with the marks on the way and at its end."""
        at_s = now_s
        while at_s < until_s or (marks and marks[-1] <= until_s):
            stop_s = max(at_s, min(until_s, marks[-1])) if marks else until_s
            if stop_s > at_s and event and event.pulse:
                read = not len(opens) or bool(((opens < stop_s) & (closes > at_s)).any())
                last, driven_s = stop_s == event.stop_s, event.pulse.drive.duration_s
                edges_s = [at_s - event.start_s, event.length_s if last else stop_s - event.start_s]
                if edges_s[0] < driven_s < edges_s[1] / 2:  # a long ring-down has steps of its own
                    edges_s.insert(1, driven_s)
                for low_s, high_s in pairwise(edges_s if edges_s[-1] > edges_s[0] else ()):
                    part = pace.part(event.pulse, low_s, high_s, read)
                    yield Driven(event.start_s + low_s, part, last and high_s == edges_s[-1])
            elif stop_s > at_s:
                yield from pace.free(at_s, stop_s, since_s)
            at_s = stop_s
            if marks and marks[-1] <= at_s:
                yield Mark(marks.pop(), silent=False)

    for scene in scenes:
        yield from silence(scene.start_s, scene.orders - passed, inclusive=False)
        now_s, passed = scene.start_s, scene.orders
        if event := scene.event:
            yield from stretch(event.start_s, None)
            now_s = event.start_s
            for turn in event.turns:
                yield from stretch(turn.time_s, event)
                now_s = turn.time_s
                yield turn
            yield from stretch(event.stop_s, event)
            now_s = since_s = event.stop_s
        yield from stretch(scene.stop_s, None)
        now_s = max(now_s, scene.stop_s)
    yield from silence(end_s, passed - passed, inclusive=True)


def _count(least: float) -> int:
    """The whole number that reaches `least`, which rounding may have raised a little."""
    return max(1, math.ceil(least * (1 - 1e-6)))
