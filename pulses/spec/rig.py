"""The rig: one value that describes the whole spectrometer."""

import math
import re
from collections.abc import Mapping
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pulses import model
from pulses.errors import InputError, si
from pulses.spec.alternatives import FOLLOWS, filled_in, laid_over, without_sources
from pulses.spec.base import Flag, NonNegative, Positive, Real, Spec, Whole, between
from pulses.spec.line import Line
from pulses.spec.spins import Offset, Spins

USABLE_BAND = 0.4
"""Of the sample rate, on either side of 0. Beyond it a tone is hardly stronger than its image."""
_MISTUNED = 3
"""No line reaches the resonator from this many times its frequency. A slip in a unit is a factor of 10 or more."""
_WIDEST_COPY = 0.8
"""Of the resonator's frequency. A copy of the line that lies further from its centre was given as an absolute field."""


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
        self._exactly_one("kappa_per_s", "quality_factor", "linewidth_hz")
        if self.input_fraction and self.input_fraction + self.coupling_fraction > 1 + 1e-12:
            raise ValueError(
                f"input_fraction = {self.input_fraction:g} and coupling_fraction = {self.coupling_fraction:g} are the "
                "shares of two ports in one loss, so they cannot add up to more than 1; lower one of them, or leave "
                "out input_fraction if the drive enters through the measured port"
            )
        return self

    @property
    def carrier_hz(self) -> float:
        """The frequency of the pulses."""
        return self.frequency_hz - self.detuning_hz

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
    """The detection chain. Its noise and dead time enter a prediction; the rest shapes simulated records."""

    added_noise_photons: NonNegative = 0.0
    """All noise beyond the vacuum's, as photons at the resonator's port."""
    noise_figure_db: Annotated[float, between(0, 100)] | None = None
    """Of the whole chain from the resonator's port on, in place of `added_noise_photons`."""
    noise_temperature_k: Annotated[float, between(0, 1e12)] | None = None
    """The same as a temperature, in place of `added_noise_photons`."""
    dead_time_s: Annotated[float, between(0, 1e-2)] = 0.0
    """How long after a drive the receiver stays blind. With 0, it sees even the drive."""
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._at_most_one("noise_figure_db", "noise_temperature_k")
        return self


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
    protect_marker: Flag = False
    """Play a third marker, which is high round the gate, for a switch that protects the receiver."""
    protect_lead_s: Annotated[float, between(0, 1e-2)] | None = None
    """How long before the gate that marker rises: the time that the switch takes. `protect_marker` needs it."""
    protect_lag_s: Annotated[float, between(0, 1e-2)] | None = None
    """How long after the gate that marker falls. Left out, it waits for the ring-down to fall by 60 dB."""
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.protect_marker and self.protect_lead_s is None:
            raise ValueError("protect_marker needs protect_lead_s, the time that the receiver's switch takes to act")
        if not self.protect_marker and (self.protect_lead_s, self.protect_lag_s) != (None, None):
            raise ValueError(
                "protect_lead_s and protect_lag_s protect nothing without protect_marker = true; set it, or remove them"
            )
        return self


class Rig(Spec):
    """A spectrometer with its sample.

    Where a field in the lab's units takes the place of another, such as `spins.temperature_k` of `spins.polarization`,
    the rig fills in that other field, and keeps it up to date through `merged`.
    """

    resonator: Resonator
    spins: Spins
    line: Line
    receiver: Receiver = Receiver()
    awg: Awg
    simulator: dict[str, Any] = Field(default_factory=dict)
    """Changes that make the simulated spectrometer's true rig differ from this one."""

    def __hash__(self) -> int:
        return hash((self.resonator, self.spins, self.line))  # the tables that hold a dict cannot be hashed

    @model_validator(mode="after")
    def _check(self) -> Self:
        line, awg = self.line, self.awg
        if abs(line.if_hz) > USABLE_BAND * awg.sample_rate_hz:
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
        derived = self._derived()
        if not 1 / _MISTUNED < 1 + derived.get("spins.offsets.center_hz", 0) / self.resonator.frequency_hz < _MISTUNED:
            spins_hz = derived["spins.offsets.center_hz"] + self.resonator.carrier_hz
            message = (
                f"it puts the spins at {si(spins_hz, 'Hz')}, far from resonator.frequency_hz at "
                f"{si(self.resonator.frequency_hz, 'Hz')}; check the units of both (1 mT is 10 G), and spins.g_factor"
            )
            raise InputError("spins.field_mt", message, value=self.spins.field_mt)
        for path, value in derived.items():
            table, _, rest = path.partition(".")
            self.__dict__[table] = filled_in(getattr(self, table), rest, value, path, self._source_of(path))
        widest_hz = max(abs(center_hz) for center_hz, _ in self.spins.copies)
        if widest_hz > _WIDEST_COPY * self.resonator.frequency_hz:
            message = (
                f"a copy lies {si(widest_hz, 'Hz')} from the line's centre. The places count from that centre, so "
                "give only the splittings, such as -1.6, 0 and 1.6 mT"
            )
            raise InputError("spins.offsets.lines", message, value=widest_hz)
        return self

    def _derived(self) -> dict[str, float]:
        """The values that follow from the fields in the lab's units, by their paths."""
        resonator, spins, receiver = self.resonator, self.spins, self.receiver
        frequency_hz, hz_per_mt, values = resonator.frequency_hz, model.hz_per_mt(spins.g_factor), {}
        if spins.concentration_molar and spins.volume_ul:
            values["spins.count"] = model.spin_count(spins.concentration_molar, spins.volume_ul)
        if spins.temperature_k:
            values["spins.polarization"] = model.thermal_polarization(frequency_hz, spins.temperature_k)
        if spins.field_mt:
            values["spins.offsets.center_hz"] = hz_per_mt * spins.field_mt - resonator.carrier_hz
        if spins.offsets.shape != "table" and spins.offsets.width_mt:
            values["spins.offsets.width_hz"] = hz_per_mt * spins.offsets.width_mt
        if spins.nutation or spins.conversion_mt_per_root_w:
            rabi_hz = 0.5 / spins.nutation.pi_s if spins.nutation else hz_per_mt * (spins.conversion_mt_per_root_w or 0)
            power_w = spins.nutation.power_w if spins.nutation else 1.0
            coupling = model.coupling_from_nutation(
                math.tau * rabi_hz, power_w, frequency_hz, resonator.kappa, resonator.kappa_in
            )
            values["spins.coupling_hz"] = coupling / math.tau
        noise_k = receiver.noise_temperature_k
        if receiver.noise_figure_db is not None:
            noise_k = model.noise_temperature(receiver.noise_figure_db)
        if noise_k is not None:
            values["receiver.added_noise_photons"] = model.added_noise(frequency_hz, noise_k, self.thermal_photons)
        return values

    def _source_of(self, path: str) -> str:
        return next(source for source in FOLLOWS[path] if attrgetter(source)(self) is not None)

    @property
    def thermal_photons(self) -> float:
        """n̄ in the resonator. It is 0 unless the rig gives `spins.temperature_k`."""
        kelvin = self.spins.temperature_k
        return model.thermal_photons(self.resonator.frequency_hz, kelvin) if kelvin else 0.0

    @property
    def goes_blind(self) -> bool:
        """Whether the receiver sees nothing at times, through a dead time or the protection marker."""
        return bool(self.receiver.dead_time_s or self.awg.protect_marker)

    @property
    def assumes_polarization(self) -> bool:
        """Whether the rig gives no polarisation and no temperature, so that the spins count as fully polarised."""
        return not (self.spins.temperature_k or "polarization" in self.spins.model_fields_set)

    @property
    def assumes_noise(self) -> bool:
        """Whether the rig gives no noise in any unit, so that the receiver counts as quantum-limited."""
        receiver = self.receiver
        stated = "added_noise_photons" in receiver.model_fields_set
        return not stated and receiver.noise_figure_db is None and receiver.noise_temperature_k is None

    @property
    def drive_per_volt(self) -> float:
        """The drive ω in 1/s for each volt at the AWG, whether the line gives it directly or as a power."""
        line, resonator = self.line, self.resonator
        if line.power_at_volts is None:
            return line.drive_per_volt or 0.0
        drive = model.drive_from_power(line.port_power_w, resonator.frequency_hz, resonator.kappa_in)
        return float(drive) / line.power_at_volts

    def merged(self, changes: Mapping[str, Any]) -> "Rig":
        """This rig with `changes` laid over it, field by field. None clears an optional field.

        A field replaces its alternatives: `quality_factor` takes the place of `kappa_per_s`. A value that follows
        from others is worked out again, so a new Q with the same `spins.nutation` gives a new `spins.coupling_hz`.
        """
        stated = self.model_dump(exclude_unset=True, exclude_none=True)
        return Rig.model_validate(laid_over(stated, self.model_dump(), changes))

    def in_base_units(self) -> "Rig":
        """The same rig in the model's own quantities, so that a change to one of them leaves the others alone.

        It keeps `spins.temperature_k`, on which the Purcell rate depends.
        """
        tables = without_sources(self.model_dump())
        tables["resonator"] |= {"kappa_per_s": self.resonator.kappa, "quality_factor": None, "linewidth_hz": None}
        tables["line"] |= dict.fromkeys(("power_dbm", "power_w", "power_at_volts", "attenuation_db"))
        tables["line"]["drive_per_volt"] = self.drive_per_volt
        tables["spins"]["temperature_k"] = self.spins.temperature_k
        if self.spins.offsets.lines:
            tables["spins"]["offsets"]["lines"] = [{"center_hz": hz, "weight": w} for hz, w in self.spins.copies]
        if self.assumes_polarization:
            del tables["spins"]["polarization"]
        if self.assumes_noise:
            del tables["receiver"]["added_noise_photons"]
        return Rig.model_validate(tables)
