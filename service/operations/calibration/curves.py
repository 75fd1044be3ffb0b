"""The one curve in a dataset that a request means."""

from dataclasses import dataclass, replace

import numpy as np

from drivers import Axis, Dataset
from pulses import InputError
from pulses.analysis import are_repeats, echo_heights
from pulses.arrays import Floats, Samples
from pulses.errors import si
from service.operations.calibration.requests import CurveRequest

_CHOICES = "give rows: mean for repeats, transients for an echo in each row, or the number of one row"


@dataclass(frozen=True, eq=False)
class Curve:
    """Points to fit.

    Attributes:
        x: The coordinates, in `unit`.
        unit: A base unit such as s or Hz, or None if the dataset has none.
        name: The name of the dataset's axis.
        signal: One real or complex value for each of `x`.
        notes: How the curve was taken from the dataset.
    """

    x: Floats
    unit: str | None
    name: str
    signal: Samples
    notes: tuple[str, ...] = ()

    def needs(self, *units: str, advice: str = "") -> None:
        """Refuse an axis that is in none of these base units. `advice` is added to the message."""
        if self.unit not in units:
            has = f"is in {self.unit}" if self.unit else "has no unit"
            raise InputError(
                "dataset_id",
                f"its axis {self.name!r} {has}, and this kind needs {' or '.join(units)}; if the file leaves the unit "
                f"open or states it wrongly, read it again with the option axis_unit or axis_units{advice}",
                value=self.unit,
                limit=units,
            )

    def between(self, start: float | None, stop: float | None, unit: str) -> "Curve":
        """The points from `start_<unit>` to `stop_<unit>` of a request."""
        if start is None and stop is None:
            return self
        field = f"{'stop' if start is None else 'start'}_{unit.lower()}"
        if self.unit != unit:
            raise InputError(field, f"the axis {self.name!r} is not in {unit}; leave this out")
        slack = 1e-9 * float(np.ptp(self.x))  # a bound that is typed as one of the points keeps that point
        low, high = -np.inf if start is None else start - slack, np.inf if stop is None else stop + slack
        kept = (self.x >= low) & (self.x <= high)
        if not kept.any():
            extent = f"{si(self.x.min(), unit)} to {si(self.x.max(), unit)}"
            raise InputError(field, f"no point is in this range; the axis runs from {extent}")
        return replace(self, x=self.x[kept], signal=self.signal[kept])


def curve_of(dataset: Dataset, request: CurveRequest, units: tuple[str, ...], *, of_echoes: bool = True) -> Curve:
    """The curve that a request means.

    Args:
        dataset: With one axis or two.
        request: Its `rows` say what to do with a second axis, and its range which points to keep.
        units: The base units along which the kind of calibration can fit.
        of_echoes: Whether rows along such an axis are transients, unless the request says otherwise.
    """
    axes = [axis for axis in dataset.axes if len(axis.values) > 1] or [dataset.axes[-1]]
    values = dataset.values.reshape([len(axis.values) for axis in axes])
    if len(axes) > 2:
        raise InputError("dataset_id", f"it has {len(axes)} axes, and a fit takes one or two; save a slice of it")
    if len(axes) == 2:
        slow, fast = (axis.in_si()[1] for axis in axes)
        holds_echoes = of_echoes and slow in units and fast in ("s", "index")
        rows = "transients" if holds_echoes and request.rows is None else request.rows
        if slow in units and fast not in (*units, None) and not holds_echoes and rows != "transients":
            axes, values = axes[::-1], values.T  # only the first axis can be fitted along
        curve = _reduced(axes[0], axes[1], values, rows)
    elif request.rows in (None, "mean", 0):
        curve = _along(axes[0], values)
    else:
        raise InputError("rows", "this dataset is a single row; leave this out", value=request.rows)
    return curve.between(request.start_s, request.stop_s, "s")


def _reduced(slow: Axis, fast: Axis, values: Samples, rows: str | int | None) -> Curve:
    count = len(values)
    if isinstance(rows, int):
        if rows >= count:
            raise InputError("rows", f"the dataset has {count} rows, counted from 0", value=rows, limit=count - 1)
        return _along(fast, values[rows], f"Row {rows} along {slow.name!r} was taken.")
    if rows == "transients":
        heights, gate = echo_heights(values)
        note = (
            f"Each of the {count} rows was taken as a transient, and its echo's height as the projection of samples "
            f"{gate.start} to {gate.stop - 1} on the rows' common shape. The curve runs along {slow.name!r}."
        )
        return _along(slow, heights, note)
    if rows is None:
        if slow.in_si()[1] not in ("index", "1") or "channel" in slow.name.lower():
            unit = f"in {slow.unit}" if slow.unit else "which has no unit"
            raise InputError("rows", f"the dataset has {count} rows along {slow.name!r}, {unit}; {_CHOICES}")
        if not are_repeats(values):
            raise InputError("rows", f"the dataset's {count} rows differ too much to be taken as repeats; {_CHOICES}")
    return _along(fast, values.mean(axis=0), f"The {count} rows were taken as repeats, and averaged.")


def _along(axis: Axis, signal: Samples, *notes: str) -> Curve:
    x, unit = axis.in_si()
    return Curve(x, unit, axis.name, signal, notes)
