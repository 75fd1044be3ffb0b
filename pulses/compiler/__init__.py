"""From a sequence to the wanted field, its drive, and the program that an AWG plays."""

from pulses.compiler.defaults import with_durations as with_durations
from pulses.compiler.headroom import check_limits as check_limits, shortest_duration as shortest_duration
from pulses.compiler.sampling import duration_of as duration_of
from pulses.compiler.shot import TimedPulse as TimedPulse, compile_pulse as compile_pulse
