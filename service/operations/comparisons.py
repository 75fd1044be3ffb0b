"""Comparisons of a stored experiment with a measured record."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import ConfigDict

from drivers import Dataset
from pulses import (
    Comparison,
    ComparisonOptions,
    CompiledScan,
    InputError,
    Trace,
    compare,
    compare_scan,
)
from pulses.compiler import Compiled
from service.bodies import VERSION
from service.operations.budget import checkpoint, hold
from service.operations.datasets import Datasets
from service.operations.experiments import Experiments
from service.operations.records import FromDataset, measurements_in, scan_record
from service.refusals import NotFound
from service.store import Database, new_id, now

_BYTES_PER_SAMPLE = 1000
"""A comparison's peak memory for each sample of a record that lies wholly in windows with ring-down."""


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
