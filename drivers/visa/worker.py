"""A way to walk away from a call that nothing can break off."""

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Worker:
    """Makes calls, one at a time, on a thread of its own.

    No VISA library promises that one thread can end a call that hangs in another. The caller therefore waits
    here, where it can always be woken, and leaves the call to end when it will.
    """

    def __init__(self) -> None:
        self.abandoned = False
        self._jobs: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        self._clean_up: Callable[[], None] = lambda: None
        self._thread = threading.Thread(target=self._run, name="awg-visa", daemon=True)
        self._thread.start()

    def call(self, job: Callable[[], _Result]) -> _Result:
        """Return or raise what ``job`` does. Raises InterruptedError as soon as the worker is abandoned."""
        if self.abandoned:
            raise InterruptedError
        self._jobs.put(job)
        result: _Result
        result, error = self._outcomes.get()
        if error is not None:
            raise error
        return result

    def abandon(self) -> None:
        """From any thread, wake the caller. No job begins after this."""
        self.abandoned = True
        self._outcomes.put((None, InterruptedError()))

    def finish(self, clean_up: Callable[[], None], patience_s: float) -> None:
        """Have the thread call ``clean_up`` after its present job and end. Waits for that up to ``patience_s``."""
        self._clean_up = clean_up
        self._jobs.put(None)
        self._thread.join(patience_s)

    def _run(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                if not self.abandoned:
                    self._outcomes.put((job(), None))
            except BaseException as error:
                self._outcomes.put((None, error))
        with suppress(Exception):  # a dead connection may fail to close in any back end's own way
            self._clean_up()
