"""One experiment, with everything that belongs to it, as an HDF5 file."""

import io
import json
from typing import Any

import numpy as np

from pulses import Program
from service.operations.datasets import Datasets
from service.operations.experiments import Experiments
from service.store.database import Database

FORMAT_VERSION = 1
_LONGEST_UNROLLED = 30_000_000
_PIECE = 1 << 18


def archive(experiment_id: str, database: Database, experiments: Experiments, datasets: Datasets) -> bytes:
    import h5py  # slow to import, and seldom needed

    body, trace = json.loads(experiments.body(experiment_id)), experiments.trace(experiment_id)
    with database.transaction() as connection:
        query = "SELECT id, dataset_id, body FROM comparisons WHERE experiment_id = ? ORDER BY rowid"
        comparisons = connection.execute(query, (experiment_id,)).fetchall()
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(
            format="echodrive experiment", format_version=FORMAT_VERSION, id=experiment_id, created=body["created"]
        )
        file["request"] = database.get("experiments", experiment_id, "request")
        file["answer"], file["rig"] = json.dumps(body), json.dumps(body["rig"])
        _write_program(file.create_group("waveform"), experiments.shot(experiment_id).program)
        prediction = file.create_group("prediction")
        prediction.attrs.update({name: v for name, v in body["prediction"].items() if isinstance(v, int | float)})
        prediction.update(time_s=trace.time_s, x=trace.field.real, y=trace.field.imag)
        for name in ("start_s", "stop_s", "snr", "peak_field"):
            prediction[f"echoes/{name}"] = np.array([echo[name] for echo in body["prediction"]["echoes"]], float)
        measurements = file.create_group("measurements")
        for key, dataset_id, comparison in comparisons:
            if dataset_id not in measurements:
                _write_dataset(measurements.create_group(dataset_id), datasets, dataset_id)
            measurements[f"{dataset_id}/comparisons/{key}"] = comparison
    return buffer.getvalue()


def _write_program(group: Any, program: Program) -> None:
    group.attrs.update(sample_rate_hz=program.sample_rate_hz, volts_per_code=program.volts_per_code)
    group.update(steps=np.array(program.steps), waits=np.array(program.waits))
    for index, segment in enumerate(program.segments):
        group.create_group(f"segments/{index}").update(i=segment.i, q=segment.q, markers=segment.markers)
    if program.samples <= _LONGEST_UNROLLED:
        kinds = {"i_volts": float, "q_volts": float, "markers": np.uint8}
        columns = [group.create_dataset(n, (program.samples,), kind, compression="gzip") for n, kind in kinds.items()]
        done = 0
        for piece in program.pieces(_PIECE):
            volts = program.segment_volts(piece)
            for column, values in zip(columns, (volts.real, volts.imag, piece.markers), strict=True):
                column[done : done + len(piece)] = values
            done += len(piece)


def _write_dataset(group: Any, datasets: Datasets, key: str) -> None:
    dataset, described = datasets.get(key), datasets.describe(key)
    group.update(description=described.model_dump_json(), real=dataset.values.real, imag=dataset.values.imag)
    for index, axis in enumerate(dataset.axes):
        group[f"axes/{index}"] = axis.values
    for index in range(len(described.files)):
        group[f"files/{index}"] = np.frombuffer(datasets.original(key, index)[1], np.uint8)
