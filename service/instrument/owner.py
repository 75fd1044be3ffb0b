"""The one owner of the instrument. Work on it never queues, except a stop."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from drivers import Awg, AwgError, AwgUnreachable, Playlist
from pulses import Rig
from service.bodies import Body
from service.instrument.journal import Journal
from service.refusals.exceptions import Conflict
from service.rig.awg import IDEAL, awg_of

_PATIENCE_S = 0.15
"""How long a stop waits for the call before it to end by itself."""


class AwgStatus(Body):
    """What the instrument said just now."""

    identity: str | None
    simulated: bool
    experiment_id: str | None
    """The experiment whose upload is verified."""
    running: bool | None
    """Null when it is unknown."""
    outputs_on: bool | None
    state: Literal["stopped", "running", "unknown"]
    error: str | None = None
    """Why the state is unknown."""


@dataclass(frozen=True)
class Loaded:
    """What goes with an upload that the instrument itself does not hold."""

    experiment_id: str
    repetition_rate_hz: float
    weights: Sequence[complex]
    record_from_s: float


class Owner:
    """Safe to call from any thread. Every call blocks."""

    def __init__(self, rig: Rig, journal: Journal) -> None:
        self.awg, self._journal = None if rig.awg.model == IDEAL else awg_of(rig), journal
        self._busy = threading.Lock()  # an upload or a start
        self._link = threading.Lock()  # any use of the driver
        self._turnstile = threading.Lock()  # held by a stop, so that nothing else reaches the link before it
        self.last_stop = object()
        """A new object at every stop. Work that was asked for under an older one is not done."""
        self._loaded: Loaded | None = None
        self._may_be_on = journal.left_running()

    @property
    def loaded(self) -> Loaded | None:
        return self._loaded if self.awg and self.awg.verified else None

    @property
    def _experiment_id(self) -> str | None:
        loaded = self.loaded
        return loaded.experiment_id if loaded else None

    def status(self) -> AwgStatus:
        with self.idle():
            return self._status()

    @contextmanager
    def idle(self) -> Iterator[None]:
        """Holds the instrument still for a brief look at it."""
        if self._busy.locked():
            raise Conflict("the AWG is busy with an upload or a start; ask again shortly")
        with self._turn(patience_s=2):
            yield

    def upload(self, loaded: Loaded, playlist: Playlist) -> tuple[AwgStatus, bool]:
        """The state afterwards, and whether anything had to be transferred."""
        with (
            self._operation(self.last_stop) as (awg, stopped),
            self._journal.entry("upload", loaded.experiment_id) as entry,
        ):
            entry["transferred"] = transferred = awg.upload(playlist, cancelled=stopped).transferred
            self._loaded = loaded
            return self._confirmed(), transferred

    def start(self, stop_before: object) -> AwgStatus:
        """`stop_before` is `last_stop` as it was when the start was asked for."""
        with self._journal.entry("start", self._experiment_id), self._operation(stop_before) as (awg, _):
            awg.start()
            return self._status()

    def stop(self) -> AwgStatus:
        """Cancels an upload that is under way and any start that has not begun, and breaks off a call that hangs."""
        with self._journal.entry("stop", self._experiment_id), self._first_in_line():
            if self.awg:
                self.awg.stop()
            self._may_be_on = False
            return self._status()

    def close(self) -> None:
        """Switches the outputs off, and raises `AwgError` if that cannot be confirmed."""
        if self.awg:
            with self._journal.entry("shutdown", self._experiment_id), self._first_in_line():
                try:
                    if self._may_be_on:  # the driver's own close leaves an instrument alone that it never reached
                        self.awg.stop()
                finally:
                    self.awg.close()

    @contextmanager
    def _first_in_line(self) -> Iterator[None]:
        self.last_stop = object()
        with self._turnstile:
            while not self._link.acquire(timeout=_PATIENCE_S):
                if self.awg:
                    self.awg.interrupt()
        try:
            yield
        finally:
            self._link.release()

    @contextmanager
    def _turn(self, patience_s: float) -> Iterator[None]:
        for _ in range(int(patience_s / 0.01)):
            if self._link.acquire(timeout=0.01):
                if not self._turnstile.locked():
                    break
                self._link.release()
                with self._turnstile:
                    pass
        else:
            raise Conflict("the AWG has not answered an earlier request yet; ask again shortly, or stop it")
        try:
            yield
        finally:
            self._link.release()

    @contextmanager
    def _operation(self, stop_before: object) -> Iterator[tuple[Awg, Callable[[], bool]]]:
        if self.awg is None:
            raise Conflict(f"the server's AWG is {IDEAL}, which is for predictions only; name a model in its rig")
        if not self._busy.acquire(blocking=False):
            raise Conflict("the AWG is busy with another upload or start; wait for it, or stop it")
        try:
            with self._turn(patience_s=5):
                if self.last_stop is not stop_before:
                    raise Conflict("a stop came in first, so nothing was done")
                yield self.awg, lambda: self.last_stop is not stop_before
        except AwgUnreachable as error:
            if self.last_stop is stop_before:
                raise
            raise Conflict(f"a stop broke this off: {error}") from error
        finally:
            self._busy.release()

    def _status(self) -> AwgStatus:
        try:
            return self._confirmed()
        except AwgError as error:
            unknown = dict.fromkeys(("identity", "experiment_id", "running", "outputs_on"))
            simulated = bool(self.awg and self.awg.simulated)
            return AwgStatus.model_validate(unknown | {"simulated": simulated, "state": "unknown", "error": str(error)})

    def _confirmed(self) -> AwgStatus:
        awg = self.awg
        identity, running, on = (awg.identity(), awg.running(), awg.outputs_on()) if awg else (IDEAL, False, False)
        return AwgStatus(
            identity=identity,
            simulated=awg is None or awg.simulated,
            experiment_id=self._experiment_id,
            running=running,
            outputs_on=on,
            state="running" if running else "stopped",
        )
