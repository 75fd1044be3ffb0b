"""Routes of the tune-up, which asks for experiments and is told their records."""

from fastapi import APIRouter, Response

from service.operations.tuneup.bodies import RecordRequest, State, Tuneup, TuneupProgress, TuneupReport, TuneupRequest
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json, attachment
from service.routes.common.json_bodies import JsonRoute
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1/tuneups", tags=["tune-ups"], route_class=JsonRoute)

_TOML = "application/toml"


class ListedTuneup(Listed):
    """A tune-up in a list."""

    state: State
    progress: TuneupProgress


@router.post("", status_code=202, response_model=Tuneup)
def create_tuneup(bench: TheBench, request: TuneupRequest | None = None) -> Response:
    """Start a tune-up. It never touches the hardware, and never changes the server's rig."""
    return _accepted(bench.tuneups.start(request or TuneupRequest()))


@router.get("")
def list_tuneups(bench: TheBench, paging: ThePage) -> Page[ListedTuneup]:
    """Newest first."""
    return page(bench.database, "tuneups", ListedTuneup, paging)


@router.get("/{id}", response_model=Tuneup)
def get_tuneup(id: str, bench: TheBench) -> Response:
    """Its state, with the experiment that it waits for, its result, or why it failed."""
    return as_json(bench.tuneups.body(id))


@router.post("/{id}/records", status_code=202, response_model=Tuneup)
def tell_tuneup(id: str, record: RecordRequest, bench: TheBench) -> Response:
    """Give it the record of `next`. If its fit refuses the record, it is `waiting` again and `error` says why."""
    return _accepted(bench.tuneups.tell(id, record))


@router.get("/{id}/report", response_model=TuneupReport)
def get_tuneup_report(id: str, bench: TheBench) -> Response:
    """Each step so far, with its reason, its data, its fit and what it found."""
    return as_json(bench.tuneups.report(id))


@router.get("/{id}/rig", response_class=Response, responses={200: {"content": {_TOML: {}}}})
def get_tuneup_rig(id: str, bench: TheBench) -> Response:
    """The calibrated rig as a file for `echodrive serve --rig`, once the tune-up is done."""
    return attachment(memoryview(bench.tuneups.rig_file(id).encode()), "tuned-rig.toml", _TOML)


@router.delete("/{id}", response_model=Tuneup, responses={204: {"description": "It was erased"}})
def cancel_tuneup(id: str, bench: TheBench, erase: bool = False) -> Response:
    """End it now. Its report stays, and one that has ended is left as it is.

    With `erase`, delete one that has ended, with its report and its rig file. Its experiments and datasets stay.
    """
    if erase:  # never implied: a request to cancel may arrive just after the tune-up is done
        bench.tuneups.erase(id)
        return Response(status_code=204)
    bench.tuneups.cancel(id)
    return as_json(bench.tuneups.body(id))


def _accepted(tuneup: Tuneup) -> Response:
    return as_json(tuneup, 202, f"{router.prefix}/{tuneup.id}")
