"""Which pursuit serves a goal."""

import math
from contextlib import suppress

from pulses.design.goals.base import Pursuit
from pulses.design.goals.hahn.pursuit import HahnPursuit
from pulses.design.goals.pace import Paces
from pulses.design.goals.rotation.pursuit import RotationPursuit
from pulses.design.goals.train.pursuit import TrainPursuit
from pulses.design.judging.result import Judged
from pulses.design.optimiser.hardware import Hardware
from pulses.errors import InputError
from pulses.program import AwgGrid
from pulses.spec.goals import AnyGoal, EchoGoal, RotationGoal
from pulses.spec.pulse import FourierPulse
from pulses.spec.rig import Rig


def pursuit_of(rig: Rig, goal: AnyGoal, grid: AwgGrid) -> Pursuit:
    """The pursuit of a goal, in the first family that it allows. Raises `InputError` if it is out of reach."""
    return RotationPursuit(rig, goal, grid) if isinstance(goal, RotationGoal) else _pairs(rig, goal, grid)[0]


def pursuits_of(rig: Rig, goal: AnyGoal, grid: AwgGrid, earlier: Judged | None) -> list[Pursuit]:
    """One for each family or model that is worth a search. Raises `InputError` if even the first is out of reach."""
    if not isinstance(goal, RotationGoal):
        return _pairs(rig, goal, grid)
    if len(families := goal.families()) == 1:
        return [pursuit_of(rig, goal, grid)]
    if earlier and not isinstance(earlier.pulse, FourierPulse):
        families = ("drive",)
    first, *others = (goal.model_copy(update={"family": family}) for family in families)
    pursuits = [pursuit_of(rig, first, grid)]
    with suppress(InputError):  # too few samples for a spline
        pursuits += [pursuit_of(rig, other, grid) for other in others]
    for other in pursuits[1:]:
        other.shapes = ()  # the first has the same baselines
    pursuits[0].takes_any_shape = True
    return pursuits


def _pairs(rig: Rig, goal: EchoGoal, grid: AwgGrid) -> list[Pursuit]:
    """The pursuits of an echo. For the objective `sensitivity`, a Hahn echo competes with a train if one fits."""
    if goal.objective != "sensitivity":
        goal = _with_rate(rig, goal, grid)
    if goal.objective == "train":
        return [TrainPursuit(rig, goal, grid)]
    hahn = HahnPursuit(rig, goal, grid)
    if goal.objective == "sensitivity" and goal.max_echoes > 1:
        with suppress(InputError):
            return [hahn, TrainPursuit(rig, goal, grid)]
    return [hahn, HahnPursuit(rig, goal, grid, daring=True)] if hahn.is_risky else [hahn]


def _with_rate(rig: Rig, goal: EchoGoal, grid: AwgGrid) -> EchoGoal:
    """The goal at the rig's own rate if it asks for that, or if the duty cycle leaves no pulse at the default rate."""
    if goal.repetition_rate_hz:
        hardware = Hardware(rig, goal, grid)
        stifled = hardware.longest_s < max(hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s)
        by_default = "repetition_rate_hz" not in goal.model_fields_set
        if not (by_default and stifled and hardware.duration_field == "rig.line.max_duty_cycle"):
            return goal
    free = goal.model_copy(update={"objective": "sensitivity", "repetition_rate_hz": None})
    return goal.model_copy(update={"repetition_rate_hz": Paces(free, Hardware(rig, free, grid)).usual_hz()})
