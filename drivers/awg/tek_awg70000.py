"""The Tektronix AWG70002A and AWG70002B. The AWG70001 has one channel, so it cannot play I and Q."""

from drivers.awg.tek_float import TekFloatAwg
from drivers.contract import AwgProfile

PROFILE = AwgProfile(
    identity_models=("AWG70002A", "AWG70002B"),
    channels=2,
    min_rate_hz=1490.0,
    max_rate_hz=25e9,
    max_code=127,
    granularity=1,
    min_length=2400,
    memory_samples=2_000_000_000,
    max_steps=16383,
    max_loops=2**20,
    max_segments=16383,
    min_range_volts=0.125,
    max_range_volts=0.25,
    max_direct_range_volts=0.25,
    min_marker_high_volts=-1.4,
    max_marker_high_volts=1.4,
    min_marker_low_volts=-1.4,
    max_marker_low_volts=1.4,
    min_marker_swing_volts=0.5,
    max_marker_swing_volts=1.4,
    marker_bits=(6, 7),
    sequencer_options=("03", "SEQ"),
)


class TekAwg70000(TekFloatAwg):
    """The driver of an AWG70002."""

    default_profile = PROFILE
    socket_advice = "The socket server must be enabled on the instrument, and its default port is 4001"
    dac_bits = 8
    paths_with_offset = ("DCA",)
