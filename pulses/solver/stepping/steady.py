"""The search for the steady state, in which the spins and their own field must agree.

Each round plays the shots, and works out the S_z that their fields would leave if they repeated for ever. The first
round takes the drive's field alone. Without back-action it gives the answer, and the second only reads off the echo.

With back-action the rounds go on. They are Newton steps that leave out how one packet acts on the others, and
Anderson's mixing makes up for that.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.kernels import aligned, side_by_side
from pulses.memory import reserved
from pulses.progress import Progress, part, shared
from pulses.solver.stepping.kernels.inputs import Rest
from pulses.solver.stepping.passes import Pass, play, true_times
from pulses.solver.stepping.pattern import steady_starts
from pulses.solver.stepping.planning.size import ADVICE, shots_at_once
from pulses.solver.stepping.run import Run
from pulses.solver.system.couplings import coupling_nodes, coupling_range
from pulses.solver.system.solution import Solution, disagreement

_SETTLED = 2e-3
"""The estimate of the echo's relative error at which the rounds stop."""
_ARRIVED = 1e-5
"""They also stop if the next would change the spins by less than this share. The echo can change 30 times as much."""
_SHARE = 0.4
"""Of the progress that is left, for each round, since their number is not known."""
_MOST_ROUNDS = 40
"""A cooperativity of 2 takes about ten."""
_MIXED_ROUNDS = 5
"""How many of the last rounds make the next guess."""
_RIDGE = 1e-9
"""Keeps the mixing finite where two misses are parallel."""
_RESOLVED = 3e-3
"""Two resolutions of the pattern agree if the spins that emit differ by less than this. The finer is far better."""
_BLURRED = 0.02
"""Where even the finest grid differs from the one before by more than this, the echo is in doubt."""
_FINEST = 256
"""The most by which the fine grid divides the packets' spacing."""
_MOST_POINTS = 2e8
"""Of the fine grid: some seconds for each round."""


def settle(run: Run, rows: int, guess: list[Solution], progress: Progress) -> list[Solution]:
    """The solution of each shot in the steady state.

    Args:
        run: The shots.
        rows: The most couplings to use.
        guess: Rougher solutions of the same shots, whose echo fields start the search. It may be empty.
        progress: Called with the share that is done.
    """
    state, rest = run.packets(rows, progress)
    shots, emission = len(run.schedules), _emission(run, len(state))
    emission /= float(np.linalg.norm(state[:, 2] * emission)) * math.sqrt(shots) or 1.0
    del state
    passes = _round(run, rest, partial(_guessed, run, rest, guess), part(progress, 0, _SHARE))
    before, waiting = [one.solution for one in passes], part(progress, _SHARE, 0)
    starts, ratio, blur = _resolved(run, _effects(run, len(emission), passes, waiting), emission, waiting)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MIXED_ROUNDS)
    stretch = 1.0
    with ExitStack() as held:
        for count in range(1, _MOST_ROUNDS):
            report = part(progress, 1 - (1 - _SHARE) ** count, _SHARE * (1 - _SHARE) ** count)
            passes = _round(run, rest, partial(_started, run, rest, starts), report)
            solutions = [one.solution for one in passes]
            if (gap := stretch * _gap(run, before, solutions)) <= _SETTLED:
                break
            if len(history) < _MIXED_ROUNDS:
                held.enter_context(reserved(2 * starts.nbytes, "sequence", ADVICE))
            before, waiting = solutions, part(report, 1, 0)
            aim = steady_starts(run, _effects(run, len(emission), passes, waiting), ratio, waiting)
            history.append((aim, (aim - starts) * emission))
            if (missed := _size(history[-1][1], starts * emission)) <= _ARRIVED:
                gap = missed
                break
            starts, stretch = _mixed(history, starts, emission)
    doubt = max(gap * (gap > _SETTLED), blur * (blur > _BLURRED))
    return [replace(solution, unsteady=doubt) for solution in solutions]


def _guessed(run: Run, rest: Rest, guess: list[Solution], shot: int, progress: Progress) -> Pass:
    """The pass under the echo field of the guess, or else under none."""
    times = true_times(run.schedules[shot])
    echo = guess[shot].echo_curve()(times) if guess else np.zeros(len(times), complex)
    return play(run, shot, np.empty((0, 3, len(rest.line))), rest, progress, echo)


def _started(run: Run, rest: Rest, starts: Floats, shot: int, progress: Progress) -> Pass:
    """The pass from the shot's n S_z in `starts`."""
    state = aligned((len(rest.shares), 3, len(rest.line)))
    state[:, 2] = starts[shot]
    return play(run, shot, state, rest, progress)


def _round(run: Run, rest: Rest, played: Callable[[int, Progress], Pass], progress: Progress) -> list[Pass]:
    tasks = [partial(played, shot, report) for shot, report in enumerate(shared(progress, len(run.schedules)))]
    return side_by_side(tasks, shots_at_once(run.plan, len(rest.shares), len(tasks)))


def _effects(run: Run, rows: int, passes: list[Pass], progress: Progress) -> list[Floats]:
    """The effect of each pass. It empties the list, so that the memory is free for the next round."""
    tasks = [partial(one.effect, report) for one, report in zip(passes, shared(progress, len(passes)), strict=True)]
    passes.clear()
    return side_by_side(tasks, shots_at_once(run.plan, rows, len(tasks)))


def _size(change: Floats, whole: Floats) -> float:
    return float(np.linalg.norm(change) / (np.linalg.norm(whole) or 1.0))


def _emission(run: Run, rows: int) -> Floats:
    """g × the resonator's |response| for each packet: how much an error in its S_z matters."""
    rig = run.ensemble.rig
    response = np.sqrt(model.power_response(rig.resonator.decay, run.plan.grids[0].offsets))
    return np.outer(coupling_nodes(rig.spins, rows)[0], response)


def _resolved(run: Run, effects: list[Floats], weights: Floats, progress: Progress) -> tuple[Floats, int, float]:
    """The steady starts on ever finer grids until two agree, the last grid's ratio, and the last relative change."""
    starts, ratio, change = steady_starts(run, effects, 2, progress), 2, math.inf
    while change > _RESOLVED / run.task.accuracy**2 and ratio < _FINEST:
        coarse, starts, ratio = starts, steady_starts(run, effects, 2 * ratio, progress), 2 * ratio
        coarse -= starts
        coarse *= weights
        change = float(np.linalg.norm(coarse))
        if 2 * ratio * starts.size > _MOST_POINTS:
            break
    return starts, ratio, change / (float(np.linalg.norm(starts * weights)) or 1.0)


def _mixed(history: deque[tuple[Floats, Floats]], starts: Floats, emission: Floats) -> tuple[Floats, float]:
    """The next starts, from the pairs (aim, miss) of the last rounds: the mean of the aims whose misses cancel best.

    Returns:
        The starts, and how many times shorter the step to them is than the last miss. A short step changes the echo
        little, which must not pass for having arrived.
    """
    products = np.array([[np.vdot(one, other) for _, one in history] for _, other in history])
    sizes = np.sqrt(np.diag(products)) + 1e-150
    cosines = products / np.outer(sizes, sizes) + _RIDGE * np.eye(len(sizes))
    weights = np.linalg.solve(cosines, sizes.min() / sizes) * sizes.min() / sizes
    mixed = np.zeros_like(starts)
    for weight, (aim, _) in zip(weights / weights.sum(), history, strict=True):
        mixed += weight * aim
    return mixed, max(1.0, float(sizes[-1] / (np.linalg.norm((mixed - starts) * emission) or 1.0)))


def _gap(run: Run, before: list[Solution], after: list[Solution]) -> float:
    """An estimate of the relative error that the echo still has, from how it changed in the last round.

    The next round can only differ through the change of the spins' own field. Where that field is weak, the angle by
    which its change turns a spin is the closer bound.
    """
    coupling, pairs = coupling_range(run.ensemble.rig.spins)[1], zip(before, after, run.schedules, strict=True)
    turned = 0.0
    for one, other, schedule in pairs:
        driven = coupling * np.abs(other.empty) @ other.steps_s + np.abs(schedule.turns).sum()
        moved = coupling * float(np.abs(other.echo - one.echo) @ other.steps_s)
        turned = max(turned, moved / (min(1.0, float(driven)) or 1.0))
    whole = [np.zeros(0)] * len(after)
    changed = max(disagreement(before, after, windows)[1] for windows in (run.task.windows_s, whole))
    return min(turned, changed)
