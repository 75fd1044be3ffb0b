"""Routes that fit datasets and give the results back."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from service.operations.calibration.requests import CalibrationRequest
from service.operations.calibration.results import Calibration
from service.routes.common.context import TheBench
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1/calibrations", tags=["calibrations"])


class ListedCalibration(Listed):
    kind: str
    values: dict[str, float | None]
    errors: dict[str, float | None]


@router.post("", status_code=201)
def create_calibration(
    request: Annotated[CalibrationRequest, Body(discriminator="kind")], response: Response, bench: TheBench
) -> Calibration:
    """Fit a dataset. The server's rig stays as it is; `rig_changes` says what to change."""
    stored = bench.calibrations.create(request, bench.checkpoint)
    response.headers["Location"] = f"{router.prefix}/{stored.id}"
    return stored


@router.get("")
def list_calibrations(bench: TheBench, paging: ThePage) -> Page[ListedCalibration]:
    """Newest first."""
    return page(bench.database, "calibrations", ListedCalibration, paging)


@router.get("/{id}")
def get_calibration(id: str, bench: TheBench) -> Calibration:
    """The same body that was answered when it was made."""
    return bench.calibrations.get(id)
