"""Settings that limit each other, and that an instrument therefore checks only at the end of a message."""

import threading
from collections.abc import Callable

from drivers.emulators.scpi.status import Code, ScpiError


class Coupled(threading.local):
    """The checks that are due when the present message ends. Each connection's thread has its own."""

    def __init__(self) -> None:
        self._due: list[tuple[Callable[[], str | None], Callable[[], None]]] = []

    def defer(self, conflict: Callable[[], str | None], owner: object, *attributes: str) -> None:
        """Call this before changing ``attributes`` of ``owner``. They are put back if ``conflict`` then names one."""
        before = {name: getattr(owner, name) for name in attributes}
        self._due.append((conflict, lambda: vars(owner).update(before)))

    def settle(self) -> ScpiError | None:
        """End the message. Gives the error, if its changes conflict and have been undone."""
        due, self._due = self._due, []
        if not (found := next(filter(None, (conflict() for conflict, _ in due)), None)):
            return None
        for _, undo in reversed(due):
            undo()
        return ScpiError(Code.SETTINGS_CONFLICT, found)
