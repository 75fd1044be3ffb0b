"""Fits that take a rig's numbers from measured curves."""

from pulses.analysis.fits.relaxation import DelayAxis as DelayAxis
from pulses.analysis.fits.resonator import Geometry as Geometry, Port as Port
from pulses.analysis.fits.ring_down import Detector as Detector
from pulses.analysis.fits.rows import are_repeats as are_repeats, echo_heights as echo_heights
from pulses.analysis.fits.samples import FitRefused as FitRefused
from pulses.analysis.fits.train import EchoWindows as EchoWindows
