"""Values that fields take in turn: the axis of a sweep, and a scan, which an AWG plays as one program."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field

from pulses.errors import InputError
from pulses.limits import MAX_SCAN_POINTS, MAX_SCAN_SHOTS
from pulses.spec.base import Column, Real, Spec, Whole
from pulses.spec.paths import changed, path_fault
from pulses.spec.pulse import AnyPulse
from pulses.spec.sequence import AnySequence, map_pulses

_UNITS = {"_s": "s", "_hz": "Hz", "_deg": "deg", "_volts": "V"}
_SHARED = {
    "repetition_rate_hz": "one timer triggers every shot; for T1, scan the wait_s of a recovery",
    "phase_cycle": "every point has the same cycle; scan a pulse's phase_deg instead",
}
"""What all points of a scan must have in common, and why."""


class SweepAxis(Spec):
    """One axis of a sweep: values for one field, or for several that move together."""

    fields: Annotated[
        tuple[Annotated[str, Field(max_length=200)], ...],
        Field(min_length=1, max_length=100),
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    ]
    """Dotted paths, such as `sequence.tau_s` or `rig.resonator.detuning_hz`. A single one needs no list."""
    values: Column
    """The values that every one of the fields takes in turn."""


class Scan(SweepAxis):
    """Values for fields of a sequence, which an AWG plays one after another. Every path starts with `sequence`."""

    values: Annotated[tuple[Real, ...], Field(min_length=1, max_length=MAX_SCAN_POINTS, fail_fast=True)]
    """One for each point, in playing order. Every one of the fields takes it."""
    repeats: Annotated[Whole, Field(ge=1, le=MAX_SCAN_SHOTS)] = 1
    """Shots, or whole phase cycles, at each point before the next."""
    echo_index: Whole = 0
    """Which window of each point gives the curve. The first is 0, and the last is −1."""

    @property
    def unit(self) -> str:
        """Of the values, as the first field's name tells: s, Hz, deg, V, or 1 for a plain number."""
        name = next(step for step in reversed(self.fields[0].split(".")) if not step.isdigit())
        return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "1")

    def sequences(self, sequence: AnySequence) -> Iterator[AnySequence]:
        """The sequence at each point. Equal pulses are one object, since a pulse can hold a long table."""
        shared: dict[AnyPulse, AnyPulse] = {}
        for value in self.values:
            point = changed(sequence, dict.fromkeys(self.fields, value))
            yield map_pulses(point, lambda pulse, _: shared.setdefault(pulse, pulse))

    def check(self, sequence: AnySequence) -> None:
        """Raise `InputError` unless every field is one of this sequence that can differ from point to point."""
        roots: dict[str, BaseModel] = {"sequence": sequence}
        for k, path in enumerate(self.fields):
            if path.startswith("rig."):
                fault: str | None = "an AWG cannot change the rig; to predict its effect, use a sweep"
            elif path in self.fields[:k]:
                fault = "it is named twice; keep one"
            else:
                fault = path_fault(roots, path) or _SHARED.get(path.split(".")[1])
            if fault:
                raise InputError("scan.fields", f"cannot scan {path!r}: {fault}", value=path)
