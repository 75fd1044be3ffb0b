"""Who may use the driver, which serves one caller at a time. A stop goes before everyone else."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from service.refusals.exceptions import Conflict

_STOP_PATIENCE_S = 0.15
"""How long a stop waits for the call before it to end by itself. A call that is broken off voids the upload."""


class Turns:
    """A lock on the driver. `interrupt` breaks off the call that is using it."""

    def __init__(self, interrupt: Callable[[], None]) -> None:
        self._interrupt = interrupt
        self._changed = threading.Condition()
        self._stops_waiting = 0
        self.taken = False

    @contextmanager
    def ordinary(self, until: float) -> Iterator[None]:
        """Wait for the driver up to the `time.monotonic()` value `until`, then raise `Conflict`."""
        with self._changed:
            if not self._changed.wait_for(lambda: not (self.taken or self._stops_waiting), until - time.monotonic()):
                raise Conflict("the AWG has not answered an earlier request yet; ask again shortly, or stop it")
            self.taken = True
        try:
            yield
        finally:
            self._release()

    @contextmanager
    def first_in_line(self) -> Iterator[None]:
        """Take the driver next, and break off a call that keeps it."""
        with self._changed:
            self._stops_waiting += 1
        while not self._taken_for_stop():
            self._interrupt()
        try:
            yield
        finally:
            self._release()

    def _taken_for_stop(self) -> bool:
        with self._changed:
            if free := self._changed.wait_for(lambda: not self.taken, _STOP_PATIENCE_S):
                self.taken, self._stops_waiting = True, self._stops_waiting - 1
            return free

    def _release(self) -> None:
        with self._changed:
            self.taken = False
            self._changed.notify_all()
