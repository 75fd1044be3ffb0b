"""What follows from a rig alone, in quantities that its owner knows by heart. A wrong entry shows up in them."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel, ConfigDict

from pulses import model
from pulses.arrays import Floats
from pulses.chain.chain import chain_of
from pulses.errors import si
from pulses.solver import Ensemble, nominal_purcell_rate
from pulses.spec.rig import Rig

_HIGH_COOPERATIVITY = 0.1
"""The spins absorb or amplify their own echo by about this share, so above it back-action exceeds 10 %."""
_OFF_THE_LINE = 0.01
"""The pulses miss a line with under this share of its peak at the carrier, and of its spins within the resonator."""


class Assumption(BaseModel):
    """A default that a prediction rests on, because the rig leaves the field out."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    field: str
    value: float | None
    meaning: str


class DerivedRig(BaseModel):
    """A rig in the model's own units, and what follows from it.

    "Full drive" is a steady drive of `awg.max_volts` at the carrier, after the amplifier's compression. The figures
    for it leave out the Kerr shift and `resonator.max_photons`.
    """

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    rig: Rig
    """The rig in base units. It gives the same predictions."""
    given: Rig
    """The rig in the units in which it was given, with the values that follow from those filled in."""
    carrier_hz: float
    resonant_field_mt: float
    """The static field at which a spin ½ with this g-factor is at the carrier."""
    quality_factor: float
    linewidth_hz: float
    """The resonator's full width at half power."""
    ring_down_s: float
    """2/κ, in which the field falls to 1/e. The power falls twice as fast."""
    power_w: float
    """At the resonator's port, at full drive."""
    photons: float
    """In the resonator, at full drive."""
    b1_mt: float
    """In the rotating frame, at full drive, for a spin with the nominal coupling."""
    pi_pulse_s: float
    """The length of a square π pulse at full drive."""
    purcell_time_s: float
    """1/Γp of a spin at the carrier with the nominal coupling, thermal photons included."""
    thermal_photons: float
    """n̄ in the resonator. It is 0 unless the rig gives a temperature."""
    cooperativity: float
    """The loss that the spins add to the resonator, divided by κ, at thermal polarisation and where it is largest."""
    assumed: list[Assumption]
    warnings: list[str]


def derive(rig: Rig) -> DerivedRig:
    """Work out B1, the π pulse, the cooperativity and the other figures that follow from a rig.

    >>> from pulses import preset
    >>> round(derive(preset("x-band")).pi_pulse_s * 1e9, 1)
    10.1
    """
    resonator, hz_per_mt = rig.resonator, model.hz_per_mt(rig.spins.g_factor)
    chain = chain_of(rig.line, rig.awg.sample_rate_hz)
    drive = rig.drive_per_volt * float(chain.linear_volts(np.array([rig.awg.max_volts - abs(chain.idle)]))[0])
    field = drive * abs(model.response(resonator.decay, 0.0))
    rabi_hz = rig.spins.coupling_hz * field
    ensemble = Ensemble.at_rest(rig)
    return DerivedRig(
        rig=rig.in_base_units(),
        given=rig,
        carrier_hz=resonator.carrier_hz,
        resonant_field_mt=resonator.carrier_hz / hz_per_mt,
        quality_factor=math.tau * resonator.frequency_hz / resonator.kappa,
        linewidth_hz=resonator.kappa / math.tau,
        ring_down_s=2 / resonator.kappa,
        power_w=power_w(rig, drive),
        photons=model.photons(field),
        b1_mt=b1_mt(rig, model.photons(field)),
        pi_pulse_s=0.5 / rabi_hz,
        purcell_time_s=1 / nominal_purcell_rate(rig),
        thermal_photons=rig.thermal_photons,
        cooperativity=cooperativity(ensemble),
        assumed=list(_assumptions(rig)),
        warnings=[*rig_cautions(ensemble), *_gain_for_loss(rig)],
    )


def power_w(rig: Rig, drive: float) -> float:
    """The power in watts at the resonator's port that gives a drive |ω| in 1/s."""
    return float(drive / model.drive_from_power(1.0, rig.resonator.frequency_hz, rig.resonator.kappa_in)) ** 2


def b1_mt(rig: Rig, photons: float) -> float:
    """B1 in the rotating frame, in mT, for a spin of the nominal coupling with so many photons in the resonator."""
    return rig.spins.coupling_hz * float(model.field_of(photons)) / model.hz_per_mt(rig.spins.g_factor)


def cooperativity(ensemble: Ensemble) -> float:
    """C = 2π Σ n g² p / (κ dΔ), weighted by the resonator's response, at the offset where that is largest.

    For a Lorentzian line of full width Γ in rad/s on the resonator, it is the usual 4 N g² p / (κ Γ).
    """
    absorption = math.tau * ensemble.absorbing / ensemble.widths
    return float(np.max(absorption * _passed(ensemble))) / ensemble.rig.resonator.kappa


def _passed(ensemble: Ensemble) -> Floats:
    """The resonator's power response at the ensemble's offsets, which is 1 on resonance."""
    resonator = ensemble.rig.resonator
    return np.asarray(model.power_response(resonator.decay, ensemble.offsets) * (resonator.kappa / 2) ** 2)


def rig_cautions(ensemble: Ensemble) -> Iterator[str]:
    """Warnings that every prediction for these spins earns, whatever the sequence."""
    rig = ensemble.rig
    if rig.assumes_polarization:
        yield (
            "The rig gives no polarisation, so the SNR is for fully polarised spins, as at millikelvin. At a higher "
            "temperature it is far too high. Give spins.temperature_k, or spins.polarization."
        )
    if rig.assumes_noise:
        yield (
            "The rig gives no noise, so the SNR is for a quantum-limited receiver. With an ordinary amplifier it is "
            "far too high. Give receiver.noise_figure_db, noise_temperature_k or added_noise_photons."
        )
    if (found := cooperativity(ensemble)) > _HIGH_COOPERATIVITY:
        yield (
            f"The cooperativity is {found:.2g} as a shot finds the spins, so they absorb or amplify their own echo. "
            "snr includes that, but ideal_snr does not, so it is neither a bound nor a fair yardstick for these pulses."
        )
    if rig.spins.field_mt and _misses_the_line(ensemble):
        yield (
            f"spins.field_mt and spins.g_factor put the line {si(rig.spins.offsets.center_hz, 'Hz')} from the carrier, "
            "so the pulses miss it. Check both, or leave out field_mt if you tune the field to the line."
        )


def _gain_for_loss(rig: Rig) -> Iterator[str]:
    if (rig.line.attenuation_db or 0) < 0:
        yield "line.attenuation_db is negative, so it counts as a gain. If it is a loss, write it without the minus."


def _misses_the_line(ensemble: Ensemble) -> bool:
    at_carrier = np.interp(0.0, ensemble.knots, ensemble.density, left=0, right=0)
    passed = ensemble.spins @ _passed(ensemble) / ensemble.rig.spins.count
    return bool(at_carrier < _OFF_THE_LINE * ensemble.density.max() and passed < _OFF_THE_LINE)


def _assumptions(rig: Rig) -> Iterator[Assumption]:
    resonator, spins, line = rig.resonator, rig.spins, rig.line
    defaults: list[tuple[bool, str, float | None, str]] = [
        (
            _unset(resonator, "coupling_fraction"),
            "resonator.coupling_fraction",
            1,
            "The resonator has no internal loss.",
        ),
        (not resonator.has_two_ports, "resonator.input_fraction", None, "The drive enters by the measured port."),
        (_unset(resonator, "detuning_hz"), "resonator.detuning_hz", 0, "The carrier is on the resonator."),
        (_unset(resonator, "kerr_hz"), "resonator.kerr_hz", 0, "The resonator is linear."),
        (rig.assumes_polarization, "spins.polarization", 1, "The spins are fully polarised, as at millikelvin."),
        (not spins.temperature_k, "spins.temperature_k", None, "The resonator holds no thermal photons."),
        (_unset(spins, "g_factor"), "spins.g_factor", spins.g_factor, "Millitesla are converted for a free electron."),
        (
            _unset(spins.offsets, "center_hz") and not spins.field_mt,
            "spins.offsets.center_hz",
            0,
            "The line is centred on the carrier.",
        ),
        (_unset(spins, "coupling_spread"), "spins.coupling_spread", 0, "B1 is the same all over the sample."),
        (not spins.t1_s, "spins.t1_s", None, "The spins recover only by the Purcell effect."),
        (not spins.t2_s, "spins.t2_s", None, "The echo decays only by the Purcell effect."),
        (
            line.drive_per_volt is None and line.attenuation_db is None,
            "line.attenuation_db",
            0,
            "All of the stated power reaches the resonator.",
        ),
        (rig.assumes_noise, "receiver.added_noise_photons", 0, "The receiver is quantum-limited."),
    ]
    return (Assumption(field=field, value=value, meaning=text) for holds, field, value, text in defaults if holds)


def _unset(table: BaseModel, name: str) -> bool:
    return name not in table.model_fields_set
