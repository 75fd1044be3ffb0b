"""Solve a program at rising levels of detail, until a level is complete or agrees with the one before."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from pulses.memory import reserved
from pulses.progress import Progress, part, stage
from pulses.solver.pathways.band import narrowed
from pulses.solver.pathways.plan import Outline, Plan, outline
from pulses.solver.pathways.play import Player
from pulses.solver.pathways.points import ADVICE
from pulses.solver.pathways.program import Program
from pulses.solver.system.solution import Solution, disagreement

_AGREEMENT = 2e-3
"""Two levels agree if every echo's size and field differ by less than this. The higher is then far better still."""
_ROUGH_SIZES, _ROUGH_FIELDS, _WORTH_S = 6e-3, 5e-2, 0.3
"""These do where the next level takes more seconds than this. The higher's sizes are off by a third as much."""
_DEAR_S, _DEAR_FAINT = 2.0, 0.5
"""Where it takes more seconds than this, the size of a smaller echo is judged against this share of the largest."""
_CHEAP_S = 0.02
"""A complete level that takes no longer than this is not worth approaching in steps."""
_ALL_LEVELS, _ALL_STEADY_LEVELS = 4.0, 16.0
"""The levels that are usually needed cost about so many times the first. A steady state needs more and dearer ones."""
_SETTLED = 6e-4
"""The estimate of the echo's relative error at which the search for the steady state stops."""
_MOST_ROUNDS = 8
_FEEDBACK = 4.0
"""A round shrinks the error of the steady state at least to this times the spins' absorption."""
_NARROWING = 20.0
"""Measuring how far the pulses reach may make the pathways up to so many times quicker."""
_MOST_S, _MOST_BYTES = 300.0, 1.5e9
"""The limits on the CPU time of all of a program's levels together, and on the memory of one level."""


class _Start(NamedTuple):
    """The level with which a program's solution begins."""

    level: int
    chosen: Outline
    least_s: float
    """The least CPU time that the whole solution will take."""


def solve_by_pathways(programs: list[Program], rival_s: float, progress: Progress) -> list[Solution] | None:
    """The solution of each shot, or None if that would take more CPU time than `rival_s`, or than the limits allow."""
    allowed_s, count = min(rival_s, _MOST_S), len(programs)
    starts = [_start(program, count, allowed_s) for program in programs]
    drives = [drive for program in programs for drive in program.drives]
    probing_s = max(start.chosen.propagators_s for start in starts)  # at the most
    hopeful = _CHEAP_S < sum(start.least_s for start in starts) < _NARROWING * allowed_s and probing_s < allowed_s
    if hopeful and all(len(one.starts) and not one.turns for one in drives):
        programs = narrowed(programs, part(progress, 0, 0))
        starts = [_start(program, count, allowed_s) for program in programs]
    if sum(start.least_s for start in starts) > allowed_s:
        return None
    solutions: list[Solution] = []
    with ExitStack() as held:
        for k, (program, start) in enumerate(zip(programs, starts, strict=True)):
            if not (found := _converged(program, start, max(allowed_s, _CHEAP_S), stage(progress, k, count))):
                return None
            solutions += found
            held.enter_context(reserved(sum(one.size_bytes for one in found), "sequence", ADVICE))
    return solutions


def _cost_s(program: Program, chosen: Outline, shared_by: int = 1) -> float:
    """The rough CPU time of a level, if so many programs share its propagators."""
    rounds = (4 if program.acting else 3) * (1 + (program.task.repeats > 1)) if program.band.steady else 1
    return rounds * chosen.cost_s + chosen.propagators_s / shared_by


def _start(program: Program, shared_by: int, allowed_s: float) -> _Start:
    """The complete level if it is cheaper than climbing to it, and else the cheaper of the two lowest to climb from.

    At even odds that a third level is needed, skipping the lowest saves time if the third costs under twice as much.
    """
    lowest, steady = outline(program, 0), program.band.steady
    if lowest.complete:
        return _Start(0, lowest, _cost_s(program, lowest, shared_by))
    climb_s = _cost_s(program, lowest, shared_by) * (_ALL_STEADY_LEVELS if steady else _ALL_LEVELS)
    if not steady:
        whole = outline(program, math.inf)
        if (whole_s := _cost_s(program, whole, shared_by)) < max(climb_s, _CHEAP_S):
            return _Start(0, whole, whole_s)
    twice_s = 2 * _cost_s(program, lowest)
    if twice_s >= _WORTH_S and _cost_s(program, outline(program, 2, lowest.split)) < min(twice_s, allowed_s):
        return _Start(1, outline(program, 1, lowest.split), climb_s)
    return _Start(0, lowest, climb_s)


def _converged(program: Program, start: _Start, allowed_s: float, progress: Progress) -> list[Solution] | None:
    level, chosen, before = start.level, start.chosen, list[Solution]()
    while _cost_s(program, chosen) <= allowed_s and (plan := Plan.of(program, chosen)).size_bytes <= _MOST_BYTES:
        with reserved(plan.size_bytes, "sequence", ADVICE):
            share = part(progress, 1 - 0.5**level, 0.5**level / (1 if chosen.complete else 2))
            solutions = _settled(plan, share) if program.band.steady else Player(plan).play(share)
        if chosen.complete or solutions is None:
            return solutions
        level, allowed_s = level + 1, allowed_s - _cost_s(program, chosen)
        chosen = outline(program, level, chosen.split)
        if before:
            moved = [
                replace(new, echo=old.echo_curve()(new.times_s)) for old, new in zip(before, solutions, strict=True)
            ]
            next_s, compared = _cost_s(program, chosen), (moved, solutions, program.task.windows_s)
            sizes, fields = disagreement(*compared)
            judged = disagreement(*compared, _DEAR_FAINT)[0] if next_s > _DEAR_S else sizes
            rough = next_s > min(_WORTH_S, allowed_s) and judged <= _ROUGH_SIZES
            if max(sizes, fields) <= _AGREEMENT or (rough and fields <= _ROUGH_FIELDS):
                return [replace(solution, trace_error=fields / 2) for solution in solutions]
        before = solutions
    return None


def _settled(plan: Plan, progress: Progress) -> list[Solution] | None:
    """Play the program from the fixed point of the round before, until the spins' own field no longer moves that."""
    player, shrinks, last = Player(plan), _FEEDBACK * plan.program.absorption, math.inf
    before = player.play(part(progress, 0, 0.5))
    for done in range(1, _MOST_ROUNDS):
        solutions = player.play(part(progress, 1 - 0.5**done, 0.5 ** (done + 1)))
        if shrinks <= _SETTLED:
            return solutions
        change = min(1.0, disagreement(before, solutions, plan.program.task.windows_s)[1])
        # A few packets on sharp peaks of the pattern may never settle. Comparing the levels judges what they do.
        if change * max(shrinks, change / last) <= _SETTLED or last / 2 < change <= _ROUGH_SIZES:
            return solutions
        before, last = solutions, change
    return None
