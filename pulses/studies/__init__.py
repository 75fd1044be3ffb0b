"""Many predictions at once: sweeps over the fields of a request, and the figures of the paper."""

from pulses.studies.paper import PARTS as PARTS
from pulses.studies.paper.conditions import SHORT_S as SHORT_S, SPREAD as SPREAD
from pulses.studies.paper.echoes import PRINTED_MIN_SPINS as PRINTED_MIN_SPINS
from pulses.studies.paper.result import Columns as Columns, Quantity as Quantity
from pulses.studies.sweep import SweepPlan as SweepPlan
