"""Sequences: which pulses play when, and when the echo is recorded."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from pulses.limits import MAX_PULSES
from pulses.spec.base import Flag, NonNegative, Spec, Whole, between
from pulses.spec.pulse import AnyPulse, Duration, Pulse, ShapedPulse

USUAL_RATE_HZ = 10.0


class _Shot(Spec):
    repetition_rate_hz: Annotated[float, between(1e-9, 1e9)] = USUAL_RATE_HZ
    """Shots per second. It sets how far the spins recover between shots."""
    compensate_back_action: Flag = False
    """Cancel the spins' own field from the first pulse to the last, except inside windows."""


class _Echoes(_Shot):
    tau_s: Duration
    """From the centre of the exciting pulse to the centre of the first refocusing pulse."""
    window_s: Duration | None = None
    """Length of the acquisition window round each echo. Left out, it is chosen to hold the echo."""
    excite: Pulse = ShapedPulse()
    refocus: Pulse = ShapedPulse()


class Hahn(_Echoes):
    """Two pulses, both about y, and one echo."""

    kind: Literal["hahn"] = "hahn"


class Cpmg(_Echoes):
    """Excite about y, then refocus about x once for every echo."""

    kind: Literal["cpmg"] = "cpmg"
    echoes: Annotated[Whole, Field(ge=1, le=MAX_PULSES)]
    first_tau_s: Duration | None = None
    """Takes the place of `tau_s` between the first two pulses, for an exciting pulse that is designed for that."""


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

    kind: Literal["custom"] = "custom"
    pulses: Annotated[tuple[PlacedPulse, ...], Field(min_length=1, max_length=MAX_PULSES, fail_fast=True)]
    windows: Annotated[tuple[Window, ...], Field(max_length=MAX_PULSES, fail_fast=True)] = ()


AnySequence = Hahn | Cpmg | Custom
Sequence = Annotated[AnySequence, Field(discriminator="kind")]


def map_pulses(sequence: AnySequence, change: Callable[[AnyPulse, str], AnyPulse]) -> AnySequence:
    """The sequence with `change(pulse, field)` in place of each pulse. Equal pulses are changed once."""
    if not isinstance(sequence, Custom):
        pulses = {name: change(getattr(sequence, name), f"sequence.{name}") for name in ("excite", "refocus")}
        return sequence.model_copy(update=pulses)
    changed: dict[AnyPulse, AnyPulse] = {}
    for k, placed in enumerate(sequence.pulses):
        if placed.pulse not in changed:
            changed[placed.pulse] = change(placed.pulse, f"sequence.pulses.{k}.pulse")
    placed_pulses = tuple(placed.model_copy(update={"pulse": changed[placed.pulse]}) for placed in sequence.pulses)
    return sequence.model_copy(update={"pulses": placed_pulses})
