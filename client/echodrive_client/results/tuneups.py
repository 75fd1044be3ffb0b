"""A tune-up as it stands, and what it ends with."""

from typing import Dict, List, Optional

from echodrive_client.result import Json, Result


class Inseparable(Result):
    """Fields of the rig that a tune-up's records cannot tell apart."""

    fields: List[str]
    why: str


class TuneupOutcome(Result):
    """A calibrated rig, and a designed sequence that was checked on it."""

    rig_changes: Json
    """Pass it as `rig` to later calls. The server's rig stays as it is."""
    sequence: Json
    values: Dict[str, float]
    """Each measured field by its dotted path, such as `resonator.kappa_per_s`."""
    errors: Dict[str, float]
    """One standard deviation of each value."""
    inseparable: List[Inseparable]
    robust: Optional[Json]
    """The errors of the rig that the design bears: `kappa_fraction`, `detuning_hz` and `drive_fraction`."""
    predicted_snr: float
    measured_snr: float
    """Of one shot, in the last record."""
    measured_snr_error: float
    fell_short: bool
    """Whether the errors that remain may cost a noticeable share of the SNR. A warning then says why."""
    warnings: List[str]


class TuneupResult(TuneupOutcome):
    """A calibrated rig, and a designed sequence that was checked on it, as `Client.tune_up` returns them."""

    id: str
    """Of the tune-up."""


class NextExperiment(Result):
    """The experiment whose record a tune-up waits for."""

    number: int
    name: str
    why: str
    experiment_id: str
    averages: int
    spectrometer_time_s: float


class TuneupProgress(Result):
    """How many records a tune-up has taken, and how long they took."""

    fraction: float
    """An estimate of the share of its steps that are done."""
    records: int
    spectrometer_time_s: float


class Tuneup(Result):
    """A tune-up as it stands."""

    id: str
    state: str
    """`computing`, `waiting`, `done`, `failed` or `cancelled`."""
    spectrometer_time_s: float
    """The most that it may ask for."""
    progress: TuneupProgress
    next: Optional[NextExperiment]
    result: Optional[TuneupOutcome]
    error: Optional[Json]
    failure: Optional[Json]
    """If the records made it fail: the `reason`, such as `no_echo`, and any `needed_time_s` that would do."""
