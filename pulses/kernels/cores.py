"""Work on several cores, with plain threads over kernels that release the GIL.

The caller always works itself. Idle helpers join in, and each thread takes the next task that is left. So nobody waits
for a core that is busy, and any number of threads may call at once, or from within a task. Numba's own threading
layers are not used: they differ between systems, and the portable one aborts when two threads call it.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache, partial
from typing import Any, TypeVar

import numba
import numpy as np

_T = TypeVar("_T")

CORES: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
"""Those that this process may use, unless the environment variable `NUMBA_NUM_THREADS` gives another number."""
_WORTH_SHARING_S = 2e-4
"""Waking a helper and waiting for it takes about a quarter of this."""


def on_all_cores(kernel: Callable[..., None], seconds: float, *arguments: Any) -> None:
    """Call `kernel(counter, *arguments)` in as many threads as pay for work that takes about so long on one.

    The kernel gets the numbers of its tasks from `lanes.claim(counter)`. No task may read what another writes.
    """
    _together(partial(kernel, np.zeros(1, np.int64), *arguments), int(seconds / _WORTH_SHARING_S))


def side_by_side(tasks: Sequence[Callable[[], _T]], at_once: int | None = None) -> list[_T]:
    """The results of the tasks, in order. At most `CORES`, or `at_once` if that is fewer, run at the same time.

    Each sees the caller's context variables. After a task has raised, no other begins, and the error is raised here
    once those under way have ended.
    """
    waiting, results = list(enumerate(tasks))[::-1], dict[int, _T]()

    def work() -> None:
        while True:
            try:
                index, task = waiting.pop()
            except IndexError:
                return
            try:
                results[index] = task()
            except BaseException:
                waiting.clear()
                raise

    _together(work, min(len(tasks), at_once or CORES) - 1)
    return [results[index] for index in range(len(tasks))]


def _together(work: Callable[[], None], most_helpers: int) -> None:
    """Run `work` here and in idle helpers. It must return only when no task is left to begin."""
    if most_helpers < 1:
        return work()
    pool, idle = _helpers(os.getpid(), CORES)
    helping: list[Future[None]] = []
    try:
        while len(helping) < most_helpers and idle.acquire(blocking=False):
            helping.append(pool.submit(copy_context().run, work))
            helping[-1].add_done_callback(lambda _: idle.release())
        work()
    finally:
        if begun := [helper for helper in helping if not helper.cancel()]:
            wait(begun)
    for helper in begun:
        helper.result()


@cache
def _helpers(process: int, cores: int) -> tuple[ThreadPoolExecutor, threading.Semaphore]:
    """The threads, and the count of those that are idle. A forked process needs its own."""
    return ThreadPoolExecutor(max(1, cores - 1), "core"), threading.Semaphore(cores - 1)
