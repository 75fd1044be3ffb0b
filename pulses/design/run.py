"""Design pulses: race the starts, polish the winner into the limits, and judge it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pulses.control.search import Candidate, Search, Watch
from pulses.design.goals.base import Pursuit
from pulses.design.goals.hahn import HahnPursuit
from pulses.design.goals.rotation import RotationPursuit
from pulses.design.goals.train import TrainPursuit
from pulses.design.hardware import FINE
from pulses.design.result import Design, DesignFailed, Figures, Judged
from pulses.errors import InputError, OverLimit
from pulses.shaping.sampling import duration_of
from pulses.spec.goals import AnyGoal, RotationGoal
from pulses.spec.rig import Rig
from pulses.waveform.grid import AwgGrid

_CORRECTIONS = 8
_CORRECTING_ITERATIONS = 150


def pursuit_of(rig: Rig, goal: AnyGoal, grid: AwgGrid) -> Pursuit:
    if isinstance(goal, RotationGoal):
        return RotationPursuit(rig, goal, grid)
    return TrainPursuit(rig, goal, grid) if goal.objective == "train" else HahnPursuit(rig, goal, grid)


def design_pulses(
    rig: Rig, goal: AnyGoal, grid: AwgGrid, *, start_from: Judged | None = None, watch: Watch | None = None
) -> Design:
    """Optimise pulses for the goal within the rig's limits. The same seed gives the same pulses.

    `start_from` is an earlier design; random starts then join it only if the goal asks for some. Raises
    `InputError` at once for what no pulse could do, and `DesignFailed` if the search ends short of the goal.
    """
    with threadpool_limits(1, "blas"):  # on matrices this small its threads only wait for each other
        return _design(pursuit_of(rig, goal, grid), goal, start_from, watch)


def _design(pursuit: Pursuit, goal: AnyGoal, start_from: Judged | None, watch: Watch | None) -> Design:
    starts = [pursuit.start_from(start_from)] if start_from else []
    count = goal.starts or (0 if start_from else pursuit.usual_starts)
    starts += pursuit.random_starts(count, np.random.default_rng(goal.seed)) if count else []
    rounds = _rounds(pursuit, len(starts))
    search = Search(sum(map(math.prod, rounds)) + pursuit.finalists * pursuit.polish, goal.time_budget_s, watch)
    finalists = search.race(starts, rounds, pursuit.bounds)[: 1 if search.stopped else pursuit.finalists]
    judged = max((_finished(pursuit, search, one) for one in finalists), key=lambda one: pursuit.merit(one.figures))
    baselines = {shape: found for shape in ("square", "bump") if (found := pursuit.baseline(shape, search.report))}
    warnings = judged.warnings
    if search.stopped == "out_of_time":
        warnings += (
            "The time budget ended the search, so a better pulse may exist, and the seed does not fix this one.",
        )
    best = Design(
        sequence=judged.sequence,
        pulse=judged.pulse,
        figures=judged.figures,
        warnings=warnings,
        baselines=baselines,
        iterations=search.iterations,
        stopped=search.stopped,
    )
    if search.stopped != "cancelled":
        _check(pursuit, best, search)
    return best


def _rounds(pursuit: Pursuit, starts: int) -> list[tuple[int, int]]:
    return [(max(1, int(share * starts)), iterations) for share, iterations in pursuit.rounds]


def _finished(pursuit: Pursuit, search: Search, candidate: Candidate[Any]) -> Judged:
    """Limits are penalties in the search but hard on the samples, so tighten them until the samples pass."""
    effort, judged, refusal = FINE, [], None
    for attempt in range(_CORRECTIONS):
        candidate = replace(candidate, problem=pursuit.problem(candidate.setting, effort))
        if attempt == 0:
            candidate = search.improve(candidate, pursuit.polish, pursuit.bounds)
        else:
            candidate = search.improve(candidate, _CORRECTING_ITERATIONS, pursuit.bounds, stoppable=False)
        try:
            judged.append(pursuit.judge(candidate, pursuit.pulses(candidate), search.report))
        except OverLimit as error:
            refusal, effort = (
                error,
                replace(effort, share=effort.share / min(error.ratio, 1.3) / (1 + 1e-3 * 2**attempt)),
            )
            continue
        if search.stopped == "cancelled" or not pursuit.correct(judged[-1]):
            break
    if not judged and refusal:
        message = f"no pulse was found within the limits: {refusal.message}"
        raise DesignFailed(refusal.field, message, refusal.value, refusal.limit, None)
    return max(judged, key=lambda one: pursuit.merit(one.figures))


def _check(pursuit: Pursuit, best: Design, search: Search) -> None:
    """A design fails if it is under the user's floor, or under an ordinary pulse that the same limits allow."""
    goal, (floor_field, floor) = pursuit.hardware.goal, pursuit.floor or ("max_duration_s", 0.0)
    rivals = {name: rival.figures for name, rival in best.baselines.items() if _allowed(rival, goal)}

    def shortfall(figures: Figures) -> str | None:
        if pursuit.level(figures) < floor:
            return f"{floor_field} is {floor:g}"
        better = (name for name, rival in rivals.items() if 0.995 * pursuit.merit(rival) > pursuit.merit(figures))
        return next((f"plain {name} pulses have {pursuit.quoted(rivals[name])}" for name in better), None)

    if (why := shortfall(best.figures)) is None:
        return
    reached, tried = f"the best design has {pursuit.quoted(best.figures)}, but {why}", []
    if search.stopped:
        message = f"{reached}. The time budget ended the search; raise it"
        raise DesignFailed("time_budget_s", message, goal.time_budget_s, None, best)
    for field, value, changed_rig, changed_goal in _relaxations(pursuit.hardware.rig, goal):
        if (figures := _probe(pursuit, changed_rig, changed_goal, search)) is not None:
            tried.append(f"with {field} = {value:g}, a short search reached {pursuit.quoted(figures)}")
            if shortfall(figures) is None:
                raise DesignFailed(field, f"{reached}. That limit is in the way: {tried[-1]}", None, value, best)
    message = f"{reached}. Ease several limits or ask for less, since no single one would do: {'; '.join(tried)}"
    raise DesignFailed(floor_field, message, pursuit.level(best.figures), floor or None, best)


def _allowed(rival: Judged, goal: AnyGoal) -> bool:
    pulses = [rival.pulse] if rival.pulse else [getattr(rival.sequence, name) for name in ("excite", "refocus")]
    narrow = rival.figures.bandwidth_hz <= (goal.bandwidth_hz or math.inf)
    return narrow and max(map(duration_of, pulses)) <= goal.max_duration_s


def _relaxations(rig: Rig, goal: AnyGoal) -> Iterator[tuple[str, float, Rig, AnyGoal]]:
    """Each limit eased on its own, first a little and then more."""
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
        own += ["max_amplitude", "harmonics"] if isinstance(goal, RotationGoal) and goal.family == "fourier" else []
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
        rounds = [(keep, iterations // 2) for keep, iterations in _rounds(eased, len(starts))]
        eased.polish //= 4
        return _finished(eased, search, search.race(starts, rounds, eased.bounds)[0]).figures
    except InputError:
        return None
