"""How a lab has wired its AWG."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from drivers.contract.profile import AwgProfile

_VOLT_DIGITS = 9  # so that 0.7 - 0.2 counts as 0.5


class AwgSettings(BaseModel):
    """The channels and levels that a lab has chosen. Each upload sets them and reads them back.

    A setting that is None is left as the instrument has it.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    i_channel: int = Field(default=1, ge=1, description="Plays I")
    q_channel: int = Field(default=2, ge=1, description="Plays Q")
    marker_high_volts: float | None = Field(default=None, description="Of every marker that is in use")
    marker_low_volts: float | None = Field(default=None, description="Of every marker that is in use")
    trigger_level_volts: float | None = Field(default=None, description="Threshold of the trigger input")
    trigger_slope: Literal["rising", "falling"] | None = Field(default=None, description="Of the trigger input")
    protect_marker: bool = Field(default=False, description="Whether a third marker protects the receiver")


def settings_problem(settings: AwgSettings, profile: AwgProfile) -> str | None:
    """Why an instrument with this profile cannot take ``settings``, beginning with the setting's name."""
    limits = {
        "i_channel": (1, profile.channels),
        "q_channel": (1, profile.channels),
        "marker_high_volts": (profile.min_marker_high_volts, profile.max_marker_high_volts),
        "marker_low_volts": (profile.min_marker_low_volts, profile.max_marker_low_volts),
        "trigger_level_volts": (-profile.max_trigger_level_volts, profile.max_trigger_level_volts),
    }
    for name, (least, most) in limits.items():
        value = getattr(settings, name)
        if value is not None and not least <= value <= most:
            unit = " V" if name.endswith("volts") else ""
            return f"{name} is {value:g}{unit}; the limits are {least:g} to {most:g}{unit}"
    if settings.i_channel == settings.q_channel:
        return f"q_channel is {settings.q_channel}, and so is i_channel; they must differ"
    if settings.protect_marker and profile.spare_marker == "none":
        return "protect_marker is true, but by the profile fact spare_marker there is no marker to spare"
    high, low = settings.marker_high_volts, settings.marker_low_volts
    if high is not None and low is not None and high <= low:
        return f"marker_high_volts is {high:g} V; it must be above marker_low_volts, {low:g} V"
    return _swing_problem(high, low, profile)


def _swing_problem(high: float | None, low: float | None, profile: AwgProfile) -> str | None:
    """A level that is left alone may be anywhere within its limits."""
    highs = (profile.min_marker_high_volts, profile.max_marker_high_volts) if high is None else (high, high)
    lows = (profile.min_marker_low_volts, profile.max_marker_low_volts) if low is None else (low, low)
    narrowest, widest = (round(swing, _VOLT_DIGITS) for swing in (highs[0] - lows[1], highs[1] - lows[0]))
    least, most = profile.min_marker_swing_volts, profile.max_marker_swing_volts
    levels = {"marker_high_volts": high, "marker_low_volts": low}
    given = " and ".join(f"{name} is {volts:g} V" for name, volts in levels.items() if volts is not None)
    if not given or (narrowest <= most and widest >= least):
        return None
    return f"{given}, but the high level must be {least:g} to {most:g} V above the low level"
