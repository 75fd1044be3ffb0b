"""Messages about the outputs for the service's log.

They are written from a thread of their own. A program that embeds the service may have a log handler that blocks, and
that must not keep anything from switching off.
"""

import logging
import queue
import threading
from functools import cache

_LAST_WORDS_S = 1.0
"""How long a service that is ending waits for its log."""


def tell(message: str) -> None:
    """Log a warning without waiting for it to be written."""
    _outbox().put(message)


def flush() -> None:
    """Wait briefly for every message to be written."""
    _outbox().put(reached := threading.Event())
    reached.wait(_LAST_WORDS_S)


@cache
def _outbox() -> queue.SimpleQueue[str | threading.Event]:
    waiting: queue.SimpleQueue[str | threading.Event] = queue.SimpleQueue()

    def write_all() -> None:
        while True:
            if isinstance(item := waiting.get(), threading.Event):
                item.set()
            else:
                logging.getLogger("echodrive").warning("%s", item)

    threading.Thread(target=write_all, name="alerts", daemon=True).start()
    return waiting
