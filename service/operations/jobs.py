"""Long computations as jobs. Cancelling is a request: only the worker ends a job that has begun."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from pulses.memory import reserved
from service.bodies import Body, dump_in_steps
from service.operations.budget import Budget, Deadlock, checkpoint, give_way
from service.refusals import Overloaded, Problem, StoreError, problem, problem_of
from service.store import Database, new_id, now, with_initial_state

MAX_JOBS = 32

_log = logging.getLogger("echodrive")
_INTERRUPTED = problem(503, "the service stopped before this job ended; post it again")


class JobProgress(Body):
    """How far a job has come."""

    fraction: float = 0.0
    """An estimate of the share that is done."""
    iteration: int | None = None
    """Of a design."""
    best_value: float | None = None
    """Of a design, in the optimiser's own model."""


class Job(Body):
    """A computation that runs while the client does something else."""

    id: str
    kind: str
    created: str
    state: Literal["queued", "running", "done", "failed", "cancelled"] = "queued"
    progress: JobProgress = JobProgress()
    result: dict[str, Any] | None = None
    error: Problem | None = None


class Cancelled(Exception):
    """Raised into a computation to end it."""


@dataclass
class Control:
    """What a computation sees of its job."""

    cancel: threading.Event = field(default_factory=threading.Event)
    progress: JobProgress = field(default_factory=JobProgress)
    partial: BaseModel | None = None
    """What to keep as the result if the job fails or is cancelled."""
    abandon: bool = False
    """The service is shutting down, so there is no time to finish anything."""

    def checkpoint(self, fraction: float) -> None:
        """Record the share that is done, and raise `Cancelled` if the job is to end. For work with nothing to keep."""
        self.report(JobProgress(fraction=fraction))
        self.end_if_cancelled()

    def end_if_cancelled(self) -> None:
        """Raise `Cancelled` if the job is to end."""
        if self.abandon or self.cancel.is_set():
            raise Cancelled

    def report(self, progress: JobProgress) -> bool:
        """Record the progress, and return whether the job is asked to end with its best result so far."""
        give_way()
        if self.abandon:
            raise Cancelled
        self.progress = progress.model_copy(update={"fraction": max(progress.fraction, self.progress.fraction)})
        return self.cancel.is_set()


Work = Callable[[Control], BaseModel]
_Outcome = TypeVar("_Outcome")


def within_budget(budget: Budget, control: Control, work: Callable[[Control], _Outcome]) -> _Outcome:
    """Do work that waits its turn for memory. If two wait for each other's, one lets go and begins again later."""
    needed_bytes = 0
    while True:
        with budget.task(control.end_if_cancelled, patience_s=None):
            try:
                with reserved(needed_bytes, "body", "ask for less"):
                    pass
                return work(control)
            except Deadlock as error:
                needed_bytes = error.needed_bytes


@dataclass
class _Live:
    job: Job
    control: Control
    future: Future[None] | None = None


class Jobs:
    """Runs jobs in order, two at a time, and keeps their outcomes in the store."""

    def __init__(self, database: Database, budget: Budget) -> None:
        self._database, self._budget = database, budget
        self._workers = ThreadPoolExecutor(2, "job")
        self._live: dict[str, _Live] = {}
        self._queueing = threading.Lock()
        with database.transaction() as connection:
            cut_off = connection.execute("SELECT body FROM jobs WHERE state IN ('queued', 'running')").fetchall()
        for (body,) in cut_off:
            self._save(Job.model_validate_json(body).model_copy(update={"state": "failed", "error": _INTERRUPTED}))

    def submit(self, kind: str, check: Callable[[], object], work: Work) -> Job:
        """Queue a job.

        Args:
            kind: What the job makes, such as `sweep`.
            check: Raises what is wrong with the request, so that it is refused before it becomes a job. If there is no
                memory for it just now, it is left out, and the job reports the fault instead.
            work: Makes the result. It may be begun more than once, so it must store nothing before its end.

        Raises:
            Overloaded: If the queue is full.
        """
        progress = checkpoint()
        with suppress(Overloaded), self._budget.task(lambda: progress(0.0), patience_s=0):
            check()
        with self._queueing:
            # One whose end could not be stored stays in `_live`, but holds no place.
            if sum(live.job.state in ("queued", "running") for live in list(self._live.values())) >= MAX_JOBS:
                raise Overloaded(f"{MAX_JOBS} jobs are queued or running; wait for some, or cancel them")
            job = Job(id=new_id(), kind=kind, created=now())
            self._save(job)
            live = self._live[job.id] = _Live(job, Control())
        live.future = self._workers.submit(self._run, live, work)
        return job

    def body(self, key: str) -> str:
        """The JSON of the `Job` with this id as it stands now, or `NotFound`."""
        if live := self._live.get(key):
            return dump_in_steps(live.job.model_copy(update={"progress": live.control.progress}))
        return with_initial_state(self._database.get("jobs", key, "body"))

    def cancel(self, key: str) -> None:
        """Ask the job with this id to end. One that has ended, or does not exist, is left alone."""
        if (live := self._live.get(key)) and not live.control.cancel.is_set():
            live.control.cancel.set()
            if live.future and live.future.cancel():
                self._end(live, state="cancelled")

    def close(self) -> None:
        """End the running jobs. They, and those that never began, show as failed afterwards."""
        for live in list(self._live.values()):
            live.control.abandon = True
        self._workers.shutdown(cancel_futures=True)

    def _run(self, live: _Live, work: Work) -> None:
        live.job = live.job.model_copy(update={"state": "running"})
        try:
            self._save(live.job)
            result = within_budget(self._budget, live.control, work).model_dump(mode="json")
        except Cancelled:
            outcome = {"state": "failed", "error": _INTERRUPTED} if live.control.abandon else {"state": "cancelled"}
            self._end(live, **outcome)
        except Exception as error:
            self._end(live, state="failed", error=problem_of(error))
        else:
            live.control.progress = live.control.progress.model_copy(update={"fraction": 1.0})
            self._end(live, state="done", result=result)

    def _end(self, live: _Live, **outcome: Any) -> None:
        partial = None if live.control.partial is None else live.control.partial.model_dump(mode="json")
        job = live.job.model_copy(update={"progress": live.control.progress, "result": partial, **outcome})
        try:
            self._save(job)
        except StoreError as error:
            _log.error("job %s could not be stored: %s", job.id, error)
            live.job = job.model_copy(update={"state": "failed", "error": problem_of(error)})
        else:
            self._live.pop(job.id, None)

    def _save(self, job: Job) -> None:
        summary, body = job.model_dump_json(include={"kind", "state"}), dump_in_steps(job)
        self._database.put("jobs", id=job.id, created=job.created, summary=summary, state=job.state, body=body)
