"""The outside world: AWG drivers and their emulators.

Only the names exported here are public.

>>> with open_awg("tek-awg5014", "simulated") as awg:
...     awg.running()
False
"""

from drivers.awg.base import Awg
from drivers.emulators.base import Emulator, Playback
from drivers.errors import AwgError, AwgFault, AwgUnreachable, NotLoaded, PlaylistRefused, UploadCancelled
from drivers.models import AWG_MODELS, awg_profile, open_awg, start_emulator
from drivers.playlist import Playlist, Segment
from drivers.profile import AwgProfile

__all__ = [
    "AWG_MODELS",
    "Awg",
    "AwgError",
    "AwgFault",
    "AwgProfile",
    "AwgUnreachable",
    "Emulator",
    "NotLoaded",
    "Playback",
    "Playlist",
    "PlaylistRefused",
    "Segment",
    "UploadCancelled",
    "awg_profile",
    "open_awg",
    "start_emulator",
]
