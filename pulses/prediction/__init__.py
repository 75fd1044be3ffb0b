"""From a solution of the equations to the figures that a physicist reads."""

from pulses.prediction.cautions import coherent_s, tolerated_ring_down, waveform_cautions
from pulses.prediction.derived import DerivedRig, b1_mt, derive, power_w
from pulses.prediction.echoes import Echo, Trace, read_echoes
from pulses.prediction.maps import PulseMap, pulse_map, shot_map
from pulses.prediction.prediction import Dynamics, Prediction, SolverReport, dynamics, predict, solve_cycle, solve_shot
from pulses.prediction.scan import ScanPrediction, predict_scan
from pulses.prediction.snr import ideal_snr, snr_of

__all__ = [
    "DerivedRig",
    "Dynamics",
    "Echo",
    "Prediction",
    "PulseMap",
    "ScanPrediction",
    "SolverReport",
    "Trace",
    "b1_mt",
    "coherent_s",
    "derive",
    "dynamics",
    "ideal_snr",
    "power_w",
    "predict",
    "predict_scan",
    "pulse_map",
    "read_echoes",
    "shot_map",
    "snr_of",
    "solve_cycle",
    "solve_shot",
    "tolerated_ring_down",
    "waveform_cautions",
]
