"""Standard output and error that never block the service.

A write to a full pipe, or to a Windows console in which text is selected, waits until somebody reads. If that were the
service's own thread, it could not switch the AWG off meanwhile.
"""

import io
import queue
import sys
import threading
import time
from contextlib import suppress
from typing import TextIO

_MOST_WAITING = 5000
"""Pieces of text, mostly lines, that are kept while nobody reads. Beyond that the oldest are dropped, and counted."""
_POLL_S = 0.01


class _QueuedStream(io.TextIOBase):
    """Hands text to a thread that writes it to `target`."""

    def __init__(self, target: TextIO) -> None:
        self.target = target
        self._waiting: queue.SimpleQueue[str | threading.Event] = queue.SimpleQueue()
        self._dropped = 0
        threading.Thread(target=self._pass_on, name="console", daemon=True).start()

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # libraries tell a text stream from a binary one by this error
            raise TypeError(f"write() argument must be str, not {type(text).__name__}")
        self._waiting.put(text)
        if self._waiting.qsize() > _MOST_WAITING:
            with suppress(queue.Empty):
                self._waiting.get_nowait()
                self._dropped += 1
        return len(text)

    def isatty(self) -> bool:
        return self.target.isatty()

    def drained(self, by: float) -> bool:
        """Whether all text so far has been written, after waiting up to the `time.monotonic()` value `by`."""
        reached = threading.Event()
        self._waiting.put(reached)
        return reached.wait(max(_POLL_S, by - time.monotonic()))

    def _pass_on(self) -> None:
        told = 0
        while True:
            item = self._waiting.get()
            if isinstance(item, threading.Event):
                item.set()
                continue
            if (dropped := self._dropped) > told:
                item, told = f"[{dropped - told} lines were dropped, because nobody read this output]\n{item}", dropped
            with suppress(OSError, ValueError):  # the reader has gone, or the terminal was closed
                self.target.write(item)
                self.target.flush()


def unblock() -> None:
    """From now on, no write to `sys.stdout` or `sys.stderr` waits."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is not None:  # pythonw has neither
            setattr(sys, name, _QueuedStream(stream))


def restore(wait_s: float) -> bool:
    """Wait up to `wait_s` for the queued text to be written, and say whether it was. A stream that was is put back."""
    by, drained = time.monotonic() + wait_s, True
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), _QueuedStream):
            if stream.drained(by):
                setattr(sys, name, stream.target)
            else:
                drained = False
    return drained
