"""The tune-up: which experiment to ask for next, what its record says about the rig, and when to stop."""

from pulses.tuneup.run import USUAL_TIME_S, advance, begin
from pulses.tuneup.state import Ask, BadRecord, Failure, Finding, Inseparable, Plot, Report, Result, TuneUp

__all__ = [
    "USUAL_TIME_S",
    "Ask",
    "BadRecord",
    "Failure",
    "Finding",
    "Inseparable",
    "Plot",
    "Report",
    "Result",
    "TuneUp",
    "advance",
    "begin",
]
