"""Physics and numerics of echodrive: from a rig and a sequence to an AWG program and its echo.

The names here are the public interface. The modules below are not, and may change.
"""

from pulses.errors import InputError
from pulses.figures.echoes import Echo, Trace
from pulses.figures.prediction import Dynamics, Prediction, dynamics, predict
from pulses.spec.presets import PRESETS, preset
from pulses.spec.pulse import DrivePulse, FieldPulse, IdealPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Custom, Hahn, PlacedPulse, Window
from pulses.waveform.grid import AwgGrid
from pulses.waveform.program import Program
from pulses.waveform.shot import Shot, compile_shot

__all__ = [
    "PRESETS",
    "AwgGrid",
    "Cpmg",
    "Custom",
    "DrivePulse",
    "Dynamics",
    "Echo",
    "FieldPulse",
    "Hahn",
    "IdealPulse",
    "InputError",
    "PlacedPulse",
    "Prediction",
    "Program",
    "Rig",
    "ShapedPulse",
    "Shot",
    "Trace",
    "Window",
    "compile_shot",
    "dynamics",
    "predict",
    "preset",
]
