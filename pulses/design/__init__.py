"""Designs: from a goal and a rig to pulses that the full solver has judged.

`run` races the starts, `finish` brings the winner within the limits, and `shortfall` explains a failure. They use
`goals`, which poses each goal as a problem of the `optimiser` and hands its pulses to `judging`.
"""

from pulses.design.goals.choice import pursuit_of as pursuit_of, pursuits_of as pursuits_of
from pulses.design.judging.result import Design as Design, DesignFailed as DesignFailed
from pulses.design.optimiser.search import DesignProgress as DesignProgress, Watch as Watch
from pulses.design.run import design_pulses as design_pulses
