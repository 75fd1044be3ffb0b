"""Design pulses: judge ordinary ones, search for better ones, and return the best."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from pulses.design.finish import best_of
from pulses.design.goals.base import Pursuit
from pulses.design.goals.choice import pursuits_of
from pulses.design.judging.result import Design, DesignFailed, Figures, Judged
from pulses.design.optimiser.budget import Budget, Overdue, Watch
from pulses.design.optimiser.search import ROUND, SURVIVING, Search
from pulses.design.rivals import Rivals
from pulses.design.shortfall import check_design
from pulses.errors import InputError, si
from pulses.program import AwgGrid
from pulses.spec.goals import AnyGoal
from pulses.spec.rig import Rig

_RIVALS_SHARE = 0.4
"""Of the budget, for the ordinary pulses before the search."""
_EMPTY = 1e-3
"""The share of its peak photons under which a resonator counts as empty."""


def design_pulses(
    rig: Rig, goal: AnyGoal, grid: AwgGrid, *, start_from: Judged | None = None, watch: Watch | None = None
) -> Design:
    """Optimise pulses for a goal within the rig's limits. The same seed gives the same pulses, on any number of cores.

    Args:
        rig: The spectrometer and its sample.
        goal: An `EchoGoal` for a pair of pulses, or a `RotationGoal` for one pulse.
        grid: The AWG's sample rate and resolution.
        start_from: An earlier `Design` to improve on. Random starts then join it only if the goal gives `starts`.
        watch: It is called with a `DesignProgress` many times a second, and the search waits while it runs.
            If it returns True, the search ends and keeps the best so far. It may also raise, which abandons the design.

    Returns:
        The pulses with their figures, and those of ordinary pulses under the same limits. Where the search finds
        nothing better than ordinary pulses, those are the design, and a warning says so.

    Raises:
        InputError: No pulse could meet the goal. This is raised before any search.
        DesignFailed: The search ended short of the goal, or the budget was too short to judge any pulse.
    """
    budget = Budget(goal.time_budget_s, watch)
    with threadpool_limits(1, "blas"):  # on matrices this small its threads only wait for each other
        pursuits = pursuits_of(rig, goal, grid, start_from)
        if start_from:
            pursuits[0].start_from(start_from)  # refuses a design of another kind
        return _design(pursuits, start_from, Search(budget))


def _design(pursuits: list[Pursuit], earlier: Judged | None, search: Search) -> Design:
    budget, first, rivals = search.budget, pursuits[0], Rivals(pursuits, search.budget)
    budget.expected_iterations = round(sum(_starts(one, earlier) + 1 for one in pursuits) * ROUND / (1 - SURVIVING))
    with budget.share(_RIVALS_SHARE):
        rivals.judge(needed=True)
    best, refusals = None, list[InputError]()
    for number, pursuit in enumerate(pursuits):
        if (best and pursuit.is_needless(best)) or (rivals.or_better(best) and budget.is_spent()):
            break
        with budget.share(1 / (len(pursuits) - number)), suppress(Overdue):
            found = _climb(pursuit, earlier, rivals.best(), search, refusals)
            best = max(filter(None, (best, found)), key=first.rank, default=None)
    rivals.judge()  # any for which there was no time
    chosen = rivals.or_better(best)
    if refusals and not best and not (chosen and isinstance(refusals[0], DesignFailed)):
        raise refusals[0]
    if chosen is None:
        given_s = first.hardware.goal.time_budget_s
        message = f"{si(given_s, 's')} is too short to judge any pulse on this rig, so there is no result; raise it"
        raise DesignFailed("time_budget_s", message, given_s, None, None)
    warnings = [*chosen.warnings, *first.warnings(chosen.figures), *rivals.warnings(chosen)]
    warnings += _warnings(chosen.figures, budget, refusals)
    design = Design(
        **dict(chosen) | {"warnings": tuple(warnings)},
        baselines=rivals.marked(),
        iterations=budget.iterations,
        stopped=budget.stopped,
    )
    if budget.stopped != "cancelled":
        check_design(first, design, rivals.allowed(), search)
    return design


def _starts(pursuit: Pursuit, earlier: Judged | None) -> int:
    return pursuit.hardware.goal.starts or (0 if earlier else pursuit.usual_starts)


def _climb(
    pursuit: Pursuit, earlier: Judged | None, ordinary: Judged | None, search: Search, refusals: list[InputError]
) -> Judged | None:
    """The best design on the pursuit's ladder. Each rung also starts from the best pulses that are known so far.

    A rung that fails does not spoil the others. Its error is added to `refusals`.
    """
    budget, found = search.budget, list[Judged]()
    pursuit.prepare(budget.report)
    for rung in pursuit.ladder(earlier):
        best = max(found, key=pursuit.rank, default=None)
        if best and (rung.is_needless(best) or budget.is_spent()):
            break
        starts = []
        for known in filter(None, (earlier, best, ordinary)):
            with suppress(InputError):  # a family that cannot take this pulse's shape
                starts.append(rung.start_from(known))
        if count := _starts(rung, earlier):
            starts += rung.random_starts(count, np.random.default_rng(pursuit.hardware.goal.seed))
        try:
            found.append(best_of(rung, search, starts))
        except InputError as refusal:
            refusals.append(refusal)
        except Overdue:
            break
    if not found:
        return None
    return pursuit.settled(max(found, key=pursuit.rank), budget.report_optional)


def _warnings(figures: Figures, budget: Budget, refusals: list[InputError]) -> Iterator[str]:
    for refusal in [one for one in refusals if not isinstance(one, DesignFailed)][:1]:
        yield f"A part of the search was left out, so a better pulse may exist: {refusal}."
    if budget.stopped == "out_of_time":
        yield "The time budget ended the search, so a better pulse may exist, and the seed does not fix this one."
    if figures.end_photons > _EMPTY * figures.peak_photons:
        yield f"A pulse leaves {figures.end_photons:.3g} photons in the resonator. Allow it more time or bandwidth."
