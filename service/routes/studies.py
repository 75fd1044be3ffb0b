"""Routes for maps and sweeps."""

from typing import Annotated

from fastapi import APIRouter, Header, Response

from service.operations.jobs import Job
from service.operations.maps import MapRequest, PulseMapFigures, map_pulse
from service.operations.sweeps import SweepFigures, SweepRequest, plan_sweep, run_sweep
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json
from service.routes.common.json_bodies import JsonRoute
from service.routes.guards.admission import prefers_a_job
from service.routes.jobs import accepted

router = APIRouter(prefix="/v1", tags=["studies"], route_class=JsonRoute)


@router.post("/maps", response_model=PulseMapFigures)
def create_map(request: MapRequest, bench: TheBench) -> Response:
    """A pulse's fidelity and excitation over offset and coupling. Touches no hardware and stores nothing."""
    return as_json(map_pulse(bench.rig, bench.designs, request, bench.checkpoint))


@router.post("/sweeps", response_model=SweepFigures, responses={202: {"model": Job}})
def create_sweep(request: SweepRequest, bench: TheBench, prefer: Annotated[str, Header()] = "") -> Response:
    """A prediction over one or two numeric fields. Touches no hardware. `Prefer: respond-async` gives a job."""
    plan = plan_sweep(bench.rig, bench.designs, request)
    if prefers_a_job(prefer):
        return accepted(bench.jobs.submit("sweep", lambda: None, lambda job: run_sweep(plan, job.checkpoint)))
    return as_json(run_sweep(plan, bench.checkpoint))
