"""The only routes that touch the instrument."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Request
from pydantic import ValidationError

from pulses import InputError
from service.instrument.bodies import AwgStatus, Started, StartRequest, Upload
from service.instrument.clearance import cleared_playlist, loaded_with, other_rig_warnings
from service.instrument.journal import Action
from service.instrument.owner import Ticket
from service.operations.json_input import parse_json
from service.refusals import invalid
from service.routes.common.context import TheBench
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1", tags=["awg"])

# The server's usual threads may all be waiting for a locked store, so these two routes have threads of their own.
_STARTS, _LOOKS = ThreadPoolExecutor(4, "start"), ThreadPoolExecutor(4, "look")
_LONGEST_START_BODY = 10_000
"""Bytes. A real one has about 100, and this one is parsed on the thread that also takes a stop."""
_START_BODY = {"required": False, "content": {"application/json": {"schema": StartRequest.model_json_schema()}}}


async def _ticket(bench: TheBench) -> Ticket:
    return bench.owner.ticket()


TheTicket = Annotated[Ticket, Depends(_ticket)]


@router.post("/experiments/{id}/upload")
def upload_experiment(id: str, bench: TheBench, ticket: TheTicket) -> Upload:
    """Check the waveform against the server's own rig, load it and read it back. The outputs are off afterwards."""
    shot = bench.experiments.shot(id)
    upload = bench.owner.upload(loaded_with(id, shot), cleared_playlist(bench.rig, shot), ticket)
    return upload.model_copy(update={"warnings": [*other_rig_warnings(bench.rig, shot), *upload.warnings]})


@router.get("/awg")
async def get_awg(bench: TheBench) -> AwgStatus:
    """Ask the instrument for its state."""
    return await asyncio.wrap_future(_LOOKS.submit(bench.owner.status))


@router.post("/awg/start", openapi_extra={"requestBody": _START_BODY})
async def start_awg(connection: Request, bench: TheBench, ticket: TheTicket) -> Started:
    """Switch the outputs on and play the verified upload at each trigger. Closing the connection calls it off."""
    request = _start_request(await connection.body())

    async def abandon_on_disconnect() -> None:
        while (await connection.receive())["type"] != "http.disconnect":
            pass
        bench.owner.abandon(ticket)

    watcher = asyncio.create_task(abandon_on_disconnect())
    try:
        return await asyncio.wrap_future(_STARTS.submit(bench.owner.start, request, ticket))
    except asyncio.CancelledError:
        bench.owner.abandon(ticket)
        raise
    finally:
        watcher.cancel()


def _start_request(body: bytes) -> StartRequest:
    """Clients that predate the body send any empty value under any content type, so FastAPI's parsing is too strict."""
    if len(body) > _LONGEST_START_BODY:
        raise InputError("body", f"it is over {_LONGEST_START_BODY} bytes", limit=_LONGEST_START_BODY)
    given = parse_json(body, "body") if body.strip() else None
    try:
        return StartRequest.model_validate({} if given in (None, [], "") else given)
    except ValidationError as error:
        raise invalid(error, given, StartRequest) from None


@router.post("/awg/stop")
async def stop_awg(bench: TheBench) -> AwgStatus:
    """Switch the outputs off, and call off any upload or start. If the AWG is silent, the service keeps trying."""
    stopping = bench.owner.stop()
    bench.budget.make_way_for(stopping)
    return await asyncio.wrap_future(stopping)


class LoggedAction(Listed):
    """One thing that was done to the instrument."""

    action: Action
    experiment_id: str | None
    resource: str | None = None
    """The instrument's address."""
    reason: str | None = None
    """Why a stop was made."""
    stop_after_s: float | None = None
    outcome: Literal["done", "failed", "unknown"]
    """`unknown` while it is under way, or if the service did not outlive it."""
    error: str | None = None
    duration_s: float | None = None
    transferred: bool | None = None


@router.get("/awg/log")
def get_awg_log(bench: TheBench, paging: ThePage) -> Page[LoggedAction]:
    """Everything that was done to the instrument, newest first."""
    bench.owner.journal.flush()
    return page(bench.database, "actions", LoggedAction, paging)
