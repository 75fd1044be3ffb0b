"""Measured data: read it, keep it with its original bytes, and give it back."""

import hashlib
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from drivers import Axis, Dataset, ReadOptions, UnreadableFile, read_dataset
from pulses import InputError
from service.bodies import VERSION, Body
from service.refusals.exceptions import NotFound
from service.refusals.invalid_input import invalid
from service.store.blobs import pack_arrays, unpack_arrays
from service.store.database import Database, new_id, now

MAX_DATASET_BYTES = 256_000_000


class AxisSummary(Body):
    name: str
    unit: str | None
    """Of `start` and `stop`. Null where neither the file nor an option gives it."""
    points: int
    start: float
    stop: float


class OriginalFile(Body):
    name: str
    size_bytes: int
    sha256: str


class StoredDataset(Body):
    """What a dataset holds, and how it was read."""

    id: str
    created: str
    echodrive_version: str
    format: str
    shape: list[int]
    """Slowest axis first."""
    complex: bool
    axes: list[AxisSummary]
    files: list[OriginalFile]
    options: ReadOptions
    warnings: list[str]
    averages: int | None = None
    """If the record said so."""


class Datasets:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, files: Mapping[str, bytes], options: Any) -> StoredDataset:
        """Read the files and keep them."""
        settled = read_options(options)
        with as_input_error():
            return self.add(read_dataset(files, settled), files, settled)

    def add(
        self,
        dataset: Dataset,
        files: Mapping[str, bytes],
        options: ReadOptions | None = None,
        averages: int | None = None,
    ) -> StoredDataset:
        """Keep a dataset, with the bytes that it came from."""
        stored = StoredDataset(
            id=new_id(),
            created=now(),
            echodrive_version=VERSION,
            format=dataset.format,
            shape=list(dataset.values.shape),
            complex=np.iscomplexobj(dataset.values),
            axes=[
                AxisSummary(name=a.name, unit=a.unit, points=len(a.values), start=a.values[0], stop=a.values[-1])
                for a in dataset.axes
            ],
            files=[
                OriginalFile(name=name, size_bytes=len(data), sha256=hashlib.sha256(data).hexdigest())
                for name, data in files.items()
            ],
            options=options or ReadOptions(),
            warnings=list(dataset.warnings),
            averages=averages,
        )
        axes = {f"axis_{place}": axis.values for place, axis in enumerate(dataset.axes)}
        originals = {f"file_{place}": np.frombuffer(data, np.uint8) for place, data in enumerate(files.values())}
        self._database.put(
            "datasets",
            id=stored.id,
            created=stored.created,
            summary=stored.model_dump_json(include={"format", "shape", "complex", "axes", "files"}),
            body=stored.model_dump_json(),
            arrays=pack_arrays(values=dataset.values, **axes),
            originals=pack_arrays(**originals),
        )
        return stored

    def describe(self, key: str) -> StoredDataset:
        return StoredDataset.model_validate_json(self._database.get("datasets", key, "body"))

    def get(self, key: str) -> Dataset:
        """As it was read when it came. A later release does not read it again."""
        stored, arrays = self.describe(key), unpack_arrays(self._database.get("datasets", key, "arrays"))
        axes = (Axis(axis.name, axis.unit, arrays[f"axis_{place}"]) for place, axis in enumerate(stored.axes))
        return Dataset(arrays["values"], tuple(axes), stored.format, tuple(stored.warnings))

    def axis(self, key: str, index: int) -> Axis:
        axes = self.describe(key).axes
        values = self._member(key, "arrays", "axis", index, len(axes))
        return Axis(axes[index].name, axes[index].unit, values)

    def original(self, key: str, index: int) -> tuple[str, bytes]:
        """A file's name and its bytes as they came."""
        files = self.describe(key).files
        data = self._member(key, "originals", "file", index, len(files))
        return files[index].name, data.tobytes()

    def _member(self, key: str, column: str, kind: str, index: int, count: int) -> NDArray[Any]:
        if not 0 <= index < count:
            raise NotFound(f"this dataset has no {kind} {index}; it has {count}, counted from 0")
        with np.load(io.BytesIO(self._database.get("datasets", key, column)), allow_pickle=False) as archive:
            return np.asarray(archive[f"{kind}_{index}"])


@contextmanager
def as_input_error(field: str = "files") -> Iterator[None]:
    """Lays a refusal at the option that would settle it, or else at `field`."""
    try:
        yield
    except UnreadableFile as error:
        message = str(error).encode(errors="replace").decode()
        raise InputError(f"options.{error.option}" if error.option else field, message) from None


def read_options(given: Any) -> ReadOptions:
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        raise invalid(error, given, ReadOptions, "options") from None
