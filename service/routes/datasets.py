"""Routes that take measured data in and give it back."""

from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from pulses import InputError
from service.bodies import Body
from service.operations.datasets import AxisSummary, OriginalFile, StoredDataset
from service.routes.common.context import TheBench
from service.routes.common.dataset_input import BODIES, BYTES, from_form, from_json
from service.routes.common.downloads import Format, Table, export
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])


class ListedDataset(Listed):
    format: str
    shape: list[int]
    complex: bool
    axes: list[AxisSummary]
    files: list[OriginalFile]


class DatasetValues(Body):
    real: list[float]
    """Flattened, slowest axis first."""
    imag: list[float]
    """Zeros where the dataset is not complex."""


class AxisValues(Body):
    values: list[float]
    """In the axis's `unit`."""


_EXPORTS: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}, "application/octet-stream": BYTES}}
}


@router.post("", status_code=201, openapi_extra={"requestBody": {"required": True, "content": BODIES}})
async def create_dataset(request: Request, response: Response, bench: TheBench) -> StoredDataset:
    """Read and keep one measurement: its files, or arrays as JSON."""
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if name := next(iter(request.query_params), None):
        raise InputError(name[:80], "this route takes nothing in the address; send options as a part of the form")
    if kind == "multipart/form-data":
        async with request.form(max_files=16, max_fields=16) as form:
            stored = await run_in_threadpool(from_form, bench.datasets, form)
    elif kind == "application/json":
        stored = await run_in_threadpool(from_json, bench.datasets, await request.body())
    else:
        raise InputError("body", "send files as multipart/form-data, or arrays with Content-Type: application/json")
    response.headers["Location"] = f"{router.prefix}/{stored.id}"
    return stored


@router.get("")
def list_datasets(bench: TheBench, paging: ThePage) -> Page[ListedDataset]:
    """Newest first."""
    return page(bench.database, "datasets", ListedDataset, paging)


@router.get("/{id}")
def get_dataset(id: str, bench: TheBench) -> StoredDataset:
    """Its shape, axes and files, and how it was read."""
    return bench.datasets.describe(id)


@router.get("/{id}/data", response_model=DatasetValues, responses=_EXPORTS)
def get_dataset_values(id: str, bench: TheBench, format: Format = "json") -> StreamingResponse:
    """Its values, flattened with the slowest axis first."""
    values = bench.datasets.get(id).values.ravel()
    return export(Table.of(real=values.real, imag=values.imag), format, f"dataset-{id}")


@router.get("/{id}/axes/{index}", response_model=AxisValues, responses=_EXPORTS)
def get_dataset_axis(id: str, index: int, bench: TheBench, format: Format = "json") -> StreamingResponse:
    """The values of one of `axes`, counted from 0."""
    return export(Table.of(values=bench.datasets.axis(id, index).values), format, f"dataset-{id}-axis-{index}")


@router.get(
    "/{id}/files/{index}", response_class=Response, responses={200: {"content": {"application/octet-stream": BYTES}}}
)
def get_dataset_file(id: str, index: int, bench: TheBench) -> Response:
    """One of `files`, counted from 0, byte for byte as it came."""
    name, data = bench.datasets.original(id, index)
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}",
        "X-Content-Type-Options": "nosniff",
    }
    return Response(data, media_type="application/octet-stream", headers=headers)
