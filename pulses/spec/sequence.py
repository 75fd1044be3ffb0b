"""Sequences: which pulses play when, and when the echo is recorded.

The page builds its form from these classes. A field's `title` is its label, and its first example is the value that
the form starts with.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from pulses.limits import MAX_CYCLE_STEPS, MAX_PULSES, MIN_RATE_HZ
from pulses.spec.base import Flag, InitialState, NonNegative, Spec, Whole, between
from pulses.spec.pulse import AnyPulse, Duration, Phase, Pulse, ShapedPulse

USUAL_RATE_HZ = 10.0
USUAL_REPEATS = 8
"""Saturating pulses. Each leaves cos θ of S_z, so eight leave under 1 % even where θ is 30° off."""
PATTERNS_DEG = {"cpmg": (0,), "xy4": (0, 90, 0, 90), "xy8": (0, 90, 0, 90, 90, 0, 90, 0)}
"""What each pattern of a train adds to the phases of its refocusing pulses, in turn."""


class PhaseStep(Spec):
    """One shot of a phase cycle. Its record is multiplied by weight · exp(−i · receiver_deg)."""

    phases_deg: Annotated[tuple[Phase, ...], Field(max_length=MAX_PULSES)]
    """Added to each pulse's phase: a custom sequence's pulses, or another kind's in the order in which they play."""
    weight: Annotated[float, between(-1e6, 1e6)] = 1.0
    receiver_deg: Phase = 0.0


def _cycle_kind(value: Any) -> str:
    return "named" if isinstance(value, str) else "listed"


PhaseCycle = Annotated[
    Annotated[Literal["two-step", "four-step"], Tag("named")]
    | Annotated[tuple[PhaseStep, ...], Field(min_length=1, max_length=MAX_CYCLE_STEPS), Tag("listed")],
    Discriminator(_cycle_kind),
]


def _add_places(schema: dict[str, Any], kind: type["_Shot"]) -> None:
    schema["x-places"] = list(kind.places)


class _Shot(Spec):
    model_config = ConfigDict(json_schema_extra=_add_places)

    places: ClassVar[tuple[str, ...]] = ()
    """The fields that hold pulses, in the order in which they first play. The figures count from `excite`."""

    repetition_rate_hz: Annotated[float, between(MIN_RATE_HZ, 1e9), Field(title="Repetition rate")] = USUAL_RATE_HZ
    """Shots per second. It sets how far the spins recover between shots."""
    initial_state: Annotated[InitialState, Field(title="Initial state")] = "steady"
    """How the spins start. `steady`: as endless earlier shots leave them. `saturated`: as they recover from S_z = 0
    for one period. `equilibrium`: fully recovered, as after a long rest."""
    compensate_back_action: Annotated[Flag, Field(title="Compensate back-action")] = False
    """Cancel the spins' own field from the first pulse to the last, except inside windows."""
    phase_cycle: Annotated[PhaseCycle | None, Field(title="Phase cycle")] = None
    """A cycle by name, or a list of steps. Left out, every shot is the same."""

    @property
    def is_train(self) -> bool:
        """Whether it refocuses the spins again and again, so that `spins.t2_train_s` applies."""
        return False


class _Echoes(_Shot):
    places: ClassVar[tuple[str, ...]] = ("excite", "refocus")

    tau_s: Annotated[Duration, Field(title="τ", examples=[50e-6])]
    """From the centre of the exciting pulse to the centre of the first refocusing pulse."""
    window_s: Annotated[Duration | None, Field(title="Window")] = None
    """Length of the acquisition window round each echo. Left out, it is chosen to hold the echo."""
    excite: Annotated[Pulse, Field(title="Exciting pulse")] = ShapedPulse()
    refocus: Annotated[Pulse, Field(title="Refocusing pulse")] = ShapedPulse()


class Hahn(_Echoes):
    """Two pulses, both about y, and one echo."""

    kind: Annotated[Literal["hahn"], Field(title="Hahn echo")] = "hahn"


class Cpmg(_Echoes):
    """Excite about y, then refocus once for every echo: about x, or about x and y in a pattern."""

    kind: Annotated[Literal["cpmg"], Field(title="CPMG train")] = "cpmg"
    echoes: Annotated[Whole, Field(ge=1, le=MAX_PULSES, examples=[8])]
    first_tau_s: Annotated[Duration | None, Field(title="First τ")] = None
    """Takes the place of `tau_s` between the first two pulses, for an exciting pulse that is designed for that."""
    pattern: Annotated[Literal["cpmg", "xy4", "xy8"], Field(title="Pattern")] = "cpmg"
    """The axes of the refocusing pulses. `cpmg`: all x. `xy4`: x y x y. `xy8`: x y x y y x y x."""

    @property
    def is_train(self) -> bool:
        """Whether it has more than one echo. With one, it is a Hahn echo."""
        return self.echoes > 1


_Wait = Annotated[Duration, Field(title="Wait", examples=[200e-6])]
_Repeats = Annotated[Whole, Field(ge=1, le=1000)]
_SATURATING: dict[str, Any] = {"x-when": {"method": "saturation"}}
"""The form shows a field with this in its schema only while `method` is `saturation`."""


class Recovery(_Echoes):
    """Invert or saturate the spins, wait, and read what has recovered with a Hahn echo."""

    places: ClassVar[tuple[str, ...]] = ("prepare", "excite", "refocus")

    kind: Annotated[Literal["recovery"], Field(title="Recovery")] = "recovery"
    method: Literal["inversion", "saturation"] = "inversion"
    wait_s: _Wait
    """From the end of the preparation to the start of the exciting pulse."""
    prepare: Annotated[Pulse, Field(title="Preparing pulse")] = ShapedPulse()
    """Its angle is 180 for an inversion and 90 for a saturation, unless given."""
    repeats: Annotated[_Repeats | None, Field(title="Saturating pulses", json_schema_extra=_SATURATING)] = None
    """How many saturating pulses there are. Left out, there are 8."""
    spacing_s: Annotated[Duration | None, Field(title="Their spacing", json_schema_extra=_SATURATING)] = None
    """From one saturating pulse's start to the next. Left out, it outlasts the free induction."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "inversion" and (self.repeats or self.spacing_s):
            raise ValueError("repeats and spacing_s go with the method saturation")
        return self


class Nutation(_Echoes):
    """Turn the spins with a pulse under test, wait, and read S_z with a Hahn echo."""

    places: ClassVar[tuple[str, ...]] = ("nutate", "excite", "refocus")

    kind: Annotated[Literal["nutation"], Field(title="Nutation")] = "nutation"
    nutate: Annotated[Pulse, Field(title="Pulse under test", examples=[{"shape": "bump", "angle_deg": 180}])]
    """A shaped pulse needs its angle; a `drive` pulse gives a level and a duration directly."""
    wait_s: _Wait
    """From its end to the start of the exciting pulse."""


class Stimulated(_Shot):
    """Three pulses of 90°, all about y, and the echo that comes τ after the third."""

    places: ClassVar[tuple[str, ...]] = ("excite", "store", "recall")

    kind: Annotated[Literal["stimulated"], Field(title="Stimulated echo")] = "stimulated"
    tau_s: Annotated[Duration, Field(title="τ", examples=[50e-6])]
    """From the centre of the exciting pulse to the centre of the storing pulse."""
    wait_s: _Wait
    """From the centre of the storing pulse to the centre of the recalling pulse."""
    window_s: Annotated[Duration | None, Field(title="Window")] = None
    """Length of the acquisition window round the echo. Left out, it is chosen to hold the echo."""
    excite: Annotated[Pulse, Field(title="Exciting pulse")] = ShapedPulse()
    store: Annotated[Pulse, Field(title="Storing pulse")] = ShapedPulse()
    recall: Annotated[Pulse, Field(title="Recalling pulse")] = ShapedPulse()


class PlacedPulse(Spec):
    """A pulse at a time."""

    start_s: NonNegative
    pulse: Pulse
    """A shaped or ideal pulse needs `angle_deg` here; its phase is 0 unless given."""


class Window(Spec):
    """A time in which the echo is recorded."""

    start_s: NonNegative
    duration_s: Duration


class Custom(_Shot):
    """Any pulses and windows."""

    kind: Annotated[Literal["custom"], Field(title="Custom")] = "custom"
    pulses: Annotated[tuple[PlacedPulse, ...], Field(min_length=1, max_length=MAX_PULSES, fail_fast=True)]
    windows: Annotated[tuple[Window, ...], Field(max_length=MAX_PULSES, fail_fast=True)] = ()


PreparedSequence = Recovery | Nutation
"""The kinds that prepare the spins, wait for `wait_s`, and play a Hahn echo."""
EchoSequence = Hahn | Cpmg | PreparedSequence
"""The kinds that have `excite`, `refocus`, `tau_s` and `window_s`."""
AnySequence = EchoSequence | Stimulated | Custom
Sequence = Annotated[AnySequence, Field(discriminator="kind")]
PulseChange = Callable[[AnyPulse, str], AnyPulse]
"""Takes a pulse and its path in the request, such as `sequence.excite`, and gives the pulse to put there."""


def pulses_of(sequence: AnySequence) -> list[tuple[AnyPulse, str]]:
    """Each pulse with its place in the request, in the order in which a phase cycle lists them."""
    if isinstance(sequence, Custom):
        return [(placed.pulse, f"sequence.pulses.{k}") for k, placed in enumerate(sequence.pulses)]
    return [(getattr(sequence, name), f"sequence.{name}") for name in sequence.places]


def pulse_path(place: str) -> str:
    """The path of the pulse itself at a place. A custom sequence keeps it one level down, beside its start."""
    return f"{place}.pulse" if place.startswith("sequence.pulses.") else place


def with_pulses(sequence: AnySequence, pulses: list[AnyPulse]) -> AnySequence:
    """The sequence with these pulses, in the order of `pulses_of`."""
    if not isinstance(sequence, Custom):
        return sequence.model_copy(update=dict(zip(sequence.places, pulses, strict=True)))
    placed = (one.model_copy(update={"pulse": pulse}) for one, pulse in zip(sequence.pulses, pulses, strict=True))
    return sequence.model_copy(update={"pulses": tuple(placed)})


def map_pulses(sequence: AnySequence, change: PulseChange) -> AnySequence:
    """The sequence with `change(pulse, field)` in place of each pulse. A custom one changes equal pulses once."""
    if not isinstance(sequence, Custom):
        return with_pulses(sequence, [change(pulse, field) for pulse, field in pulses_of(sequence)])
    changed: dict[AnyPulse, AnyPulse] = {}
    for pulse, field in pulses_of(sequence):
        if pulse not in changed:
            changed[pulse] = change(pulse, pulse_path(field))
    return with_pulses(sequence, [changed[placed.pulse] for placed in sequence.pulses])
