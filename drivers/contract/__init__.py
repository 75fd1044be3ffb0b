"""What every AWG driver and emulator promises, and the values and errors that pass in and out of them."""

from drivers.contract.awg import Awg as Awg, TriggerSource as TriggerSource, UploadReport as UploadReport
from drivers.contract.emulator import FAULTS as FAULTS, Emulator as Emulator, Playback as Playback
from drivers.contract.errors import (
    AwgError as AwgError,
    AwgFault as AwgFault,
    AwgUnreachable as AwgUnreachable,
    NotLoaded as NotLoaded,
    PlaylistRefused as PlaylistRefused,
    UploadCancelled as UploadCancelled,
)
from drivers.contract.overrides import overridden as overridden
from drivers.contract.playlist import (
    GATE as GATE,
    PROTECT as PROTECT,
    TRIGGER as TRIGGER,
    Playlist as Playlist,
    Segment as Segment,
)
from drivers.contract.profile import AwgProfile as AwgProfile
from drivers.contract.settings import AwgSettings as AwgSettings, settings_problem as settings_problem
