"""From a sequence to the wanted field, its drive, and the program that an AWG plays.

`compile_shot` takes these steps:

    defaults → kinds, layout → size → shapes, sampling → back_action → timeline → packing → headroom

`compile_scan` takes the same steps for all the points of a scan together.
"""

from pulses.compiler.back_action import compensated_intervals
from pulses.compiler.chirps import band_hz
from pulses.compiler.compile import compile_pulse, compile_shot
from pulses.compiler.defaults import with_shape
from pulses.compiler.headroom import check_limits, shortest_duration
from pulses.compiler.layout import check_length
from pulses.compiler.sampling import sample_pulse
from pulses.compiler.scan import Compiled, CompiledScan, compile_scan, points_of
from pulses.compiler.shapes import bump, fewest_samples
from pulses.compiler.shot import Shot, TimedPulse, timing_warnings, turns_of
from pulses.compiler.windows import ROUNDING_SAMPLES, longest_window, rounded_down
from pulses.spec.pulse import duration_of

__all__ = [
    "ROUNDING_SAMPLES",
    "Compiled",
    "CompiledScan",
    "Shot",
    "TimedPulse",
    "band_hz",
    "bump",
    "check_length",
    "check_limits",
    "compensated_intervals",
    "compile_pulse",
    "compile_scan",
    "compile_shot",
    "duration_of",
    "fewest_samples",
    "longest_window",
    "points_of",
    "rounded_down",
    "sample_pulse",
    "shortest_duration",
    "timing_warnings",
    "turns_of",
    "with_shape",
]
