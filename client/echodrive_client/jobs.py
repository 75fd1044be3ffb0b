"""Waiting for a job."""

from contextlib import suppress

from echodrive_client.connection import Connection, route
from echodrive_client.errors import EchodriveError, JobFailed, Unreachable
from echodrive_client.progress import Progress, Report, polls
from echodrive_client.result import Json
from echodrive_client.results import Job

_CANCEL_WITHIN_S = 5.0
"""After Ctrl-C, the user does not want to wait long for a service that is silent."""


def result_of(connection: Connection, job_id: str, report: Report) -> Json:
    """Poll a job until it ends. Ctrl-C cancels it, and so does an exception from `report`."""
    path = route("jobs", job_id)
    try:
        for _ in polls():
            job = Job(connection.ask("GET", path))
            report(Progress(job.id, f"The {job.kind} is {job.state}.", job.progress.fraction))
            if job.state not in ("queued", "running"):
                break
    except Unreachable as error:
        raise Unreachable(f"{error}. The job may still run, and client.wait({job_id!r}) takes it up again") from None
    except BaseException:
        with suppress(EchodriveError):
            connection.send("DELETE", path, timeout_s=_CANCEL_WITHIN_S)
        raise
    if job.state != "done" or job.result is None:
        raise JobFailed(job)
    return job.result
