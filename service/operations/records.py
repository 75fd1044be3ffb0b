"""A dataset as the record of an experiment: of one shot, or of each point of a scan."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from drivers import Dataset
from pulses import (
    Acquisition,
    CompiledScan,
    InputError,
    Measurement,
    Record,
)
from pulses.analysis import measurements_of
from pulses.arrays import Floats
from pulses.compiler import Compiled
from pulses.spec import Spec, Whole
from service.operations.budget import hold
from service.operations.experiments import at_point

Row = int | Literal["mean"] | None

_BYTES_PER_SCAN_SAMPLE = 150
"""The peak memory of a comparison or a fit for each sample of a whole scan, which is averaged into bins early."""
_SAME_VALUE = 1e-4
"""Of a scan's span. A file's axis that is this near to the scan's values is those values, but for rounding."""


class FromDataset(Spec):
    """One record of a stored dataset."""

    dataset_id: str
    row: Annotated[Whole, Field(ge=0)] | Literal["mean"] | None = None
    """For a dataset of several records: which one, counted from 0, or their mean. Of a scan: one point alone."""


def _record_of(dataset: Dataset, row: Row) -> tuple[Record, int]:
    """One record in seconds, and how many rows were averaged into it."""
    times = _times_of(dataset, "dataset_id")
    rows = dataset.values.reshape(-1, len(times))
    if row == "mean":
        return Record(times, rows.mean(axis=0)), len(rows)
    if (row is None and len(rows) > 1) or (row or 0) >= len(rows):
        message = f'this dataset holds {len(rows)} records; choose one from 0 to {len(rows) - 1}, or "mean"'
        raise InputError("row", message, value=row, limit=len(rows) - 1)
    return Record(times, rows[row or 0]), 1


def scan_record(
    dataset: Dataset, compiled: CompiledScan, field: str = "dataset_id", *, integrated: bool = False
) -> tuple[Record, list[str]]:
    """All of a dataset as the record of a scan, and warnings. If `integrated`, one axis may hold a value for each."""
    scan, axes, warnings = compiled.scan, [axis for axis in dataset.axes if len(axis.values) > 1], []
    hold(_BYTES_PER_SCAN_SAMPLE * dataset.values.size, field, "keep only the windows, or record at a lower rate")
    if flat := len(axes) < 2 and len(scan.values) > 1:
        if not integrated:
            message = (
                f"it has one axis, and this experiment is a scan of {len(scan.values)} points, which needs a record "
                "for each. Integrated echoes show neither noise nor shape; calibrate with them, giving experiment_id"
            )
            raise InputError(field, message)
        record = Record(np.zeros(1), dataset.values.reshape(-1, 1))
    else:
        record = Record(_times_of(dataset, field), dataset.values.reshape([len(axis.values) for axis in axes] or [1]))
    for axis in axes if flat else axes[:-1]:
        (values, unit), own = axis.in_si(), np.array(scan.values)
        if axis.name.startswith("sequence.") or (unit == scan.unit and len(values) == len(own)):
            alike = len(values) == len(own) and np.abs(values - own).max() <= _SAME_VALUE * np.ptp(own)
            if axis.name.startswith("sequence.") and not (alike and axis.name in scan.fields):
                message = f"it is of a scan of {axis.name} with other values or fields than this experiment has"
                raise InputError(field, f"{message}; name the experiment that was playing")
            if not alike:
                warnings.append(f"The dataset's axis {axis.name} differs from the scan's values, which were used.")
    return record, warnings


def measurements_in(dataset: Dataset, compiled: Compiled, row: Row, acquisition: Acquisition) -> list[Measurement]:
    """The record of each point on its waveform's clock, or of the one that `row` picks, with the rows in `averages`."""
    if not isinstance(compiled, CompiledScan):
        record, rows = _record_of(dataset, row)
        return [Measurement(compiled, record, acquisition.model_copy(update={"averages": acquisition.averages * rows}))]
    if row == "mean":
        raise InputError("row", "the points of a scan cannot be averaged; leave this out, or give one point", value=row)
    measurements = measurements_of(compiled, scan_record(dataset, compiled)[0], acquisition)
    return measurements if row is None else [at_point(measurements, row, "row")]


def _times_of(dataset: Dataset, field: str) -> Floats:
    axis = dataset.axes[-1]
    times, unit = axis.in_si()
    if unit != "s":
        advice = "read it again with the option axis_unit" if unit is None else "an echo's record runs in time"
        raise InputError(field, f"its fastest axis, {axis.name}, is in {axis.unit or 'no known unit'}; {advice}")
    return times
