"""The one budget of memory that all requests and jobs share.

Each request and each job is a `Task`. Code announces what it is about to allocate, with `pulses.memory.reserved` for
the length of a block or with `hold` for the rest of the task, and the budget lets it go on, makes it wait or refuses.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from pulses import InputError
from pulses.memory import within
from pulses.progress import Progress
from service.operations import machine
from service.refusals import Overloaded

SMALL_BYTES = 4_000_000
"""A task that needs no more than this never waits, so that lists and short requests work whatever is running."""

_Piece = TypeVar("_Piece")
_POLL_S = 0.05  # how often a waiting task looks whether it has been cancelled
_GIVE_WAY_S = 0.25  # far longer than a stop takes, and short enough that a silent AWG does not hold up all work


@dataclass(eq=False)
class Task:
    """One request or job, as the budget sees it."""

    budget: "Budget"
    check: Callable[[], None]
    """Raises if the task is to end."""
    patience_s: float | None
    """How long it waits for memory. None is for as long as it takes."""
    held_bytes: int = 0
    wanted_bytes: int = 0
    """What it is waiting for, on top of what it holds."""


class Deadlock(Overloaded):
    """Tasks wait for each other's memory. The one that gets this must let go, and come back for `needed_bytes`."""

    def __init__(self, needed_bytes: int) -> None:
        super().__init__("other work holds the memory that this needs; try again shortly")
        self.needed_bytes = needed_bytes


_current: ContextVar[Task | None] = ContextVar("task", default=None)


class Budget:
    """Shares memory out among tasks. Safe to use from any thread.

    Args:
        limit_bytes: What all tasks may hold together. Left out, it is fitted to the PC.

    Raises:
        InputError: If the limit is not above zero, or is more than the PC lets the service have.
    """

    def __init__(self, limit_bytes: int | None = None) -> None:
        most = machine.most_bytes()
        if limit_bytes is not None and not 0 < limit_bytes <= most:
            message = f"it must be above zero and at most {_size(most)}, which is all that this PC allows the service"
            raise InputError("memory_bytes", message, value=limit_bytes, limit=most)
        machine.save_address_space()
        self._given_bytes, self._tasks, self._changed = limit_bytes, set[Task](), threading.Condition()
        self._urgent: tuple[Future[Any], float] | None = None

    @cached_property
    def limit_bytes(self) -> int:
        """What all tasks may hold together. It is settled at its first use, when the solver has been loaded."""
        return self._given_bytes or machine.usual_budget_bytes()

    @property
    def held_bytes(self) -> int:
        """What all tasks hold now."""
        with self._changed:
            return sum(task.held_bytes for task in self._tasks)

    def make_way_for(self, urgent: Future[Any]) -> None:
        """Pause every task at its next checkpoint until `urgent` is done. Python runs only one thread at a time."""
        self._urgent = urgent, time.monotonic() + _GIVE_WAY_S

    def give_way(self) -> None:
        """Wait for the work that `make_way_for` has named, if there is any."""
        if self._urgent and (left_s := self._urgent[1] - time.monotonic()) > 0:
            wait([self._urgent[0]], left_s)

    @contextmanager
    def task(self, check: Callable[[], None], patience_s: float | None) -> Iterator[None]:
        """Run a block as one task. All that it still holds is given back at the end. The arguments are `Task`'s."""
        task = Task(self, check, patience_s)

        @contextmanager
        def reserved(size_bytes: int, field: str, advice: str) -> Iterator[None]:
            self.give_way()
            self.take(task, int(size_bytes), field, advice)
            try:
                yield
            finally:
                with self._changed:
                    task.held_bytes -= int(size_bytes)
                    self._changed.notify_all()

        with self._changed:
            self._tasks.add(task)
        token = _current.set(task)
        try:
            with within(reserved):
                yield
        finally:
            _current.reset(token)
            with self._changed:
                self._tasks.remove(task)
                self._changed.notify_all()

    def take(self, task: Task, size_bytes: int, field: str, advice: str) -> None:
        """Add to what a task holds, as soon as there is room. `field` and `advice` are as for `reserved`.

        Raises:
            InputError: At once, if the task would need more than the whole budget.
            Overloaded: If other tasks still hold too much when its patience ends, or on a `Deadlock`.
        """
        needed, limit, began = task.held_bytes + size_bytes, self.limit_bytes, time.monotonic()
        if needed > limit:
            message = (
                f"this needs about {_size(needed)} of memory, and the service's budget is {_size(limit)}; {advice}"
            )
            raise InputError(field, f"{message}, or serve with a larger --memory-gb", value=needed, limit=limit)
        with self._changed:
            try:
                while needed > SMALL_BYTES and self.held_bytes + size_bytes > limit:
                    task.wanted_bytes = size_bytes
                    task.check()
                    if task.patience_s is not None and time.monotonic() - began >= task.patience_s:
                        raise Overloaded(
                            f"this needs about {_size(needed)} of memory, and other work holds "
                            f"{_size(self.held_bytes - task.held_bytes)} of the budget of {_size(limit)}; "
                            "try again shortly, or run it as a job, which waits for its turn"
                        )
                    if task.held_bytes and self._nobody_can_go_on():
                        raise Deadlock(needed)
                    self._changed.wait(_POLL_S)
            finally:
                task.wanted_bytes = 0
            task.held_bytes += size_bytes

    def _nobody_can_go_on(self) -> bool:
        """Whether every task that holds memory would wait for ever for more."""
        free = self.limit_bytes - self.held_bytes
        return all(
            task.patience_s is None and task.wanted_bytes > max(0, free) for task in self._tasks if task.held_bytes
        )


def hold(size_bytes: int, field: str, advice: str) -> None:
    """Like `pulses.memory.reserved`, for memory that is in use until the request or job ends.

    It may wait, so call it for more than `SMALL_BYTES` only away from the event loop. Outside a task it does nothing.
    """
    if task := _current.get():
        task.budget.take(task, size_bytes, field, advice)


def checkpoint() -> Progress:
    """A `progress` argument, for any thread, that raises once the present request or job is to end."""
    task = _current.get()

    def progress(_: float) -> None:
        if task:
            task.budget.give_way()
            task.check()

    return progress


def give_way() -> None:
    """Pause the present request or job while a stop is under way. A `checkpoint` does this too."""
    if task := _current.get():
        task.budget.give_way()


def while_wanted(stream: Iterable[_Piece]) -> Iterator[_Piece]:
    """The same pieces, with a `checkpoint` before each."""
    progress = checkpoint()
    for piece in stream:
        progress(0.0)
        yield piece


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.3g} GB" if size_bytes >= 999.5e6 else f"{size_bytes / 1e6:.3g} MB"
