"""The outside world: AWG drivers, their emulators, and readers of measured data.

Only the names exported here are public.

>>> with open_awg("tek-awg5014", "simulated") as awg:
...     awg.running()
False
"""

from drivers.awg.base import Awg, UploadReport
from drivers.emulators.base import FAULTS, Emulator, Playback
from drivers.errors import AwgError, AwgFault, AwgUnreachable, NotLoaded, PlaylistRefused, UploadCancelled
from drivers.models import AWG_MODELS, awg_profile, check_settings, open_awg, start_emulator
from drivers.playlist import Playlist, Segment
from drivers.profile import AwgProfile
from drivers.readers.dataset import Axis, Dataset
from drivers.readers.errors import UnreadableFile
from drivers.readers.options import ReadOptions
from drivers.readers.read import read_dataset
from drivers.settings import AwgSettings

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
