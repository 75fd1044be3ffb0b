"""Routes that set a measurement beside a prediction."""

from fastapi import APIRouter, Response

from pulses.analysis import Verdict
from service.operations.comparisons import ComparisonRequest, StoredComparison, compare_with
from service.routes.common.context import TheBench
from service.routes.common.downloads import as_json
from service.routes.common.json_bodies import JsonRoute
from service.routes.common.paging import Listed, Page, ThePage, page

router = APIRouter(prefix="/v1", tags=["comparisons"], route_class=JsonRoute)


class ListedComparison(Listed):
    """A comparison in a list."""

    experiment_id: str
    dataset_id: str
    verdict: Verdict


@router.post("/experiments/{id}/comparisons", status_code=201)
def create_comparison(id: str, request: ComparisonRequest, bench: TheBench, response: Response) -> StoredComparison:
    """Say what a record holds, whether that is the predicted echo, and what would explain a disagreement."""
    stored = compare_with(bench.experiments, bench.datasets, bench.database, id, request)
    response.headers["Location"] = f"{router.prefix}/comparisons/{stored.id}"
    return stored


@router.get("/experiments/{id}/comparisons")
def list_comparisons(id: str, bench: TheBench, paging: ThePage) -> Page[ListedComparison]:
    """Those of one experiment, newest first."""
    bench.database.get("experiments", id, "id")
    return page(bench.database, "comparisons", ListedComparison, paging, experiment_id=id)


@router.get("/comparisons/{id}", response_model=StoredComparison)
def get_comparison(id: str, bench: TheBench) -> Response:
    """The same body that was answered when it was made."""
    return as_json(bench.database.get("comparisons", id, "body"))
