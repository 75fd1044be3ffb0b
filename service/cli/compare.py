"""`echodrive compare`: measured files against an experiment."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drivers import Dataset
from drivers.readers import decode_text
from pulses import Comparison, InputError, Rig, predict
from pulses.analysis import Estimate
from service.cli.options import validated
from service.operations.comparisons import ComparisonRequest, compare_dataset
from service.operations.designs import Designs
from service.operations.experiment_bodies import ExperimentRequest
from service.operations.experiments import Experiments
from service.store.database import Database


def run_compare(
    rig: Rig,
    database: Database,
    experiment: str,
    dataset: Dataset,
    settings: dict[str, Any],
    say: Callable[[str], None],
) -> Comparison:
    """`experiment` is the id of a stored one, or a file with the JSON of a request. Nothing is stored."""
    request = validated(ComparisonRequest, {**settings, "dataset_id": ""})
    experiments = Experiments(rig, database, Designs(rig, database))
    if Path(experiment).is_file():
        try:
            asked = validated(ExperimentRequest, json.loads(decode_text(Path(experiment).read_bytes())))
        except json.JSONDecodeError as error:
            raise InputError("experiment", f"{experiment} is not JSON: {error}") from None
        shot, _ = experiments.compiled(asked)
        trace = predict(shot, relaxation=asked.relaxation).trace
    else:
        shot, trace = experiments.shot(experiment), experiments.trace(experiment)
    found = compare_dataset(shot, trace, dataset, request)
    for name, value in found:
        if isinstance(value, Estimate):
            say(f"{name:20}{value.value:12.5g} +- {value.error:.2g}")
        elif isinstance(value, float):
            say(f"{name:20}{value:12.5g}")
    for warning in found.warnings:
        say(f"Warning: {warning}")
    say(found.summary)
    return found
