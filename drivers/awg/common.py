"""Settings and limits that the models share, each under headers of its own."""

from collections.abc import Iterable, Iterator

from drivers.contract import AwgProfile, AwgSettings, Playlist
from drivers.visa import Order, Scpi, Setting


def without_sequencer(options: set[str], profile: AwgProfile) -> dict[str, int]:
    """The limits of an instrument whose ``options`` lack the sequencer. Empty if it has one."""
    if not profile.sequencer_options or options & {name.upper() for name in profile.sequencer_options}:
        return {}
    return {"max_segments": 1, "max_steps": 1, "max_loops": 1}


def as_found(scpi: Scpi, meaning: str, header: str) -> Setting:
    """A keyword that is the lab's to choose. It is read now, never sent, and must be unchanged at a start."""
    return Setting(meaning, f"{header}?", scpi.query(f"{header}?").upper())


def is_external(source: Setting) -> bool:
    """Whether a source that ``as_found`` gave is EXTernal."""
    return str(source.value).startswith("EXT")


def sample_rate(header: str, playlist: Playlist, profile: AwgProfile, *, external: bool) -> Setting:
    """The setting of the playlist's sample rate. The rate of an ``external`` clock is compared, and never set."""
    rate = float(playlist.sample_rate_hz)
    meaning, header = ("the external clock's sample rate", f"{header}?") if external else ("the sample rate", header)
    return Setting(meaning, header, rate, "Hz", rate * profile.rate_tolerance)


def trigger_period(header: str, playlist: Playlist, profile: AwgProfile) -> Setting:
    """The setting of the internal trigger's period."""
    period = 1 / float(playlist.repetition_rate_hz)
    return Setting("the trigger period", header, period, "s", period * profile.timer_tolerance)


def levels(node: str, channel: int, playlist: Playlist, profile: AwgProfile, *, offset: bool) -> Iterator[Setting]:
    """The settings of a channel's range and, if its output has an ``offset``, of an offset of zero."""
    tolerance = profile.range_step_volts / 100
    yield Setting(f"the range of channel {channel}", f"{node}:AMPL", 2 * float(playlist.range_volts), "Vpp", tolerance)
    if offset:
        yield Setting(f"the offset of channel {channel}", f"{node}:OFFS", 0, "V", tolerance)


def marker_levels(nodes: Iterable[str], settings: AwgSettings, profile: AwgProfile) -> Iterator[Order]:
    """The marker levels that the lab has chosen. ``nodes`` are the headers of the gate, trigger and protection."""
    chosen = {"high": settings.marker_high_volts, "low": settings.marker_low_volts}
    tolerance = profile.level_tolerance_volts
    uses = ["gate", "digitiser trigger"] + ["receiver's protection"] * settings.protect_marker
    for use, node in zip(uses, nodes, strict=False):
        yield tuple(  # in one message, since the swing between them is limited
            Setting(f"marker_{level}_volts of the {use}", f"{node}:{level.upper()}", volts, "V", tolerance)
            for level, volts in chosen.items()
            if volts is not None
        )


def trigger_input(node: str, settings: AwgSettings, profile: AwgProfile, which: str = "") -> Iterator[Setting]:
    """The threshold and slope that the lab has chosen. ``which`` names the input, on a model that has several."""
    if (volts := settings.trigger_level_volts) is not None:
        yield Setting("trigger_level_volts", f"{node}:LEV", volts, "V", profile.level_tolerance_volts, after=which)
    if settings.trigger_slope is not None:
        slope = "POS" if settings.trigger_slope == "rising" else "NEG"
        yield Setting("trigger_slope", f"{node}:SLOP", slope, after=which)
