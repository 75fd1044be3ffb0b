"""Physics and numerics of echodrive: from a rig and a sequence to an AWG program and its echo.

The names here are the public interface. The modules below are not, and may change.
"""

from pulses.control.search import DesignProgress
from pulses.design.result import Design, DesignFailed
from pulses.design.run import design_pulses
from pulses.errors import InputError
from pulses.figures.echoes import Echo, Trace
from pulses.figures.prediction import Dynamics, Prediction, dynamics, predict
from pulses.fits.nutation import fit_nutation
from pulses.fits.relaxation import fit_t1, fit_t2
from pulses.fits.resonator import fit_resonator
from pulses.fits.result import Fit
from pulses.fits.ring_down import fit_ring_down
from pulses.measure.alignment import Acquisition
from pulses.measure.comparison import ComparisonOptions, compare
from pulses.measure.digitiser import Record
from pulses.measure.rig_fit import Measurement, RigFit, fit_rig
from pulses.measure.spectrometer import Signal, simulate
from pulses.measure.verdict import Comparison
from pulses.spec.goals import EchoGoal, Robustness, RotationGoal
from pulses.spec.presets import PRESETS, preset
from pulses.spec.pulse import DrivePulse, FieldPulse, FourierPulse, IdealPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Custom, Hahn, Nutation, PhaseStep, PlacedPulse, Recovery, Window
from pulses.studies.maps import PulseMap, pulse_map
from pulses.studies.sweep import Sweep, SweepAxis, sweep
from pulses.waveform.grid import AwgGrid
from pulses.waveform.program import Program
from pulses.waveform.shot import Shot, compile_shot

__all__ = [
    "PRESETS",
    "Acquisition",
    "AwgGrid",
    "Comparison",
    "ComparisonOptions",
    "Cpmg",
    "Custom",
    "Design",
    "DesignFailed",
    "DesignProgress",
    "DrivePulse",
    "Dynamics",
    "Echo",
    "EchoGoal",
    "FieldPulse",
    "Fit",
    "FourierPulse",
    "Hahn",
    "IdealPulse",
    "InputError",
    "Measurement",
    "Nutation",
    "PhaseStep",
    "PlacedPulse",
    "Prediction",
    "Program",
    "PulseMap",
    "Record",
    "Recovery",
    "Rig",
    "RigFit",
    "Robustness",
    "RotationGoal",
    "ShapedPulse",
    "Shot",
    "Signal",
    "Sweep",
    "SweepAxis",
    "Trace",
    "Window",
    "compare",
    "compile_shot",
    "design_pulses",
    "dynamics",
    "fit_nutation",
    "fit_resonator",
    "fit_rig",
    "fit_ring_down",
    "fit_t1",
    "fit_t2",
    "predict",
    "preset",
    "pulse_map",
    "simulate",
    "sweep",
]
