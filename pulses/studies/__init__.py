"""A pulse or a prediction over a range of conditions."""

from pulses.studies.paper.conditions import SHORT_S as SHORT_S, SPREAD as SPREAD
from pulses.studies.paper.echoes import PRINTED_MIN_SPINS as PRINTED_MIN_SPINS
from pulses.studies.paper.result import Columns as Columns, Quantity as Quantity, Result as Result
from pulses.studies.sweep import SweepPlan as SweepPlan
