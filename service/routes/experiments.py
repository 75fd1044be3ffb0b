"""Routes that make experiments and read them."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Header, Query, Response
from pydantic import Field

from pulses import dynamics
from pulses.compiler import points_of
from pulses.spec import Spec
from service.bodies import Body
from service.operations.archive import archive
from service.operations.budget import hold
from service.operations.experiment_bodies import Experiment, ExperimentRequest
from service.operations.experiments import at_point
from service.operations.history import Outline, outline, rig_changes
from service.operations.jobs import Job
from service.refusals import NotFound
from service.routes.common.context import TheBench
from service.routes.common.downloads import MEDIA_TYPES, Format, Table, as_json, attachment, export, waveform_table
from service.routes.common.json_bodies import JsonRoute
from service.routes.common.paging import Listed, Page, ThePage, page
from service.routes.guards.admission import prefers_a_job
from service.routes.jobs import accepted

router = APIRouter(prefix="/v1/experiments", tags=["experiments"], route_class=JsonRoute)

_HDF5 = "application/x-hdf5"
_FILES: dict[int | str, dict[str, Any]] = {200: {"content": {MEDIA_TYPES["csv"]: {}, MEDIA_TYPES["npz"]: {}}}}


class Download(Spec):
    """The form in which to give a table."""

    format: Format = "json"
    point: Annotated[int, Field(ge=0)] | None = None
    """Of a scan: which point, counted from 0."""


class Waveform(Body):
    """The whole shot as the DACs emit it, with loops unrolled. Sample n starts at n / sample_rate_hz."""

    sample_rate_hz: float
    i_volts: list[float]
    q_volts: list[float]
    gate: list[int]
    trigger: list[int]
    protect: list[int] | None = None
    """Only on a rig with `awg.protect_marker`."""


class EchoTrace(Body):
    """The predicted echo field X + iY in the windows, on the waveform's clock."""

    time_s: list[float]
    x: list[float]
    y: list[float]
    point: list[int] | None = None
    """Only for all the points of a scan: to which each sample belongs."""


class ShotDynamics(Body):
    """The whole field, the spins' part of it and the spins' totals, at the solver's own uneven times."""

    time_s: list[float]
    x: list[float]
    y: list[float]
    echo_x: list[float]
    echo_y: list[float]
    spin_x: list[float]
    spin_y: list[float]
    spin_z: list[float]


@router.post("", status_code=201, response_model=Experiment, responses={202: {"model": Job}})
def create_experiment(request: ExperimentRequest, bench: TheBench, prefer: Annotated[str, Header()] = "") -> Response:
    """Compile a sequence and predict its echo. Touches no hardware. `Prefer: respond-async` gives a job."""
    if prefers_a_job(prefer):
        check, create = partial(bench.experiments.check, request), partial(bench.experiments.create, request)
        return accepted(bench.jobs.submit("experiment", check, lambda job: create(job.checkpoint)))
    experiment = bench.experiments.create(request, bench.checkpoint)
    return as_json(experiment, 201, f"{router.prefix}/{experiment.id}")


class ListedExperiment(Listed):
    """An experiment in a list."""

    kind: str
    snr: float | None
    """Null if it was made without a prediction. Of a scan, the highest."""
    duration_s: float
    """Of the longest shot."""
    outline: Outline | None = None
    """Null only if the experiment was deleted while the list was made."""


@router.get("")
def list_experiments(bench: TheBench, paging: ThePage) -> Page[ListedExperiment]:
    """Newest first."""
    listed = page(bench.database, "experiments", ListedExperiment, paging)
    for item in listed.items:
        with suppress(NotFound):
            item.outline = outline(bench.database, item.id, bench.rig)
    return listed


@router.get("/{id}/rig-changes")
def get_rig_changes(id: str, bench: TheBench) -> dict[str, Any]:
    """The `rig` with which a request gets this experiment's rig today, also if the server's own has changed since."""
    return rig_changes(bench.database, id, bench.rig)


@router.get("/{id}/export", response_class=Response, responses={200: {"content": {_HDF5: {}}}})
def export_experiment(id: str, bench: TheBench) -> Response:
    """One HDF5 file with its rig, waveform, prediction and every measurement that was compared with it."""
    content = archive(id, bench.database, bench.experiments, bench.datasets)
    return attachment(content, f"experiment-{id}.h5", _HDF5)


@router.get("/{id}", response_model=Experiment)
def get_experiment(id: str, bench: TheBench) -> Response:
    """The same body that was answered when it was made."""
    return as_json(bench.experiments.body(id))


@router.get("/{id}/waveform", response_model=Waveform, responses=_FILES)
def get_waveform(id: str, bench: TheBench, download: Annotated[Download, Query()]) -> Response:
    """Every sample and marker of the shot or the scan. Long waits are refused; the export holds them as loops."""
    shot = bench.experiments.shot(id)
    if download.point is not None:
        shot = at_point(points_of(shot), download.point)
    table = waveform_table(shot.program, with_time=download.format == "csv", protected=shot.rig.awg.protect_marker)
    return export(table, download.format, f"waveform-{id}")


@router.get("/{id}/trace", response_model=EchoTrace, responses=_FILES)
def get_trace(id: str, bench: TheBench, download: Annotated[Download, Query()]) -> Response:
    """The predicted echo. An experiment that was made with `predict: false` has none."""
    traces = bench.experiments.traces(id)
    if download.point is not None:
        traces = [at_point(traces, download.point)]
    field = np.concatenate([trace.field for trace in traces])
    columns = {"time_s": np.concatenate([trace.time_s for trace in traces]), "x": field.real, "y": field.imag}
    if len(traces) > 1:
        columns["point"] = np.repeat(np.arange(len(traces)), [len(trace.time_s) for trace in traces])
    return export(Table.of(**columns), download.format, f"trace-{id}")


@router.get("/{id}/dynamics", response_model=ShotDynamics, responses=_FILES)
def get_dynamics(id: str, bench: TheBench, download: Annotated[Download, Query()]) -> Response:
    """The field and the spin components over the whole shot, computed from the stored waveform.

    A scan needs `point`, which is then solved as if it alone were repeated.
    """
    shot = at_point(points_of(bench.experiments.shot(id)), download.point)
    found = dynamics(shot, relaxation=bench.experiments.relaxation(id), progress=bench.checkpoint)
    hold(sum(a.nbytes for a in (found.time_s, found.field, found.echo_field, found.spin)), "id", "shorten the shot")
    table = Table.of(
        time_s=found.time_s,
        x=found.field.real,
        y=found.field.imag,
        echo_x=found.echo_field.real,
        echo_y=found.echo_field.imag,
        spin_x=found.spin[:, 0],
        spin_y=found.spin[:, 1],
        spin_z=found.spin[:, 2],
    )
    return export(table, download.format, f"dynamics-{id}")
