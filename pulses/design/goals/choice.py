"""Which pursuit serves a goal."""

from pulses.design.goals.base import Pursuit
from pulses.design.goals.hahn import HahnPursuit
from pulses.design.goals.rotation import RotationPursuit
from pulses.design.goals.train import TrainPursuit
from pulses.spec.goals import AnyGoal, RotationGoal
from pulses.spec.rig import Rig
from pulses.waveform.grid import AwgGrid


def pursuit_of(rig: Rig, goal: AnyGoal, grid: AwgGrid) -> Pursuit:
    if isinstance(goal, RotationGoal):
        return RotationPursuit(rig, goal, grid)
    return TrainPursuit(rig, goal, grid) if goal.objective == "train" else HahnPursuit(rig, goal, grid)
