"""Designs: from a goal and a rig to pulses that the full solver has judged.

`run` races the starts, `finish` brings the winner within the limits, and `shortfall` explains a failure. They use
`goals`, which poses each goal as a problem of the `optimiser` and hands its pulses to `judging`.
"""

from pulses.design.goals.choice import pursuit_of, pursuits_of
from pulses.design.judging.result import Design, DesignFailed
from pulses.design.optimiser.search import DesignProgress, Watch
from pulses.design.run import design_pulses

__all__ = ["Design", "DesignFailed", "DesignProgress", "Watch", "design_pulses", "pursuit_of", "pursuits_of"]
