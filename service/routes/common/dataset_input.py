"""A dataset as a request brings it: files in a form, or arrays in JSON."""

import math
from pathlib import PureWindowsPath
from typing import IO, Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator
from starlette.datastructures import FormData, UploadFile

from drivers import Axis, Dataset, ReadOptions
from drivers.readers import Unit, checked, decode_text
from pulses import InputError
from pulses.spec import Real, Spec, Whole
from service.operations.datasets import Datasets, StoredDataset, as_input_error
from service.operations.json_input import parse_json
from service.operations.uploads import split_json
from service.refusals import invalid, printable

_MOST_OPTION_BYTES = 1_000_000


def _long_list_or(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """`split_json` leaves a string in place of a long list. The validation's context has the array for it."""
    arrays = info.context or {}
    return arrays[value] if isinstance(value, str) and value in arrays else validate(value)


Numbers = Annotated[list[Real], Field(min_length=1, fail_fast=True), WrapValidator(_long_list_or)]
BYTES = {"schema": {"type": "string", "format": "binary"}}


class _Given(Spec):
    averages: Annotated[Whole, Field(ge=1, le=10**12)] | None = None
    """Shots, phase cycles or passes through a scan in it, for comparisons that do not say."""
    experiment_id: Annotated[str, Field(min_length=1, max_length=255)] | None = None
    """The experiment that was playing, for calibrations that do not say."""


class TimeRecord(_Given):
    """One record of a digitiser."""

    time_s: Numbers
    i: Numbers
    q: Numbers | None = None

    def dataset(self) -> Dataset:
        """The record as a dataset with one axis."""
        return _dataset([Axis("time", "s", np.asarray(self.time_s))], i=self.i, q=self.q)


class GivenAxis(Spec):
    """The coordinates along one dimension."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    unit: Unit
    values: Numbers


class GivenArrays(_Given):
    """Values along any axes."""

    axes: Annotated[list[GivenAxis], Field(min_length=1, max_length=8)]
    """Slowest first."""
    real: Numbers
    """Flattened, slowest axis first."""
    imag: Numbers | None = None

    def dataset(self) -> Dataset:
        """The values as a dataset with these axes."""
        axes = [Axis(axis.name, axis.unit, np.asarray(axis.values)) for axis in self.axes]
        return _dataset(axes, real=self.real, imag=self.imag)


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
    """Read and keep the `files` of a form with its `options`, or raise `InputError`."""
    files: dict[str, IO[bytes]] = {}
    for key, part in form.multi_items():
        if key == "options":
            continue
        if key != "files":
            raise InputError(key[:80], "no such field here; the form has files, and options with a JSON object")
        if not isinstance(part, UploadFile) or not part.filename:
            raise InputError("files", "this is text, not a file with a name; with curl, write -F files=@NAME")
        name = printable(PureWindowsPath(part.filename).name)
        if name in files or not 0 < len(name) <= 255:
            raise InputError("files", "each file needs a name of its own, of up to 255 characters", value=name)
        files[name] = part.file
    given, *more = form.getlist("options") or [""]
    if more:
        raise InputError("options", "it is given twice; send one JSON object")
    if isinstance(given, UploadFile) and (given.size or 0) > _MOST_OPTION_BYTES:
        raise InputError("options", "this file is too large to be the options; send the measurement as files")
    text = given if isinstance(given, str) else decode_text(given.file.read())
    options = parse_json(text.encode(errors="surrogatepass"), "options") if text.strip() else None
    return datasets.create(files, {} if options is None else options)


def from_json(datasets: Datasets, body: IO[bytes]) -> StoredDataset:
    """Read and keep a `TimeRecord` or `GivenArrays` from a file with a request's body, or raise `InputError`."""
    with as_input_error("body"):
        data, long_lists = split_json(body)
        model = GivenArrays if isinstance(data, dict) and {"axes", "real"} & set(data) else TimeRecord
        try:
            given = model.model_validate(data, context=long_lists)
        except ValidationError as error:
            raise invalid(error, data, model) from None
        return datasets.add(checked(given.dataset()), {"request.json": body}, None, given.averages, given.experiment_id)


def _dataset(axes: list[Axis], **parts: list[float] | None) -> Dataset:
    shape = tuple(len(axis.values) for axis in axes)
    for name, part in parts.items():
        if part is not None and len(part) != math.prod(shape):
            message = f"it has {len(part)} values, but the {' × '.join(map(str, shape))} points need one each"
            raise InputError(name, message, value=len(part), limit=math.prod(shape))
    real, imag = parts.values()
    values = np.asarray(real, float if imag is None else complex)
    if imag is not None:
        values.imag = imag
    return Dataset(values.reshape(shape), tuple(axes), "json")
