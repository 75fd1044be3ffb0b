"""Routes that take measured data in and give it back."""

import json
import math
from pathlib import PureWindowsPath
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field, ValidationError
from starlette.datastructures import FormData, UploadFile

from drivers import Axis, Dataset, ReadOptions
from drivers.files.options import Unit
from drivers.files.read import checked
from drivers.text import decode_text
from pulses import InputError
from pulses.spec.base import Real, Spec, Whole
from service.bodies import Body
from service.errors import invalid
from service.http.context import TheBench
from service.http.exports import Format, Table, export
from service.http.paging import Listed, Page, ThePage, page
from service.work.datasets import AxisSummary, Datasets, OriginalFile, StoredDataset, as_input_error

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

Numbers = Annotated[list[Real], Field(min_length=1, fail_fast=True)]
_BYTES = {"schema": {"type": "string", "format": "binary"}}


class TimeRecord(Spec):
    """One record of a digitiser."""

    time_s: Numbers
    i: Numbers
    q: Numbers | None = None
    averages: Annotated[Whole, Field(ge=1, le=10**12)] | None = None
    """Shots or phase cycles in it, for comparisons that do not say."""

    def dataset(self) -> Dataset:
        return _dataset([Axis("time", "s", np.array(self.time_s))], i=self.i, q=self.q)


class GivenAxis(Spec):
    name: Annotated[str, Field(min_length=1, max_length=100)]
    unit: Unit
    values: Numbers


class GivenArrays(Spec):
    """Values along any axes."""

    axes: Annotated[list[GivenAxis], Field(min_length=1, max_length=8)]
    """Slowest first."""
    real: Numbers
    """Flattened, slowest axis first."""
    imag: Numbers | None = None

    def dataset(self) -> Dataset:
        return _dataset([Axis(a.name, a.unit, np.array(a.values)) for a in self.axes], real=self.real, imag=self.imag)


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


def _schema(model: type[Spec] | type[ReadOptions]) -> Any:
    """With the models inside it written out, since this route's bodies are not among the document's components."""
    whole = model.model_json_schema()

    def inline(part: Any) -> Any:
        if isinstance(part, dict):
            if "$ref" in part:
                return inline(whole["$defs"][part["$ref"].rpartition("/")[2]])
            return {key: inline(value) for key, value in part.items() if key != "$defs"}
        return [inline(item) for item in part] if isinstance(part, list) else part

    return inline(whole)


_BODIES = {
    "multipart/form-data": {
        "schema": {
            "type": "object",
            "required": ["files"],
            "additionalProperties": False,
            "properties": {
                "files": {"type": "array", "minItems": 1, "items": _BYTES["schema"]},
                "options": _schema(ReadOptions),
            },
        },
        "encoding": {"options": {"contentType": "application/json"}},
    },
    "application/json": {
        "schema": {
            "oneOf": [_schema(TimeRecord), _schema(GivenArrays)],
            "examples": [{"time_s": [0, 1e-6, 2e-6], "i": [0.1, 0.9, 0.2], "q": [0, 0.1, 0]}],
        },
    },
}
_EXPORTS: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}, "application/octet-stream": _BYTES}}
}


@router.post("", status_code=201, openapi_extra={"requestBody": {"required": True, "content": _BODIES}})
async def create_dataset(request: Request, response: Response, bench: TheBench) -> StoredDataset:
    """Read and keep one measurement: its files, or arrays as JSON."""
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if name := next(iter(request.query_params), None):
        raise InputError(name[:80], "this route takes nothing in the address; send options as a part of the form")
    if kind == "multipart/form-data":
        async with request.form(max_files=16, max_fields=16) as form:
            stored = await run_in_threadpool(_from_form, bench.datasets, form)
    elif kind == "application/json":
        stored = await run_in_threadpool(_from_json, bench.datasets, await request.body())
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
    "/{id}/files/{index}", response_class=Response, responses={200: {"content": {"application/octet-stream": _BYTES}}}
)
def get_dataset_file(id: str, index: int, bench: TheBench) -> Response:
    """One of `files`, counted from 0, byte for byte as it came."""
    name, data = bench.datasets.original(id, index)
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}",
        "X-Content-Type-Options": "nosniff",
    }
    return Response(data, media_type="application/octet-stream", headers=headers)


def _from_form(datasets: Datasets, form: FormData) -> StoredDataset:
    files: dict[str, bytes] = {}
    for key, part in form.multi_items():
        if key == "options":
            continue
        if key != "files":
            raise InputError(key[:80], "no such field here; the form has files, and options with a JSON object")
        if not isinstance(part, UploadFile) or not part.filename:
            raise InputError("files", "this is text, not a file with a name; with curl, write -F files=@NAME")
        name = PureWindowsPath(part.filename).name.encode(errors="replace").decode()
        if name in files or not 0 < len(name) <= 255:
            raise InputError("files", "each file needs a name of its own, of up to 255 characters", value=name)
        files[name] = part.file.read()
    given = form.getlist("options") or [""]
    if len(given) > 1:
        raise InputError("options", "it is given twice; send one JSON object")
    text = given[0] if isinstance(given[0], str) else decode_text(given[0].file.read())
    options = _parsed(text, "options") if text.strip() else None
    return datasets.create(files, {} if options is None else options)


def _from_json(datasets: Datasets, body: bytes) -> StoredDataset:
    data = _parsed(decode_text(body), "body")
    model = GivenArrays if isinstance(data, dict) and {"axes", "real"} & set(data) else TimeRecord
    try:
        given = model.model_validate(data)
    except ValidationError as error:
        raise invalid(error, data, model) from None
    with as_input_error("body"):
        return datasets.add(checked(given.dataset()), {"request.json": body}, averages=getattr(given, "averages", None))


def _parsed(text: str, field: str) -> Any:
    try:
        # Calling back into Python lets other threads run. The parser alone would hold them up to the end.
        return json.loads(text, parse_float=lambda number: float(number), parse_int=lambda number: int(number))
    except (ValueError, RecursionError) as error:
        raise InputError(field, f"this is not JSON: {error}") from None


def _dataset(axes: list[Axis], **parts: list[float] | None) -> Dataset:
    shape = tuple(len(axis.values) for axis in axes)
    for name, part in parts.items():
        if part is not None and len(part) != math.prod(shape):
            message = f"it has {len(part)} values, but the {' × '.join(map(str, shape))} points need one each"
            raise InputError(name, message, value=len(part), limit=math.prod(shape))
    real, imag = parts.values()
    values = np.array(real) if imag is None else np.array(real) + 1j * np.array(imag)
    return Dataset(values.reshape(shape), tuple(axes), "json")
