"""What every AWG driver offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

from drivers.emulators.base import Emulator
from drivers.errors import AwgFault
from drivers.playlist import Playlist
from drivers.profile import AwgProfile

TriggerSource = Literal["internal", "external"]


@dataclass(frozen=True)
class UploadReport:
    """``transferred`` is false if the instrument proved to hold the playlist already."""

    transferred: bool


class Awg(ABC):
    """One AWG. Every call blocks, and only ``interrupt`` is thread-safe: give the object one owner at a time."""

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
        """The profile, with the facts that the instrument can tell in place of the assumed ones.

        It only asks. An upload has to fit both these limits and the profile's.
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
        """Switch the outputs off, load ``playlist`` and verify it. The outputs stay off.

        If the read-back shows that the instrument holds all of it already, nothing is transferred.
        The playlist's arrays are kept, not copied: changing them makes ``start`` refuse.

        ``cancelled`` is polled between commands and between chunks. PlaylistRefused leaves the
        instrument and ``verified`` as they were; any other error leaves ``verified`` false.
        """

    @abstractmethod
    def start(self, *, cancelled: Callable[[], bool] = lambda: False) -> None:
        """Switch the outputs on and play one shot per trigger.

        Raises NotLoaded unless an upload was verified and the instrument still holds it. A start that
        fails part of the way switches the outputs off. ``cancelled`` is polled during the read-back and before
        each command that switches something on. If it is true, the start raises UploadCancelled.
        """

    @abstractmethod
    def stop(self) -> None:
        """Switch every output off, stop, and confirm both. Reconnects if it has to."""

    @abstractmethod
    def interrupt(self) -> None:
        """From any thread, break off the call that is using the instrument. With none, do nothing.

        That call raises AwgUnreachable and leaves ``verified`` false. An upload or a start first
        switches the outputs off on a new connection, and a stop may try again on one.
        """

    @abstractmethod
    def close(self, *, stop: bool = True) -> None:
        """Stop the instrument if this driver ever connected to it, then release everything.

        With ``stop=False`` nothing is sent, and the instrument goes on as it is.
        Raises, after releasing, if the outputs could not be confirmed off. A second call does nothing.
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
