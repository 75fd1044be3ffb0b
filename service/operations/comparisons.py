"""Comparisons of a stored experiment with a measured record."""

import json
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from drivers import Dataset
from pulses import (
    Acquisition,
    Comparison,
    ComparisonOptions,
    CompiledScan,
    InputError,
    Measurement,
    Record,
    Trace,
    compare,
    compare_scan,
)
from pulses.analysis import measurements_of
from pulses.arrays import Floats
from pulses.compiler import Compiled
from pulses.spec import Spec, Whole
from service.bodies import VERSION
from service.operations.budget import checkpoint, hold
from service.operations.datasets import Datasets
from service.operations.experiments import Experiments, at_point
from service.refusals import NotFound
from service.store import Database, new_id, now

Row = int | Literal["mean"] | None

_BYTES_PER_SAMPLE = 1000
"""A comparison's peak memory for each sample of a record that lies wholly in windows with ring-down."""
_BYTES_PER_SCAN_SAMPLE = 150
"""The same for the record of a whole scan, which is averaged into bins early."""
_SAME_VALUE = 1e-4
"""Of a scan's span. A file's axis that is this near to the scan's values is those values, but for rounding."""


class FromDataset(Spec):
    """One record of a stored dataset."""

    dataset_id: str
    row: Annotated[Whole, Field(ge=0)] | Literal["mean"] | None = None
    """For a dataset of several records: which one, counted from 0, or their mean. Of a scan: one point alone."""


class ComparisonRequest(FromDataset, ComparisonOptions):
    """Measured against predicted."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"dataset_id": "<dataset id>", "averages": 1000}]})

    noise_dataset_id: str | None = None
    """A record without spins, taken with the same gain and averages. The noise is then measured in it."""


class StoredComparison(Comparison):
    """A comparison with its request. One from the first release lacks `record_snr`, `overlap` and `likely_causes`."""

    id: str
    created: str
    echodrive_version: str
    experiment_id: str
    request: ComparisonRequest


class Predicted(NamedTuple):
    """An experiment, as far as a comparison needs it."""

    compiled: Compiled
    traces: Sequence[Trace]
    """Of each point."""
    relaxation: bool

    @classmethod
    def stored(cls, experiments: Experiments, key: str) -> "Predicted":
        """Of the experiment with that id."""
        return cls(experiments.shot(key), experiments.traces(key), experiments.relaxation(key))


def record_of(dataset: Dataset, row: Row) -> tuple[Record, int]:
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
        record, rows = record_of(dataset, row)
        return [Measurement(compiled, record, acquisition.model_copy(update={"averages": acquisition.averages * rows}))]
    if row == "mean":
        raise InputError("row", "the points of a scan cannot be averaged; leave this out, or give one point", value=row)
    measurements = measurements_of(compiled, scan_record(dataset, compiled)[0], acquisition)
    return measurements if row is None else [at_point(measurements, row, "row")]


def compare_dataset(
    predicted: Predicted, dataset: Dataset, request: ComparisonRequest, without_spins: Dataset | None = None
) -> Comparison:
    """Compare a whole scan, or the record that `request.row` picks. The same is taken of several `without_spins`."""
    (compiled, traces, relaxation), noise = predicted, None
    warnings = [*dataset.warnings, *(without_spins.warnings if without_spins else ())]
    how: dict[str, Any] = {"relaxation": relaxation, "progress": checkpoint()}
    if isinstance(compiled, CompiledScan) and request.row is None:
        record, more = scan_record(dataset, compiled)
        if without_spins:
            noise = scan_record(without_spins, compiled, "noise_dataset_id")[0]
            _check_averaged_alike(noise.values[..., 0].size, record.values[..., 0].size, "rows")
        found = compare_scan(compiled, traces, record, request, without_spins=noise, **how)
        return found.model_copy(update={"warnings": [*warnings, *more, *found.warnings]})
    (one,) = measurements_in(dataset, compiled, request.row, request)
    if without_spins:
        single = without_spins.values.size == without_spins.values.shape[-1]
        try:
            (quiet,) = measurements_in(without_spins, compiled, None if single else request.row, request)
        except InputError as error:
            field = "noise_dataset_id" if error.field == "dataset_id" else error.field
            message = error.message.replace("this dataset", "the dataset without spins")
            raise InputError(field, message, value=error.value, limit=error.limit) from None
        noise = quiet.record
        quiet_rows, rows = (each.acquisition.averages // request.averages for each in (quiet, one))
        _check_averaged_alike(quiet_rows, rows, "rows")
    samples = len(one.record.values) + (len(noise.values) if noise else 0)
    hold(_BYTES_PER_SAMPLE * samples, "dataset_id", "keep only the windows, or record at a lower rate")
    trace = traces[request.row if isinstance(compiled, CompiledScan) and isinstance(request.row, int) else 0]
    options = request.model_copy(update=dict(one.acquisition))
    found = compare(one.shot, trace, one.record, options, without_spins=noise, **how)
    return found.model_copy(update={"warnings": [*warnings, *found.warnings]})


def compare_with(
    experiments: Experiments, datasets: Datasets, database: Database, experiment_id: str, request: ComparisonRequest
) -> StoredComparison:
    """Compare a stored experiment with a stored dataset, and keep the answer."""
    if "averages" not in request.model_fields_set:
        request = request.model_copy(update={"averages": datasets.describe(request.dataset_id).averages or 1})
    dataset, predicted = datasets.get(request.dataset_id), Predicted.stored(experiments, experiment_id)
    found = compare_dataset(predicted, dataset, request, _without_spins(datasets, request))
    stored = StoredComparison(
        **dict(found),
        id=new_id(),
        created=now(),
        echodrive_version=VERSION,
        experiment_id=experiment_id,
        request=request,
    )
    links = {"experiment_id": experiment_id, "dataset_id": request.dataset_id}
    summary = json.dumps(links | {"verdict": found.verdict})
    database.put(
        "comparisons", id=stored.id, created=stored.created, summary=summary, body=stored.model_dump_json(), **links
    )
    return stored


def comparisons_using(database: Database, dataset_id: str) -> list[str]:
    """The comparisons of that dataset, each with its experiment, under which it is listed."""
    with database.transaction() as connection:
        rows = connection.execute("SELECT id, experiment_id FROM comparisons WHERE dataset_id = ?", (dataset_id,))
        return [f"comparison {key} of experiment {experiment}" for key, experiment in rows]


def _times_of(dataset: Dataset, field: str) -> Floats:
    axis = dataset.axes[-1]
    times, unit = axis.in_si()
    if unit != "s":
        advice = "read it again with the option axis_unit" if unit is None else "an echo's record runs in time"
        raise InputError(field, f"its fastest axis, {axis.name}, is in {axis.unit or 'no known unit'}; {advice}")
    return times


def _without_spins(datasets: Datasets, request: ComparisonRequest) -> Dataset | None:
    if (key := request.noise_dataset_id) is None:
        return None
    try:
        _check_averaged_alike(datasets.describe(key).averages or request.averages, request.averages, "shots")
    except NotFound as error:
        raise InputError("noise_dataset_id", str(error), value=key) from None
    return datasets.get(key)


def _check_averaged_alike(without_spins: int, with_spins: int, what: str) -> None:
    """A record may be a mean or a sum, so its noise cannot be scaled to another number of shots."""
    if without_spins != with_spins:
        message = f"it averages {without_spins} {what} and the echo's record {with_spins}; take both alike"
        raise InputError("noise_dataset_id", message, value=without_spins, limit=with_spins)
