"""The route of the simulated digitiser."""

from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Response

from service.bodies import Body
from service.operations.simulator import AcquireRequest
from service.routes.common.context import TheBench
from service.routes.common.dataset_input import GivenAxis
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


class ScanRecord(Body):
    """A record for each point of a scan. It can be posted as a dataset unchanged."""

    axes: list[GivenAxis]
    """The scan's values, and then the middle of each sample, counted from the start of the point's first window."""
    real: list[float]
    """I: all the samples of the first point, then those of the next."""
    imag: list[float]
    """Q likewise."""
    averages: int
    experiment_id: str


@router.post("/acquire", response_model=DigitiserRecord | ScanRecord)
def acquire(bench: TheBench, request: AcquireRequest | None = None) -> Response:
    """What a digitiser would record while the simulated AWG plays. With its outputs off, that is only noise."""
    request = request or AcquireRequest()
    record, loaded = bench.simulator.acquire(request, bench.checkpoint)
    values, scalars = record.values.ravel(), dict[str, Any](averages=request.averages)
    if loaded and loaded.scan:
        scan, table = loaded.scan.scan, Table.of(real=values.real, imag=values.imag)
        scalars["experiment_id"] = loaded.experiment_id
        scalars["axes"] = [
            {"name": scan.fields[0], "unit": scan.unit, "values": scan.values},
            {"name": "time", "unit": "s", "values": record.time_s.tolist()},
        ]
    else:
        table = Table.of(time_s=record.time_s, i=values.real, q=values.imag)
    return export(replace(table, scalars=scalars), "json", "record")
