"""Whether a design will do and, if not, which limit is in the way."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pulses.compiler import duration_of
from pulses.design.finish import finished, rounds_of
from pulses.design.goals.base import Pursuit
from pulses.design.goals.choice import pursuit_of
from pulses.design.judging.result import Design, DesignFailed, Figures, Judged
from pulses.design.optimiser.search import Search
from pulses.errors import InputError
from pulses.spec.goals import AnyGoal, EchoGoal, RotationGoal
from pulses.spec.rig import Rig

_AS_GOOD = 0.995
"""A design with this share of an ordinary pulse's merit counts as its equal, as where both are nearly perfect."""


def check_design(pursuit: Pursuit, best: Design, search: Search) -> None:
    """Raise `DesignFailed` if a design is under the goal's floor, or worse than an ordinary pulse within the limits.

    Short searches then ease one limit at a time, so that the error can name one to relax and a value that works.
    """
    goal, (floor_field, floor) = pursuit.hardware.goal, pursuit.floor or ("max_duration_s", 0.0)
    rivals = {name: rival.figures for name, rival in best.baselines.items() if not _exceeded(rival, goal)}

    def shortfall(figures: Figures) -> str | None:
        if pursuit.level(figures) < floor:
            return f"{floor_field} is {floor:g}"
        better = (name for name, rival in rivals.items() if _AS_GOOD * pursuit.merit(rival) > pursuit.merit(figures))
        return next((f"plain {name} pulses have {pursuit.quoted(rivals[name])}" for name in better), None)

    if (why := shortfall(best.figures)) is None:
        return
    reached, tried = f"the best design has {pursuit.quoted(best.figures)}, but {why}", []
    if search.stopped:
        message = f"{reached}. The time budget ended the search; raise it"
        raise DesignFailed("time_budget_s", message, goal.time_budget_s, None, best)
    for field, value, changed_rig, changed_goal in _relaxations(pursuit.hardware.rig, goal):
        if (figures := _probe(pursuit, changed_rig, changed_goal, search)) is not None:
            shown = value if isinstance(value, str) else f"{value:g}"
            tried.append(f"with {field} = {shown}, a short search reached {pursuit.quoted(figures)}")
            if shortfall(figures) is None:
                raise DesignFailed(field, f"{reached}. That limit is in the way: {tried[-1]}", None, value, best)
    message = f"{reached}. Ease several limits or ask for less, since no single one would do: {'; '.join(tried)}"
    asked, limit = (floor, pursuit.level(best.figures)) if floor else (goal.max_duration_s, None)
    raise DesignFailed(floor_field, message, asked, limit, best)


def marked(rival: Judged, goal: AnyGoal) -> Judged:
    """An ordinary pulse, with a warning for each limit of the goal that it cannot keep."""
    notes = tuple(f"This is no rival to the design: it exceeds {name}." for name in _exceeded(rival, goal))
    return rival.model_copy(update={"warnings": (*notes, *rival.warnings)})


def _exceeded(rival: Judged, goal: AnyGoal) -> list[str]:
    pulses = [rival.pulse] if rival.pulse else [getattr(rival.sequence, name) for name in ("excite", "refocus")]
    needs = {"max_duration_s": max(map(duration_of, pulses)), "bandwidth_hz": rival.figures.bandwidth_hz}
    return [name for name, need in needs.items() if need > (getattr(goal, name) or math.inf) * (1 + 1e-9)]


def _relaxations(rig: Rig, goal: AnyGoal) -> Iterator[tuple[str, float | str, Rig, AnyGoal]]:
    """Each limit eased on its own, a little and then more: its field, its new value, and the rig and goal with it."""
    fourier = isinstance(goal, RotationGoal) and goal.families() == ("fourier",)
    if fourier:
        shared = goal.model_dump(include=set(RotationGoal.model_fields) - {"harmonics", "order", "max_amplitude"})
        yield "family", "drive", rig, RotationGoal.model_validate(shared | {"family": "drive"})
    if isinstance(goal, EchoGoal) and goal.tau_s and goal.relaxation:
        yield "tau_s", "null", rig, goal.model_copy(update={"tau_s": None})
    for factor in (2, 4):
        own = ["bandwidth_hz"] if goal.bandwidth_hz else []
        if rig.resonator.max_photons:
            photons = factor**2 * rig.resonator.max_photons
            yield "rig.resonator.max_photons", photons, rig.merged({"resonator": {"max_photons": photons}}), goal
        for name in ("max_pulse_s", "max_duty_cycle"):
            if limit := getattr(rig.line, name):
                eased = min(factor * limit, 1.0)
                yield f"rig.line.{name}", eased, rig.merged({"line": {name: eased}}), goal
        own += ["max_duration_s"]
        own += ["max_amplitude", "harmonics"] if fourier else []
        for name in own:
            value = min(factor * getattr(goal, name), 64 if name == "harmonics" else math.inf)
            yield name, value, rig, goal.model_copy(update={name: value})
        volts = factor * rig.awg.max_volts
        if not rig.line.amplifier or rig.line.amplifier.input_volts[-1] >= volts:
            yield "rig.awg.max_volts", volts, rig.merged({"awg": {"max_volts": volts}}), goal


def _probe(pursuit: Pursuit, rig: Rig, goal: AnyGoal, search: Search) -> Figures | None:
    """What a short search reaches under eased limits, judged like a design."""
    if search.stopped:
        return None
    grid = pursuit.hardware.grid
    try:
        eased = pursuit_of(rig, goal, replace(grid, range_volts=max(grid.range_volts, rig.awg.max_volts)))
        starts = eased.random_starts(max(2, eased.usual_starts // 3), np.random.default_rng(goal.seed))
        rounds = [(keep, iterations // 2) for keep, iterations in rounds_of(eased, len(starts))]
        eased.polish //= 4
        return finished(eased, search, search.race(starts, rounds, eased.bounds)[0]).figures
    except InputError:
        return None
