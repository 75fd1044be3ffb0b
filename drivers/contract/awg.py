"""What every AWG driver offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

from drivers.contract.emulator import Emulator
from drivers.contract.errors import AwgFault
from drivers.contract.playlist import Playlist
from drivers.contract.profile import AwgProfile

TriggerSource = Literal["internal", "external"]


@dataclass(frozen=True)
class UploadReport:
    """What an upload did.

    Attributes:
        transferred: False if the read-back showed that the playlist was loaded already.
        warnings: What the playlist relies on that no read-back can confirm, as sentences for the user.
    """

    transferred: bool
    warnings: tuple[str, ...] = ()


class Awg(ABC):
    """One AWG, as ``open_awg`` returns it.

    Every call blocks, and raises an AwgError if it fails. Only ``interrupt`` is thread-safe, so give the object
    one owner at a time.
    """

    @property
    @abstractmethod
    def emulator(self) -> Emulator | None:
        """The emulator that this driver started for itself, if any."""

    @property
    def simulated(self) -> bool:
        """Whether this driver talks to an emulator of its own."""
        return self.emulator is not None

    @property
    @abstractmethod
    def verified(self) -> bool:
        """Whether an upload has been verified and nothing has put it in doubt. Asks nothing."""

    @abstractmethod
    def identity(self) -> str:
        """Ask the instrument for its ``*IDN?``."""

    @abstractmethod
    def limits(self) -> AwgProfile:
        """Ask the instrument for its limits. An upload has to fit both these and the profile's.

        Returns:
            The profile, with the facts that the instrument can tell in place of the assumed ones.
        """

    @abstractmethod
    def outputs_on(self) -> bool:
        """Ask the instrument whether any output is on, whether or not this driver uses it."""

    @abstractmethod
    def running(self) -> bool:
        """Ask the instrument whether it is playing or waiting for a trigger."""

    def trigger_period_s(self) -> float | None:
        """Ask the instrument what triggers the program that it holds.

        Returns:
            The period of its own timer in seconds, or None if the triggers come from outside.

        Raises:
            AwgFault: This driver cannot tell. Each driver of this package can.
        """
        raise AwgFault(f"{type(self).__name__} cannot ask its instrument what triggers it")

    @abstractmethod
    def upload(self, playlist: Playlist, *, cancelled: Callable[[], bool] = lambda: False) -> UploadReport:
        """Switch the outputs off, load a playlist and read all of it back. The outputs stay off.

        If the instrument holds the playlist already, nothing is transferred.

        Args:
            playlist: What to play. Its arrays are kept, not copied, so changing them makes ``start`` refuse.
            cancelled: Polled between commands and between chunks of samples.

        Raises:
            PlaylistRefused: The playlist breaks a limit. The instrument and ``verified`` are as they were.
                After any other error, ``verified`` is false.
            UploadCancelled: ``cancelled`` returned true.
        """

    @abstractmethod
    def start(self, *, cancelled: Callable[[], bool] = lambda: False) -> None:
        """Read the upload back, switch the outputs on, and play one shot per trigger.

        A start that fails part of the way switches the outputs off. If it cannot confirm that, its error says so.

        Args:
            cancelled: Polled during the read-back, and before each command that switches something on.

        Raises:
            NotLoaded: No upload was verified, or the instrument no longer holds it.
            UploadCancelled: ``cancelled`` returned true.
        """

    @abstractmethod
    def stop(self) -> None:
        """Switch every output off, stop the run, and read both back, on a new connection if need be.

        Raises:
            AwgError: The outputs could not be confirmed off. Call it again until it returns.
        """

    @abstractmethod
    def interrupt(self) -> None:
        """From any thread, break off the call that is using the instrument. With none, do nothing.

        That call raises AwgUnreachable and leaves ``verified`` false. An upload or a start first tries to switch
        the outputs off on a new connection, and a stop may try again on one.
        """

    @abstractmethod
    def close(self, *, stop: bool = True) -> None:
        """Stop the instrument if this driver ever reached it, then release everything. A second call does nothing.

        Args:
            stop: If false, nothing is sent, and the instrument goes on as it is.

        Raises:
            AwgError: The outputs could not be confirmed off. Everything has been released all the same.
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
