"""Routes that delete. Nothing is ever deleted by the service itself. A tune-up's is among its own routes."""

from fastapi import APIRouter

from service.operations.comparisons import comparisons_using
from service.refusals import Conflict
from service.routes.common.context import TheBench

router = APIRouter(prefix="/v1", tags=["deletion"])


@router.delete("/experiments/{id}", status_code=204)
def delete_experiment(id: str, bench: TheBench) -> None:
    """With its comparisons; their datasets stay. One that is on the AWG, or that a tune-up waits for, is refused."""
    if (loaded := bench.owner.loaded) and loaded.experiment_id == id:
        raise Conflict("this experiment is on the AWG; upload another first")
    bench.tuneups.check_unneeded("experiment", id)
    bench.database.delete("experiments", id)


@router.delete("/datasets/{id}", status_code=204)
def delete_dataset(id: str, bench: TheBench) -> None:
    """With its original files. One that a comparison uses, or that a tune-up is computing on, is refused."""
    if users := comparisons_using(bench.database, id):
        listed = ", ".join(users[:5]) + (f" and {len(users) - 5} more" if users[5:] else "")
        raise Conflict(f"a comparison needs this dataset; first delete {listed}")
    bench.tuneups.check_unneeded("dataset", id)
    bench.database.delete("datasets", id)


@router.delete("/designs/{id}", status_code=204)
def delete_design(id: str, bench: TheBench) -> None:
    """By its id or its name. Experiments that used it keep their own copy of the pulses."""
    bench.database.delete("designs", bench.designs.get(id).id)


@router.delete("/comparisons/{id}", status_code=204)
def delete_comparison(id: str, bench: TheBench) -> None:
    """Its experiment and its dataset stay."""
    bench.database.delete("comparisons", id)


@router.delete("/calibrations/{id}", status_code=204)
def delete_calibration(id: str, bench: TheBench) -> None:
    """Its dataset stays."""
    bench.database.delete("calibrations", id)
