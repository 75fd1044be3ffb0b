"""The tune-ups of one service: their states, the workers that compute them, and their rows in the store."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Literal

from pulses import Rig
from pulses.tuneup import TuneUp as Plan
from service.bodies import VERSION, dump_in_steps, parse_in_steps
from service.operations.budget import Budget
from service.operations.datasets import Datasets
from service.operations.experiments import Experiments
from service.operations.jobs import MAX_JOBS, Cancelled, Control, within_budget
from service.operations.tuneup.bodies import RecordRequest, Tuneup, TuneupReport, TuneupRequest
from service.operations.tuneup.rigs import starting_rig
from service.operations.tuneup.steps import Notes, Standing, Steps
from service.refusals import Conflict, Overloaded, Problem, problem_of
from service.store import Database, new_id, now

_RETRY_S = 1.0  # between attempts to store a step, while the disk is full or the store is locked
_OPEN = ("computing", "waiting")
_NOT_WAITING = {
    "computing": "is computing, and takes no record until it is `waiting` again",
    "done": "is done, and needs no more records",
    "failed": "has failed, and takes no more records; start a new one",
    "cancelled": "was cancelled, and takes no more records; start a new one",
}


@dataclass
class _Live:
    control: Control = field(default_factory=Control)
    trouble: Problem | None = None
    """Why its finished step cannot be stored yet."""


class Tuneups:
    """A `key` is a tune-up's id, and an unknown one raises `NotFound`. Safe to use from any thread.

    Each change of state is one write to the store. A step that the service did not outlive is taken again by `resume`.
    Tune-ups have workers of their own, so the spectrometer never waits for a queue of jobs.
    """

    def __init__(
        self, rig: Rig, database: Database, budget: Budget, datasets: Datasets, experiments: Experiments
    ) -> None:
        self._rig, self._database, self._budget = rig, database, budget
        self._steps = Steps(rig, datasets, experiments)
        self._workers = ThreadPoolExecutor(2, "tuneup")
        self._live: dict[str, _Live] = {}
        self._changing = threading.Lock()

    def start(self, request: TuneupRequest) -> Tuneup:
        """Begin one. Raises `InputError` if its rig will not do, and `Overloaded` if too many are computing."""
        starting_rig(self._rig, request.rig)
        tuneup = Tuneup(
            id=new_id(), created=now(), echodrive_version=VERSION, spectrometer_time_s=request.spectrometer_time_s
        )
        with self._changing:
            return self._compute(Standing(tuneup, Notes(request=request, server=self._rig)))

    def tell(self, key: str, record: RecordRequest) -> Tuneup:
        """Give it the record that it waits for. After a `Conflict` or an `InputError` it is as it was."""
        notes = self._waiting(key, record.experiment_id).notes
        self._steps.check_record(notes, record)
        with self._changing:  # another record may have come meanwhile, and even have been taken
            standing = self._waiting(key, notes.asked.experiment_id if notes.asked else None)
            return self._compute(standing.changed({"record": record}, state="computing"))

    def cancel(self, key: str) -> None:
        """End it now. Its steps so far stay in its report, and one that has ended is left as it is."""
        with self._changing:
            if self._database.get("tuneups", key, "state") in _OPEN:
                self._save(self._standing(key).ended(state="cancelled"))
            if live := self._live.pop(key, None):
                live.control.cancel.set()

    def erase(self, key: str) -> None:
        """Remove it with its report and its rig file, or raise `Conflict` if it has not ended."""
        if (state := self._database.get("tuneups", key, "state")) in _OPEN:
            raise Conflict(f"this tune-up is {state}, so it was not deleted; let it end, or cancel it first")
        self._database.delete("tuneups", key)

    def body(self, key: str) -> str:
        """The JSON of the `Tuneup` as it stands now."""
        text, live = str(self._database.get("tuneups", key, "body")), self._live.get(key)
        if live and (tuneup := parse_in_steps(text))["state"] == "computing":
            tuneup["progress"]["step_fraction"] = live.control.progress.fraction
            return dump_in_steps(tuneup | {"error": live.trouble})
        return text

    def report(self, key: str) -> str:
        """The JSON of its `TuneupReport`."""
        return self._database.get("tuneups", key, "report") or TuneupReport(steps=[]).model_dump_json()

    def rig_file(self, key: str) -> str:
        """The text of its calibrated rig file, or `Conflict` unless it is done."""
        if text := self._database.get("tuneups", key, "rig_file"):
            return str(text)
        state = self._database.get("tuneups", key, "state")
        raise Conflict(f"only a tune-up that is `done` has a calibrated rig, and this one is `{state}`")

    def check_unneeded(self, kind: Literal["experiment", "dataset"], key: str) -> None:
        """Raise `Conflict` if a tune-up waits for the experiment with this id, or is computing on the dataset."""
        for user in self._where(f"{kind}_id", key):
            raise Conflict(f"the tune-up {user} needs this {kind} for its present step; let it go on, or cancel it")

    def resume(self) -> None:
        """Take again the steps that the last service left unfinished."""
        with self._changing:
            for key in self._where("state", "computing"):
                self._queue(key)

    def close(self) -> None:
        """End the computations. The store keeps their records, for `resume`."""
        for live in list(self._live.values()):
            live.control.cancel.set()
        self._workers.shutdown(cancel_futures=True)

    def _waiting(self, key: str, experiment_id: str | None) -> Standing:
        standing = self._standing(key)
        if refusal := _NOT_WAITING.get(standing.tuneup.state):
            raise Conflict(f"this tune-up {refusal}. The dataset is kept")
        if (asked := standing.notes.asked) and experiment_id not in (None, asked.experiment_id):
            raise Conflict(
                f"this tune-up waits for the record of its experiment {asked.number}, which has the id "
                f"{asked.experiment_id}, not {experiment_id!r}. The dataset is kept"
            )
        return standing

    def _compute(self, standing: Standing) -> Tuneup:
        if len(self._live) >= MAX_JOBS:
            raise Overloaded(f"{MAX_JOBS} tune-ups are computing; wait for some, or cancel them")
        self._save(standing)
        self._queue(standing.tuneup.id)
        return standing.tuneup

    def _queue(self, key: str) -> None:
        live = self._live[key] = _Live()
        self._workers.submit(self._work, key, live)

    def _work(self, key: str, live: _Live) -> None:
        after = None
        while not live.control.cancel.is_set():
            try:
                after = after or self._step(key, live.control)
                with self._changing:
                    live.control.end_if_cancelled()
                    self._save(after)
                    del self._live[key]
                return
            except Cancelled:
                return
            except Exception as error:
                live.trouble = live.trouble or problem_of(error)
                live.control.cancel.wait(_RETRY_S)

    def _step(self, key: str, control: Control) -> Standing:
        before, text = self._standing(key), self._database.get("tuneups", key, "plan")
        try:
            plan = Plan.model_validate(parse_in_steps(text)) if text else None
            return within_budget(self._budget, control, lambda _: self._steps.take(before, plan, control.checkpoint))
        except Cancelled:
            raise
        except Exception as error:
            return before.after_error(problem_of(error))

    def _standing(self, key: str) -> Standing:
        body, notes = parse_in_steps(self._database.get("tuneups", key, "'[' || body || ',' || notes || ']'"))
        return Standing(Tuneup.model_validate(body), Notes.model_validate(notes))

    def _where(self, column: str, value: str) -> list[str]:
        with self._database.transaction() as connection:
            return [key for (key,) in connection.execute(f"SELECT id FROM tuneups WHERE {column} = ?", (value,))]

    def _save(self, standing: Standing) -> None:
        tuneup, notes = standing.tuneup, standing.notes
        more: dict[str, Any] = {"rig_file": standing.rig_file}
        if standing.report:
            more["report"] = dump_in_steps(standing.report)
        if standing.plan or not notes.asked:  # an ended tune-up has no more use for it
            more["plan"] = dump_in_steps(standing.plan) if notes.asked else None
        self._database.put(
            "tuneups",
            id=tuneup.id,
            created=tuneup.created,
            summary=tuneup.model_dump_json(include={"state", "progress"}),
            state=tuneup.state,
            body=dump_in_steps(tuneup),
            notes=dump_in_steps(notes, exclude_unset=True),
            experiment_id=notes.asked and notes.asked.experiment_id,
            dataset_id=notes.record and notes.record.dataset_id,
            **more,
        )
