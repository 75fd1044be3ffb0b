"""The rig: one value that describes the whole spectrometer."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from scipy.constants import h as PLANCK

from pulses.spec.base import NonNegative, Positive, Real, Spec, between
from pulses.spec.spins import Offset, Spins

_LOSS_FIELDS = ("kappa_per_s", "quality_factor", "linewidth_hz")
_SCALE_FIELDS = ("drive_per_volt", "power_dbm")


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
    detuning_hz: Offset = 0.0
    """Resonator minus carrier."""
    kerr_hz: Offset = 0.0
    """Shift of the resonator per photon."""
    max_photons: Positive | None = None
    """Limit on the intra-cavity field."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one(*_LOSS_FIELDS)
        return self

    @property
    def kappa(self) -> float:
        """κ in 1/s, whichever field gave it."""
        if self.quality_factor is not None:
            return math.tau * self.frequency_hz / self.quality_factor
        return self.kappa_per_s or math.tau * (self.linewidth_hz or 0.0)

    @property
    def decay(self) -> complex:
        """κ/2 − iδ in 1/s: left alone, a weak field goes as exp(−decay · t)."""
        return complex(self.kappa / 2, -math.tau * self.detuning_hz)


class Line(Spec):
    """The path from the AWG to the resonator. Its scale is `drive_per_volt`, or a measured power."""

    drive_per_volt: Annotated[float, between(1e-3, 1e24)] | None = None
    """Drive ω in 1/s for each volt of sqrt(I² + Q²)."""
    power_dbm: Annotated[float, between(-250, 100)] | None = None
    """Power measured with the AWG at `power_at_volts`."""
    power_at_volts: Annotated[float, between(1e-6, 1e3)] | None = None
    attenuation_db: Annotated[float, between(-100, 250)] | None = None
    """Loss between the place where the power was measured and the resonator's port."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one(*_SCALE_FIELDS)
        if self.power_dbm is not None and self.power_at_volts is None:
            raise ValueError("power_dbm needs power_at_volts, the AWG level at which it was measured")
        if self.power_dbm is None and (self.power_at_volts, self.attenuation_db) != (None, None):
            raise ValueError("power_at_volts and attenuation_db go with power_dbm, not with drive_per_volt")
        return self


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
    """Of a second-order Butterworth low-pass on I and on Q."""
    sample_rate_hz: Annotated[float, between(1, 1e12)] | None = None
    """Of the digitiser. Left out, it suits the resonator."""


class Awg(Spec):
    """The waveform generator."""

    model: str
    """`ideal` has any rate and no quantisation, and cannot be uploaded to."""
    resource: Annotated[str, Field(min_length=1)] = "simulated"
    """`simulated`, or a VISA address."""
    sample_rate_hz: Annotated[float, between(1e3, 1e12)]
    max_volts: Annotated[float, between(1e-9, 1e9)]
    """Limit on sqrt(I² + Q²). It also sets the range of the DACs."""
    gate_lead_s: Annotated[float, between(0, 1e-2)] = 0.0
    """How long before a pulse the gate marker rises."""
    gate_lag_s: Annotated[float, between(0, 1e-2)] = 0.0
    """How long after a pulse the gate marker falls."""
    trigger: Literal["internal", "external"] | None = None
    """What starts a shot. `internal` runs at the repetition rate; unset leaves the instrument's choice."""
    profile: dict[str, Any] = Field(default_factory=dict)
    """Facts about the model to override, such as `memory_samples`."""


class Rig(Spec):
    """A spectrometer with its sample."""

    resonator: Resonator
    spins: Spins
    line: Line
    receiver: Receiver = Receiver()
    awg: Awg
    simulator: dict[str, Any] = Field(default_factory=dict)
    """Changes that make the simulated spectrometer's true rig differ from this one."""

    @property
    def drive_per_volt(self) -> float:
        """ω per volt in 1/s. From a power P at the port, |ω| = 2 √(κ_c P / ħω_c)."""
        line, resonator = self.line, self.resonator
        if line.power_dbm is None or line.power_at_volts is None:
            return line.drive_per_volt or 0.0
        watts = 1e-3 * 10 ** ((line.power_dbm - (line.attenuation_db or 0.0)) / 10)
        photons_per_s = watts / (PLANCK * resonator.frequency_hz)
        return 2 * math.sqrt(resonator.coupling_fraction * resonator.kappa * photons_per_s) / line.power_at_volts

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
    for alternatives in (_LOSS_FIELDS, _SCALE_FIELDS):
        if given.intersection(alternatives):
            replaced.update(alternatives)
    if "drive_per_volt" in given:
        replaced.update(("power_at_volts", "attenuation_db"))
    if "shape" in given:
        replaced.update(("width_hz",) if changes["shape"] == "table" else ("offsets_hz", "weights"))
    return replaced
