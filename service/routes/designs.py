"""Routes that make designs and look after them."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body, Response

from pulses import DesignFailed, DesignProgress
from pulses.spec import Spec
from service.operations.designs import DesignRequest, Name, StoredDesign
from service.operations.jobs import Cancelled, Control, Job, JobProgress
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json
from service.routes.common.json_bodies import JsonRoute
from service.routes.common.paging import Listed, Page, ThePage, page
from service.routes.jobs import accepted

router = APIRouter(prefix="/v1/designs", tags=["designs"], route_class=JsonRoute)


class ListedDesign(Listed):
    """A design in a list."""

    name: str | None
    goal: Literal["echo", "rotation"]
    objective: str | None
    snr: float | None
    fidelity: float | None
    stopped: str | None


class Renaming(Spec):
    """A new name for a design, or null for none."""

    name: Name | None


@router.post("", status_code=202, response_model=Job)
def create_design(request: Annotated[DesignRequest, Body(discriminator="goal")], bench: TheBench) -> Response:
    """Start an optimisation. The job's result is the design; cancelling keeps the best so far."""

    def work(control: Control) -> StoredDesign:
        def watch(progress: DesignProgress) -> bool:
            return control.report(JobProgress.model_validate(progress))

        try:
            stored = bench.designs.create(request, watch)
        except DesignFailed as failure:
            control.partial = failure.best
            raise
        if stored.stopped == "cancelled":
            control.partial = stored
            raise Cancelled
        return stored

    return accepted(bench.jobs.submit("design", lambda: bench.designs.check(request), work))


@router.get("")
def list_designs(bench: TheBench, paging: ThePage) -> Page[ListedDesign]:
    """Newest first."""
    return page(bench.database, "designs", ListedDesign, paging)


@router.get("/{id}", response_model=StoredDesign)
def get_design(id: str, bench: TheBench) -> Response:
    """By its id or its name."""
    return as_json(bench.designs.get(id))


@router.patch("/{id}")
def rename_design(id: str, renaming: Renaming, bench: TheBench) -> StoredDesign:
    """Give it another name, or none."""
    return bench.designs.rename(id, renaming.name)
