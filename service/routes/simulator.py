"""The route of the simulated digitiser."""

from dataclasses import replace

from fastapi import APIRouter, Response

from service.bodies import Body
from service.operations.simulator import AcquireRequest
from service.routes.common.context import TheBench
from service.routes.common.downloads import Table, export
from service.routes.common.json_bodies import JsonRoute

router = APIRouter(prefix="/v1/simulator", tags=["simulator"], route_class=JsonRoute)


class DigitiserRecord(Body):
    """It can be posted as a dataset unchanged."""

    time_s: list[float]
    """The middle of each sample, on the waveform's clock."""
    i: list[float]
    q: list[float]
    averages: int


@router.post("/acquire", response_model=DigitiserRecord)
def acquire(bench: TheBench, request: AcquireRequest | None = None) -> Response:
    """What a digitiser would record while the simulated AWG plays. With its outputs off, that is only noise."""
    request = request or AcquireRequest()
    record = bench.simulator.acquire(request, bench.checkpoint)
    table = Table.of(time_s=record.time_s, i=record.values.real, q=record.values.imag)
    return export(replace(table, scalars={"averages": request.averages}), "json", "record")
