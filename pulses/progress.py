"""How a long computation reports its progress, and is abandoned."""

import threading
import time
from collections.abc import Callable
from functools import partial

Progress = Callable[[float], None]
"""Called with the share of the work that is done. It may raise to abandon the work."""


class OutOfTime(Exception):
    """Work that was allowed a certain time has used it up."""


def timed(progress: Progress | None, allowed_s: float) -> Progress:
    """A progress that raises `OutOfTime` once so long has passed. It reports the share of that time that is used."""
    began = time.monotonic()

    def report(_: float) -> None:
        if (share := (time.monotonic() - began) / allowed_s) > 1:
            raise OutOfTime
        if progress:
            progress(share)

    return report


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
