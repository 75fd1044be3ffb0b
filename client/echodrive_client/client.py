"""The client's methods, one for each thing that acquisition software asks of the service."""

import json
import math
import os
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping, Optional, Sequence, Tuple, Union

from echodrive_client.connection import Connection, FilePath, id_of, plain, route
from echodrive_client.data import Arrays, Axis, Record, arrays_body, record_body, record_in
from echodrive_client.errors import warn
from echodrive_client.jobs import result_of
from echodrive_client.playback import Playback, check_left_alone, play, stop
from echodrive_client.progress import Printer, Report
from echodrive_client.result import Array, Json
from echodrive_client.results import (
    AwgStatus,
    Calibration,
    Comparison,
    Dataset,
    DerivedRig,
    Design,
    Dynamics,
    Experiment,
    PointNote,
    Sweep,
    Trace,
    TuneupResult,
    Upload,
    Waveform,
)
from echodrive_client.tuneup import Step, TuneupRun

Measurement = Union[Record, Tuple[Array, Array], Arrays, FilePath, Sequence[FilePath], Dataset]

_KEY_VARIABLE = "ECHODRIVE_API_KEY"
_STOP_AFTER_S = 30.0
"""Long enough for the usual call of a digitiser, even if that holds up the renewing thread."""
_AS_JOB = {"Prefer": "respond-async"}


class Client:
    """Calls one echodrive service. Several threads may share it, and `with` closes it.

    A method's `fields` are further fields of its request, under the names that the REST interface gives them. They
    may hold NumPy's arrays and numbers. A method raises `ServiceError` if the service refuses the request, and
    `Unreachable` if no answer comes. The warnings in an answer are also issued as `ServiceWarning`.

    Args:
        url: The service's address. Calls go there directly, whatever proxy the PC has set.
        api_key: The service's key, if it has one. The default is the environment variable `ECHODRIVE_API_KEY`.
        timeout_s: How long to wait for one answer. It does not limit a job.
        certificate: The PEM file of the service's certificate, if that is self-signed.
        progress: Whether to print the progress of jobs and tune-ups to standard error, or a function that is given
            each `Progress` instead.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: Optional[str] = None,
        timeout_s: float = 600.0,
        certificate: Optional[FilePath] = None,
        progress: Union[bool, Report] = True,
    ) -> None:
        key = os.environ.get(_KEY_VARIABLE, "") if api_key is None else api_key
        self._connection = Connection(url, key.strip(), timeout_s, certificate)
        self._report: Report = progress if callable(progress) else Printer() if progress else lambda _: None

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def close(self) -> None:
        """Close the connection. This does nothing to the AWG."""
        self._connection.close()

    def rig(self) -> Json:
        """The server's rig."""
        return self._connection.ask("GET", "/v1/rig")

    def derived_rig(self, rig: Optional[Mapping[str, Any]] = None) -> DerivedRig:
        """What follows from the server's rig with these changes, such as B1 and the length of a π pulse."""
        return DerivedRig(self._post("/v1/rig/derived", {"rig": rig or {}}))

    def experiment(self, sequence: Mapping[str, Any], *, as_job: bool = False, **fields: Any) -> Experiment:
        """Compile a sequence, predict its echo, and store both. This touches no hardware.

        Args:
            sequence: Such as `{"kind": "hahn", "tau_s": 50e-6}`, or a design's `sequence`.
            as_job: Run it as a job, which shows its progress and is not limited by `timeout_s`.
            fields: Such as `rig`, `scan`, `relaxation` and `predict`.
        """
        return Experiment(self._post("/v1/experiments", {"sequence": sequence, **fields}, as_job))

    def get_experiment(self, id: str) -> Experiment:
        """An experiment that was stored earlier."""
        return Experiment(self._connection.ask("GET", route("experiments", id)))

    def waveform(self, experiment: Union[Experiment, str], point: Optional[int] = None) -> Waveform:
        """Every sample and marker of an experiment, or of one `point` of a scan, with its loops unrolled."""
        return Waveform(self._connection.arrays(route("experiments", experiment, "waveform"), point=point))

    def trace(self, experiment: Union[Experiment, str], point: Optional[int] = None) -> Trace:
        """The predicted echo field within the windows, of an experiment or of one `point` of a scan."""
        return Trace(self._connection.arrays(route("experiments", experiment, "trace"), point=point))

    def dynamics(self, experiment: Union[Experiment, str], point: Optional[int] = None) -> Dynamics:
        """The field and the spins over the whole shot, which in a scan is that of a `point`. This runs the solver."""
        return Dynamics(self._connection.arrays(route("experiments", experiment, "dynamics"), point=point))

    def export(self, experiment: Union[Experiment, str], path: FilePath) -> None:
        """Write one HDF5 file with an experiment and every record that was compared with it."""
        Path(path).write_bytes(self.call("GET", route("experiments", experiment, "export")))

    def export_files(self, experiment: Union[Experiment, str], path: FilePath) -> None:
        """Write a zip of what a SpinJet, HDAWG or OPX loads to play an experiment."""
        Path(path).write_bytes(self.call("GET", route("experiments", experiment, "files")))

    def design(self, goal: str = "echo", **fields: Any) -> Design:
        """Design pulses for the goal `echo` or `rotation`, as a job. Raises `JobFailed` if the goal cannot be met."""
        return Design(self._post("/v1/designs", {"goal": goal, **fields}, as_job=True))

    def get_design(self, id: str) -> Design:
        """A design that was stored earlier, by its id or its name."""
        return Design(self._connection.ask("GET", route("designs", id)))

    def sweep(self, sequence: Mapping[str, Any], axes: Sequence[Mapping[str, Any]], **fields: Any) -> Sweep:
        """Predict a sequence over one or two axes, as a job. Each axis is `{"fields": [...], "values": [...]}`."""
        job = self._connection.ask(
            "POST", "/v1/sweeps", {"sequence": sequence, "axes": axes, **fields}, headers=_AS_JOB
        )
        found = Sweep(self.wait(job["id"]))
        warn([*_summary(found.errors, "cannot be played"), *_summary(found.warnings, "have warnings")])
        return found

    def awg(self) -> AwgStatus:
        """The AWG's state now."""
        return AwgStatus(self._connection.ask("GET", "/v1/awg"))

    def upload(self, experiment: Union[Experiment, str]) -> Upload:
        """Load an experiment into the AWG, and verify it. The outputs are off afterwards."""
        return Upload(self._post(route("experiments", experiment, "upload")))

    @contextmanager
    def playing(
        self,
        experiment: Union[Experiment, str],
        *,
        arm: Optional[Callable[[], object]] = None,
        stop_after_s: float = _STOP_AFTER_S,
    ) -> Iterator[Playback]:
        """Play an experiment for as long as a `with` block lasts. **This switches the outputs on.**

        It uploads, starts, and stops however the block ends. Meanwhile a thread keeps renewing `stop_after_s`. It
        never switches the outputs on again once they have gone off.

        Args:
            experiment: What to play, or its id.
            arm: It is called between the upload and the start. Arm a digitiser in it, so that its first segment is the
                first shot of the phase cycle or the scan.
            stop_after_s: The service switches off at most this long after your program has died or was suspended.

        Raises:
            PlaybackInterrupted: The outputs went off before the block's end, so its record is incomplete.
            StopFailed: The outputs may still be on.
        """
        if not 0 < stop_after_s < math.inf:
            raise ValueError(f"stop_after_s must be a positive number of seconds, and is {stop_after_s}")
        told = self.upload(experiment).warnings
        if arm:
            arm()
            check_left_alone(self._connection, id_of(experiment), ["upload"], "while the digitiser was being armed")
        with play(self._connection, id_of(experiment), stop_after_s, told) as playback:
            yield playback

    def stop(self) -> AwgStatus:
        """Switch the outputs off, whoever has switched them on. Raises `StopFailed` unless that is confirmed."""
        return stop(self._connection)

    def simulate(self, averages: int = 1, **fields: Any) -> Record:
        """What a digitiser would record while the simulated AWG plays. `fields` are such as `seed` and `start_s`."""
        return record_in(self._post("/v1/simulator/acquire", {"averages": averages, **fields}))

    def dataset(self, measurement: Measurement, **options: Any) -> Dataset:
        """Store a measurement in the service.

        Args:
            measurement: A `Record`, a pair of times and values, `Arrays`, the path of an instrument's file, or a
                list of the paths of one measurement's files. A `Dataset` is stored already, and is returned as it is.
            options: How to read files, such as `axis_unit="ns"`.
        """
        paths = [measurement] if isinstance(measurement, (str, os.PathLike)) else measurement
        if isinstance(paths, (list, tuple)) and paths and all(isinstance(one, (str, os.PathLike)) for one in paths):
            with ExitStack() as stack:
                files = [("files", (Path(one).name, stack.enter_context(Path(one).open("rb")))) for one in paths]
                return Dataset(self._post("/v1/datasets", files=files, data={"options": json.dumps(plain(options))}))
        if options:
            raise TypeError(f"{', '.join(options)} can be given only with files, and arrays say all that themselves")
        if isinstance(measurement, Dataset):
            return measurement
        return Dataset(self._post("/v1/datasets", _body_of(measurement)))

    def get_dataset(self, id: str) -> Dataset:
        """A dataset that was stored earlier."""
        return Dataset(self._connection.ask("GET", route("datasets", id)))

    def arrays(self, dataset: Union[Dataset, str]) -> Arrays:
        """A dataset's values and axes, as the service has read them."""
        stored = dataset if isinstance(dataset, Dataset) else self.get_dataset(dataset)
        parts = self._connection.arrays(route("datasets", stored, "data"))
        values = parts["real"] + 1j * parts["imag"] if stored.complex else parts["real"]
        axes = [
            Axis(axis.name, axis.unit, self._connection.arrays(route("datasets", stored, f"axes/{place}"))["values"])
            for place, axis in enumerate(stored.axes)
        ]
        return Arrays(values.reshape(stored.shape), axes)

    def compare(self, experiment: Union[Experiment, str], measurement: Measurement, **fields: Any) -> Comparison:
        """Compare a measurement with an experiment's prediction. With a file, give `averages` among the `fields`.

        The measurement is anything that `dataset` takes.
        """
        path = route("experiments", experiment, "comparisons")
        return Comparison(self._post(path, {"dataset_id": self.dataset(measurement).id, **fields}))

    def calibrate(self, kind: str, measurement: Measurement, /, **fields: Any) -> Calibration:
        """Fit the rig to a measurement. The server's rig stays as it is.

        Args:
            kind: `resonator`, `t2`, `t1`, `nutation` or `rig`.
            measurement: Anything that `dataset` takes.
            fields: Those of that kind, such as `axis="tau"` or `experiment_id`.
        """
        body = {"kind": kind, "dataset_id": self.dataset(measurement).id, **fields}
        return Calibration(self._post("/v1/calibrations", body))

    def tune_up(
        self,
        acquire: Callable[[Step], Measurement],
        *,
        arm: Optional[Callable[[Step], object]] = None,
        resume: Optional[str] = None,
        tries: int = 3,
        stop_after_s: float = _STOP_AFTER_S,
        record_fields: Optional[Mapping[str, Any]] = None,
        file_options: Optional[Mapping[str, Any]] = None,
        **fields: Any,
    ) -> TuneupResult:
        """Calibrate the rig and design a sequence for it. **This switches the outputs on for each step.**

        After Ctrl-C or an error, the outputs are off and the tune-up stays in the service, where it can be resumed.

        Args:
            acquire: It is given each `Step` while that plays, and returns the record as anything that `dataset` takes.
            arm: It is given each `Step` just before its start, as in `playing`.
            resume: The id of a tune-up to go on with. Without it, a new one begins.
            tries: How often one step is recorded if the tune-up rejects its record, as it does a clipped one.
            stop_after_s: As for `playing`.
            record_fields: What holds for every record, such as `if_hz` or `swap_iq`.
            file_options: How to read the files, if `acquire` returns paths.
            fields: For a new tune-up: `rig`, `goal` and `spectrometer_time_s`.

        Raises:
            TuneupFailed: It has failed, was cancelled, or has rejected a step's record `tries` times.
            PlaybackInterrupted: Somebody has stopped the AWG, during a step or between two.
        """
        if resume is not None and fields:
            raise TypeError(f"a tune-up that is resumed keeps its own {', '.join(fields)}")
        if tries < 1:
            raise ValueError(f"tries must be at least 1, and is {tries}")

        def measure(step: Step) -> Json:
            with self.playing(step.experiment, arm=partial(arm, step) if arm else None, stop_after_s=stop_after_s):
                measurement = acquire(step)
            return {**(record_fields or {}), "dataset_id": self.dataset(measurement, **(file_options or {})).id}

        key = self._post("/v1/tuneups", fields)["id"] if resume is None else id_of(resume)
        found = TuneupRun(self._connection, key, measure, self._report).result(tries)
        warn(found.warnings)
        return found

    def save_tuned_rig(self, tuneup: Union[TuneupResult, str], path: FilePath) -> None:
        """Write the calibrated rig of a tune-up that is done, as a file for `echodrive serve --rig`."""
        Path(path).write_bytes(self.call("GET", route("tuneups", tuneup, "rig")))

    def delete_tuneup(self, tuneup: Union[TuneupResult, str]) -> None:
        """Delete a tune-up that has ended, with its report and its rig file. Its experiments and datasets stay."""
        self.call("DELETE", route("tuneups", tuneup), erase=True)

    def call(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Call any route, as in `call("GET", "/v1/experiments", limit=5)`.

        Returns:
            The answer's JSON as dictionaries and lists, the bytes of any other answer, or None if there is no body.
        """
        response = self._connection.send(method, path, body, params=query or None)
        if response.content and "json" in response.headers.get("Content-Type", ""):
            return response.json()
        return response.content or None

    def wait(self, job_id: str) -> Json:
        """Show a job's progress until it ends, and give its result or raise `JobFailed`. Ctrl-C cancels the job."""
        return result_of(self._connection, job_id, self._report)

    def _post(self, path: str, body: Any = None, as_job: bool = False, **options: Any) -> Json:
        answer = self._connection.ask("POST", path, body, headers=_AS_JOB if as_job else {}, **options)
        answer = self.wait(answer["id"]) if as_job else answer
        warn(answer.get("warnings", ()))
        return answer


def _body_of(measurement: object) -> Json:
    if isinstance(measurement, tuple) and len(measurement) == 2:
        measurement = Record(*measurement)
    if isinstance(measurement, Record):
        return record_body(measurement)
    if isinstance(measurement, Arrays):
        return arrays_body(measurement)
    raise TypeError(
        f"a measurement cannot be of the type {type(measurement).__name__}. Give a pair (time_s, values), "
        "Record.triggered(experiment, segments, sample_rate_hz), Arrays, or the path of a file"
    )


def _summary(notes: Sequence[PointNote], what: str) -> Iterator[str]:
    """One sentence for all points of a sweep, which may be thousands."""
    if notes:
        count = len({tuple(note.index) for note in notes})
        yield f"{count} of the sweep's points {what}. The first is {notes[0].index}: {notes[0].message}"
