"""Routes that fit datasets and give the results back."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from service.operations.calibration.requests import CalibrationRequest
from service.operations.calibration.results import Calibration
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json
from service.routes.common.json_bodies import JsonRoute
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1/calibrations", tags=["calibrations"], route_class=JsonRoute)


class ListedCalibration(Listed):
    """A calibration in a list."""

    kind: str
    values: dict[str, float | None]
    errors: dict[str, float | None]


@router.post("", status_code=201, response_model=Calibration)
def create_calibration(request: Annotated[CalibrationRequest, Body(discriminator="kind")], bench: TheBench) -> Response:
    """Fit a dataset. The server's rig stays as it is; `rig_changes` says what to change."""
    stored = bench.calibrations.create(request, bench.checkpoint)
    return as_json(stored, 201, f"{router.prefix}/{stored.id}")


@router.get("")
def list_calibrations(bench: TheBench, paging: ThePage) -> Page[ListedCalibration]:
    """Newest first."""
    return page(bench.database, "calibrations", ListedCalibration, paging)


@router.get("/{id}", response_model=Calibration)
def get_calibration(id: str, bench: TheBench) -> Response:
    """The same body that was answered when it was made."""
    return as_json(bench.calibrations.get(id))
