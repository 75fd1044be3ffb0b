"""From a race of starts to a pulse whose samples are within the limits."""

from dataclasses import replace
from typing import Any

from pulses.design.goals.base import Pursuit
from pulses.design.judging.result import DesignFailed, Judged
from pulses.design.optimiser.hardware import FINE
from pulses.design.optimiser.search import Candidate, Search
from pulses.errors import OverLimit

_CORRECTIONS = 8
_CORRECTING_ITERATIONS = 150


def rounds_of(pursuit: Pursuit, starts: int) -> list[tuple[int, int]]:
    return [(max(1, int(share * starts)), iterations) for share, iterations in pursuit.rounds]


def finished(pursuit: Pursuit, search: Search, candidate: Candidate[Any]) -> Judged:
    """Limits are penalties in the search but hard on the samples, so tighten them until the samples pass."""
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
            refusal, margin = error, min(error.ratio, 1.3) * (1 + 1e-3 * 2**attempt)
            effort = replace(effort, share=effort.share / margin)
            continue
        if search.stopped == "cancelled" or not pursuit.correct(judged[-1]):
            break
    if not judged and refusal:
        message = f"no pulse was found within the limits: {refusal.message}"
        raise DesignFailed(refusal.field, message, refusal.value, refusal.limit, None)
    return max(judged, key=lambda one: pursuit.merit(one.figures))
