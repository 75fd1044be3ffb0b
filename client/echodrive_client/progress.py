"""How long work tells the user where it stands."""

import sys
import time
from typing import Callable, Iterator, NamedTuple, Optional, Tuple

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 0.5
"""Between two polls. The pause grows, so that short work returns soon and long work does not load the service."""


class Progress(NamedTuple):
    """Where a job or a tune-up stands."""

    id: str
    """Of the job or the tune-up."""
    message: str
    fraction: float
    """An estimate of the share that is done, from 0 to 1."""


Report = Callable[[Progress], object]


class Printer:
    """Prints a line to standard error for each new message, and for each further tenth of the work."""

    def __init__(self) -> None:
        self._last: Optional[Tuple[str, str, int]] = None

    def __call__(self, progress: Progress) -> None:
        shown = progress.id, progress.message, int(10 * progress.fraction)
        if shown != self._last and sys.stderr:  # a Windows program without a console has none
            print(f"[{progress.fraction:4.0%}] {progress.message}", file=sys.stderr, flush=True)
        self._last = shown


def polls() -> Iterator[None]:
    """Yields for ever: at once, and then after growing pauses."""
    pause_s = _FIRST_PAUSE_S
    while True:
        yield
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)
