"""Beyond one prediction: a first echo for a rig, sweeps over the fields of a request, and the paper's figures."""

from pulses.studies.paper import PARTS
from pulses.studies.paper.conditions import SHORT_S, SPREAD
from pulses.studies.paper.echoes import PRINTED_MIN_SPINS
from pulses.studies.paper.result import Columns, Quantity
from pulses.studies.suggestion import Suggestion, suggest
from pulses.studies.sweep import SweepPlan

__all__ = [
    "PARTS",
    "PRINTED_MIN_SPINS",
    "SHORT_S",
    "SPREAD",
    "Columns",
    "Quantity",
    "Suggestion",
    "SweepPlan",
    "suggest",
]
