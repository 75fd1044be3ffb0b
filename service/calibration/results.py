"""What a calibration answers, and how it is kept."""

from typing import Any, Self

import numpy as np

from drivers import Dataset
from pulses import InputError, Rig
from pulses.fits.result import Fit
from service.bodies import VERSION, Body
from service.calibration.kinds import calibrate
from service.calibration.requests import CalibrationRequest, RigRequest
from service.calibration.rig import calibrate_rig
from service.errors import NotFound
from service.store.database import Database, new_id, now
from service.work.datasets import Datasets
from service.work.experiments import Experiments


class FittedCurve(Body):
    """The points that were fitted, and the model at each. The imaginary parts are null for a real curve."""

    x_name: str
    """With its unit, such as `two_tau_s`."""
    x: list[float]
    measured: list[float]
    fitted: list[float]
    measured_imag: list[float] | None
    fitted_imag: list[float] | None


class CalibrationResult(Body):
    """Fitted values, and the rig fields to change."""

    kind: str
    values: dict[str, float | None]
    """Null where these data cannot give the value."""
    errors: dict[str, float | None]
    """One standard deviation of each value."""
    rig_changes: dict[str, Any]
    """Can be posted as a request's `rig`. The server's rig stays as it is."""
    residual_rms: float
    reduced_chi2: float
    """Near 1 if the residual is white noise."""
    notes: list[str]
    """What was done to the data, in order."""
    warnings: list[str]
    curve: FittedCurve
    request: CalibrationRequest
    echodrive_version: str

    @classmethod
    def of(cls, request: CalibrationRequest, fit: Fit, **more: str) -> Self:
        is_complex = np.iscomplexobj(fit.measured)
        curve = FittedCurve(
            x_name=fit.x_name,
            x=fit.x.tolist(),
            measured=fit.measured.real.tolist(),
            fitted=fit.fitted.real.tolist(),
            measured_imag=fit.measured.imag.tolist() if is_complex else None,
            fitted_imag=fit.fitted.imag.tolist() if is_complex else None,
        )
        added = {"kind": request.kind, "curve": curve, "request": request, "echodrive_version": VERSION}
        return cls.model_validate(vars(fit) | added | more)


class Calibration(CalibrationResult):
    """A stored calibration."""

    id: str
    created: str


class Calibrations:
    def __init__(self, rig: Rig, database: Database, datasets: Datasets, experiments: Experiments) -> None:
        self._rig, self._database, self._datasets, self._experiments = rig, database, datasets, experiments

    def create(self, request: CalibrationRequest) -> Calibration:
        """A fit that is refused raises `InputError`, and is not kept."""
        if isinstance(request, RigRequest):
            fit = calibrate_rig(request, self._rig, self._experiments, self._dataset)
        else:
            fit = calibrate(request, self._dataset(request.dataset_id), self._rig)
        stored = Calibration.of(request, fit, id=new_id(), created=now())
        summary = stored.model_dump_json(include={"kind", "values", "errors"})
        self._database.put(
            "calibrations", id=stored.id, created=stored.created, summary=summary, body=stored.model_dump_json()
        )
        return stored

    def get(self, key: str) -> Calibration:
        return Calibration.model_validate_json(self._database.get("calibrations", key, "body"))

    def _dataset(self, key: str) -> Dataset:
        try:
            return self._datasets.get(key)
        except NotFound as error:
            raise InputError("dataset_id", f"{error}; GET /v1/datasets lists them", value=key) from None
