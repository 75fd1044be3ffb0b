"""The state of the AWG."""

from typing import List, Optional

from echodrive_client.result import Result


class AwgStatus(Result):
    """What the AWG said when the service asked it."""

    identity: Optional[str]
    simulated: bool
    experiment_id: Optional[str]
    """The experiment whose upload is verified."""
    state: str
    """`stopped`, `running` or `unknown`. Treat `unknown` as on."""
    running: Optional[bool]
    outputs_on: Optional[bool]
    stops_in_s: Optional[float]
    run_id: Optional[str]
    """New whenever the outputs are switched on, and None unless they are known to be on."""
    error: Optional[str]


class Upload(AwgStatus):
    """The AWG after an upload."""

    verified: bool
    transferred: bool
    """False if the AWG proved to hold the waveform already."""
    warnings: List[str]
