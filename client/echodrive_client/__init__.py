"""Calls the echodrive service from acquisition software. It is installed on its own, as `echodrive-client`."""

from echodrive_client.client import Client
from echodrive_client.data import Arrays, Axis, Record
from echodrive_client.errors import (
    EchodriveError,
    JobFailed,
    PlaybackInterrupted,
    ServiceError,
    ServiceWarning,
    StopFailed,
    TuneupFailed,
    Unreachable,
)
from echodrive_client.playback import Playback
from echodrive_client.progress import Progress
from echodrive_client.results import (
    AwgStatus,
    Calibration,
    Comparison,
    Dataset,
    DerivedRig,
    Design,
    Dynamics,
    Experiment,
    Sweep,
    Trace,
    TuneupResult,
    Upload,
    Waveform,
)
from echodrive_client.tuneup import Step

__all__ = [
    "Arrays",
    "AwgStatus",
    "Axis",
    "Calibration",
    "Client",
    "Comparison",
    "Dataset",
    "DerivedRig",
    "Design",
    "Dynamics",
    "EchodriveError",
    "Experiment",
    "JobFailed",
    "Playback",
    "PlaybackInterrupted",
    "Progress",
    "Record",
    "ServiceError",
    "ServiceWarning",
    "Step",
    "StopFailed",
    "Sweep",
    "Trace",
    "TuneupFailed",
    "TuneupResult",
    "Unreachable",
    "Upload",
    "Waveform",
]
