"""Moved: import from `pulses.solver`."""

from pulses.model import rate_of as rate_of
from pulses.solver.system.ensemble import (
    Ensemble as Ensemble,
    nominal_purcell_rate as nominal_purcell_rate,
    polarization as polarization,
    purcell_rate as purcell_rate,
)
