"""Jobs, and the designs and sweeps that they give."""

from typing import Dict, List, Optional

from echodrive_client.result import Array, Json, Result


class JobProgress(Result):
    """How far a job has come."""

    fraction: float


class Job(Result):
    """A computation that runs in the service's background."""

    id: str
    kind: str
    state: str
    progress: JobProgress
    result: Optional[Json]
    error: Optional[Json]


class DesignFigures(Result):
    """How good some pulses are. A figure is None if it does not apply to the goal."""

    snr: Optional[float]
    ideal_snr: Optional[float]
    worst_snr: Optional[float]
    min_spins: Optional[float]
    fidelity: Optional[float]
    worst_fidelity: Optional[float]
    peak_volts: float
    peak_photons: float
    bandwidth_hz: float


class Judged(Result):
    """Pulses with their figures."""

    sequence: Optional[Json]
    """For an echo. Pass it to `Client.experiment`."""
    pulse: Optional[Json]
    """For a rotation."""
    figures: DesignFigures
    warnings: List[str]


class Design(Judged):
    """Designed pulses, as the service has stored them."""

    id: str
    name: Optional[str]
    baselines: Dict[str, Judged]
    """The best ordinary pulses within the same limits, by their shape."""
    stopped: Optional[str]
    """Why the search ended early, if it did."""
    rig: Json


class SweepAxis(Result):
    """The fields that one axis of a sweep sets, and their values."""

    fields: List[str]
    values: Array


class PointNote(Result):
    """A message about the point of a sweep that has this index along each axis."""

    index: List[int]
    message: str


class Sweep(Result):
    """Predicted figures, each with one dimension for each axis. A figure is NaN where it does not exist."""

    axes: List[SweepAxis]
    snr: Array
    ideal_snr: Array
    effective_spins: Array
    excited_spins: Array
    min_spins: Array
    snr_per_root_s: Array
    spins_per_root_hz: Array
    echo_x: Array
    echo_y: Array
    peak_field: Array
    peak_volts: Array
    peak_photons: Array
    duration_s: Array
    warnings: List[PointNote]
    errors: List[PointNote]
    """The points that cannot be played."""
