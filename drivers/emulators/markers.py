"""The voltages of a marker output."""

from collections.abc import Callable
from dataclasses import dataclass

from drivers.contract import AwgProfile
from drivers.emulators.scpi.params import number
from drivers.emulators.scpi.table import CommandTable


@dataclass
class Marker:
    """The two levels of a marker, in volts."""

    high: float = 1.0
    low: float = 0.0


def add_marker_levels(table: CommandTable, node: str, marker: Callable[..., Marker], profile: AwgProfile) -> None:
    """Add the commands for both levels under ``node``. ``marker`` finds the marker from the suffixes of ``node``."""
    high = (profile.min_marker_high_volts, profile.max_marker_high_volts)
    low = (profile.min_marker_low_volts, profile.max_marker_low_volts)
    least, most = profile.min_marker_swing_volts, profile.max_marker_swing_volts

    def conflict(levels: Marker) -> str | None:
        swing = round(levels.high - levels.low, 9)  # so that 0.7 - 0.2 counts as 0.5
        return None if least <= swing <= most else f"a marker swing of {swing:g} V is outside {least:g} to {most:g} V"

    table.add_setting(f"{node}:HIGH", marker, "high", lambda p: number(p, *high), conflict)
    table.add_setting(f"{node}:LOW", marker, "low", lambda p: number(p, *low), conflict)
