"""One experiment, with everything that belongs to it, as an HDF5 file.

The file is made in memory, so that work can be exported from a full disk before it is deleted. h5py holds Python's
interpreter lock during each call, so long arrays are written a piece at a time.
"""

import io
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulses import Trace
from pulses.compiler import Compiled
from pulses.program import GATE, PROTECT, TRIGGER
from service.bodies import dump_in_steps, parse_in_steps
from service.operations.budget import checkpoint, hold
from service.operations.datasets import Datasets
from service.operations.experiment_bodies import EchoFigures, ScanPoint
from service.operations.experiments import Experiments
from service.store import Database

FORMAT_VERSION = 1
_LONGEST_UNROLLED = 30_000_000
_PIECE = 1 << 15  # samples, which are compressed in a few milliseconds
_ADVICE = "download its waveform, trace and datasets one by one"


def archive(experiment_id: str, database: Database, experiments: Experiments, datasets: Datasets) -> memoryview:
    """The bytes of the file, as docs/reference/store.md lays it out. Their memory is held until the request ends."""
    import h5py  # slow to import, and seldom needed

    answer = experiments.body(experiment_id)
    body, memory = parse_in_steps(answer), _Memory()
    with database.transaction() as connection:
        query = "SELECT id, dataset_id FROM comparisons WHERE experiment_id = ? ORDER BY rowid"
        comparisons = connection.execute(query, (experiment_id,)).fetchall()
    used = list(dict.fromkeys(dataset_id for _, dataset_id in comparisons))
    memory.expect(sum(database.open("datasets", key, part).size for key in used for part in ("arrays", "originals")))
    with h5py.File(memory.file, "w") as file:
        file.attrs.update(
            format="echodrive experiment", format_version=FORMAT_VERSION, id=experiment_id, created=body["created"]
        )
        file.update(request=experiments.request(experiment_id), answer=answer, rig=dump_in_steps(body["rig"]))
        _write_program(memory, file.create_group("waveform"), experiments.shot(experiment_id))
        traces = experiments.traces(experiment_id) if body["prediction"] else []
        if traces:
            _write_prediction(memory, file.create_group("prediction"), body["prediction"], traces[0])
        if scan := body.get("scan"):
            _write_scan(memory, file.create_group("scan"), scan, traces)
        measurements = file.create_group("measurements")
        for key in used:
            _write_dataset(memory, measurements.create_group(key), datasets, key)
        for key, dataset_id in comparisons:
            measurements[f"{dataset_id}/comparisons/{key}"] = database.get("comparisons", key, "body")
            memory.expect()
    return memory.file.getbuffer()


class _Memory:
    """The file's bytes, which stay within the budget as they grow."""

    def __init__(self) -> None:
        self.file, self._held_bytes, self._progress = io.BytesIO(), 0, checkpoint()

    def expect(self, size_bytes: int = 0) -> None:
        """Hold memory for a file of this size, or of its present size if that is larger."""
        self._progress(0.0)
        with self.file.getbuffer() as written:
            more = max(size_bytes, len(written)) - self._held_bytes
        if more > 0:
            hold(more, "id", _ADVICE)
            self._held_bytes += more

    def write(self, group: Any, **arrays: NDArray[Any]) -> None:
        """Add arrays to a group, by their names."""
        for name, values in arrays.items():
            target = group.create_dataset(name, values.shape, values.dtype)
            for block in _blocks(values.shape):
                target[block] = values[block]
                self.expect()

    def fill(self, target: Any, pieces: Iterable[NDArray[Any]]) -> None:
        """Write pieces end to end into a one-dimensional HDF5 dataset."""
        done = 0
        for piece in pieces:
            target[done : done + len(piece)] = piece
            done += len(piece)
            self.expect()


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cover an array of this shape in blocks of at most `_PIECE` values."""
    if (row := math.prod(shape[1:])) > _PIECE:
        yield from ((k, *block) for k in range(shape[0]) for block in _blocks(shape[1:]))
    else:
        yield from ((slice(k, k + _PIECE // row),) for k in range(0, shape[0], _PIECE // row))


def _write_program(memory: _Memory, group: Any, shot: Compiled) -> None:
    """`markers` holds the gate and the trigger alone, as its readers expect, and `protect` stands beside it."""
    program, protected, usual = shot.program, shot.rig.awg.protect_marker, np.uint8(GATE | TRIGGER)
    group.attrs.update(sample_rate_hz=program.sample_rate_hz, volts_per_code=program.volts_per_code)
    group.update(steps=np.array(program.steps), waits=np.array(program.waits))
    for index, segment in enumerate(program.segments):
        arrays = {"i": segment.i, "q": segment.q, "markers": segment.markers}
        if protected:
            arrays |= {"markers": segment.markers & usual, "protect": segment.markers // PROTECT}
        memory.write(group.create_group(f"segments/{index}"), **arrays)
    if program.samples <= _LONGEST_UNROLLED:
        columns = {
            "i_volts": (float, (piece.i * program.volts_per_code for piece in program.pieces(_PIECE))),
            "q_volts": (float, (piece.q * program.volts_per_code for piece in program.pieces(_PIECE))),
            "markers": (np.uint8, (piece.markers & usual for piece in program.pieces(_PIECE))),
        }
        if protected:
            columns["protect"] = (np.uint8, (piece.markers // PROTECT for piece in program.pieces(_PIECE)))
        for name, (kind, pieces) in columns.items():
            memory.fill(group.create_dataset(name, (program.samples,), kind, compression="gzip"), pieces)


def _write_prediction(memory: _Memory, group: Any, figures: dict[str, Any], trace: Trace) -> None:
    group.attrs.update({name: value for name, value in figures.items() if isinstance(value, int | float)})
    memory.write(group, time_s=trace.time_s, x=trace.field.real, y=trace.field.imag)
    for name in EchoFigures.model_fields:
        if all(name in echo for echo in figures["echoes"]):  # an earlier release stored fewer
            group[f"echoes/{name}"] = np.array([echo[name] for echo in figures["echoes"]], float)


def _write_scan(memory: _Memory, group: Any, scan: dict[str, Any], traces: list[Trace]) -> None:
    """A column for each figure of the points, with NaN for null, and a group with each point's windows and trace."""
    points = scan["points"]
    group.attrs.update({name: value for name, value in scan.items() if name != "points"})
    for name in ScanPoint.model_fields.keys() - {"windows_s"}:
        group[name] = np.array([point[name] for point in points], np.int64 if name == "first_sample" else float)
    for k, point in enumerate(points):
        group[f"points/{k}/windows_s"] = np.reshape(point["windows_s"], (-1, 2))
        for trace in traces[k : k + 1]:
            memory.write(group[f"points/{k}"], time_s=trace.time_s, x=trace.field.real, y=trace.field.imag)


def _write_dataset(memory: _Memory, group: Any, datasets: Datasets, key: str) -> None:
    dataset, described = datasets.get(key), datasets.describe(key)
    group["description"] = described.model_dump_json()
    memory.write(group, real=dataset.values.real, imag=dataset.values.imag)
    memory.write(group, **{f"axes/{index}": axis.values for index, axis in enumerate(dataset.axes)})
    for index, file in enumerate(described.files):
        pieces = (np.frombuffer(piece, np.uint8) for piece in datasets.original(key, index)[1])
        memory.fill(group.create_dataset(f"files/{index}", (file.size_bytes,), np.uint8), pieces)
