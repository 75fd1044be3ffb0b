"""Comparisons of a stored experiment with a measured record."""

import json
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from drivers import Dataset
from pulses import Comparison, ComparisonOptions, InputError, Record, Shot, Trace, compare
from pulses.spec import Spec, Whole
from service.bodies import VERSION
from service.operations.experiments import Experiments
from service.store.database import Database, new_id, now


class FromDataset(Spec):
    dataset_id: str
    row: Annotated[Whole, Field(ge=0)] | Literal["mean"] | None = None
    """For a dataset of several records: which one, counted from 0, or their mean."""


class ComparisonRequest(FromDataset, ComparisonOptions):
    """Measured against predicted."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"dataset_id": "<dataset id>", "averages": 1000}]})


class StoredComparison(Comparison):
    id: str
    created: str
    echodrive_version: str
    experiment_id: str
    request: ComparisonRequest


def record_of(dataset: Dataset, row: int | Literal["mean"] | None) -> tuple[Record, int]:
    """One record in seconds, and how many rows were averaged into it."""
    axis = dataset.axes[-1]
    times, unit = axis.in_si()
    if unit != "s":
        advice = "read it again with the option axis_unit" if unit is None else "an echo's record runs in time"
        raise InputError("dataset_id", f"its fastest axis, {axis.name}, is in {axis.unit or 'no known unit'}; {advice}")
    rows = dataset.values.reshape(-1, len(times))
    if row == "mean":
        return Record(times, rows.mean(axis=0)), len(rows)
    if (row is None and len(rows) > 1) or (row or 0) >= len(rows):
        message = f'this dataset holds {len(rows)} records; choose one from 0 to {len(rows) - 1}, or "mean"'
        raise InputError("row", message, value=row, limit=len(rows) - 1)
    return Record(times, rows[row or 0]), 1


def compare_dataset(shot: Shot, trace: Trace, dataset: Dataset, request: ComparisonRequest) -> Comparison:
    record, rows = record_of(dataset, request.row)
    found = compare(shot, trace, record, request.model_copy(update={"averages": request.averages * rows}))
    return found.model_copy(update={"warnings": [*dataset.warnings, *found.warnings]})


def compare_with(
    experiments: Experiments, database: Database, experiment_id: str, dataset: Dataset, request: ComparisonRequest
) -> StoredComparison:
    shot, trace = experiments.shot(experiment_id), experiments.trace(experiment_id)
    found = compare_dataset(shot, trace, dataset, request)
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
    """Each with its experiment, under which it is listed."""
    with database.transaction() as connection:
        rows = connection.execute("SELECT id, experiment_id FROM comparisons WHERE dataset_id = ?", (dataset_id,))
        return [f"comparison {key} of experiment {experiment}" for key, experiment in rows]
