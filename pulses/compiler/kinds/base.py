"""What the compiler asks of a kind of sequence.

A kind counts time in samples from the start of its first pulse, and may use fractions of a sample. The compiler then
moves each pulse and window to the nearest sample.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar

from pulses.errors import InputError, si
from pulses.limits import MAX_SHOT_S, MAX_SHOT_SAMPLES
from pulses.spec.pulse import AnyPulse, duration_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, PulseChange, map_pulses

S = TypeVar("S", bound=AnySequence)

Cycles = dict[str, list[tuple[float, dict[str, float]]]]
"""Phase cycles by name. Each step is the receiver's weight, and the degrees that are added to pulses, by name."""
_DECAYED_T2S = 5
"""After so many T2, under 1 % is left of what a pulse put into the transverse plane."""


class Rotation(NamedTuple):
    """What a pulse does unless the user says otherwise. An angle of None means that the user must give it."""

    angle_deg: float | None = None
    phase_deg: float = 0.0


@dataclass(frozen=True)
class Slot:
    """A pulse from `start` to `stop`, in samples. `field` is its path in the request, such as `sequence.excite`."""

    pulse: AnyPulse
    start: float
    stop: float
    field: str


@dataclass(frozen=True)
class Plan:
    """The pulses and the windows (start, stop) of a shot, in samples. None may overlap."""

    slots: list[Slot]
    windows: list[tuple[float, float]]
    tau: float | None = None
    """The realised τ in samples, if the kind has one."""
    period: int | None = None
    """If the pulses after the first repeat as a group of several, the samples from one group to the next."""


class Kind(ABC, Generic[S]):
    """The rules of one kind of sequence. In every method, `rate` is the AWG's sample rate in Hz."""

    cycles: ClassVar[Cycles] = {}
    echo_places: ClassVar[tuple[str, ...]] = ()
    """The fields of the three pulses that make the echo, if it has one. A refocusing pulse stands for the last two."""

    def __init__(self, sequence: S) -> None:
        self.sequence = sequence

    @abstractmethod
    def check(self, rate: float) -> None:
        """Raise `InputError` for what is wrong before any pulse has been fitted, such as an overlong delay."""

    @abstractmethod
    def plan(self, rate: float) -> Plan:
        """Place the pulses and windows of the completed sequence. It may raise `InputError` to advise on an overlap."""

    def rotations(self) -> dict[str, Rotation]:
        """The usual rotation of each pulse, by the name of its field."""
        return {}

    def defaults(self, rig: Rig) -> dict[str, object]:
        """Values for the fields that the user may leave out, by name. Every pulse has its duration by now."""
        return {}

    def warnings(self, rig: Rig, tau_s: float | None, rate: float) -> Iterator[str]:
        """Sentences on timing that is allowed but may surprise. `tau_s` is the realised τ."""
        return iter(())

    def with_pulses(self, change: PulseChange, fit: PulseChange) -> AnySequence:
        """The sequence with other pulses at the same centres. `fit` gives a pulse its duration, should that matter."""
        return map_pulses(self.sequence, change)

    def echo_pulses(self) -> list[AnyPulse]:
        """The pulses at `echo_places`."""
        return [getattr(self.sequence, name) for name in self.echo_places]

    def slot(self, name: str, start: float, rate: float) -> Slot:
        """The pulse in the sequence's field `name`, starting at that sample."""
        pulse = getattr(self.sequence, name)
        return Slot(pulse, start, start + duration_of(pulse) * rate, f"sequence.{name}")


def check_delay(name: str, value_s: float, length_s: float, rate: float, most_s: float = MAX_SHOT_S) -> None:
    """Raise `InputError` if the sequence's field `name`, at `value_s`, makes the shot last over `most_s`."""
    if length_s > (longest := min(most_s, MAX_SHOT_SAMPLES / rate)):
        raise InputError(
            f"sequence.{name}",
            f"{value_s:g} s makes a shot of {si(length_s, 's')}, and the limit is {si(longest, 's')}; "
            "times are in seconds, so 50 µs is 50e-6",
            value=value_s,
            limit=longest,
        )


def decayed_s(rig: Rig) -> float:
    """The time in the transverse plane after which an unwanted echo no longer matters."""
    return _DECAYED_T2S * (rig.spins.t2_s or math.inf)
