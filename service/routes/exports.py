"""The route that hands an experiment to a system that echodrive does not drive."""

from fastapi import APIRouter, Response

from service.operations.exports import exported
from service.routes.common.context import TheBench
from service.routes.common.downloads import attachment

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])

_ZIP = "application/zip"


@router.get("/{id}/files", response_class=Response, responses={200: {"content": {_ZIP: {}}}})
def get_files(id: str, bench: TheBench) -> Response:
    """A zip of what a `bruker-spinjet`, `zi-hdawg` or `qm-opx` loads, checked against the server's own rig."""
    name, content = exported(bench.rig, id, bench.experiments)
    return attachment(content, name, _ZIP)
