"""One step of a tune-up: from its start, or from a record, to the next experiment or to its end."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import BaseModel

from pulses import Acquisition, CompiledScan, InputError, Record, Rig
from pulses.progress import Progress, part
from pulses.tuneup import Ask, Failure, Result, TuneUp as Plan, advance, begin
from service.instrument.clearance import playlist_within_limits
from service.operations.budget import checkpoint
from service.operations.datasets import Datasets
from service.operations.experiment_bodies import ExperimentRequest
from service.operations.experiments import Experiments
from service.operations.records import measurements_in
from service.operations.tuneup.bodies import (
    NextExperiment,
    RecordRequest,
    Tuneup,
    TuneupProgress,
    TuneupReport,
    TuneupRequest,
    TuneupStep,
)
from service.operations.tuneup.rigs import result_for, rig_file, starting_rig
from service.refusals import Conflict, NotFound, Problem, problem
from service.rig.awg import awg_grid
from service.rig.sources import changes_from, differences

_PLANNING = 0.9  # the planner's share of a step; the rest compiles what it asks for


class Taken(BaseModel):
    """A record that a tune-up has used."""

    experiment_id: str
    dataset_id: str
    fingerprint: str
    """The same for the same files, however often they were posted."""


class Notes(BaseModel):
    """What the service must remember of a tune-up to go on with it, besides the planner's own state."""

    request: TuneupRequest
    server: Rig
    """The server's rig when it began."""
    asked: NextExperiment | None = None
    record: RecordRequest | None = None
    """The record that it is computing on."""
    taken: tuple[Taken, ...] = ()


@dataclass(frozen=True)
class Standing:
    """A tune-up to store. What is None stays as it is in the store."""

    tuneup: Tuneup
    notes: Notes
    plan: Plan | None = None
    report: TuneupReport | None = None
    rig_file: str | None = None

    def changed(self, notes: dict[str, Any], **fields: Any) -> Self:
        """The same with other notes, and other fields of the tune-up."""
        tuneup = self.tuneup.model_copy(update={"next": None, "error": None, **fields})
        return replace(self, tuneup=tuneup, notes=self.notes.model_copy(update=notes))

    def ended(self, **fields: Any) -> Self:
        """The same once it needs no experiment and no record any more."""
        return self.changed({"asked": None, "record": None}, **fields)

    def after_error(self, error: Problem) -> Self:
        """A step that goes wrong loses nothing: the tune-up waits for the same experiment again, if there was one."""
        if self.notes.asked:
            return self.changed({"record": None}, state="waiting", next=self.notes.asked, error=error)
        return self.ended(state="failed", error=error)


class Steps:
    """Works out the steps of tune-ups on the server's rig. It stores the experiments that they ask for, and no more."""

    def __init__(self, rig: Rig, datasets: Datasets, experiments: Experiments) -> None:
        self._rig, self._datasets, self._experiments = rig, datasets, experiments

    def check_record(self, notes: Notes, record: RecordRequest) -> None:
        """Raise whatever can be found without a fit."""
        self._records(notes, record)

    def take(self, before: Standing, plan: Plan | None, progress: Progress) -> Standing:
        """The tune-up after its next step. `plan` is the planner's state, which is None before the first."""
        notes, planning = before.notes, part(progress, 0, _PLANNING)
        self._check_same_rig(notes)
        start = starting_rig(self._rig, notes.request.rig)
        if plan and notes.record and notes.asked:
            plan = advance(plan, *self._records(notes, notes.record), progress=planning)
            links = {"experiment_id": notes.asked.experiment_id, "dataset_id": notes.record.dataset_id}
            taken = Taken(**links, fingerprint=self._fingerprint(notes.record))
            notes = notes.model_copy(update={"taken": (*notes.taken, taken)})
        else:
            goal, time_s = notes.request.goal, notes.request.spectrometer_time_s
            plan = begin(start, awg_grid(start), goal, time_s, limits=notes.server, progress=planning)
        steps = [
            TuneupStep(**dict(step), experiment_id=taken.experiment_id, dataset_id=taken.dataset_id)
            for step, taken in zip(plan.steps, notes.taken, strict=False)
        ]
        come = TuneupProgress(fraction=plan.fraction, records=len(notes.taken), spectrometer_time_s=plan.spent_s)
        after = Standing(before.tuneup.model_copy(update={"progress": come}), notes, plan, TuneupReport(steps=steps))
        if plan.next:
            return self._asking(after, start, plan.next, part(progress, _PLANNING, 1 - _PLANNING))
        if plan.result:
            return self._done(after, start, plan.result)
        assert plan.failure
        return _failed(after, plan.failure)

    def _asking(self, standing: Standing, start: Rig, ask: Ask, progress: Progress) -> Standing:
        rig = changes_from(self._rig, start.merged(ask.request.get("rig", {})))
        request = ask.request | {"rig": rig, "predict": False}
        parsed = ExperimentRequest.model_validate(request)
        try:
            self._clear(parsed)
        except InputError as error:
            message = f"the server's rig does not allow the next experiment ({ask.name}): {error}"
            return _failed(standing, Failure(reason="unplayable", message=message))
        key, number = self._experiments.create(parsed, progress).id, len(standing.notes.taken) + 1
        asked = NextExperiment(**dict(ask) | {"request": request}, number=number, experiment_id=key)
        return standing.changed({"asked": asked, "record": None}, state="waiting", next=asked)

    def _done(self, standing: Standing, start: Rig, found: Result) -> Standing:
        result, tuneup = result_for(self._rig, start, found), standing.tuneup
        try:
            self._clear(ExperimentRequest(rig=result.rig_changes, sequence=result.sequence))
        except InputError as error:
            warning = f"To play the sequence, serve the calibrated rig file. The present rig refuses it: {error}."
            result = result.model_copy(update={"warnings": (*result.warnings, warning)})
        text = rig_file(self._rig, result, f"the tune-up {tuneup.id} of {tuneup.created[:10]}")
        return replace(standing.ended(state="done", result=result), rig_file=text)

    def _clear(self, request: ExperimentRequest) -> None:
        """Raise the `InputError` with which the server's limits would refuse its upload or its export."""
        shot, _ = self._experiments.compiled(request, checkpoint())
        playlist_within_limits(self._rig, shot, awg_grid(self._rig).range_volts)

    def _check_same_rig(self, notes: Notes) -> None:
        if changed := [name for name in differences(notes.server, self._rig) if name != "awg.resource"]:
            raise Conflict(
                f"the server's rig has changed in {', '.join(changed)} since this tune-up began; serve the earlier "
                "rig file to go on with it, or start a new tune-up"
            )

    def _records(self, notes: Notes, request: RecordRequest) -> tuple[list[Record], Acquisition]:
        """One record for each point, and how they were taken. A scan's times count from its windows."""
        assert notes.asked
        self._check_same_rig(notes)
        try:
            dataset, stored = self._datasets.get(request.dataset_id), self._datasets.describe(request.dataset_id)
        except NotFound as error:
            raise InputError("dataset_id", f"{error}; GET /v1/datasets lists them", value=request.dataset_id) from None
        for number, taken in enumerate(notes.taken, 1):
            if taken.fingerprint == self._fingerprint(request):
                raise Conflict(f"this record was already taken for experiment {number}; send that of the one in `next`")
            if taken.experiment_id == stored.experiment_id:
                message = f"it was recorded while experiment {number} was playing; upload the one in `next`"
                raise InputError("dataset_id", f"{message}, and record again", value=request.dataset_id)
        compiled = self._experiments.shot(notes.asked.experiment_id)
        if isinstance(compiled, CompiledScan) and request.row is not None:
            raise InputError("row", "a tune-up needs every point of this scan; leave this out", value=request.row)
        given = request.model_dump(include=set(Acquisition.model_fields), exclude_unset=True)
        averages = given.get("averages") or stored.averages
        found = measurements_in(dataset, compiled, request.row, Acquisition(**given | {"averages": averages or 1}))
        acquisition = found[0].acquisition
        if not averages:  # however the digitiser has split them into rows
            acquisition = acquisition.model_copy(update={"averages": notes.asked.averages})
        if isinstance(compiled, CompiledScan):
            shifts_s = [-origin_s for origin_s in compiled.origins_s]
        else:
            shifts_s = [compiled.windows_s[0][0] if acquisition.time_zero == "window" and compiled.windows_s else 0.0]
        records = [Record(one.record.time_s + s, one.record.values) for one, s in zip(found, shifts_s, strict=True)]
        return records, acquisition.model_copy(update={"time_zero": None})

    def _fingerprint(self, record: RecordRequest) -> str:
        stored = self._datasets.describe(record.dataset_id)
        return " ".join([*(file.sha256 for file in stored.files), stored.options.model_dump_json(), str(record.row)])


def _failed(standing: Standing, failure: Failure) -> Standing:
    return standing.ended(state="failed", failure=failure, error=problem(422, failure.message))
