"""How a long computation reports its progress, and is abandoned."""

import threading
from collections.abc import Callable
from functools import partial

Progress = Callable[[float], None]
"""Called with the share of the work that is done. It may raise to abandon the work."""


def part(progress: Progress | None, start: float, length: float) -> Progress:
    """The progress of the stretch of the work from `start` to `start + length`."""
    return lambda share: progress(start + length * share) if progress else None


def stage(progress: Progress | None, index: int, count: int) -> Progress:
    """The progress of one of so many equal parts."""
    return part(progress, index / count, 1 / count)


def shared(progress: Progress, count: int) -> list[Progress]:
    """The progress of each of so many equal parts that may run at once. `progress` is called by one at a time."""
    done, whole, lock = [0.0] * count, [0.0], threading.Lock()

    def report(index: int, share: float) -> None:
        with lock:
            whole[0] += max(0.0, share - done[index]) / count
            done[index] = max(done[index], share)
            progress(min(1.0, whole[0]))

    return [partial(report, index) for index in range(count)]
