"""Calibrations from the record of a scan, which knows its own axis and its own pulses."""

import math
from collections.abc import Callable
from contextlib import suppress

from drivers import Dataset
from pulses import Acquisition, CompiledScan, Fit, InputError, Rig, fit_scan
from pulses.compiler import Compiled
from pulses.progress import Progress
from service.operations.calibration.requests import AnyCurveRequest
from service.operations.records import scan_record
from service.refusals import NotFound

_NEEDLESS = {"rows", "axis_offset_s", "train", "echoes", "volts", "duration_s", "volts_per_unit", "detector"}
_NEEDLESS |= {"through_level", "port"}
"""Fields that say what a scan says itself."""
_SLACK = 1e-9
"""A bound that is typed as one of the points keeps that point."""


def scan_for(request: AnyCurveRequest, recorded: str | None, stored: Callable[[str], Compiled]) -> CompiledScan | None:
    """The scan that the request names, or else the one `recorded` with its dataset, if the store still has it."""
    found = None
    if request.experiment_id:
        try:
            found = stored(request.experiment_id)
        except NotFound as error:
            raise InputError("experiment_id", str(error), value=request.experiment_id) from None
        if not isinstance(found, CompiledScan):
            message = "this experiment is no scan, so it gives the fit no axis; leave this out, or use the kind rig"
            raise InputError("experiment_id", message, value=request.experiment_id)
    elif recorded and request.rows is None:
        with suppress(NotFound):
            found = stored(recorded)
    return found if isinstance(found, CompiledScan) else None


def calibrate_scan(
    request: AnyCurveRequest,
    dataset: Dataset,
    compiled: CompiledScan,
    rig: Rig,
    averages: int,
    progress: Progress | None,
) -> Fit:
    """Fit a dataset that holds so many passes through the scan, for changes to `rig`."""
    given = request.model_dump(exclude_defaults=True)
    for name in given.keys() & _NEEDLESS:
        raise InputError(name, "this dataset is of a scan, which settles that itself; leave it out", value=given[name])
    if given.get("axis") == "two_tau" and "sequence.tau_s" in compiled.scan.fields:
        raise InputError("axis", "this dataset is of a scan of τ itself; leave this out", value="two_tau")
    unit = compiled.scan.unit.lower()
    for name in given.keys() & {"start_s", "stop_s", "start_hz", "stop_hz"} - {f"start_{unit}", f"stop_{unit}"}:
        raise InputError(name, f"the scan's values are in {compiled.scan.unit}; leave this out", value=given[name])
    slack = _SLACK * (max(compiled.scan.values) - min(compiled.scan.values))
    record, warnings = scan_record(dataset, compiled, integrated=True)
    taken = {name: value for name, value in given.items() if name in Acquisition.model_fields}
    return fit_scan(
        request.kind,
        compiled,
        record,
        Acquisition(averages=averages, **taken),
        rig=rig,
        between=(given.get(f"start_{unit}", -math.inf) - slack, given.get(f"stop_{unit}", math.inf) + slack),
        stretched=given.get("stretched", False),
        baseline=getattr(request, "baseline", None),
        progress=progress,
    ).warning(*warnings)
