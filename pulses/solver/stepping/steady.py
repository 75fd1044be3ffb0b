"""The search for the steady state, in which the spins and their own field must agree.

Each round plays the shots, and works out the S_z that their fields would leave if they repeated for ever. The first
round has no spins in it. Without back-action it gives the answer, and the second only reads off the echo. With it, the
rounds go on.

They are Newton steps that leave out how one packet acts on the others, and Anderson's mixing makes up for that.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.progress import Progress, part, stage
from pulses.solver.stepping.pattern import steady_starts
from pulses.solver.stepping.run import Run
from pulses.solver.system.couplings import coupling_nodes, coupling_range
from pulses.solver.system.solution import Solution, disagreement

_SETTLED = 1e-3
"""The estimate of the echo's relative error at which the rounds stop."""
_SHARE = 0.4
"""Of the progress that is left, for each round, since their number is not known."""
_MOST_ROUNDS = 40
MIXED_ROUNDS = 5
"""How many of the last rounds make the next guess."""
_RESOLVED = 3e-3
"""Two resolutions of the pattern agree if the spins that emit differ by less than this. The finer is far better."""
_FINEST = 256
_MOST_POINTS = 2e8
"""Of the fine grid: some seconds for each round."""


def settle(run: Run, rows: int, progress: Progress) -> list[Solution]:
    """The solution of each shot in the steady state, with at most `rows` couplings."""
    saturated, rest = run.packets(rows)
    emission, nothing = _emission(run, len(rest)), np.zeros_like(rest)
    solutions, effects = _round(run, [nothing] * len(run.schedules), nothing, part(progress, 0, _SHARE))
    scale = float(np.linalg.norm(saturated * emission)) * math.sqrt(len(solutions)) or 1.0
    starts, ratio = _resolved(run, effects(), emission / scale, part(progress, _SHARE, 0))
    history: deque[tuple[Floats, Floats]] = deque(maxlen=MIXED_ROUNDS)
    stretch = 1.0
    for count in range(1, _MOST_ROUNDS):
        left, before = (1 - _SHARE) ** count, solutions
        del effects
        report = part(progress, 1 - left, _SHARE * left)
        solutions, effects = _round(run, list(starts), rest, report)
        if (gap := stretch * _gap(run, before, solutions)) <= _SETTLED / run.task.accuracy:
            break
        aim = steady_starts(run, effects(), ratio, part(report, 1, 0))
        history.append((aim, (aim - starts) * emission))
        mixed = _mixed(history)
        # A short step changes the echo little, which must not pass for having arrived.
        stretch = max(1.0, float(np.linalg.norm(history[-1][1]) / (np.linalg.norm((mixed - starts) * emission) or 1.0)))
        starts = mixed
    return [replace(solution, unsteady=gap) for solution in solutions] if gap > _SETTLED else solutions


def _round(
    run: Run, starts: list[Floats], rest: Floats, progress: Progress
) -> tuple[list[Solution], Callable[[], Floats]]:
    """Play every shot once. Returns their solutions, and a function that gives their effects."""
    passes = [run.play(k, start, rest, stage(progress, k, len(starts))) for k, start in enumerate(starts)]
    return [one.solution for one in passes], lambda: np.stack([one.effect(part(progress, 1, 0)) for one in passes])


def _emission(run: Run, rows: int) -> Floats:
    """g × the resonator's |response| for each packet: how much an error in its S_z matters."""
    rig = run.ensemble.rig
    response = np.sqrt(model.power_response(rig.resonator.decay, run.plan.grids[0].offsets))
    return np.outer(coupling_nodes(rig.spins, rows)[0], response)


def _resolved(run: Run, effects: Floats, weights: Floats, progress: Progress) -> tuple[Floats, int]:
    """The steady starts on ever finer grids until two agree, and the ratio of the last grid."""
    starts, ratio = steady_starts(run, effects, 2, progress), 2
    while ratio < _FINEST and 2 * ratio * starts.size <= _MOST_POINTS:
        coarse, starts, ratio = starts, steady_starts(run, effects, 2 * ratio, progress), 2 * ratio
        if np.linalg.norm((starts - coarse) * weights) <= _RESOLVED / run.task.accuracy**2:
            break
    return starts, ratio


def _mixed(history: deque[tuple[Floats, Floats]]) -> Floats:
    """Of pairs (aim, miss), the combination of the aims whose misses cancel best. Its weights add up to 1."""
    products = np.array([[np.vdot(one, other) for _, one in history] for _, other in history])
    sizes = np.sqrt(np.diag(products)) + 1e-150
    weights = (
        np.linalg.solve(products / np.outer(sizes, sizes) + 1e-9 * np.eye(len(sizes)), sizes.min() / sizes) / sizes
    )
    return np.asarray(sum(weight * aim for weight, (aim, _) in zip(weights / weights.sum(), history, strict=True)))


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
    changed = max(disagreement(before, after, windows)[1] for windows in (run.task.windows_s, np.zeros(0)))
    return min(turned, changed)
