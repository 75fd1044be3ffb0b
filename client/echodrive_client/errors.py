"""What the client raises, and how it passes on the service's warnings."""

import inspect
import re
import warnings
from typing import Any, Iterable, Optional

from echodrive_client.result import Json
from echodrive_client.results import Job, Tuneup


class EchodriveError(Exception):
    """The base of the client's exceptions."""


class ServiceError(EchodriveError):
    """The service has refused a request, or has failed at it. The message gives the cause and the way out."""

    status: int
    """The HTTP status, such as 422 for bad input."""
    field: Optional[str]
    """The field of the request that is at fault, such as `sequence.tau_s`."""
    value: Any
    limit: Any
    problem: Json
    """The whole problem, which may also have `errors` and `shortest_duration_s`."""

    def __init__(self, problem: Json) -> None:
        super().__init__(problem)
        self.problem, self.status = problem, problem["status"]
        self.field, self.value, self.limit = (problem.get(name) for name in ("field", "value", "limit"))

    def __str__(self) -> str:
        return str(self.problem["detail"])


class JobFailed(ServiceError):
    """A job has failed, or somebody else has cancelled it."""

    job: Job
    """Its `result` holds whatever it had found, such as the best design so far."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.error or {"status": 409, "detail": f"the {job.kind} job {job.id} was {job.state}"})
        self.job, self.args = job, (job,)


class TuneupFailed(ServiceError):
    """A tune-up has failed, was cancelled, or keeps rejecting a step's record. The message says what to check."""

    tuneup: Tuneup
    """If its `state` is `waiting`, it can be resumed by its `id`."""

    def __init__(self, tuneup: Tuneup) -> None:
        super().__init__(tuneup.error or {"status": 409, "detail": f"the tune-up {tuneup.id} was {tuneup.state}"})
        self.tuneup, self.args = tuneup, (tuneup,)

    def __str__(self) -> str:
        return without_dataset(self.problem)


def without_dataset(problem: Json) -> str:
    """A tune-up's refusal without the name of the field `dataset_id`, which the client fills in by itself."""
    return re.sub("^dataset_id: ", "", problem["detail"])


class Unreachable(EchodriveError, ConnectionError):
    """No answer came from the service. It may or may not have carried out the request."""


class PlaybackInterrupted(EchodriveError):
    """The outputs went off within a `playing` block, or may have. Discard what was recorded in it.

    It is also raised if somebody stops or uses the AWG while `arm` runs, or between two steps of a tune-up.
    """


class StopFailed(EchodriveError):
    """The service has not confirmed that the outputs are off. Treat them as on."""


class ServiceWarning(UserWarning):
    """A warning in one of the service's answers."""


def warn(messages: Iterable[str]) -> None:
    """Issue each as a `ServiceWarning` that points to the line of the user's own code."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("echodrive_client", "contextlib"):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, ServiceWarning, stacklevel=level)
