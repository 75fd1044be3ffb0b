"""The steps that a driver supplies, so that ``safe_order.py`` can put them in order."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Generic, TypeVar

from drivers.contract import Awg, AwgError, AwgUnreachable, NotLoaded, Playlist, PlaylistRefused

Talk = TypeVar("Talk")
"""A connection to the instrument, of whatever kind the driver uses."""

Program = TypeVar("Program")
"""The driver's record of what the instrument should hold after an upload."""


class Steps(Awg, Generic[Talk, Program]):
    """Each step raises an AwgError if it fails. Only ``_switch_outputs_on`` and ``_run`` switch anything on."""

    _device: str  # names the instrument in errors
    _model = ""  # as the instrument gave it; empty until the right instrument has answered
    _verified: Program | None = None

    @abstractmethod
    def _call(self) -> AbstractContextManager[None]:
        """Mark one use of the instrument, which ``interrupt`` can break off. Any error but a refusal drops the link."""

    @abstractmethod
    def _connect(self, *, off_first: bool = False) -> Talk:
        """A connection to the right instrument. Making a new one calls ``_doubt_upload``.

        With ``off_first``, a new connection to an instrument that is known sends the off commands before it
        waits for any reply. An instrument that is too busy to answer still queues them.
        """

    @abstractmethod
    def _open_connection(self) -> Talk | None:
        """The connection that is open already, or None if there is none."""

    @abstractmethod
    def _cut_outputs_promptly(self, talk: Talk) -> None:
        """Switch every output off, and raise unless each switch is acknowledged within about a second."""

    @abstractmethod
    def _cancellable(self, talk: Talk, cancelled: Callable[[], bool], work: str) -> Talk:
        """The same connection, which raises UploadCancelled before any message once ``cancelled()`` is true."""

    @abstractmethod
    def _refusal_by_profile(self, playlist: Playlist) -> str | None:
        """Why the playlist breaks the model's limits, or None. The instrument is not touched."""

    @abstractmethod
    def _refusal_by_instrument(self, talk: Talk, playlist: Playlist) -> str | None:
        """Why it breaks the limits that the instrument itself gives, or None. This only asks."""

    @abstractmethod
    def _cautions(self, playlist: Playlist) -> tuple[str, ...]:
        """What this playlist relies on that no read-back can confirm, as sentences for the user."""

    @abstractmethod
    def _forget_errors(self, talk: Talk) -> None:
        """Discard the errors that the instrument has recorded so far."""

    @abstractmethod
    def _off_and_confirm(self, talk: Talk) -> None:
        """Switch every output off, stop the run, and read both back."""

    @abstractmethod
    def _program_if_held(self, talk: Talk, playlist: Playlist) -> Program | None:
        """The program for this playlist, if a full read-back shows that the instrument holds it already."""

    @abstractmethod
    def _clear(self, talk: Talk) -> None:
        """Remove earlier uploads from the stopped instrument, and leave what other programs loaded."""

    @abstractmethod
    def _transfer(self, talk: Talk, playlist: Playlist) -> Program:
        """Send the playlist to the cleared instrument."""

    @abstractmethod
    def _difference(self, talk: Talk, program: Program) -> str | None:
        """Read back every setting, step and sample. Gives the first that is not as sent, or None."""

    @abstractmethod
    def _confirm_still_off(self, talk: Talk) -> None:
        """Raise if an output is on, the instrument is running, or it has recorded an error."""

    @abstractmethod
    def _switch_outputs_on(self, talk: Talk) -> None:
        """Switch on the outputs that I and Q need, if all others are off and no error is recorded.

        Each command is confirmed before the next is sent. An instrument that stalls is then left with at most
        one to carry out after a stop, and no single one makes it emit.
        """

    @abstractmethod
    def _run(self, talk: Talk) -> None:
        """Begin the run, wait until it has begun, and read the outputs back."""

    @abstractmethod
    def _was_power_cycled(self, talk: Talk) -> bool:
        """Whether the instrument says that it has been switched off and on."""

    @property
    def verified(self) -> bool:
        """Whether an upload has been verified and nothing has put it in doubt."""
        return self._verified is not None

    def _refuse_for(self, reason: str | None) -> None:
        if reason:
            raise PlaylistRefused(f"{self._device}: {reason}")

    def _doubt_upload(self) -> None:
        self._verified = None

    def _verified_program(self) -> Program:
        if self._verified is None:
            raise NotLoaded(f"{self._device}: no verified upload is loaded; upload before starting")
        return self._verified

    def _stop_after(self, error: BaseException) -> None:
        """Switch off after ``error``. If that brings more to light, raise the error with that added."""
        if not self._model:
            return  # never reached, or the wrong instrument
        try:
            self.stop()
        except AwgError as second:
            if not isinstance(error, AwgError):
                error.add_note(f"The outputs could not be confirmed off: {second}")
                raise error from second
            raise type(second)(f"{error}. The outputs could not be confirmed off: {second}") from error
        power_cycled = False
        if isinstance(error, AwgUnreachable | NotLoaded):
            with suppress(AwgError), self._call():
                power_cycled = self._was_power_cycled(self._connect())
        if power_cycled:
            raise type(error)(f"{error}. The instrument reports a power cycle") from error
