"""The error for input that is well formed but cannot be carried out."""

import math
from typing import Any


class InputError(ValueError):
    """A request that cannot be carried out.

    Attributes:
        field: The dotted path of the field at fault, such as `sequence.tau_s`.
        message: What is wrong, and the way out.
        value: What the field holds or leads to, or None.
        limit: The limit that it breaks, or None.
        shortest_duration_s: If a longer pulse would fit, the shortest that does.
    """

    def __init__(
        self,
        field: str,
        message: str,
        *,
        value: object = None,
        limit: object = None,
        shortest_duration_s: float | None = None,
    ) -> None:
        super().__init__(f"{field}: {message}")
        self.field = field
        self.message = message
        self.value = value
        self.limit = limit
        self.shortest_duration_s = shortest_duration_s

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would call the constructor with `args`, which fits neither this class nor its subclasses.
        return _restored, (type(self), self.args), self.__dict__


def _restored(kind: type[InputError], args: tuple[object, ...]) -> InputError:
    return kind.__new__(kind, *args)


class OverLimit(InputError):
    """Samples exceed the limit on volts or photons, by `ratio` in amplitude."""

    def __init__(
        self,
        field: str,
        message: str,
        value: object,
        limit: float,
        ratio: float,
        shortest_duration_s: float | None = None,
    ) -> None:
        super().__init__(field, message, value=value, limit=limit, shortest_duration_s=shortest_duration_s)
        self.ratio = ratio


class AwgFull(InputError):
    """A program takes more samples, segments or steps than the AWG can store."""


def rounded(value: float, digits: int = 3) -> float:
    """A number with so many significant digits, as a person would have typed it."""
    return float(f"{value:.{digits}g}")


def round_step(value: float, *, up: bool) -> float:
    """The next value above or below whose leading digits are 1, 1.5, 2, 3, 5 or 7."""
    power = math.floor(math.log10(value))
    steps = [float(f"{step}e{power + shift}") for shift in (-1, 0, 1) for step in (1, 1.5, 2, 3, 5, 7)]
    value = rounded(value, 9)
    return min(step for step in steps if step >= value) if up else max(step for step in steps if step <= value)


def si(value: float, unit: str) -> str:
    """A quantity for a message, such as `3.904 µs`."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    power = min(max(math.floor(math.log10(abs(value)) / 3 + 1e-9), -4), 0 if unit == "s" else 3)
    return f"{value / 1000.0**power:.6g} {'pnµm kMG'[power + 4].strip()}{unit}"
