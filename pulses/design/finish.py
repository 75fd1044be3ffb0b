"""From a race of starts to a pulse whose samples are within the limits."""

from dataclasses import replace
from typing import Any

from pulses.design.goals.base import Pursuit
from pulses.design.judging.result import DesignFailed, Judged
from pulses.design.optimiser.hardware import FINE
from pulses.design.optimiser.search import Candidate, Search
from pulses.errors import OverLimit

_CORRECTIONS, _CORRECTING_ITERATIONS = 8, 150
"""How often a finished pulse may be corrected, and the iterations of each correction. One or two usually do."""
_MOST_TIGHTENING = 1.3
"""One correction lowers the limits by at most this factor, so that the pulse stays near its minimum."""
_EXTRA_TIGHTENING = 1e-3
"""The first correction lowers them by this share more than the excess, and each later one by twice as much."""


def rounds_of(pursuit: Pursuit, starts: int) -> list[tuple[int, int]]:
    """For each round of a race among so many starts: how many take part, and the iterations that each gets."""
    return [(max(1, int(share * starts)), iterations) for share, iterations in pursuit.rounds]


def finished(pursuit: Pursuit, search: Search, candidate: Candidate[Any]) -> Judged:
    """Polish a finalist on the fine problem, and judge it.

    The limits are only penalties in the search, but the samples must keep them. While they do not, the search goes on
    under tighter limits.

    Raises:
        DesignFailed: No correction brought the samples within the limits.
    """
    effort, judged, refusal = FINE, [], None
    for stiffness in pursuit.stiffening:
        problem = pursuit.problem(candidate.setting, replace(FINE, stiffness=stiffness))
        candidate = search.improve(replace(candidate, problem=problem), pursuit.polish // 4, pursuit.bounds)
    for attempt in range(_CORRECTIONS):
        candidate = replace(candidate, problem=pursuit.problem(candidate.setting, effort))
        if attempt == 0:
            candidate = search.improve(candidate, pursuit.polish, pursuit.bounds)
        else:
            candidate = search.improve(candidate, _CORRECTING_ITERATIONS, pursuit.bounds, stoppable=False)
        try:
            judged.append(pursuit.judge(candidate, pursuit.pulses(candidate), search.report))
        except OverLimit as error:
            refusal, margin = error, min(error.ratio, _MOST_TIGHTENING) * (1 + _EXTRA_TIGHTENING * 2**attempt)
            effort = replace(effort, share=effort.share / margin)
            continue
        if search.stopped == "cancelled" or not pursuit.correct(judged[-1]):
            break
    if not judged and refusal:
        message = f"no pulse was found within the limits: {refusal.message}"
        raise DesignFailed(refusal.field, message, refusal.value, refusal.limit, None)
    return max(judged, key=lambda one: pursuit.merit(one.figures))
