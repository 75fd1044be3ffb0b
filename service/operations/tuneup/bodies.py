"""What a client tells a tune-up, and what it is told."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from pulses import Acquisition, EchoGoal
from pulses.spec import between
from pulses.tuneup import USUAL_TIME_S, Ask, Failure, Report, Result
from service.bodies import Body, WhatIf
from service.operations.records import FromDataset
from service.refusals import Problem

State = Literal["computing", "waiting", "done", "failed", "cancelled"]


class TuneupRequest(WhatIf):
    """Where a tune-up starts, and what it may spend. `rig` may tighten the server's limits, but not lift them."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"spectrometer_time_s": 1200}]})

    goal: EchoGoal | None = None
    """Of the sequence that it designs at its end. Left out, it is the best Hahn echo at a rate that suits the spins."""
    spectrometer_time_s: Annotated[float, between(1e-3, 1e9)] = USUAL_TIME_S
    """The most that it may ask for, as the sum of its shots over their repetition rates."""


class RecordRequest(FromDataset, Acquisition):
    """The record of the experiment in `next`. Left out, `averages` is the dataset's own, or else as it was asked."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"dataset_id": "<dataset id>"}]})

    experiment_id: Annotated[str, Field(max_length=100)] | None = None
    """The experiment that was played. If the tune-up waits for another, the answer is 409."""


class NextExperiment(Ask):
    """The experiment whose record a tune-up waits for. Any service with the same rig file can compile `request`."""

    number: int
    """Counted from 1."""
    experiment_id: str
    """The request as a stored experiment, ready to upload."""


class TuneupResult(Result):
    """A calibrated rig and a checked sequence. Post `rig_changes` as an experiment's `rig`, with `sequence`."""

    start_values: dict[str, float | None]
    """The fields of `values` before the tune-up. Null where the rig left one out."""

    @property
    def remarks(self) -> list[str]:
        """The fields that cannot be told apart, and the warnings, as sentences."""
        return [*(f"{', '.join(group.fields)}: {group.why}" for group in self.inseparable), *self.warnings]


class TuneupProgress(Body):
    """How far a tune-up has come."""

    fraction: float = 0.0
    """An estimate of the share of the whole tune-up that is done."""
    step_fraction: float = 0.0
    """The same for the present computation."""
    records: int = 0
    """How many it has taken."""
    spectrometer_time_s: float = 0.0
    """What those took."""


class Tuneup(Body):
    """A tune-up as it stands."""

    id: str
    created: str
    echodrive_version: str
    state: State = "computing"
    spectrometer_time_s: float
    """The most that it may ask for."""
    progress: TuneupProgress = TuneupProgress()
    next: NextExperiment | None = None
    """While it is `waiting`."""
    result: TuneupResult | None = None
    """Once it is `done`."""
    error: Problem | None = None
    """Why it has `failed`. While it is `waiting`, why the last record was not taken. While it is `computing`, why its
    step cannot be stored yet."""
    failure: Failure | None = None
    """If it has `failed` because of what the records showed, the kind of failure."""


class TuneupStep(Report):
    """One experiment of a tune-up, with its data and its fit."""

    experiment_id: str
    dataset_id: str
    """The tune-up keeps what it needs of a record, so the experiment and the dataset may have been deleted since."""


class TuneupReport(Body):
    """The steps of a tune-up so far, in order."""

    steps: list[TuneupStep]
