"""The one owner of the instrument. Work on it never queues, except a stop."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from pydantic import BaseModel, ConfigDict

from drivers import Awg, AwgError, Playlist, open_awg
from pulses import Rig
from service.errors import Conflict
from service.hardware.grid import IDEAL, profile_of


class AwgStatus(BaseModel):
    """What the instrument said just now."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    identity: str | None
    simulated: bool
    experiment_id: str | None
    """The experiment whose upload is verified."""
    running: bool | None
    """Null when it is unknown."""
    state: Literal["stopped", "running", "unknown"]
    error: str | None = None
    """Why the state is unknown."""


class Owner:
    """Safe to call from any thread. Every call blocks."""

    def __init__(self, rig: Rig) -> None:
        self.awg: Awg | None = None
        if rig.awg.model != IDEAL:
            self.awg = open_awg(rig.awg.model, rig.awg.resource, profile=profile_of(rig), trigger=rig.awg.trigger)
        self._busy = threading.Lock()  # an upload or a start
        self._link = threading.Lock()  # any use of the driver
        self._last_stop = object()
        self._experiment_id: str | None = None
        self.repetition_rate_hz: float | None = None
        """Of the last upload. An AWG that is triggered from outside does not know it."""

    def status(self) -> AwgStatus:
        with self.idle():
            return self._status()

    @contextmanager
    def idle(self) -> Iterator[None]:
        """Holds the instrument still for a brief look at it."""
        if self._busy.locked():
            raise Conflict("the AWG is busy with an upload or a start; ask again shortly")
        with self._link:
            yield

    def upload(self, experiment_id: str, playlist: Playlist) -> AwgStatus:
        with self._operation() as (awg, stopped):
            awg.upload(playlist, cancelled=stopped)
            self._experiment_id, self.repetition_rate_hz = experiment_id, playlist.repetition_rate_hz
            return self._status()

    def start(self) -> AwgStatus:
        with self._operation() as (awg, _):
            awg.start()
            return self._status()

    def stop(self) -> AwgStatus:
        """Cancels an upload that is under way, and any start that has not begun."""
        self._last_stop = object()
        with self._link:
            if self.awg:
                self.awg.stop()
            return self._status()

    def close(self) -> None:
        """Switches the outputs off, and raises `AwgError` if that cannot be confirmed."""
        self._last_stop = object()
        with self._link:
            if self.awg:
                self.awg.close()

    @contextmanager
    def _operation(self) -> Iterator[tuple[Awg, Callable[[], bool]]]:
        stop_before = self._last_stop
        if self.awg is None:
            raise Conflict(f"the server's AWG is {IDEAL}, which is for predictions only; name a model in its rig")
        if not self._busy.acquire(blocking=False):
            raise Conflict("the AWG is busy with another upload or start; wait for it, or stop it")
        try:
            with self._link:
                if self._last_stop is not stop_before:
                    raise Conflict("a stop came in first, so nothing was done")
                yield self.awg, lambda: self._last_stop is not stop_before
        finally:
            self._busy.release()

    def _status(self) -> AwgStatus:
        awg = self.awg
        if awg is None:
            return AwgStatus(identity=IDEAL, simulated=True, experiment_id=None, running=False, state="stopped")
        try:
            identity, running = awg.identity(), awg.running()
        except AwgError as error:
            return AwgStatus(
                identity=None,
                simulated=awg.simulated,
                experiment_id=None,
                running=None,
                state="unknown",
                error=str(error),
            )
        return AwgStatus(
            identity=identity,
            simulated=awg.simulated,
            experiment_id=self._experiment_id if awg.verified else None,
            running=running,
            state="running" if running else "stopped",
        )
