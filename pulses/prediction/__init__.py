"""From a solution of the equations to the figures that a physicist reads."""

from pulses.prediction.derived import DerivedRig as DerivedRig, derive as derive
from pulses.prediction.echoes import Echo as Echo, Trace as Trace, read_echoes as read_echoes
from pulses.prediction.maps import PulseMap as PulseMap, pulse_map as pulse_map, shot_map as shot_map
from pulses.prediction.prediction import (
    Dynamics as Dynamics,
    Prediction as Prediction,
    SolverReport as SolverReport,
    dynamics as dynamics,
    predict as predict,
    solve_cycle as solve_cycle,
    solve_shot as solve_shot,
)
from pulses.prediction.snr import ideal_snr as ideal_snr, snr_of as snr_of
