"""A dataset as a request brings it: files in a form, or arrays in JSON."""

import json
import math
from pathlib import PureWindowsPath
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError
from starlette.datastructures import FormData, UploadFile

from drivers import Axis, Dataset, ReadOptions
from drivers.readers import Unit, checked, decode_text
from pulses import InputError
from pulses.spec import Real, Spec, Whole
from service.operations.datasets import Datasets, StoredDataset, as_input_error
from service.refusals.invalid_input import invalid

Numbers = Annotated[list[Real], Field(min_length=1, fail_fast=True)]
BYTES = {"schema": {"type": "string", "format": "binary"}}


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


BODIES = {
    "multipart/form-data": {
        "schema": {
            "type": "object",
            "required": ["files"],
            "additionalProperties": False,
            "properties": {
                "files": {"type": "array", "minItems": 1, "items": BYTES["schema"]},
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


def from_form(datasets: Datasets, form: FormData) -> StoredDataset:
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


def from_json(datasets: Datasets, body: bytes) -> StoredDataset:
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
