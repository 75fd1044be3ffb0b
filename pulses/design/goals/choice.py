"""Which pursuit serves a goal."""

from contextlib import suppress

from pulses.design.goals.base import Pursuit
from pulses.design.goals.hahn import HahnPursuit
from pulses.design.goals.rotation import RotationPursuit
from pulses.design.goals.train import TrainPursuit
from pulses.design.judging.result import Judged
from pulses.errors import InputError
from pulses.program import AwgGrid
from pulses.spec.goals import AnyGoal, RotationGoal
from pulses.spec.pulse import FourierPulse
from pulses.spec.rig import Rig


def pursuit_of(rig: Rig, goal: AnyGoal, grid: AwgGrid) -> Pursuit:
    """The pursuit of a goal, in the first family that it allows. Raises `InputError` if it is out of reach."""
    if isinstance(goal, RotationGoal):
        return RotationPursuit(rig, goal, grid)
    return TrainPursuit(rig, goal, grid) if goal.objective == "train" else HahnPursuit(rig, goal, grid)


def pursuits_of(rig: Rig, goal: AnyGoal, grid: AwgGrid, earlier: Judged | None) -> list[Pursuit]:
    """One for each family or model that is worth a search. Raises `InputError` if even the first is out of reach."""
    if not isinstance(goal, RotationGoal):
        usual = pursuit_of(rig, goal, grid)
        risky = isinstance(usual, HahnPursuit) and usual.is_risky
        return [usual, HahnPursuit(rig, goal, grid, daring=True)] if risky else [usual]
    if len(families := goal.families()) == 1:
        return [pursuit_of(rig, goal, grid)]
    if earlier and not isinstance(earlier.pulse, FourierPulse):
        families = ("drive",)
    first, *others = (goal.model_copy(update={"family": family}) for family in families)
    pursuits = [pursuit_of(rig, first, grid)]
    with suppress(InputError):  # too few samples for a spline
        pursuits += [pursuit_of(rig, other, grid) for other in others]
    return pursuits
