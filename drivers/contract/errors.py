"""What can go wrong between a playlist and an AWG's outputs."""


class AwgError(Exception):
    """Base of every error that an AWG driver raises."""


class AwgUnreachable(AwgError):
    """No connection, or no answer in time. The instrument's state is unknown."""


class AwgFault(AwgError):
    """The instrument queued an error, holds something other than it was sent, or is the wrong one."""


class PlaylistRefused(AwgError):
    """The playlist breaks a limit. The instrument is as it was."""


class UploadCancelled(AwgError):
    """The caller cancelled the upload or the start. The outputs are off."""


class NotLoaded(AwgError):
    """The instrument holds no verified upload."""
