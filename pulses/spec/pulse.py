"""Pulses as a user asks for them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pulses import model
from pulses.spec.base import Column, Spec, Whole, between

Duration = Annotated[float, between(1e-12, 1e6)]
Angle = Annotated[float, between(0, 360_000)]
Phase = Annotated[float, between(-3600, 3600)]
Order = Annotated[Whole, Field(ge=2, le=40, multiple_of=2)]
Harmonics = Annotated[tuple[Annotated[float, between(-1e3, 1e3)], ...], Field(min_length=1, max_length=65)]
DesignName = Annotated[str, Field(min_length=1, max_length=200)]
_OFFSET = "The pulse's frequency minus the carrier. Its phase counts from the first sample of the shot."
PulseOffset = Annotated[float, between(-1e11, 1e11), Field(description=_OFFSET)]

INVERTING_ADIABATICITY = 5.0
"""Stands for 180°, which no passage reaches. It flips 99.96 % of the spins, and 98 % where the field is 30 % weaker."""


class ShapedPulse(Spec):
    """A pulse from a formula, scaled to turn a resonant spin of the nominal coupling by `angle_deg`."""

    shape: Literal["square", "bump", "gaussian", "g-robust", "paper-g-robust", "paper-offset-robust"] = "bump"
    """`square` defines the drive, with no correction. The others define the intra-cavity field."""
    duration_s: Duration | None = None
    """Left out, it is the shortest within the limits."""
    angle_deg: Angle | None = None
    """Left out, it is 90 for `excite` and 180 for `refocus`."""
    phase_deg: Phase | None = None
    """The axis: 0 is x and 90 is y. Left out, it is the sequence's usual one."""
    offset_hz: PulseOffset = 0.0


class _Chirp(Spec):
    shape: str
    sweep_hz: Annotated[float, between(-1e11, 1e11)]
    """The whole sweep, centred on `offset_hz`. The frequency rises if it is positive, and falls if it is negative."""
    duration_s: Duration | None = None
    """Left out, it is the shortest within the limits that is still a passage, or longer to match an echo's pair."""
    angle_deg: Annotated[float, between(0, 180)] | None = None
    """Sets the amplitude by the Landau-Zener formula. Left out, it is 90 for `excite` and 180 for `refocus`."""
    adiabaticity: Annotated[float, between(0, 1e4)] | None = None
    """Sets the amplitude in place of `angle_deg`: ω₁² / |dω/dt| at the centre, for the nominal coupling."""
    phase_deg: Phase | None = None
    """The field's phase at the centre. Left out, it is the sequence's usual one."""
    offset_hz: PulseOffset = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._at_most_one("angle_deg", "adiabaticity")
        if abs(self.sweep_hz) < 1:
            raise ValueError("a chirp needs a sweep_hz of at least 1 Hz, up or down; for no sweep, use another shape")
        return self


class WurstPulse(_Chirp):
    """A field with a linear sweep and the envelope 1 − |cos πu|^order, where u = t/T."""

    shape: Literal["wurst"] = "wurst"
    order: Annotated[Whole, Field(ge=2, le=200)] = 20
    """A higher order has steeper edges, and so uses more of the sweep."""


class SechPulse(_Chirp):
    """A field with the envelope sech βx, lowered to end at zero, and the sweep tanh βx, where x = 2t/T − 1."""

    shape: Literal["sech"] = "sech"
    beta: Annotated[float, between(1, 15)] = 5.3
    """Where the envelope is cut. At 5.3 it has fallen to 1 %."""


class IdealPulse(Spec):
    """An instantaneous rotation, the same for every spin. For predictions only."""

    shape: Literal["ideal"] = "ideal"
    angle_deg: Angle | None = None
    phase_deg: Phase | None = None
    offset_hz: PulseOffset = 0.0


class FourierPulse(Spec):
    """The field amplitude · exp(1/((2u − 1)^order − 1)) · exp(iφ(u)) / (g0 T), with u = t/T.

    φ = a₀/2 + Σ aₙ cos 2πnu + bₙ sin 2πnu. Its rotation on resonance is the same at any duration.
    """

    shape: Literal["fourier"] = "fourier"
    duration_s: Duration | None = None
    """Left out, it is the shortest within the limits."""
    amplitude: Annotated[float, between(0, 1e4)]
    order: Order = 2
    a: Harmonics
    b: Harmonics | None = None
    phase_deg: Phase = 0.0
    """Turns the field as given."""
    offset_hz: PulseOffset = 0.0
    design: DesignName | None = None
    """The design that it comes from."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_lengths("a", self.a, "b", self.b)
        return self


class StoredPulse(Spec):
    """A pulse of a design that the service has stored."""

    shape: Literal["design"] = "design"
    design: DesignName
    """Its id or its name."""
    role: Literal["excite", "refocus"] | None = None
    """Which pulse of a pair. Left out, it is the one whose place this takes."""
    phase_deg: Phase = 0.0
    """Turns the pulse as designed."""
    offset_hz: PulseOffset = 0.0


class FieldPulse(Spec):
    """The user's own intra-cavity field X + iY, linear between evenly spaced points from start to end."""

    shape: Literal["field"] = "field"
    duration_s: Duration
    x: Column
    y: Column | None = None
    phase_deg: Phase = 0.0
    """Turns the field as given."""
    offset_hz: PulseOffset = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_lengths("x", self.x, "y", self.y)
        size = [math.hypot(a, b) for a, b in zip(self.x, self.y or [0.0] * len(self.x), strict=True)]
        if len(size) < 3 or max(size[0], size[-1]) > 1e-9 * max(size):
            raise ValueError(
                "a field needs at least three points and must be zero at the first and the last, "
                "because a jump would take an infinite drive"
            )
        return self


class DrivePulse(Spec):
    """The user's own drive, played with no correction. Each value holds for an equal share of the pulse."""

    shape: Literal["drive"] = "drive"
    duration_s: Duration
    i_volts: Column
    q_volts: Column | None = None
    phase_deg: Phase = 0.0
    """Turns the drive as given."""
    offset_hz: PulseOffset = 0.0
    design: DesignName | None = None
    """The design that it comes from."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_lengths("i_volts", self.i_volts, "q_volts", self.q_volts)
        return self


def _check_lengths(name: str, real: tuple[float, ...], other: str, imag: tuple[float, ...] | None) -> None:
    if imag is not None and len(imag) != len(real):
        raise ValueError(f"{name} has {len(real)} values but {other} has {len(imag)}")


def _bump_by_default(value: Any) -> Any:
    return {"shape": "bump", **value} if isinstance(value, dict) else value


Chirp = WurstPulse | SechPulse
AnyPulse = ShapedPulse | Chirp | IdealPulse | FourierPulse | FieldPulse | DrivePulse | StoredPulse
Angled = ShapedPulse | Chirp | IdealPulse
"""Pulses that are asked for by their rotation, which a sequence may fill in."""
Stretchable = ShapedPulse | Chirp | FourierPulse
"""Pulses that keep their rotation at any duration, and so need less drive when longer."""
Pulse = Annotated[AnyPulse, Field(discriminator="shape"), BeforeValidator(_bump_by_default)]


def duration_of(pulse: AnyPulse) -> float:
    """The pulse's duration in seconds. It is 0 for an ideal pulse, and for one that has no duration yet."""
    return 0.0 if isinstance(pulse, IdealPulse | StoredPulse) else pulse.duration_s or 0.0


def angle_of(pulse: AnyPulse) -> float | None:
    """The angle in degrees that the pulse states, itself or by its adiabaticity. None if it states none."""
    if isinstance(pulse, Chirp) and pulse.adiabaticity is not None:
        inverts = pulse.adiabaticity >= INVERTING_ADIABATICITY
        return 180.0 if inverts else math.degrees(model.passage_angle(pulse.adiabaticity))
    return pulse.angle_deg if isinstance(pulse, Angled) else None


def lacks_angle(pulse: AnyPulse) -> bool:
    """Whether the pulse cannot be played until it is given an angle."""
    return isinstance(pulse, Angled) and angle_of(pulse) is None


def adiabaticity_of(pulse: AnyPulse) -> float | None:
    """The adiabaticity that a chirp states, itself or by its angle. None for any other pulse."""
    if not isinstance(pulse, Chirp):
        return None
    if pulse.angle_deg is None:
        return pulse.adiabaticity
    return min(model.adiabaticity_for(math.radians(pulse.angle_deg)), INVERTING_ADIABATICITY)
