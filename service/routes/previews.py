"""The route that predicts without storing."""

from fastapi import APIRouter, Response

from service.operations.experiment_bodies import ExperimentRequest
from service.operations.previews import Preview, preview
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json
from service.routes.common.json_bodies import JsonRoute

router = APIRouter(prefix="/v1/previews", tags=["experiments"], route_class=JsonRoute)


@router.post("", response_model=Preview)
def create_preview(request: ExperimentRequest, bench: TheBench) -> Response:
    """An experiment's figures and curves, beside those of square and ideal pulses.

    Touches no hardware and stores nothing. Closing the connection abandons the work.
    """
    return as_json(preview(bench.experiments, request, bench.checkpoint))
