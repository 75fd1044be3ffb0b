"""From starts to a pulse whose samples are within the limits."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

from pulses.design.goals.base import Pursuit
from pulses.design.judging.result import DesignFailed, Judged
from pulses.design.optimiser.budget import Overdue
from pulses.design.optimiser.hardware import FINE, ROUGH, Effort
from pulses.design.optimiser.search import Candidate, Search
from pulses.errors import OverLimit

_RACE_SHARE = 0.7
"""Of the time for a search, if that is short. The rest is for polishing."""
_MISLED, _MOST_COUPLINGS = 0.01, 8
"""A model misleads if twice its couplings change its value by this share. They are doubled up to this factor."""
_CORRECTIONS = 8
"""How often a finished pulse may be corrected. One or two usually do."""
_MOST_TIGHTENING = 1.3
"""One correction lowers the limits by at most this factor, so that the pulse stays near its minimum."""
_EXTRA_TIGHTENING = 1e-3
"""The first correction lowers them by this share more than the excess, and each later one by twice as much."""


def best_of(pursuit: Pursuit, search: Search, starts: list[Candidate[Any]]) -> Judged:
    """Race the starts, finish the finalists, and return the one that the judge finds best.

    Raises:
        DesignFailed: No correction brought the first finalist's samples within the limits.
        Overdue: The time ran out before anything was judged.
    """
    budget = search.budget
    with budget.share(_RACE_SHARE, pursuit.judging_s):
        (first, *others), couplings = _raced(pursuit, search, starts)
    finished = partial(_finished, pursuit, search, replace(FINE, couplings=couplings))
    found = [finished(first, needed=True)]
    for other in others:
        with suppress(DesignFailed, Overdue):
            found += [] if budget.is_spent() else [finished(other, needed=False)]
    return max(found, key=pursuit.rank)


def _raced(pursuit: Pursuit, search: Search, starts: list[Candidate[Any]]) -> tuple[list[Candidate[Any]], int]:
    """The finalists, and the factor on the model's couplings that they need.

    A strong pulse can learn to serve just the few couplings that the model follows. Then the race starts again on more.
    """
    posed, factor = cache(lambda setting, factor: pursuit.problem(setting, replace(ROUGH, couplings=factor))), 1

    def misleads(leader: Candidate[Any]) -> bool:
        if factor == _MOST_COUPLINGS or not leader.value > 0:
            return False
        return abs(posed(leader.setting, 2 * factor)(leader.x)[2] / leader.value - 1) > _MISLED

    while True:
        finalists = search.race(starts, pursuit.finalists, misleads)
        if not misleads(finalists[0]) or search.budget.is_spent():
            return finalists, factor
        factor *= 2
        starts = [replace(one, problem=posed(one.setting, factor)) for one in starts]


def _finished(pursuit: Pursuit, search: Search, effort: Effort, candidate: Candidate[Any], *, needed: bool) -> Judged:
    """Polish a finalist on the fine problem, and judge it.

    The limits are only penalties in the search, but the samples must keep them. While they do not, the search goes on
    under tighter limits.
    """
    budget, found, refusal = search.budget, list[Judged](), None
    for attempt in range(_CORRECTIONS):
        candidate = replace(candidate, problem=pursuit.problem(candidate.setting, effort), settled=False)
        try:
            with budget.share(1, pursuit.judging_s):
                candidate = search.improve([candidate], needed=not found)[0] if attempt else search.polish(candidate)
            began_s, progress = budget.spent_s, budget.report if needed and not found else budget.report_optional
            judged = pursuit.judge(candidate, pursuit.pulses(candidate), progress)
            pursuit.judging_s = budget.spent_s - began_s
        except OverLimit as error:
            refusal, margin = error, min(error.ratio, _MOST_TIGHTENING) * (1 + _EXTRA_TIGHTENING * 2**attempt)
            effort = replace(effort, share=effort.share / margin)
            continue
        except Overdue:
            if not found:
                raise
            break
        found.append(judged)
        if not pursuit.correct(judged) or budget.is_spent():
            break
    if not found and refusal:
        message = f"no pulse was found within the limits: {refusal.message}"
        raise DesignFailed(refusal.field, message, refusal.value, refusal.limit, None)
    return max(found, key=pursuit.rank)
