"""The Tektronix AWG5202, AWG5204 and AWG5208."""

from collections.abc import Mapping

from drivers.awg.tek_float import TekFloatAwg
from drivers.contract import AwgProfile

PROFILE = AwgProfile(
    identity_models=("AWG5204", "AWG5202", "AWG5208"),
    channels=4,
    min_rate_hz=1490.0,
    max_rate_hz=2.5e9,
    max_code=8191,
    granularity=1,
    min_length=2400,
    memory_samples=2_000_000_000,
    max_steps=16383,
    max_loops=2**20,
    max_segments=16383,
    min_range_volts=0.0125,
    max_range_volts=0.375,
    max_direct_range_volts=0.375,
    min_marker_high_volts=-0.5,
    max_marker_high_volts=1.75,
    min_marker_low_volts=-0.3,
    max_marker_low_volts=1.55,
    marker_bits=(7, 6),
    sequencer_options=("SEQ",),
)

_RATE_OPTIONS = {"25": 2.5e9, "50": 5e9}


class TekAwg5200(TekFloatAwg):
    """The driver of an AWG5200. Its options set its highest sample rate."""

    default_profile = PROFILE
    socket_advice = "Check the port of the instrument's socket server, which is probably 4000"
    dac_bits = 14
    paths_with_offset = ("DCHB", "DCHV")

    def _option_limits(self, options: set[str]) -> Mapping[str, object]:
        rates = [rate for option, rate in _RATE_OPTIONS.items() if option in options]
        return {"max_rate_hz": max(rates)} if rates else {}
