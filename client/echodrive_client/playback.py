"""Playing an experiment for as long as a `with` block lasts.

One request switches the outputs on, and it is never repeated. Every later one names that run, so the service can
only move the time at which the run ends. docs/explanation/outputs.md has the service's side of this.
"""

import threading
import time
from contextlib import closing, contextmanager, suppress
from typing import Iterator, List, Optional

from echodrive_client.connection import Connection
from echodrive_client.errors import EchodriveError, PlaybackInterrupted, StopFailed, warn
from echodrive_client.results import AwgStatus

_RENEWALS = 5
"""Within each `stop_after_s`, so that several may fail before the outputs go off."""
_TRIES, _PAUSE_S = 3, 0.2
"""For a stop, and for a question about the state. Both can be repeated without harm."""
_ANSWER_WITHIN_S = 10.0
"""For the same two. The service goes on with a stop whose client has given up."""


class Playback:
    """An experiment that is playing. `Client.playing` gives it."""

    status: AwgStatus
    """The AWG just after the start."""

    def __init__(self, connection: Connection, status: AwgStatus, stop_after_s: float) -> None:
        self.status, self._connection, self._stop_after_s = status, connection, stop_after_s
        self._renewed_at = time.monotonic()
        self._ended = threading.Event()
        self._loss: Optional[str] = None

    def check(self) -> None:
        """Ask the service whether the outputs have been on ever since the start.

        The end of the block does this by itself. Call it within a long acquisition, to learn of a stop early.

        Raises:
            PlaybackInterrupted: They have not, or the service cannot confirm it.
        """
        if self._ended.is_set():
            raise PlaybackInterrupted("the `playing` block has ended, and with it the playback")
        for tries_left in reversed(range(_TRIES)):
            try:
                self._look()
                break
            except EchodriveError as error:
                if not tries_left:
                    raise PlaybackInterrupted(f"the outputs may have gone off while playing: {error}") from None
                time.sleep(_PAUSE_S)
        if self._loss:
            raise PlaybackInterrupted(self._loss)

    def _look(self) -> None:
        """Note it if the run has ended. Raises if the service cannot tell."""
        if self._loss:
            return
        now = AwgStatus(self._connection.ask("GET", "/v1/awg", timeout_s=_ANSWER_WITHIN_S))
        if now.state == "unknown":
            raise EchodriveError(now.error)
        same_run = (now.run_id, now.experiment_id) == (self.status.run_id, self.status.experiment_id)
        if not (same_run and now.running and now.outputs_on) and not self._ended.is_set():
            self._loss = f"the outputs went off while playing, so the record is incomplete: {self._cause(now)}"

    def _cause(self, now: AwgStatus) -> str:
        silent_s = time.monotonic() - self._renewed_at
        if silent_s >= self._stop_after_s:
            return (
                f"no renewal got through for {silent_s:.1f} s, and stop_after_s is {self._stop_after_s:g}. If this "
                "program was suspended, or a call of the digitiser held up its other threads, raise stop_after_s"
            )
        deed = "stopped the AWG and started it again" if now.running else "stopped the AWG or uploaded to it"
        return f"somebody {deed}, or it had a fault. GET /v1/awg/log has the details"

    def _keep_renewing(self) -> None:
        pause_s = self._stop_after_s / _RENEWALS
        renewal = {"experiment_id": self.status.experiment_id, "renew_only": True, "stop_after_s": self._stop_after_s}
        if self.status.run_id:  # an earlier release of the service gives none
            renewal["run_id"] = self.status.run_id
        while not self._loss and not self._ended.wait(pause_s):
            # A RuntimeError is what httpx raises if the block has closed the connection meanwhile.
            with suppress(EchodriveError, RuntimeError):
                try:
                    self._connection.send("POST", "/v1/awg/start", renewal, timeout_s=self._stop_after_s / 2)
                    self._renewed_at = time.monotonic()
                except EchodriveError:
                    self._look()


@contextmanager
def play(shared: Connection, experiment_id: str, stop_after_s: float, told: List[str]) -> Iterator[Playback]:
    """Start the uploaded experiment, keep it going, and stop. `told` are the warnings that the user has had."""
    playback = None
    with closing(shared.twin()) as connection:  # so that closing the client cannot prevent the stop
        try:
            start = {"experiment_id": experiment_id, "stop_after_s": stop_after_s}
            status = AwgStatus(connection.ask("POST", "/v1/awg/start", start))
            playback = Playback(connection, status, stop_after_s)
            threading.Thread(target=playback._keep_renewing, name="echodrive-renewal", daemon=True).start()
            warn(text for text in status.raw["warnings"] if text not in told)
            yield playback
            playback.check()
        except Exception as error:
            # A digitiser that waits in vain for its trigger raises an error of its own, which would hide the cause.
            if playback and playback._loss and not isinstance(error, PlaybackInterrupted):
                raise PlaybackInterrupted(playback._loss) from error
            raise
        finally:
            if playback:
                playback._ended.set()
            stop(connection, f"If the service runs, it switches off by itself within {stop_after_s:g} s. ")


def check_left_alone(connection: Connection, experiment_id: str, actions: List[str], when: str) -> None:
    """Raise `PlaybackInterrupted` unless these `actions` on the experiment are the last that were done to the AWG.

    Whoever presses Stop while the outputs happen to be off wants them to stay off, and only the log shows that.
    """
    log = connection.ask("GET", "/v1/awg/log", params={"limit": len(actions)})["items"]
    if [(one["action"], one["experiment_id"]) for one in reversed(log)] != [(one, experiment_id) for one in actions]:
        raise PlaybackInterrupted(f"the AWG was stopped or used {when}, so the outputs were not switched on")


def stop(connection: Connection, hope: str = "") -> AwgStatus:
    """Switch off, or raise `StopFailed` with the sentence `hope`. Ctrl-C is put off until the tries are over."""
    interrupt, cause = None, "each try was interrupted"
    for count in range(_TRIES):
        try:
            time.sleep(_PAUSE_S if count and not interrupt else 0)
            status = AwgStatus(connection.ask("POST", "/v1/awg/stop", timeout_s=_ANSWER_WITHIN_S))
        except KeyboardInterrupt as error:
            interrupt = error
        except EchodriveError as error:
            cause = str(error)
        else:
            if status.outputs_on is False:
                if interrupt:
                    raise interrupt
                return status
            cause = status.error or f"the AWG's state is {status.state}"
    raise StopFailed(
        f"THE OUTPUTS MAY STILL BE ON, because the stop was not confirmed: {cause}. {hope}Look at the AWG, and if need "
        "be run `echodrive off` on the service's PC"
    )
