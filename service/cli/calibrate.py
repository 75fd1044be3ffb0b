"""`echodrive calibrate`: one fit of a measurement's files. Nothing is stored."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

from pulses import Rig
from service.cli.files import experiments_in, read_paths
from service.cli.options import dotted, validated, with_settings
from service.operations.calibration.kinds import calibrate
from service.operations.calibration.requests import CalibrationRequest, RigRequest
from service.operations.calibration.results import CalibrationResult
from service.operations.calibration.rig import calibrate_rig
from service.operations.calibration.scans import scan_for
from service.rig.sources import changed_rig, differences


def run_calibrate(
    files: Sequence[Path],
    kind: str,
    settings: list[str],
    options: list[str],
    rig: Rig,
    say: Callable[[str], None],
    data_dir: Path | None = None,
) -> CalibrationResult:
    """Fit a measurement's files, and print the result.

    Args:
        files: The measurement. Partner files beside them are found.
        kind: The kind of calibration.
        settings: Further fields of the request, each as `name=value`.
        options: The reader's options, each as `name=value`.
        rig: The rig from which the changes are derived.
        say: Prints one line.
        data_dir: The store, which holds the experiments of the kind `rig`, and scans.
    """
    body = with_settings({"dataset_id": files[0].name, "kind": kind}, settings)
    request: CalibrationRequest = validated(cast(Any, CalibrationRequest), body)
    dataset = read_paths(files, options)
    experiments = cache(partial(experiments_in, data_dir, rig))  # a plain curve needs no store
    if isinstance(request, RigRequest):  # its experiments are in the store, and further records are files too
        first = request.dataset_id
        fit = calibrate_rig(
            request, rig, experiments(), lambda name: dataset if name == first else read_paths([Path(name)], options)
        )
    else:
        fit = calibrate(
            request, dataset, rig, "files", scan=scan_for(request, None, lambda key: experiments().shot(key))
        )
    if request.experiment_id:
        fit = fit.warning(*_other_rig(changed_rig(rig, request.rig), experiments().shot(request.experiment_id).rig))
    result = CalibrationResult.of(request, fit)
    _show(result, say)
    return result


def _other_rig(used: Rig, made_for: Rig) -> list[str]:
    """Without --rig the fit rests on the default preset, which is easy to miss since the experiment has a rig too."""
    changed = [name for name in differences(used, made_for) if not name.startswith("awg.")]
    text = f"The experiment was made for another rig than this fit used, which differs in {', '.join(changed)}."
    return [f"{text} Check that --rig names your rig file."] if changed else []


def _show(result: CalibrationResult, say: Callable[[str], None]) -> None:
    for note in result.notes:
        say(note)
    for name, value in result.values.items():
        if value is not None:
            say(f"{name:26}{_with_error(value, result.errors[name] or 0.0)}")
    say(f"{'reduced_chi2':26}{result.reduced_chi2:.3g}")
    for warning in result.warnings:
        say(f"Warning: {warning}")
    if result.rig_changes:
        say("\nTo change in the rig file, each in place of any field that gives the same quantity:")
    for section, fields in result.rig_changes.items():
        say(f"[{section}]")
        for key, number in dotted(fields):
            say(f"# remove {key}" if number is None else f"{key} = {number:.10g}")


def _with_error(value: float, error: float) -> str:
    """With as many digits as the error leaves meaning to."""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if value and error else 6
    return f"{value:.{min(max(digits, 2), 12)}g} +- {error:.2g}"
