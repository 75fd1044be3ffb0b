"""How a long computation reports its progress, and is abandoned."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Called with the share of the work that is done. It may raise to abandon the work."""


def part(progress: Progress | None, start: float, length: float) -> Progress:
    """The progress of the stretch of the work from `start` to `start + length`."""
    return lambda share: progress(start + length * share) if progress else None


def stage(progress: Progress | None, index: int, count: int) -> Progress:
    """The progress of one of so many equal parts."""
    return part(progress, index / count, 1 / count)
