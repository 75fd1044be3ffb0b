"""One function for each kind of calibration. Each gives a `Fit`."""

from typing import assert_never

from drivers import Dataset
from pulses import CompiledScan, Fit, InputError, Rig, fit_nutation, fit_resonator, fit_ring_down, fit_t1, fit_t2
from pulses.analysis import FitRefused
from pulses.progress import Progress
from service.operations.calibration.curves import curve_of
from service.operations.calibration.requests import (
    AnyCurveRequest,
    CurveRequest,
    NutationRequest,
    ResonatorRequest,
    T1Request,
    T2Request,
)
from service.operations.calibration.scans import calibrate_scan
from service.refusals import InvalidInput
from service.rig.sources import changed_rig

_LINEAR_UNITS = (None, "1", "index", "%")
"""The units in which an axis can be proportional to the AWG's volts."""


def calibrate(
    request: AnyCurveRequest,
    dataset: Dataset,
    rig: Rig,
    source: str = "dataset_id",
    *,
    scan: CompiledScan | None = None,
    averages: int = 1,
    progress: Progress | None = None,
) -> Fit:
    """Fit a dataset as the request says.

    Args:
        request: The kind of calibration and its settings.
        dataset: The measurement.
        rig: The server's rig. The request's own changes are laid over it.
        source: The field that a refusal of the data names.
        scan: The scan that the dataset is a record of, from `scan_for`.
        averages: The passes through that scan.
        progress: Called while a scan's model is solved. It may raise to abandon the work.

    Raises:
        InputError: The data cannot be fitted, or the result is one that no rig can have.
    """
    rig = changed_rig(rig, request.rig)
    try:
        fit = calibrate_scan(request, dataset, scan, rig, averages, progress) if scan else _fit(request, dataset, rig)
    except InputError as error:
        if isinstance(error, FitRefused) or error.field == "dataset_id":
            raise InputError(source, error.message, value=error.value, limit=error.limit) from None
        raise
    try:
        changed_rig(rig, fit.rig_changes)
    except InvalidInput as error:
        message = f"the fit gives what no rig can have ({error}); check the unit of the axis"
        raise InputError(source, message, value=error.value, limit=error.limit) from None
    return fit.warning(*dataset.warnings)


def _fit(request: AnyCurveRequest, dataset: Dataset, rig: Rig) -> Fit:
    unused = ["time_zero", "time_offset_s", *["if_hz"] * (request.kind != "resonator")]
    _refuse_unused(request, "no record of a stored scan", *unused)
    match request:
        case ResonatorRequest():
            return _resonator(request, dataset, rig)
        case T2Request():
            return _t2(request, dataset, rig)
        case T1Request():
            return _t1(request, dataset, rig)
        case NutationRequest():
            return _nutation(request, dataset, rig)
        case _:
            assert_never(request)


def _resonator(request: ResonatorRequest, dataset: Dataset, rig: Rig) -> Fit:
    curve = curve_of(dataset, request, ("Hz", "s"), of_echoes=False).between(request.start_hz, request.stop_hz, "Hz")
    curve.needs("Hz", "s")
    if curve.unit == "Hz":
        _refuse_unused(request, "a frequency sweep", "if_hz", "detector")
        fit = fit_resonator(
            curve.x, curve.signal, request.geometry, through_level=request.through_level, port=request.port, rig=rig
        )
    else:
        _refuse_unused(request, "a ring-down", "through_level", "port")
        start_s = None if request.start_s is None else float(curve.x.min())
        fit = fit_ring_down(
            curve.x, curve.signal, start_s=start_s, if_hz=request.if_hz or 0, detector=request.detector, rig=rig
        )
    return fit.after(*curve.notes)


def _t2(request: T2Request, dataset: Dataset, rig: Rig) -> Fit:
    curve = curve_of(dataset, request, ("s",))
    curve.needs("s")
    axis = request.axis or ("tau" if curve.name == "sequence.tau_s" else None)
    if axis is None:
        message = (
            "say whether the dataset's axis is tau or two_tau, a factor of 2 in T2; or name its scan as experiment_id"
        )
        raise InputError("axis", message)
    return fit_t2(
        curve.x,
        curve.signal,
        axis,
        stretched=request.stretched,
        baseline=request.baseline is not False,
        axis_offset_s=request.axis_offset_s,
        train=request.train,
        echoes=request.echoes,
        rig=rig,
    ).after(*curve.notes)


def _t1(request: T1Request, dataset: Dataset, rig: Rig) -> Fit:
    curve = curve_of(dataset, request, ("s",))
    curve.needs("s")
    fit = fit_t1(curve.x, curve.signal, stretched=request.stretched, axis_offset_s=request.axis_offset_s, rig=rig)
    return fit.after(*curve.notes)


def _nutation(request: NutationRequest, dataset: Dataset, rig: Rig) -> Fit:
    curve = curve_of(dataset, request, ("s", "V"))
    if request.volts_per_unit is None:
        curve.needs("s", "V", advice=", or give volts_per_unit for an amplitude on a linear scale")
    elif curve.unit not in _LINEAR_UNITS:
        message = f"it is for an amplitude on a plain linear scale, and the axis {curve.name!r} is in {curve.unit}"
        raise InputError("volts_per_unit", message, value=request.volts_per_unit)
    return fit_nutation(
        curve.x * (request.volts_per_unit or 1),
        curve.signal,
        "duration" if curve.unit == "s" else "amplitude",
        volts=request.volts,
        duration_s=request.duration_s,
        rig=rig,
    ).after(*curve.notes)


def _refuse_unused(request: CurveRequest, what: str, *names: str) -> None:
    for name in names:
        if (value := getattr(request, name)) != type(request).model_fields[name].default:
            raise InputError(name, f"this dataset is {what}, to which it does not apply; leave it out", value=value)
