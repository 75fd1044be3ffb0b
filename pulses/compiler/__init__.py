"""From a sequence to the wanted field, its drive, and the program that an AWG plays.

`compile_shot` takes these steps:

    defaults → kinds, layout → shapes, sampling → back_action → timeline → packing → headroom
"""

from pulses.compiler.back_action import compensated_intervals as compensated_intervals
from pulses.compiler.defaults import with_shape as with_shape
from pulses.compiler.headroom import check_limits as check_limits, shortest_duration as shortest_duration
from pulses.compiler.layout import check_length as check_length
from pulses.compiler.sampling import sample_pulse as sample_pulse
from pulses.compiler.shapes import bump as bump, fewest_samples as fewest_samples
from pulses.compiler.shot import (
    Shot as Shot,
    TimedPulse as TimedPulse,
    compile_pulse as compile_pulse,
    compile_shot as compile_shot,
    timing_warnings as timing_warnings,
    turns_of as turns_of,
)
from pulses.spec.pulse import duration_of as duration_of
