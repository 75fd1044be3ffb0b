"""Routes that take measured data in and give it back."""

from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, cast
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from pulses import InputError
from service.bodies import Body
from service.operations.datasets import AxisSummary, OriginalFile, StoredDataset
from service.routes.common.context import TheBench
from service.routes.common.dataset_input import BODIES, BYTES, from_form, from_json
from service.routes.common.downloads import Format, Table, export, streamed
from service.routes.common.json_bodies import media_type
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_IN_MEMORY_BYTES = 1 << 20


class ListedDataset(Listed):
    """A dataset in a list."""

    format: str
    shape: list[int]
    complex: bool
    axes: list[AxisSummary]
    files: list[OriginalFile]


class DatasetValues(Body):
    """The values of a dataset."""

    real: list[float]
    """Flattened, slowest axis first."""
    imag: list[float]
    """Zeros where the dataset is not complex."""


class AxisValues(Body):
    """The coordinates along one axis of a dataset."""

    values: list[float]
    """In the axis's `unit`."""


_EXPORTS: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}, "application/octet-stream": BYTES}}
}


@router.post("", status_code=201, openapi_extra={"requestBody": {"required": True, "content": BODIES}})
async def create_dataset(request: Request, response: Response, bench: TheBench) -> StoredDataset:
    """Read and keep one measurement: its files, or arrays as JSON."""
    kind = media_type(request)
    if name := next(iter(request.query_params), None):
        raise InputError(name[:80], "this route takes nothing in the address; send options as a part of the form")
    if kind == "multipart/form-data":
        async with request.form(max_files=16, max_fields=16) as form:
            stored = await run_in_threadpool(from_form, bench.datasets, form)
    elif kind == "application/json":
        with SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
            body = UploadFile(cast(BinaryIO, file))  # it writes to the disk away from the event loop
            async for piece in request.stream():
                await body.write(piece)
            stored = await run_in_threadpool(from_json, bench.datasets, file)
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
    imag = values.imag if np.iscomplexobj(values) else np.broadcast_to(0.0, values.shape)
    return export(Table.of(real=values.real, imag=imag), format, f"dataset-{id}")


@router.get("/{id}/axes/{index}", response_model=AxisValues, responses=_EXPORTS)
def get_dataset_axis(id: str, index: int, bench: TheBench, format: Format = "json") -> StreamingResponse:
    """The values of one of `axes`, counted from 0."""
    return export(Table.of(values=bench.datasets.axis(id, index).values), format, f"dataset-{id}-axis-{index}")


@router.get(
    "/{id}/files/{index}", response_class=Response, responses={200: {"content": {"application/octet-stream": BYTES}}}
)
def get_dataset_file(id: str, index: int, bench: TheBench) -> Response:
    """One of `files`, counted from 0, byte for byte as it came."""
    file, pieces = bench.datasets.original(id, index)
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.name, safe='')}",
        "X-Content-Type-Options": "nosniff",
        "Content-Length": str(file.size_bytes),
    }
    return streamed(pieces, "application/octet-stream", headers)
