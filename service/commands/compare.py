"""`echodrive compare`: measured files against an experiment."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drivers import Dataset
from drivers.text import decode_text
from pulses import Comparison, ComparisonOptions, InputError, Rig, compare, compile_shot, predict
from pulses.measure.verdict import Estimate
from service.bodies import ExperimentRequest
from service.commands.options import validated
from service.hardware.grid import awg_grid
from service.rig_file import changed_rig
from service.store.database import Database
from service.work.comparisons import ComparisonRequest, record_of
from service.work.designs import Designs
from service.work.experiments import Experiments


def run_compare(
    rig: Rig,
    database: Database,
    experiment: str,
    dataset: Dataset,
    settings: dict[str, Any],
    say: Callable[[str], None],
) -> Comparison:
    """`experiment` is the id of a stored one, or a file with the JSON of a request. Nothing is stored."""
    request, designs = validated(ComparisonRequest, {**settings, "dataset_id": ""}), Designs(rig, database)
    if Path(experiment).is_file():
        try:
            asked = validated(ExperimentRequest, json.loads(decode_text(Path(experiment).read_bytes())))
        except json.JSONDecodeError as error:
            raise InputError("experiment", f"{experiment} is not JSON: {error}") from None
        rig = changed_rig(rig, asked.rig)
        shot = compile_shot(rig, designs.resolved(asked.sequence, rig)[0], awg_grid(rig), relaxation=asked.relaxation)
        trace = predict(shot, relaxation=asked.relaxation).trace
    else:
        stored = Experiments(rig, database, designs)
        shot, trace = stored.shot(experiment), stored.trace(experiment)
    record, rows = record_of(dataset, request.row)
    options: ComparisonOptions = request.model_copy(update={"averages": request.averages * rows})
    found = compare(shot, trace, record, options)
    for name, value in found:
        if isinstance(value, Estimate):
            say(f"{name:20}{value.value:12.5g} +- {value.error:.2g}")
        elif isinstance(value, float):
            say(f"{name:20}{value:12.5g}")
    for warning in (*dataset.warnings, *found.warnings):
        say(f"Warning: {warning}")
    say(found.summary)
    return found
