"""Many predictions at once: sweeps over the fields of a request, and the figures of the paper."""

from pulses.studies.paper import PARTS
from pulses.studies.paper.conditions import SHORT_S, SPREAD
from pulses.studies.paper.echoes import PRINTED_MIN_SPINS
from pulses.studies.paper.result import Columns, Quantity
from pulses.studies.sweep import SweepPlan

__all__ = ["PARTS", "PRINTED_MIN_SPINS", "SHORT_S", "SPREAD", "Columns", "Quantity", "SweepPlan"]
