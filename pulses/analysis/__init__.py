"""Measurements: what a digitiser would record, and what a record says about a prediction."""

from pulses.analysis.comparison.result import Cause as Cause, Estimate as Estimate, Verdict as Verdict
from pulses.analysis.fits.relaxation import DelayAxis as DelayAxis
from pulses.analysis.fits.resonator import Geometry as Geometry, Port as Port
from pulses.analysis.fits.ring_down import Detector as Detector
from pulses.analysis.fits.rows import are_repeats as are_repeats, echo_heights as echo_heights
from pulses.analysis.fits.samples import FitRefused as FitRefused
from pulses.analysis.fits.train import EchoWindows as EchoWindows
from pulses.analysis.records.spectrometer import silence as silence
from pulses.analysis.rig_fit.fields import RigField as RigField
from pulses.analysis.scans.segments import measurements_of as measurements_of
