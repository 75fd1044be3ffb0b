"""The one way to switch an AWG off: when asked, at a deadline, and again and again until it is confirmed."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from drivers import AwgUnreachable
from service.instrument.alerts import tell
from service.instrument.journal import Entry

_Result = TypeVar("_Result")

_RETRY_S = 0.5
"""The rest between two attempts, so that an instrument that is starting up is not flooded with connections."""
_FIRST_PATIENCE_S = 1.0
"""An attempt that is older than this is taken to hang, and a new request breaks it off. The time doubles with each
such break, so that repeated requests cannot keep a slow instrument from ever answering."""
_REMINDER_S = 60.0
"""How often the log repeats that the outputs may be on."""


class OffSwitch(Generic[_Result]):
    """Switches one instrument off from a thread of its own, which no other work can hold up.

    Args:
        name: The instrument, for messages.
        attempt: Switches off and returns once the instrument has confirmed it, or raises.
        interrupt: Breaks off an attempt that hangs. It is called from another thread.
        log: Begins a journal entry for a stop with the given reason.
    """

    def __init__(
        self, name: str, attempt: Callable[[], _Result], interrupt: Callable[[], None], log: Callable[[str], Entry]
    ) -> None:
        self._name, self._attempt, self._interrupt, self._log = name, attempt, interrupt, log
        self._changed = threading.Condition()
        self._waiting: list[Future[_Result]] = []
        self._entries: list[Entry] = []
        self._deadline = self._retry_at = math.inf
        self._began: float | None = None
        self._breaker: threading.Timer | None = None
        self._patience_s, self._broken_off, self._closed = _FIRST_PATIENCE_S, False, False
        self._told_at: float | None = None
        self.last_request = object()
        """A new object at every request. Work that was asked for under an older one must not be done."""
        self.doubt: str | None = None
        """Why the outputs may be on though they should be off, or None."""
        threading.Thread(target=self._run, name="off-switch", daemon=True).start()

    @property
    def remaining_s(self) -> float | None:
        """The time until the deadline, or None if there is none."""
        deadline = self._deadline
        return None if deadline == math.inf else max(0.0, deadline - time.monotonic())

    def set_deadline(self, after_s: float | None) -> None:
        """Switch off this long from now, in place of any earlier deadline. None removes the deadline."""
        with self._changed:
            self._deadline = math.inf if after_s is None else time.monotonic() + after_s
            self._changed.notify_all()

    def request(self, reason: str, doubt: str | None = None) -> Future[_Result]:
        """Switch off now. This never blocks.

        Args:
            reason: Why, for the journal.
            doubt: What has gone wrong, if the outputs are already in doubt before the first attempt.

        Returns:
            The outcome of the next attempt. If that fails, the attempts go on.
        """
        with self._changed:
            self.last_request, self._deadline = object(), math.inf
            self._entries.append(self._log(reason))
            if doubt:
                self.doubt = self._doubt_from(doubt)
            return self.retry()

    def retry(self) -> Future[_Result]:
        """Make the next attempt now, without calling off other work as a new request does."""
        outcome: Future[_Result] = Future()
        outcome.set_running_or_notify_cancel()  # a client that goes away cannot take its stop back
        with self._changed:
            if self._closed:
                outcome.set_exception(AwgUnreachable(f"{self._name}: the service has ended"))
                return outcome
            self._waiting.append(outcome)
            if self._began is not None and self._breaker is None:
                self._breaker = threading.Timer(self._began + self._patience_s - time.monotonic(), self._break_off)
                self._breaker.daemon = True
                self._breaker.start()
            self._changed.notify_all()
        return outcome

    def close(self) -> None:
        """Make no further attempts, except for requests that are waiting already."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _run(self) -> None:
        while self._await_work():
            with self._changed:
                waiting, self._waiting, entries = self._waiting, [], list(self._entries)
                self._began, self._broken_off = time.monotonic(), False
            try:
                result = self._attempt()
            except Exception as error:  # whatever went wrong, the outputs may be on
                self._failed(error, waiting, entries)
            else:
                self._confirmed(result, waiting, entries)

    def _await_work(self) -> bool:
        with self._changed:
            while not self._waiting and not self._closed:
                now = time.monotonic()
                if now >= self._deadline:
                    self.request("stop_after_s ran out")
                elif now >= self._retry_at:
                    return True
                else:
                    self._changed.wait(min(self._deadline - now, self._retry_at - now, threading.TIMEOUT_MAX))
            return bool(self._waiting)

    def _confirmed(self, result: _Result, waiting: list[Future[_Result]], entries: list[Entry]) -> None:
        with self._changed:
            self._end_attempt()
            self.doubt, self._retry_at, self._patience_s = None, math.inf, _FIRST_PATIENCE_S
            del self._entries[: len(entries)]
        for entry in entries:
            entry.end()
        for outcome in waiting:
            outcome.set_result(result)
        if self._told_at is not None:
            self._told_at = None
            tell(f"The outputs of {self._name} are now confirmed off.")

    def _failed(self, error: Exception, waiting: list[Future[_Result]], entries: list[Entry]) -> None:
        with self._changed:
            self._end_attempt()
            self.doubt, self._retry_at = self._doubt_from(str(error)), time.monotonic() + _RETRY_S
            if self._broken_off:  # this says nothing about the instrument, so they wait for the next attempt
                self._waiting += waiting
                return
            del self._entries[: max(0, len(entries) - 1)]  # the newest stays, to record when it is confirmed
        for entry in entries:
            if entry.fields["outcome"] == "unknown":
                entry.end(error)
        if self._told_at is None or time.monotonic() > self._told_at + _REMINDER_S:
            self._told_at = time.monotonic()
            tell(f"WARNING: {self.doubt}")
        for outcome in waiting:
            outcome.set_exception(error)

    def _doubt_from(self, cause: str) -> str:
        return f"the outputs of {self._name} may be on, and echodrive keeps trying to switch them off. Cause: {cause}"

    def _end_attempt(self) -> None:
        if self._breaker:
            self._breaker.cancel()
        self._began = self._breaker = None

    def _break_off(self) -> None:
        with self._changed:
            if threading.current_thread() is not self._breaker:  # its attempt has ended meanwhile
                return
            self._broken_off, self._patience_s = True, 2 * self._patience_s
        self._interrupt()
