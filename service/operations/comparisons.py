"""Comparisons of a stored experiment with a measured record."""

import json
from typing import Annotated, Literal, NamedTuple

from pydantic import ConfigDict, Field

from drivers import Dataset
from pulses import Comparison, ComparisonOptions, InputError, Record, Shot, Trace, compare
from pulses.spec import Spec, Whole
from service.bodies import VERSION
from service.operations.budget import checkpoint, hold
from service.operations.datasets import Datasets
from service.operations.experiments import Experiments
from service.refusals import NotFound
from service.store import Database, new_id, now

Row = int | Literal["mean"] | None

_BYTES_PER_SAMPLE = 1000
"""A comparison's peak memory for each sample of a record that lies wholly in windows with ring-down."""


class FromDataset(Spec):
    """One record of a stored dataset."""

    dataset_id: str
    row: Annotated[Whole, Field(ge=0)] | Literal["mean"] | None = None
    """For a dataset of several records: which one, counted from 0, or their mean."""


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

    shot: Shot
    trace: Trace
    relaxation: bool

    @classmethod
    def stored(cls, experiments: Experiments, key: str) -> "Predicted":
        """Of the experiment with that id."""
        return cls(experiments.shot(key), experiments.trace(key), experiments.relaxation(key))


def record_of(dataset: Dataset, row: Row, field: str = "dataset_id") -> tuple[Record, int]:
    """One record in seconds, and how many rows were averaged into it. `field` is where the request names it."""
    axis = dataset.axes[-1]
    times, unit = axis.in_si()
    if unit != "s":
        advice = "read it again with the option axis_unit" if unit is None else "an echo's record runs in time"
        raise InputError(field, f"its fastest axis, {axis.name}, is in {axis.unit or 'no known unit'}; {advice}")
    rows = dataset.values.reshape(-1, len(times))
    if row == "mean":
        return Record(times, rows.mean(axis=0)), len(rows)
    if (row is None and len(rows) > 1) or (row or 0) >= len(rows):
        which = "this dataset" if field == "dataset_id" else "the dataset without spins"
        message = f'{which} holds {len(rows)} records; choose one from 0 to {len(rows) - 1}, or "mean"'
        raise InputError("row", message, value=row, limit=len(rows) - 1)
    return Record(times, rows[row or 0]), 1


def compare_dataset(
    predicted: Predicted, dataset: Dataset, request: ComparisonRequest, without_spins: Dataset | None = None
) -> Comparison:
    """Compare the record that `request.row` picks. The same row is taken of several records `without_spins`."""
    (record, rows), noise = record_of(dataset, request.row), None
    if without_spins:
        single = without_spins.values.size == without_spins.values.shape[-1]
        noise, noise_rows = record_of(without_spins, None if single else request.row, "noise_dataset_id")
        _check_averaged_alike(noise_rows, rows, "rows")
    samples = len(record.values) + (len(noise.values) if noise else 0)
    hold(_BYTES_PER_SAMPLE * samples, "dataset_id", "keep only the windows, or record at a lower rate")
    options = request.model_copy(update={"averages": request.averages * rows})
    shot, trace, relaxation = predicted
    found = compare(shot, trace, record, options, without_spins=noise, relaxation=relaxation, progress=checkpoint())
    warnings = [*dataset.warnings, *(without_spins.warnings if without_spins else ()), *found.warnings]
    return found.model_copy(update={"warnings": warnings})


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
