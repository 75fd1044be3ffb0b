"""Designs: from a goal and a rig to pulses that the full solver has judged.

`run` shares out the work: `rivals` judges ordinary pulses, `finish` races the starts and brings the winner within the
limits, and `shortfall` explains a failure. They use `goals`, which poses each goal as a problem of the `optimiser`
and hands its pulses to `judging`.
"""

from pulses.design.goals.choice import pursuit_of, pursuits_of
from pulses.design.goals.rotation.pursuit import RANGE_IN_PULSES
from pulses.design.judging.result import Design, DesignFailed
from pulses.design.optimiser.budget import DesignProgress, Watch
from pulses.design.optimiser.hardware import usual_duration_s
from pulses.design.run import design_pulses

__all__ = [
    "RANGE_IN_PULSES",
    "Design",
    "DesignFailed",
    "DesignProgress",
    "Watch",
    "design_pulses",
    "pursuit_of",
    "pursuits_of",
    "usual_duration_s",
]
