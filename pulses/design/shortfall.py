"""Whether a design will do and, if not, which limit is in the way."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pulses.design.finish import best_of
from pulses.design.goals.base import Pursuit
from pulses.design.goals.choice import pursuit_of
from pulses.design.judging.result import Design, DesignFailed, Figures, Judged
from pulses.design.optimiser.budget import Overdue
from pulses.design.optimiser.search import Search
from pulses.errors import InputError
from pulses.spec.goals import AnyGoal, EchoGoal, RotationGoal
from pulses.spec.rig import Rig

_AS_GOOD = 0.995
"""A design in one family counts as the equal of an ordinary pulse if it has this share of its merit."""


def check_design(pursuit: Pursuit, best: Design, ordinary: dict[str, Judged], search: Search) -> None:
    """Raise `DesignFailed` if a design is under the goal's floor, or worse than one of the `ordinary` pulses.

    Short searches then ease one limit at a time, so that the error can name one to relax and a value that works.
    """
    goal, (floor_field, floor) = pursuit.hardware.goal, pursuit.floor or ("max_duration_s", 0.0)
    rivals = {name: rival.figures for name, rival in ordinary.items()}

    def shortfall(figures: Figures) -> str | None:
        if pursuit.level(figures) < floor:
            return f"{floor_field} is {floor:g}"
        better = (name for name, rival in rivals.items() if _AS_GOOD * pursuit.merit(rival) > pursuit.merit(figures))
        return next((f"plain {name} pulses have {pursuit.quoted(rivals[name])}" for name in better), None)

    if (why := shortfall(best.figures)) is None:
        return
    reached, tried = f"the best design has {pursuit.quoted(best.figures)}, but {why}", []
    if best.stopped:
        message = f"{reached}. The time budget ended the search; raise it"
        raise DesignFailed("time_budget_s", message, goal.time_budget_s, None, best)
    for field, value, changed_rig, changed_goal in _relaxations(pursuit.hardware.rig, goal):
        if (figures := _probe(pursuit, changed_rig, changed_goal, best, search)) is not None:
            shown = value if isinstance(value, str) else f"{value:g}"
            tried.append(f"with {field} = {shown}, a short search reached {pursuit.quoted(figures)}")
            if shortfall(figures) is None:
                raise DesignFailed(field, f"{reached}. That limit is in the way: {tried[-1]}", None, value, best)
    if search.budget.stopped:
        message = "; ".join([f"{reached}. The time ran out before the limit in the way was found", *tried])
        raise DesignFailed("time_budget_s", message, goal.time_budget_s, None, best)
    message = f"{reached}. Ease several limits or ask for less, since no single one would do: {'; '.join(tried)}"
    asked, limit = (floor, pursuit.level(best.figures)) if floor else (goal.max_duration_s, None)
    raise DesignFailed(floor_field, message, asked, limit, best)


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


def _probe(pursuit: Pursuit, rig: Rig, goal: AnyGoal, best: Design, search: Search) -> Figures | None:
    """What a short search reaches under eased limits, from the best design and a third of the usual starts."""
    grid, starts = pursuit.hardware.grid, []
    with suppress(InputError, Overdue):
        if not search.budget.is_spent():
            eased = pursuit_of(rig, goal, replace(grid, range_volts=max(grid.range_volts, rig.awg.max_volts)))
            eased.prepare(search.budget.report_optional)
            with suppress(InputError):
                starts.append(eased.start_from(best))
            starts += eased.random_starts(max(2, eased.usual_starts // 3), np.random.default_rng(goal.seed))
            return best_of(eased, search, starts).figures
    return None
