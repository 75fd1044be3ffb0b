"""A time limit for calls that have none of their own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Watchdog:
    """Calls ``interrupt``, once and from its own thread, when a watched block outlasts ``timeout_s``."""

    def __init__(self, timeout_s: float, interrupt: Callable[[], None]) -> None:
        self.fired = False
        self._timeout_s = timeout_s
        self._interrupt = interrupt
        self._deadline: float | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="awg-watchdog", daemon=True)
        self._thread.start()

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._deadline = time.monotonic() + self._timeout_s
        try:
            yield
        finally:
            self._deadline = None

    def fire(self) -> None:
        self.fired = True
        self._interrupt()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        # No sleep is longer than the timeout, so a deadline set during one is seen before it passes,
        # and watching a call costs no thread switch.
        sleep_s = self._timeout_s
        while not self._closed.wait(sleep_s):
            now = time.monotonic()
            deadline = self._deadline
            sleep_s = self._timeout_s if deadline is None else deadline - now
            if sleep_s <= 0:
                self.fire()
                return
