"""The rig: one value that describes the whole spectrometer."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pulses import model
from pulses.spec.base import NonNegative, Positive, Real, Spec, Whole, between
from pulses.spec.line import SCALE_FIELDS, Line
from pulses.spec.spins import Offset, Spins

_LOSS_FIELDS = ("kappa_per_s", "quality_factor", "linewidth_hz")


class Resonator(Spec):
    """The resonator. Its loss is given by exactly one of three fields."""

    frequency_hz: Annotated[float, between(1e3, 1e13)]
    kappa_per_s: Annotated[float, between(1, 1e12)] | None = None
    """Total energy decay rate, 2π f / Q."""
    quality_factor: Annotated[float, between(1, 1e12)] | None = None
    """Loaded Q."""
    linewidth_hz: Annotated[float, between(1, 1e11)] | None = None
    """Full width at half power."""
    coupling_fraction: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    """The share of the loss that goes out through the measured port."""
    input_fraction: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    """The share of the loss that belongs to a second port, through which the drive enters. Left out, the drive
    enters through the measured port."""
    detuning_hz: Offset = 0.0
    """Resonator minus carrier."""
    kerr_hz: Offset = 0.0
    """Shift of the resonator per photon."""
    max_photons: Positive | None = None
    """Limit on the intra-cavity field."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one(*_LOSS_FIELDS)
        if self.input_fraction and self.input_fraction + self.coupling_fraction > 1 + 1e-12:
            raise ValueError(
                f"input_fraction = {self.input_fraction:g} and coupling_fraction = {self.coupling_fraction:g} are the "
                "shares of two ports in one loss, so they cannot add up to more than 1; lower one of them, or leave "
                "out input_fraction if the drive enters through the measured port"
            )
        return self

    @property
    def has_two_ports(self) -> bool:
        """Whether the drive enters through another port than the measured one, which then sees no reflection."""
        return self.input_fraction is not None

    @property
    def kappa_in(self) -> float:
        """κ_in in 1/s: the decay rate through the port at which the drive enters."""
        return (self.input_fraction or self.coupling_fraction) * self.kappa

    @property
    def kappa_out(self) -> float:
        """κ_c in 1/s: the decay rate through the measured port."""
        return self.coupling_fraction * self.kappa

    @property
    def kappa(self) -> float:
        """κ in 1/s, whichever field gave it."""
        if self.quality_factor is not None:
            return math.tau * self.frequency_hz / self.quality_factor
        return self.kappa_per_s or math.tau * (self.linewidth_hz or 0.0)

    @property
    def decay(self) -> complex:
        """κ/2 − iδ in 1/s: left alone, a weak field goes as exp(−decay · t)."""
        return complex(model.complex_decay(self.kappa, math.tau * self.detuning_hz))

    @property
    def kerr(self) -> float:
        """K in rad/s: the shift per photon."""
        return math.tau * self.kerr_hz


class Receiver(Spec):
    """The detection chain. Only its noise enters a prediction; the rest shapes simulated records."""

    added_noise_photons: NonNegative = 0.0
    gain: Positive = 1.0
    """The record's unit per unit of the output field √κ_c E."""
    phase_deg: Annotated[float, between(-3600, 3600)] = 0.0
    delay_s: Annotated[float, between(-1e-3, 1e-3)] = 0.0
    offset_i: Real = 0.0
    offset_q: Real = 0.0
    bandwidth_hz: Annotated[float, between(1, 1e11)] | None = None
    """The corner of a second-order Butterworth low-pass on I and on Q."""
    sample_rate_hz: Annotated[float, between(1, 1e12)] | None = None
    """The digitiser's rate. Left out, it is chosen to suit the resonator."""


class Awg(Spec):
    """The waveform generator."""

    model: str
    """`ideal` has any rate and no quantisation, and cannot be uploaded to."""
    resource: str = "simulated"
    """`simulated`, or a VISA address or alias."""
    sample_rate_hz: Annotated[float, between(1e3, 1e12)]
    max_volts: Annotated[float, between(1e-9, 1e9)]
    """Limit on sqrt(I² + Q²). It also sets the range of the DACs."""
    gate_lead_s: Annotated[float, between(0, 1e-2)] = 0.0
    """How long before a pulse the gate marker rises."""
    gate_lag_s: Annotated[float, between(0, 1e-2)] = 0.0
    """How long after a pulse the gate marker falls."""
    trigger: Literal["internal", "external"] | None = None
    """What starts a shot. `internal` runs at the repetition rate; unset leaves the instrument's choice."""
    i_channel: Annotated[Whole, Field(ge=1, le=8)] = 1
    q_channel: Annotated[Whole, Field(ge=1, le=8)] = 2
    marker_high_volts: Annotated[float, between(-10, 10)] | None = None
    marker_low_volts: Annotated[float, between(-10, 10)] | None = None
    trigger_level_volts: Annotated[float, between(-10, 10)] | None = None
    trigger_slope: Literal["rising", "falling"] | None = None
    profile: dict[str, Any] = Field(default_factory=dict)
    """Facts about the model to override, such as `memory_samples`."""

    @field_validator("resource")
    @classmethod
    def _check_resource(cls, resource: str) -> str:
        if not (resource.isascii() and re.fullmatch(r"[\w-]+|\S.*::.*\S", resource)):
            raise ValueError(f"{resource[:80]!r} is neither simulated nor a VISA address such as TCPIP::<host>::INSTR")
        return resource


class Rig(Spec):
    """A spectrometer with its sample."""

    resonator: Resonator
    spins: Spins
    line: Line
    receiver: Receiver = Receiver()
    awg: Awg
    simulator: dict[str, Any] = Field(default_factory=dict)
    """Changes that make the simulated spectrometer's true rig differ from this one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        line, awg = self.line, self.awg
        if abs(line.if_hz) > 0.4 * awg.sample_rate_hz:
            raise ValueError(
                f"line.if_hz = {line.if_hz:g} must be within 40 % of awg.sample_rate_hz = {awg.sample_rate_hz:g}"
            )
        if line.amplifier and line.amplifier.input_volts[-1] < awg.max_volts:
            top = line.amplifier.input_volts[-1]
            raise ValueError(
                f"line.amplifier.input_volts ends at {top:g}, under awg.max_volts; measure further or lower it"
            )
        if line.mixer and math.hypot(line.mixer.offset_i_volts, line.mixer.offset_q_volts) >= awg.max_volts:
            raise ValueError("the offsets of line.mixer alone reach awg.max_volts; they are in volts")
        return self

    @property
    def drive_per_volt(self) -> float:
        """The drive ω in 1/s for each volt at the AWG, whether the line gives it directly or as a power."""
        line, resonator = self.line, self.resonator
        if line.power_dbm is None or line.power_at_volts is None:
            return line.drive_per_volt or 0.0
        watts = 1e-3 * 10 ** ((line.power_dbm - (line.attenuation_db or 0.0)) / 10)
        return float(model.drive_from_power(watts, resonator.frequency_hz, resonator.kappa_in)) / line.power_at_volts

    def merged(self, changes: Mapping[str, Any]) -> "Rig":
        """This rig with `changes` laid over it, field by field. None clears an optional field.

        A field replaces its alternatives: `quality_factor` takes the place of `kappa_per_s`.
        """
        return Rig.model_validate(_merge(self.model_dump(exclude_none=True), changes))


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    replaced = _replaced_by(changes)
    merged = {name: value for name, value in base.items() if name not in replaced}
    for name, value in changes.items():
        if isinstance(value, Mapping) and isinstance(merged.get(name), Mapping):
            merged[name] = _merge(merged[name], value)
        else:
            merged[name] = value
    return merged


def _replaced_by(changes: Mapping[str, Any]) -> set[str]:
    given = {name for name, value in changes.items() if value is not None}
    replaced: set[str] = set()
    for alternatives in (_LOSS_FIELDS, SCALE_FIELDS):
        if given.intersection(alternatives):
            replaced.update(alternatives)
    if "drive_per_volt" in given:
        replaced.update(("power_at_volts", "attenuation_db"))
    if "shape" in given:
        replaced.update(("width_hz",) if changes["shape"] == "table" else ("offsets_hz", "weights"))
    return replaced
