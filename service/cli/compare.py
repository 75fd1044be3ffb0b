"""`echodrive compare`: measured files against an experiment."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drivers import Dataset
from drivers.readers import decode_text
from pulses import Comparison, InputError
from pulses.analysis import Estimate
from service.cli.options import dotted, validated
from service.operations.comparisons import ComparisonRequest, Predicted, compare_dataset
from service.operations.experiment_bodies import ExperimentRequest
from service.operations.experiments import Experiments, predicted


def predicted_for(experiment: str, experiments: Experiments) -> Predicted:
    """`experiment` is the id of a stored one, or a file with the JSON of a request. Nothing is stored."""
    if not Path(experiment).is_file():
        return Predicted.stored(experiments, experiment)
    try:
        asked = validated(ExperimentRequest, json.loads(decode_text(Path(experiment).read_bytes())))
    except json.JSONDecodeError as error:
        raise InputError("experiment", f"{experiment} is not JSON: {error}") from None
    compiled, _ = experiments.compiled(asked)
    predictions, _ = predicted(compiled, asked.model_copy(update={"predict": True}), None)
    return Predicted(compiled, [prediction.trace for prediction in predictions], asked.relaxation)


def run_compare(
    experiment: Predicted,
    dataset: Dataset,
    without_spins: Dataset | None,
    settings: dict[str, Any],
    say: Callable[[str], None],
) -> Comparison:
    """Compare, and `say` each line of the answer. `settings` are the fields of a comparison's request."""
    request = validated(ComparisonRequest, {**settings, "dataset_id": ""})
    if request.noise_dataset_id is not None:
        raise InputError("noise_dataset_id", "this command reads files; give the record with --without-spins")
    found = compare_dataset(experiment, dataset, request, without_spins)
    for name, value in found:
        if isinstance(value, Estimate):
            say(f"{name:20}{value.value:12.5g} +- {value.error:.2g}")
        elif isinstance(value, float):
            say(f"{name:20}{value:12.5g}")
    for warning in found.warnings:
        say(f"Warning: {warning}")
    for cause in found.likely_causes:
        suggested = json.dumps(cause.suggested) if isinstance(cause.suggested, bool) else f"{cause.suggested:.6g}"
        say(f"Try {cause.field} = {suggested}. {cause.why}")
        in_file = dict(dotted(cause.rig_changes))
        if set(in_file) - {cause.field}:
            say("  In your rig file, that is " + " and ".join(f"{name} = {x:.9g}" for name, x in in_file.items()) + ".")
    say(found.summary)
    return found
