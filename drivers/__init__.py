"""The outside world: AWG drivers, their emulators, and readers of measured data.

Only the names exported here are public.

>>> with open_awg("tek-awg5014", "simulated") as awg:
...     awg.running()
False
"""

from drivers.contract import (
    FAULTS,
    Awg,
    AwgError,
    AwgFault,
    AwgProfile,
    AwgSettings,
    AwgUnreachable,
    Emulator,
    NotLoaded,
    Playback,
    Playlist,
    PlaylistRefused,
    Segment,
    UploadCancelled,
    UploadReport,
)
from drivers.models import AWG_MODELS, awg_profile, check_settings, open_awg, start_emulator
from drivers.readers.dataset import Axis, Dataset
from drivers.readers.errors import UnreadableFile
from drivers.readers.options import ReadOptions
from drivers.readers.read import read_dataset

__all__ = [
    "AWG_MODELS",
    "FAULTS",
    "Awg",
    "AwgError",
    "AwgFault",
    "AwgProfile",
    "AwgSettings",
    "AwgUnreachable",
    "Axis",
    "Dataset",
    "Emulator",
    "NotLoaded",
    "Playback",
    "Playlist",
    "PlaylistRefused",
    "ReadOptions",
    "Segment",
    "UnreadableFile",
    "UploadCancelled",
    "UploadReport",
    "awg_profile",
    "check_settings",
    "open_awg",
    "read_dataset",
    "start_emulator",
]
