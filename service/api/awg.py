"""The only routes that touch the instrument."""

import asyncio

from fastapi import APIRouter

from service.api.context import TheBench
from service.hardware.clearance import cleared_playlist, upload_warnings
from service.hardware.owner import AwgStatus

router = APIRouter(prefix="/v1", tags=["awg"])


class Upload(AwgStatus):
    """The instrument after a verified upload."""

    verified: bool
    warnings: list[str]


@router.post("/experiments/{id}/upload")
def upload_experiment(id: str, bench: TheBench) -> Upload:
    """Check the waveform against the server's own rig, load it and read it back. Outputs stay off."""
    shot = bench.experiments.shot(id)
    status = bench.owner.upload(id, cleared_playlist(bench.rig, shot))
    return Upload(**status.model_dump(), verified=status.experiment_id == id, warnings=upload_warnings(bench.rig, shot))


@router.get("/awg")
def get_awg(bench: TheBench) -> AwgStatus:
    """Ask the instrument for its state."""
    return bench.owner.status()


@router.post("/awg/start")
def start_awg(bench: TheBench) -> AwgStatus:
    """Switch the outputs on and play the verified upload at each trigger."""
    return bench.owner.start()


@router.post("/awg/stop")
async def stop_awg(bench: TheBench) -> AwgStatus:
    """Switch the outputs off. Never refused: it cancels an upload that is under way."""
    return await asyncio.wrap_future(bench.stopper.submit(bench.owner.stop))
