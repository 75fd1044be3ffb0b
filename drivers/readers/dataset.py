"""Measured values with their axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.units import UNITS, in_base


@dataclass(frozen=True, eq=False)
class Axis:
    """The coordinates along one dimension, in the file's own unit. `unit` is None where the file gives none."""

    name: str
    unit: str | None
    values: NDArray[np.float64]

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, np.float64))

    def in_si(self) -> tuple[NDArray[np.float64], str | None]:
        """The values in the base unit, and that unit. If it is unknown: the values as they are, and None.

        >>> Axis("delay", "ns", np.array([100.0, 250.0])).in_si()
        (array([1.0e-07, 2.5e-07]), 's')
        """
        if self.unit not in UNITS:
            return self.values, None
        size, base = UNITS[self.unit]
        return in_base(self.values, size), base


@dataclass(frozen=True, eq=False)
class Dataset:
    """One measurement.

    Attributes:
        values: float64 or complex128, with one dimension for each axis.
        axes: The coordinates of each dimension, slowest first.
        format: The format of the files, such as `bes3t` or `text`.
        warnings: What was left out of the files, and every choice that was made for the user.
    """

    values: NDArray[Any]
    axes: tuple[Axis, ...]
    format: str
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        with np.errstate(invalid="ignore"):  # a signalling NaN in a damaged file
            values = np.asarray(self.values, np.complex128 if np.iscomplexobj(self.values) else np.float64, order="C")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "axes", tuple(self.axes))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        lengths = tuple(len(axis.values) for axis in self.axes)
        if values.shape != lengths:
            raise ValueError(f"the values have the shape {values.shape}, but the axes have the lengths {lengths}")


def in_order(values: NDArray[Any]) -> bool:
    """Whether the values only rise or only fall, with no repeats."""
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def is_ramp(values: NDArray[Any]) -> bool:
    """Whether the values change in equal steps, to within the rounding of a few printed digits."""
    steps = np.diff(values)
    return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def counting(name: str, length: int) -> Axis:
    """An axis for a dimension that has no coordinates."""
    return Axis(name, "index", np.arange(length, dtype=np.float64))
