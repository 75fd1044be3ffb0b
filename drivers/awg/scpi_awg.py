"""The order of an upload, a start and a stop, and what follows a failure. Models supply the commands."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import ClassVar

from drivers.awg.base import Awg, TriggerSource
from drivers.awg.checks import first_problem
from drivers.awg.link import DEFAULT_VISA, PYVISA_PY, Link
from drivers.awg.scpi import Scpi
from drivers.emulators.base import Emulator
from drivers.errors import AwgError, AwgFault, AwgUnreachable, NotLoaded, PlaylistRefused
from drivers.playlist import Playlist
from drivers.profile import AwgProfile

# Asks the instrument whether it still holds an upload, and says what has changed if it does not.
Recheck = Callable[[Scpi], str | None]

_POLL_S = 0.02


class ScpiAwg(Awg):
    """An AWG behind a VISA link. A model implements the five abstract methods."""

    vendors: ClassVar[tuple[str, ...]]  # accepted starts of the first field of *IDN?, in capitals

    def __init__(
        self,
        device: str,
        resource: str,
        profile: AwgProfile,
        trigger: TriggerSource | None,
        emulator: Emulator | None,
    ) -> None:
        self._device = device
        self._resource = resource
        self._profile = profile
        self._trigger = trigger
        self._emulator = emulator
        self._link: Link | None = None
        self._recheck: Recheck | None = None
        self._ever_connected = False
        self._closed = False

    @abstractmethod
    def _model_problem(self, playlist: Playlist) -> str | None:
        """Why this model cannot play a playlist that fits the profile, or None."""

    @abstractmethod
    def _switch_off(self, scpi: Scpi) -> None:
        """Switch every output off and stop, and confirm both."""

    @abstractmethod
    def _load(self, scpi: Scpi, playlist: Playlist) -> Recheck:
        """Load ``playlist`` into the stopped instrument and verify all of it, switching nothing on."""

    @abstractmethod
    def _switch_on(self, scpi: Scpi) -> None:
        """Switch the I and Q outputs on and run, and confirm both."""

    @abstractmethod
    def _is_running(self, scpi: Scpi) -> bool:
        """Whether the instrument is playing or waiting for a trigger."""

    @property
    def emulator(self) -> Emulator | None:
        return self._emulator

    @property
    def verified(self) -> bool:
        return self._recheck is not None

    def identity(self) -> str:
        with self._conversation() as scpi:
            return self._identify(scpi)

    def running(self) -> bool:
        with self._conversation() as scpi:
            return self._is_running(scpi)

    def upload(self, playlist: Playlist, *, cancelled: Callable[[], bool] = lambda: False) -> None:
        if problem := first_problem(playlist, self._profile, self._trigger) or self._model_problem(playlist):
            raise PlaylistRefused(f"{self._device}: {problem}")
        self._recheck = None
        self.stop()
        with self._conversation(cancelled) as scpi, self._off_after_failure():
            self._recheck = self._load(scpi, playlist)

    def start(self) -> None:
        self._verified_upload()
        with self._conversation() as scpi, self._off_after_failure():
            # Asked again, because finding the connection dead puts the upload in doubt.
            if change := self._verified_upload()(scpi):
                raise NotLoaded(f"{self._device}: the instrument has changed since the upload: {change}")
            self._switch_on(scpi)

    def stop(self) -> None:
        reused = self._link is not None and self._link.usable
        try:
            with self._conversation() as scpi:
                self._switch_off(scpi)
        except AwgError:
            if not reused:
                raise
            # The old connection may have died, or fallen out of step, without a sign.
            with self._conversation() as scpi:
                self._switch_off(scpi)

    def close(self) -> None:
        if self._closed:
            return
        with ExitStack() as release:
            if self._emulator is not None:
                release.callback(self._emulator.close)
            release.callback(self._disconnect)
            try:
                if self._ever_connected:
                    self.stop()
            finally:
                self._closed = True

    def _await_run_state(self, scpi: Scpi, running: bool) -> None:
        deadline = time.monotonic() + self._profile.run_timeout_s
        while self._is_running(scpi) != running:
            if running:
                scpi.raise_queued_errors("starting")
            if time.monotonic() > deadline:
                verb = "start" if running else "stop"
                raise scpi.fault(f"the instrument did not {verb} within {self._profile.run_timeout_s:g} s")
            time.sleep(_POLL_S)

    def _verified_upload(self) -> Recheck:
        if self._recheck is None:
            raise NotLoaded(f"{self._device}: no verified upload is loaded; upload before starting")
        return self._recheck

    @contextmanager
    def _conversation(self, cancelled: Callable[[], bool] = lambda: False) -> Iterator[Scpi]:
        """Talk to the identified instrument. Any failure costs the connection and the upload's standing."""
        if self._closed:
            raise AwgUnreachable(f"{self._device}: the driver has been closed")
        try:
            if self._link is None or not self._link.usable:
                self._disconnect()
                visa = PYVISA_PY if self.simulated else DEFAULT_VISA
                self._link = Link(self._device, self._resource, self._profile.timeout_s, visa)
                # Opening succeeds even on a refused socket; this is the first real exchange.
                self._identify(Scpi(self._device, self._link))
                self._ever_connected = True
            yield Scpi(self._device, self._link, cancelled)
        except BaseException:
            self._disconnect()
            raise

    @contextmanager
    def _off_after_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            try:
                self.stop()
            except AwgError as second:
                if not isinstance(error, AwgError):
                    error.add_note(f"The outputs could not be confirmed off: {second}")
                    raise error from second
                raise type(second)(f"{error}. The outputs could not be confirmed off: {second}") from error
            raise

    def _identify(self, scpi: Scpi) -> str:
        reply = scpi.query("*IDN?")
        vendor, model, *_ = [field.strip().upper() for field in f"{reply},".split(",")]
        models = [name.upper() for name in self._profile.identity_models]
        if not vendor.startswith(self.vendors) or model not in models:
            raise AwgFault(
                f"{self._device}: *IDN? gave {reply[:200]!r}; "
                f"expected a {' or '.join(self.vendors)} {' or '.join(models)}"
            )
        return reply

    def _disconnect(self) -> None:
        self._recheck = None
        if self._link is not None:
            self._link.close()
            self._link = None
