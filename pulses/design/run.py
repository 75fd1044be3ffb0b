"""Design pulses: race the starts, polish the winner into the limits, and judge it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from pulses.design.finish import finished, rounds_of
from pulses.design.goals.base import Pursuit, Shape
from pulses.design.goals.choice import pursuits_of
from pulses.design.judging.result import Design, DesignFailed, Figures, Judged
from pulses.design.optimiser.search import Overdue, Search, Watch
from pulses.design.shortfall import check_design, marked
from pulses.program import AwgGrid
from pulses.spec.goals import AnyGoal
from pulses.spec.rig import Rig

_SHAPES: tuple[Shape, ...] = get_args(Shape)
_EMPTY = 1e-3
"""The share of its peak photons under which a resonator counts as empty."""


def design_pulses(
    rig: Rig, goal: AnyGoal, grid: AwgGrid, *, start_from: Judged | None = None, watch: Watch | None = None
) -> Design:
    """Optimise pulses for a goal within the rig's limits. The same seed gives the same pulses.

    Args:
        rig: The spectrometer and its sample.
        goal: An `EchoGoal` for a pair of pulses, or a `RotationGoal` for one pulse.
        grid: The AWG's sample rate and resolution.
        start_from: An earlier `Design` to improve on. Random starts then join it only if the goal gives `starts`.
        watch: It is called with a `DesignProgress` after every iteration, and often while pulses are judged. If it
            returns True, the search ends and keeps the best so far. It may also raise, which abandons the design.

    Returns:
        The pulses with their figures, and those of ordinary pulses under the same limits.

    Raises:
        InputError: No pulse could meet the goal. This is raised before any search.
        DesignFailed: The search ended short of the goal.
    """
    with threadpool_limits(1, "blas"):  # on matrices this small its threads only wait for each other
        return _design(pursuits_of(rig, goal, grid, start_from), goal, start_from, watch)


def _design(pursuits: list[Pursuit], goal: AnyGoal, start_from: Judged | None, watch: Watch | None) -> Design:
    counts = [goal.starts or (0 if start_from else pursuit.usual_starts) for pursuit in pursuits]
    planned = sum(map(_iterations, pursuits, (count + bool(start_from) for count in counts)))
    search, found = Search(planned, goal.time_budget_s, watch), list[Judged]()
    for pursuit, count in zip(pursuits, counts, strict=True):
        pursuit.prepare(search.report)
        starts = [pursuit.start_from(start_from)] if start_from else []
        starts += pursuit.random_starts(count, np.random.default_rng(goal.seed)) if count else []
        try:
            finalists = search.race(starts, rounds_of(pursuit, len(starts)), pursuit.bounds)
            ends = [finished(pursuit, search, one) for one in finalists[: 1 if search.stopped else pursuit.finalists]]
            found.append(pursuit.settled(max(ends, key=lambda one: pursuit.merit(one.figures)), search.report_optional))
        except DesignFailed:
            if not found and pursuit is pursuits[-1]:
                raise
        if found and (search.stopped or pursuit.is_enough(found[-1].figures)):
            break
    judged = max(found, key=lambda one: pursuit.merit(one.figures))
    rivals: dict[str, Judged | None] = {}
    with suppress(Overdue):
        for shape in _SHAPES:
            each = (one.baseline(shape, search.report_optional) for one in pursuits)
            rivals[shape] = max(filter(None, each), key=lambda one: pursuit.merit(one.figures), default=None)
    best = Design(
        **dict(judged) | {"warnings": (*judged.warnings, *_warnings(judged.figures, search, len(rivals)))},
        baselines={shape: marked(rival, goal) for shape, rival in rivals.items() if rival},
        iterations=search.iterations,
        stopped=search.stopped,
    )
    if search.stopped != "cancelled":
        check_design(pursuit, best, search)
    return best


def _iterations(pursuit: Pursuit, starts: int) -> int:
    return sum(map(math.prod, rounds_of(pursuit, starts))) + pursuit.finalists * pursuit.polish


def _warnings(figures: Figures, search: Search, rivals: int) -> Iterator[str]:
    if rivals < len(_SHAPES):
        yield f"The design was cancelled before it was compared with {' or '.join(_SHAPES[rivals:])} pulses."
    if search.stopped == "out_of_time":
        yield "The time budget ended the search, so a better pulse may exist, and the seed does not fix this one."
    if figures.end_photons > _EMPTY * figures.peak_photons:
        yield f"A pulse leaves {figures.end_photons:.3g} photons in the resonator. Allow it more time or bandwidth."
