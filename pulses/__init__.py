"""Physics and numerics of echodrive: from a rig and a sequence to an AWG program and its echo.

The names here are the public interface. The modules below are not, and may change.
"""

from pulses.analysis.comparison.comparison import ComparisonOptions, compare
from pulses.analysis.comparison.result import Comparison
from pulses.analysis.fits.nutation import fit_nutation
from pulses.analysis.fits.relaxation import fit_t1, fit_t2
from pulses.analysis.fits.resonator import fit_resonator
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.ring_down import fit_ring_down
from pulses.analysis.records.alignment import Acquisition, Measurement
from pulses.analysis.records.digitiser import Record
from pulses.analysis.records.spectrometer import Signal, simulate, simulate_scan
from pulses.analysis.rig_fit.fit import RigFit, fit_rig
from pulses.analysis.scans.comparison import compare_scan
from pulses.analysis.scans.fits import fit_scan
from pulses.compiler import CompiledScan, Shot, compile_scan, compile_shot
from pulses.design import Design, DesignFailed, DesignProgress, design_pulses
from pulses.errors import InputError
from pulses.prediction import (
    DerivedRig,
    Dynamics,
    Echo,
    Prediction,
    PulseMap,
    ScanPrediction,
    Trace,
    derive,
    dynamics,
    predict,
    predict_scan,
    pulse_map,
)
from pulses.program import AwgGrid, Program
from pulses.spec.goals import EchoGoal, Robustness, RotationGoal
from pulses.spec.presets import PRESETS, preset
from pulses.spec.pulse import DrivePulse, FieldPulse, FourierPulse, IdealPulse, SechPulse, ShapedPulse, WurstPulse
from pulses.spec.rig import Rig
from pulses.spec.scan import Scan, SweepAxis
from pulses.spec.sequence import Cpmg, Custom, Hahn, Nutation, PhaseStep, PlacedPulse, Recovery, Stimulated, Window
from pulses.studies.sweep import Sweep, sweep

__all__ = [
    "PRESETS",
    "Acquisition",
    "AwgGrid",
    "Comparison",
    "ComparisonOptions",
    "CompiledScan",
    "Cpmg",
    "Custom",
    "DerivedRig",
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
    "Scan",
    "ScanPrediction",
    "SechPulse",
    "ShapedPulse",
    "Shot",
    "Signal",
    "Stimulated",
    "Sweep",
    "SweepAxis",
    "Trace",
    "Window",
    "WurstPulse",
    "compare",
    "compare_scan",
    "compile_scan",
    "compile_shot",
    "derive",
    "design_pulses",
    "dynamics",
    "fit_nutation",
    "fit_resonator",
    "fit_rig",
    "fit_ring_down",
    "fit_scan",
    "fit_t1",
    "fit_t2",
    "predict",
    "predict_scan",
    "preset",
    "pulse_map",
    "simulate",
    "simulate_scan",
    "sweep",
]
