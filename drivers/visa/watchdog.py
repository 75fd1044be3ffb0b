"""A time limit for calls that have none of their own."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Watchdog:
    """Calls ``interrupt``, once and from its own thread, when a watched block outlasts its time."""

    def __init__(self, interrupt: Callable[[], None]) -> None:
        self.fired = False
        self._interrupt = interrupt
        self._changed = threading.Condition()
        self._deadline = math.inf
        self._wakes_at = math.inf
        self._closed = False
        threading.Thread(target=self._run, name="awg-watchdog", daemon=True).start()

    @contextmanager
    def watching(self, timeout_s: float) -> Iterator[None]:
        """Fire if the block lasts longer than ``timeout_s``."""
        with self._changed:
            self._deadline = time.monotonic() + timeout_s
            if self._deadline < self._wakes_at:  # seldom, so watching a call costs no thread switch
                self._wakes_at = self._deadline
                self._changed.notify()
        try:
            yield
        finally:
            self._deadline = math.inf

    def fire(self) -> None:
        """Act as if the time had run out."""
        self.fired = True
        self._interrupt()

    def close(self) -> None:
        """End the thread. The watchdog does not fire afterwards."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _run(self) -> None:
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                if now >= self._deadline:
                    self.fire()
                    return
                if now >= self._wakes_at:
                    self._wakes_at = self._deadline
                self._changed.wait(None if self._wakes_at == math.inf else self._wakes_at - now)
