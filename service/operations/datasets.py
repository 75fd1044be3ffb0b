"""Measured data: read it, keep it with its original bytes, and give it back."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import numpy as np
from pydantic import ValidationError

from drivers import Axis, Dataset, ReadOptions, UnreadableFile
from pulses import InputError
from service.bodies import VERSION, Body
from service.operations.budget import hold, while_wanted
from service.operations.uploads import read_files
from service.refusals import NotFound, invalid, printable
from service.store import Database, Member, member_bytes, new_id, now, npz_stream, read_arrays

MAX_DATASET_BYTES = 256_000_000
_ADVICE = "post a part of the measurement as a dataset of its own"
_Item = TypeVar("_Item")


class AxisSummary(Body):
    """One axis of a dataset, without its values."""

    name: str
    unit: str | None
    """Of `start` and `stop`. Null where neither the file nor an option gives it."""
    points: int
    start: float
    stop: float


class OriginalFile(Body):
    """A file as it was sent."""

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
    experiment_id: str | None = None
    """The experiment that was playing, if the record said so."""


class Datasets:
    """The datasets in a store. A `key` is a dataset's id, and one that is not there raises `NotFound`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, files: Mapping[str, IO[bytes]], options: Any) -> StoredDataset:
        """Read open files, given by name, and keep them. `options` are the user's `ReadOptions`, not yet validated."""
        settled = read_options(options)
        with as_input_error():
            return self.add(read_files(files, settled), files, settled)

    def add(
        self,
        dataset: Dataset,
        files: Mapping[str, IO[bytes]],
        options: ReadOptions | None = None,
        averages: int | None = None,
        experiment_id: str | None = None,
    ) -> StoredDataset:
        """Keep a dataset with the open files that it came from, and with what the record says of itself."""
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
            files=[_described(name, file) for name, file in files.items()],
            options=options or ReadOptions(),
            warnings=list(dataset.warnings),
            averages=averages,
            experiment_id=experiment_id,
        )
        axes = {f"axis_{place}": Member.of(axis.values) for place, axis in enumerate(dataset.axes)}
        originals = {f"file_{place}": Member.of_file(file) for place, file in enumerate(files.values())}
        self._database.put(
            "datasets",
            id=stored.id,
            created=stored.created,
            summary=stored.model_dump_json(include={"format", "shape", "complex", "axes", "files"}),
            body=stored.model_dump_json(),
            arrays=while_wanted(npz_stream({"values": Member.of(dataset.values), **axes})),
            originals=while_wanted(npz_stream(originals)),
        )
        return stored

    def describe(self, key: str) -> StoredDataset:
        """All about a dataset but its numbers."""
        return StoredDataset.model_validate_json(self._database.get("datasets", key, "body"))

    def get(self, key: str) -> Dataset:
        """The dataset as it was read when it came. Its memory is held until the request ends."""
        stored, file = self.describe(key), self._database.open("datasets", key, "arrays")
        hold(file.size, "dataset_id", _ADVICE)
        arrays = read_arrays(file)
        axes = (Axis(axis.name, axis.unit, arrays[f"axis_{place}"]) for place, axis in enumerate(stored.axes))
        return Dataset(arrays["values"], tuple(axes), stored.format, tuple(stored.warnings))

    def axis(self, key: str, index: int) -> Axis:
        """One axis, counted from 0."""
        axis = _item(self.describe(key).axes, index, "axis")
        hold(8 * axis.points, "dataset_id", _ADVICE)
        (values,) = read_arrays(self._database.open("datasets", key, "arrays"), f"axis_{index}").values()
        return Axis(axis.name, axis.unit, values)

    def original(self, key: str, index: int) -> tuple[OriginalFile, Iterator[bytes]]:
        """One file, counted from 0, and its bytes as they came, a piece at a time."""
        file = _item(self.describe(key).files, index, "file")
        return file, member_bytes(self._database.open("datasets", key, "originals"), f"file_{index}")


def _described(name: str, file: IO[bytes]) -> OriginalFile:
    digest = hashlib.sha256()
    file.seek(0)
    while piece := file.read(1 << 20):
        digest.update(piece)
    return OriginalFile(name=name, size_bytes=file.tell(), sha256=digest.hexdigest())


def _item(items: list[_Item], index: int, kind: str) -> _Item:
    if not 0 <= index < len(items):
        raise NotFound(f"this dataset has no {kind} {index}; it has {len(items)}, counted from 0")
    return items[index]


@contextmanager
def as_input_error(field: str = "files") -> Iterator[None]:
    """Turn `UnreadableFile` into an `InputError` that names the option that would settle it, or else `field`."""
    try:
        yield
    except UnreadableFile as error:
        raise InputError(f"options.{error.option}" if error.option else field, printable(str(error))) from None


def read_options(given: Any) -> ReadOptions:
    """Validate the options as a user gave them, or raise `InputError`."""
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        raise invalid(error, given, ReadOptions, "options") from None
