"""The facts about one AWG model, as a value that a lab can override."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

_Bit = Annotated[int, Field(ge=0, le=7, strict=True)]

_ORDERED = (
    ("min_rate_hz", "max_rate_hz"),
    ("min_length", "memory_samples"),
    ("min_range_volts", "max_range_volts"),
    ("range_step_volts", "max_range_volts"),
    ("min_timer_s", "max_timer_s"),
    ("min_marker_high_volts", "max_marker_high_volts"),
    ("min_marker_low_volts", "max_marker_low_volts"),
    ("min_marker_swing_volts", "max_marker_swing_volts"),
)


class AwgProfile(BaseModel):
    """Limits of an AWG model. Ranges are peak volts, half of the instrument's Vpp."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    identity_models: tuple[str, ...] = Field(
        min_length=1, strict=False, description="Accepted in the model field of *IDN?"
    )
    channels: int = Field(ge=2, le=8, description="Analogue channels, in use or not")

    min_rate_hz: float = Field(gt=0, description="Lowest sample rate")
    max_rate_hz: float = Field(gt=0, description="Highest sample rate")
    max_code: int = Field(ge=1, le=32767, description="Codes run from -max_code to +max_code")

    granularity: int = Field(ge=1, description="A segment's length is a multiple of this")
    min_length: int = Field(ge=1, description="Samples in the shortest segment")
    memory_samples: int = Field(ge=1, description="Samples per channel, over all segments")
    max_steps: int = Field(ge=1, description="Steps in a sequence")
    max_loops: int = Field(ge=1, description="Plays of one step")
    max_segments: int = Field(ge=1, description="Distinct I/Q pairs")

    min_range_volts: float = Field(gt=0, description="Smallest full scale")
    max_range_volts: float = Field(gt=0, description="Largest full scale")
    range_step_volts: float = Field(default=0.0005, ge=1e-9, description="Full scale is a multiple of this")
    max_direct_range_volts: float = Field(gt=0, description="Largest full scale in direct-output mode")

    min_timer_s: float = Field(default=1e-6, gt=0, description="Shortest period of the internal trigger")
    max_timer_s: float = Field(default=10.0, gt=0, description="Longest period of the internal trigger")
    rate_tolerance: float = Field(default=1e-7, ge=0, lt=1, description="Relative rounding allowed in the sample rate")
    timer_tolerance: float = Field(default=5e-3, ge=0, lt=1, description="The same for the trigger period")

    min_marker_high_volts: float = Field(default=-0.9, description="Lowest high level of a marker")
    max_marker_high_volts: float = Field(default=2.7, description="Highest high level of a marker")
    min_marker_low_volts: float = Field(default=-1.0, description="Lowest low level of a marker")
    max_marker_low_volts: float = Field(default=2.6, description="Highest low level of a marker")
    min_marker_swing_volts: float = Field(default=0.0, ge=0, description="Least by which high exceeds low")
    max_marker_swing_volts: float = Field(default=10.0, gt=0, description="Most by which high exceeds low")
    max_trigger_level_volts: float = Field(default=5.0, gt=0, description="Largest trigger threshold, of either sign")
    level_tolerance_volts: float = Field(default=1e-3, ge=0, description="Rounding allowed in those levels")

    marker_bits: tuple[_Bit, _Bit] | None = Field(
        default=None, strict=False, description="Of markers 1 and 2, on a model that takes a marker byte"
    )
    spare_marker: Literal["sample", "granule", "none"] = Field(
        default="sample", description="Whether a third marker can change at each sample, once per granularity, or never"
    )
    sequencer_options: tuple[str, ...] = Field(
        default=(), strict=False, description="*OPT? lists one of these if there is a sequencer; empty assumes one"
    )
    output_paths: bool | None = Field(
        default=None, description="Whether an AWG5200 or AWG70000 has OUTP:PATH; None means all but the AWG70002A"
    )
    timer_for_channels: bool | None = Field(
        default=None, description="Whether its SOUR:TINP takes the internal trigger; None means all but the AWG70002A"
    )
    holds_idle_codes: bool | None = Field(
        default=None, description="Whether a waiting sequence holds non-zero idle codes; None assumes so, and warns"
    )
    ask_limits: bool = Field(default=True, description="Whether the instrument is asked for its limits and options")

    timeout_s: float = Field(default=10.0, ge=0.001, le=3600, description="For a connection, write or reply")
    run_timeout_s: float = Field(default=30.0, gt=0, le=3600, description="For the run state to change")
    chunk_samples: int = Field(default=250_000, ge=1, le=100_000_000, description="Samples per transfer")

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        for low, high in _ORDERED:
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g})")
        if self.marker_bits and self.marker_bits[0] == self.marker_bits[1]:
            raise ValueError(f"marker_bits {self.marker_bits} must differ")
        return self
