"""Routes that follow and cancel jobs."""

from fastapi import APIRouter, Response

from service.operations.jobs import Job
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


def accepted(job: Job) -> Response:
    """The answer to a request that has become a job."""
    return as_json(job, 202, f"{router.prefix}/{job.id}")


class ListedJob(Listed):
    """A job in a list."""

    kind: str
    state: str


@router.get("")
def list_jobs(bench: TheBench, paging: ThePage) -> Page[ListedJob]:
    """Newest first."""
    return page(bench.database, "jobs", ListedJob, paging)


@router.get("/{id}", response_model=Job)
def get_job(id: str, bench: TheBench) -> Response:
    """Its state and progress, and its result or error once it has ended."""
    return as_json(bench.jobs.body(id))


@router.delete("/{id}", response_model=Job)
def cancel_job(id: str, bench: TheBench) -> Response:
    """Ask it to end. A running job shows as `cancelled` a moment later; one that has ended is left as it is."""
    bench.jobs.cancel(id)
    return as_json(bench.jobs.body(id))
