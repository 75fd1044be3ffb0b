"""Calibrations: fit, keep, and fetch again."""

from contextlib import suppress
from typing import TypeVar

from drivers import Dataset
from pulses import InputError, Rig
from pulses.progress import Progress
from service.operations.calibration.kinds import calibrate
from service.operations.calibration.requests import CalibrationRequest, Measured, RigRequest
from service.operations.calibration.results import Calibration
from service.operations.calibration.rig import calibrate_rig
from service.operations.calibration.scans import scan_for
from service.operations.datasets import Datasets
from service.operations.experiments import Experiments
from service.refusals import NotFound
from service.store import Database, new_id, now

_Measured = TypeVar("_Measured", bound=Measured)


class Calibrations:
    """The stored calibrations of one service."""

    def __init__(self, rig: Rig, database: Database, datasets: Datasets, experiments: Experiments) -> None:
        self._rig, self._database, self._datasets, self._experiments = rig, database, datasets, experiments

    def create(self, request: CalibrationRequest, progress: Progress) -> Calibration:
        """Fit the request's dataset, and keep the result.

        Raises:
            InputError: The fit is refused. Nothing is kept then.
        """
        if isinstance(request, RigRequest):
            fit = calibrate_rig(self._with_averages(request), self._rig, self._experiments, self._dataset, progress)
        else:
            dataset, said = self._dataset(request.dataset_id), self._datasets.describe(request.dataset_id)
            scan = scan_for(request, said.experiment_id, self._experiments.shot)
            fit = calibrate(request, dataset, self._rig, scan=scan, averages=said.averages or 1, progress=progress)
        stored = Calibration.of(request, fit, id=new_id(), created=now())
        summary = stored.model_dump_json(include={"kind", "values", "errors"})
        self._database.put(
            "calibrations", id=stored.id, created=stored.created, summary=summary, body=stored.model_dump_json()
        )
        return stored

    def get(self, key: str) -> Calibration:
        """The stored calibration with that id."""
        return Calibration.model_validate_json(self._database.get("calibrations", key, "body"))

    def _with_averages(self, request: RigRequest) -> RigRequest:
        """A record for which the request gives no `averages` gets its dataset's. `_dataset` refuses an unknown one."""

        def settled(measured: _Measured) -> _Measured:
            with suppress(NotFound):
                if "averages" not in measured.model_fields_set:
                    averages = self._datasets.describe(measured.dataset_id).averages or 1
                    return measured.model_copy(update={"averages": averages})
            return measured

        return settled(request).model_copy(update={"more": tuple(map(settled, request.more))})

    def _dataset(self, key: str) -> Dataset:
        try:
            return self._datasets.get(key)
        except NotFound as error:
            raise InputError("dataset_id", f"{error}; GET /v1/datasets lists them", value=key) from None
