"""The only routes that touch the instrument."""

import asyncio
from typing import Literal

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool

from service.instrument.clearance import cleared_playlist, loaded_with, upload_warnings
from service.instrument.journal import Action
from service.instrument.owner import AwgStatus
from service.routes.common.context import TheBench
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1", tags=["awg"])


class Upload(AwgStatus):
    """The instrument after a verified upload."""

    verified: bool
    transferred: bool
    """False if the instrument proved to hold this waveform already."""
    warnings: list[str]


@router.post("/experiments/{id}/upload")
def upload_experiment(id: str, bench: TheBench) -> Upload:
    """Check the waveform against the server's own rig, load it and read it back. Outputs stay off."""
    shot = bench.experiments.shot(id)
    status, transferred = bench.owner.upload(loaded_with(id, shot), cleared_playlist(bench.rig, shot))
    warnings = upload_warnings(bench.rig, shot)
    return Upload(**dict(status), verified=status.experiment_id == id, transferred=transferred, warnings=warnings)


@router.get("/awg")
def get_awg(bench: TheBench) -> AwgStatus:
    """Ask the instrument for its state."""
    return bench.owner.status()


@router.post("/awg/start")
async def start_awg(bench: TheBench) -> AwgStatus:
    """Switch the outputs on and play the verified upload at each trigger."""
    return await run_in_threadpool(bench.owner.start, bench.owner.last_stop)


@router.post("/awg/stop")
async def stop_awg(bench: TheBench) -> AwgStatus:
    """Switch the outputs off. Never refused: it cancels an upload that is under way."""
    return await asyncio.wrap_future(bench.stopper.submit(bench.owner.stop))


class LoggedAction(Listed):
    action: Action
    experiment_id: str | None
    outcome: Literal["done", "failed", "unknown"]
    """`unknown` while it is under way, or if the service did not outlive it."""
    error: str | None = None
    duration_s: float | None = None
    transferred: bool | None = None


@router.get("/awg/log")
def get_awg_log(bench: TheBench, paging: ThePage) -> Page[LoggedAction]:
    """Everything that was done to the instrument, newest first."""
    bench.journal.flush()
    return page(bench.database, "actions", LoggedAction, paging)
