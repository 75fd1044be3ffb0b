"""Design pulses: race the starts, polish the winner into the limits, and judge it."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from pulses.control.search import Search, Watch
from pulses.design.finish import finished, rounds_of
from pulses.design.goals.base import Pursuit
from pulses.design.goals.choice import pursuit_of
from pulses.design.result import Design, Judged
from pulses.design.shortfall import check_design
from pulses.spec.goals import AnyGoal
from pulses.spec.rig import Rig
from pulses.waveform.grid import AwgGrid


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
    rounds = rounds_of(pursuit, len(starts))
    search = Search(sum(map(math.prod, rounds)) + pursuit.finalists * pursuit.polish, goal.time_budget_s, watch)
    finalists = search.race(starts, rounds, pursuit.bounds)[: 1 if search.stopped else pursuit.finalists]
    judged = max((finished(pursuit, search, one) for one in finalists), key=lambda one: pursuit.merit(one.figures))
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
        check_design(pursuit, best, search)
    return best
