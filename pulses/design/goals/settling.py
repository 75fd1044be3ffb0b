"""The last word on a sequence's rate and number of echoes, which the full solver has.

The fast models know no back-action, and that of a train can be 30 % high where the train fills much of the period.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from pulses.design.judging.result import Judged
from pulses.design.optimiser.budget import Overdue
from pulses.errors import InputError
from pulses.spec.pulse import ShapedPulse
from pulses.spec.sequence import Cpmg, Hahn

Pair = Hahn | Cpmg
Move = Callable[[Pair, float], Pair]
"""Gives the sequence that lies so many steps away in one direction. The steps may be negative, or a fraction."""

_RATE_STEP, _ECHOES_STEP, _ANGLE_STEP_DEG = 1.5, 1.35, 10.0
"""One step from the best value of each costs about 1 % of the sensitivity."""
_STEEPEST_DEG = 175.0
"""At 180° there is no echo."""
_WORTH_A_STEP, _WORTH_A_ROUND = 1.001, 1.01
"""A prediction can take seconds. The first gain is worth one more, and the second another round of all moves."""
_MOST_STEPS, _MOST_ROUNDS = 12, 4
"""They only bound the time. Twelve steps are a factor of 130 in the rate."""


def climbed(
    start: Judged, moves: Sequence[Move], judge: Callable[[Pair], Judged], merit: Callable[[Judged], float]
) -> Judged:
    """The best sequence that the moves lead to, one direction at a time. When time is up, it is the best so far.

    `judge` raises `InputError` for a sequence that cannot be played.
    """
    found = [start]

    def along(move: Move, origin: Judged) -> None:
        def at(steps: float) -> float:
            assert isinstance(origin.sequence, Pair)
            with suppress(InputError):
                found.append(judge(move(origin.sequence, steps)))
                return merit(found[-1])
            return 0.0

        behind, here, ahead, place, way = 0.0, merit(origin), at(1), 0, 1
        if ahead <= _WORTH_A_STEP * here:
            behind, ahead, way = ahead, at(-1), -1
        while ahead > _WORTH_A_STEP * here and abs(place) < _MOST_STEPS:
            place += way
            behind, here, ahead = here, ahead, at(place + way)
        if behind and ahead and (bend := 2 * here - behind - ahead) > abs(ahead - behind):  # a parabola's top
            shift = (ahead - behind) / 2 / bend
            if here + bend * shift**2 / 2 > _WORTH_A_STEP * here:
                at(place + way * shift)

    with suppress(Overdue):
        for _ in range(_MOST_ROUNDS):
            before = merit(max(found, key=merit))
            for move in moves:
                along(move, max(found, key=merit))
            if len(moves) == 1 or merit(max(found, key=merit)) < _WORTH_A_ROUND * before:
                break
    return max(found, key=merit)


def faster(sequence: Pair, steps: float) -> Pair:
    """At another rate. An ordinary exciting pulse beyond 90° follows Ernst's angle, cos θ = −exp(−period/T1)."""
    factor, excite = _RATE_STEP**steps, sequence.excite
    if isinstance(excite, ShapedPulse) and (angle_deg := excite.angle_deg or 0) > 90:
        lasting = (-math.cos(math.radians(angle_deg))) ** (1 / factor)
        excite = _tipping(excite, math.degrees(math.acos(-lasting)))
    return sequence.model_copy(update={"repetition_rate_hz": factor * sequence.repetition_rate_hz, "excite": excite})


def steeper(sequence: Pair, steps: float) -> Pair:
    """With another angle of its ordinary exciting pulse."""
    excite = sequence.excite
    assert isinstance(excite, ShapedPulse)
    return sequence.model_copy(update={"excite": _tipping(excite, (excite.angle_deg or 90) + steps * _ANGLE_STEP_DEG)})


def longer(sequence: Pair, steps: float, most: int, least_step: int) -> Pair:
    """With another number of echoes, from 2 to `most`, and the same time to recover after them."""
    assert isinstance(sequence, Cpmg)
    change = max(abs(sequence.echoes * (_ECHOES_STEP**steps - 1)), least_step * abs(steps))
    echoes = max(2, min(sequence.echoes + round(math.copysign(change, steps)), most))
    period_s = 1 / sequence.repetition_rate_hz + 2 * sequence.tau_s * (echoes - sequence.echoes)
    return sequence.model_copy(update={"echoes": echoes, "repetition_rate_hz": 1 / period_s})


def _tipping(pulse: ShapedPulse, angle_deg: float) -> ShapedPulse:
    return pulse.model_copy(update={"angle_deg": float(round(min(max(angle_deg, _ANGLE_STEP_DEG), _STEEPEST_DEG)))})
