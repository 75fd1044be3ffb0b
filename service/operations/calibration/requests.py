"""What each kind of calibration takes."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, ValidatorFunctionWrapHandler, WrapValidator

from pulses import Acquisition
from pulses.analysis import DelayAxis, Detector, EchoWindows, Geometry, Port, RigField
from pulses.spec import Flag, Positive, Real, Whole, between
from service.bodies import WhatIf
from service.operations.records import FromDataset


def _as_one_fault(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError("it should be 'mean', 'transients' or the number of a row, counted from 0") from None


Rows = Annotated[Literal["mean", "transients"] | Annotated[Whole, Field(ge=0)], WrapValidator(_as_one_fault)]


class CurveRequest(WhatIf):
    """The base of the kinds that fit one curve."""

    dataset_id: Annotated[str, Field(min_length=1, max_length=255)]
    experiment_id: Annotated[str, Field(min_length=1, max_length=255)] | None = None
    """The scan that was playing, which gives the axis and the pulses. Left out, it is the one the dataset names."""
    rows: Rows | None = None
    """For two axes: `mean` of repeats, the echo's height in each of the `transients`, or one row, counted from 0."""
    start_s: Real | None = None
    """Leave out the points before this, on the dataset's own time axis."""
    stop_s: Real | None = None
    """Leave out the points after this."""
    if_hz: Real | None = None
    """The frequency at which the carrier turns in I + iQ of a ring-down or of a scan."""
    time_zero: Literal["shot", "window"] | None = None
    """Of a scan: whether each record's times count from its shot or, as is usual, from its first window."""
    time_offset_s: Annotated[float, between(-1e3, 1e3)] = 0.0
    """Of a scan: added to each record's times."""


class ResonatorRequest(CurveRequest):
    """Fit a frequency sweep, or a ring-down if the dataset's axis is a time."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"dataset_id": "<dataset id>", "kind": "resonator", "start_s": 104e-6}]}
    )

    kind: Literal["resonator"]
    geometry: Geometry | None = None
    """A sweep gives no coupling fraction without it. It has no bearing on a ring-down."""
    through_level: Positive | None = None
    """For the coupling fraction in transmission: the linear |S21| with a cable in place of the resonator."""
    port: Port | None = None
    """Required for a reflection on a rig with two ports: the one at which it was taken."""
    start_hz: Real | None = None
    """Leave out the points of a sweep below this."""
    stop_hz: Real | None = None
    """Leave out the points above this."""
    detector: Detector | None = None
    """Required for a ring-down without Q: whether the signal follows the field's amplitude or its power."""


class _RelaxationRequest(CurveRequest):
    stretched: Flag = False
    """Also fit the exponent n of exp(−(t/T)^n)."""
    axis_offset_s: Real = 0.0
    """Added to an axis that does not count from the true zero of the delay. Only a stretched fit depends on it."""


class T2Request(_RelaxationRequest):
    """Fit an echo decay, or the record of an echo train."""

    kind: Literal["t2"]
    axis: DelayAxis | None = None
    """Whether the dataset's axis is the delay between the pulses, or the whole time to the echo, as in a train.
    Only the record of a scan can do without."""
    baseline: Flag | None = None
    """False holds the level at long delays to zero. Null does so only for a scan whose cycle removes an offset."""
    train: Flag | None = None
    """Whether this is the record of a train. Null lets the record tell."""
    echoes: EchoWindows | None = None
    """Where a train's echoes are. Without it they are found."""


class T1Request(_RelaxationRequest):
    """Fit a recovery from saturation or inversion."""

    kind: Literal["t1"]


class NutationRequest(CurveRequest):
    """Fit a nutation against a square pulse's duration or amplitude. The unit of the dataset's axis tells which."""

    kind: Literal["nutation"]
    volts: Positive | None = None
    """For a sweep of the duration: the AWG's sqrt(I² + Q²)."""
    duration_s: Positive | None = None
    """For a sweep of the amplitude."""
    volts_per_unit: Positive | None = None
    """For an amplitude that is not in volts: the AWG's volts for each unit of the axis."""


class Measured(FromDataset, Acquisition):
    """A record, and the experiment that was playing."""

    experiment_id: str


class RigRequest(Measured, WhatIf):
    """Fit fields of the rig to measured echoes through the full model."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "kind": "rig",
                    "experiment_id": "<experiment id>",
                    "dataset_id": "<dataset id>",
                    "fields": ["detuning_hz"],
                }
            ]
        }
    )

    kind: Literal["rig"]
    fields: Annotated[tuple[RigField, ...], Field(min_length=1, max_length=6)] = ("drive_per_volt", "detuning_hz")
    more: Annotated[tuple[Measured, ...], Field(max_length=31)] = ()
    """Further records from the same receiver, with other pulses or delays."""


AnyCurveRequest = ResonatorRequest | T2Request | T1Request | NutationRequest
CalibrationRequest = Annotated[AnyCurveRequest | RigRequest, Field(discriminator="kind")]
