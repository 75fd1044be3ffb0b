"""The route that predicts without storing."""

from anyio import from_thread
from fastapi import APIRouter, Request, Response

from service.bodies import ExperimentRequest
from service.operations.previews import Preview, preview
from service.refusals.exceptions import Conflict
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json

router = APIRouter(prefix="/v1/previews", tags=["experiments"])


@router.post("", response_model=Preview)
def create_preview(request: ExperimentRequest, bench: TheBench, connection: Request) -> Response:
    """An experiment's figures and curves, beside those of square and ideal pulses.

    Touches no hardware and stores nothing. Closing the connection abandons the work.
    """

    def checkpoint(share: float) -> None:
        bench.checkpoint(share)
        if from_thread.run(connection.is_disconnected):
            raise Conflict("the client has gone, so the preview was abandoned")

    found = preview(bench.experiments, request, checkpoint)
    return as_json(found)
