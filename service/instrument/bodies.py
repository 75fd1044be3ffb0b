"""What a client tells the instrument's owner, and what it is told."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from pulses.spec import Flag, Spec, between
from service.bodies import Body

_YEAR_S = 365 * 86_400.0


class StartRequest(Spec):
    """Conditions on a start. All are optional."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"experiment_id": "<experiment id>", "stop_after_s": 60}]}
    )

    experiment_id: Annotated[str, Field(max_length=100)] | None = None
    """Start only if this is what the AWG holds. Otherwise the answer is 409, and the outputs stay as they are."""
    stop_after_s: Annotated[float, between(1e-3, _YEAR_S)] | None = None
    """The service switches the outputs off after this long. Another start renews the time, even if it gives none."""
    renew_only: Flag = False
    """Only renew `stop_after_s`. If the outputs have gone off meanwhile, the answer is 409 and they stay off."""
    run_id: Annotated[str, Field(max_length=100)] | None = None
    """As `renew_only`, but for this run alone: the answer is also 409 if somebody has stopped and started since."""


class AwgStatus(Body):
    """What the instrument said just now."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    identity: str | None = None
    simulated: bool
    export_only: bool = False
    """The server's AWG is a model that echodrive writes files for and cannot ask, so its state is always unknown."""
    experiment_id: str | None = None
    """The experiment whose upload is verified."""
    running: bool | None = None
    """Null when it is unknown."""
    outputs_on: bool | None = None
    state: Literal["stopped", "running", "unknown"]
    stops_in_s: float | None = None
    """What is left of a start's `stop_after_s`."""
    run_id: str | None = None
    """New whenever the outputs are switched on, and null unless they are known to be on."""
    error: str | None = None
    """Why the state is unknown, or which other AWG an earlier service may have left on."""


class Started(AwgStatus):
    """The instrument after a start."""

    warnings: list[str]


class Upload(AwgStatus):
    """The instrument after a verified upload."""

    verified: bool
    transferred: bool
    """False if the instrument proved to hold this waveform already."""
    warnings: list[str]
