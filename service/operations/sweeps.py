"""Sweeps: their bodies, and the way from a request to an answer. Nothing is stored."""

import math
from typing import Annotated, Any

from pydantic import ConfigDict, Field, model_validator

from drivers import AwgProfile
from pulses import InputError, Rig, SweepAxis
from pulses.limits import MAX_PULSES
from pulses.progress import Progress
from pulses.spec import Flag, Whole
from pulses.studies import SweepPlan
from service.bodies import Body, as_lists
from service.operations.budget import hold
from service.operations.designs import Designs
from service.operations.experiment_bodies import ShotRequest
from service.refusals import Fault
from service.rig.awg import awg_grid
from service.rig.sources import changed_rig

_PROFILE = "rig.awg.profile."
_BYTES_PER_POINT = 4000  # its figures and a few warnings, as objects and as JSON

Figure = list[float | None] | list[list[float | None]]


class SweepRequest(ShotRequest):
    """An experiment's request, and the fields of it to vary."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "sequence": {"kind": "hahn", "tau_s": 50e-6},
                    "axes": [{"fields": ["sequence.repetition_rate_hz"], "values": [1, 10, 100]}],
                }
            ]
        }
    )

    axes: Annotated[tuple[SweepAxis, ...], Field(min_length=1, max_length=2)]
    hold_waveform: Flag = False
    """Compile for the request's rig and play that on each point's, as after a wrong calibration."""
    echo_index: Annotated[Whole, Field(ge=-MAX_PULSES, lt=MAX_PULSES)] = 0
    """Which echo gives `echo_x` and `echo_y`. The first is 0, and the last is −1."""

    @model_validator(mode="before")
    @classmethod
    def _without_scan(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("scan") is not None:
            raise ValueError("a sweep takes no scan; give its fields and values as one of the axes")
        return given


class PointWarning(Body):
    """A warning about the point with this index along each axis."""

    index: list[int]
    message: str


class PointError(Fault):
    """Why a point cannot be played."""

    index: list[int]
    shortest_duration_s: float | None


class SweepFigures(Body):
    """A figure is indexed by the first axis, then by any second. It is null where it does not exist."""

    axes: list[SweepAxis]
    snr: Figure
    ideal_snr: Figure
    effective_spins: Figure
    excited_spins: Figure
    min_spins: Figure
    snr_per_root_s: Figure
    spins_per_root_hz: Figure
    echo_x: Figure
    """∫X dt over the window of the echo that `echo_index` picks, in s."""
    echo_y: Figure
    """∫Y dt likewise."""
    peak_field: Figure
    """Of the largest echo."""
    peak_volts: Figure
    peak_photons: Figure
    """In a resonator without spins."""
    duration_s: Figure
    """Of the shot."""
    warnings: list[PointWarning]
    errors: list[PointError]
    rig: Rig
    """The server's rig with the request's changes, before any axis acts on it."""


def plan_sweep(server: Rig, designs: Designs, request: SweepRequest) -> SweepPlan:
    """Check a sweep on the server's rig without running the solver, and raise what is wrong with it as a whole."""
    if not request.predict:
        message = "a sweep is made of predictions; leave this out, or post the sequence to /v1/experiments"
        raise InputError("predict", message, value=False)
    rig = changed_rig(server, request.rig)
    awg_grid(rig)
    designs.resolved(request.sequence, rig)
    facts = [name for name, field in AwgProfile.model_fields.items() if field.annotation in (int, float)]
    for k, axis in enumerate(request.axes):
        for path in axis.fields:
            if path.startswith(_PROFILE) and path.removeprefix(_PROFILE) not in facts:
                message = f"cannot sweep {path!r}: the numbers of a profile are {', '.join(facts)}"
                raise InputError(f"axes.{k}.fields", message, value=path)
    return SweepPlan(
        rig,
        request.sequence,
        awg_grid,
        request.axes,
        request.hold_waveform,
        request.relaxation,
        designs.resolved,
        request.echo_index,
        request.solver,
    )


def run_sweep(plan: SweepPlan, progress: Progress) -> SweepFigures:
    """Predict at every point. A point that cannot be played is listed under `errors`."""
    hold(_BYTES_PER_POINT * math.prod(plan.shape), "axes", "use fewer values")
    found = plan.run(progress)
    warnings = [PointWarning(index=list(at), message=text) for at, texts in found.warnings.items() for text in texts]
    errors = [
        PointError.of(error, index=list(at), shortest_duration_s=error.shortest_duration_s)
        for at, error in found.errors.items()
    ]
    return SweepFigures(**as_lists(found), axes=list(found.axes), warnings=warnings, errors=errors, rig=plan.rig)
