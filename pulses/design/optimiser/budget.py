"""A design's time, and its watcher: who is told of the progress, and when work has to end."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Literal

_OVERTIME = 1.1
"""Work without which there is no result may go on until this share of the budget is spent. The tenth that is then
left to 1.2 is for the piece of work that is under way."""
_JUDGINGS, _LEAST_LEFT = 2, 0.1
"""A search leaves time for so many judgings like the last, since its pulses take longer to judge than ordinary ones.
But it keeps this share of the time for itself."""
_GRACE_S = 2.0
"""After a cancel, work that the result can do without may go on for this long."""


class Overdue(Exception):
    """Ends work for which there is no more time."""


@dataclass(frozen=True)
class DesignProgress:
    """How far a design's search has come. `design_pulses` passes one to `watch` many times a second."""

    iteration: int
    """The iterations so far, over all starts."""
    best_value: float | None
    """The optimiser's own estimate: a fidelity, a share of the ideal SNR, a train's SNR, or `min_spins`."""
    fraction: float
    """An estimate of the share of the work that is done."""


Watch = Callable[[DesignProgress], bool | None]
"""Returns True to end the search and keep the best so far. It may raise to abandon everything."""


class Budget:
    """Shares out a design's time. The clock only ever cuts work short, and `stopped` then says so.

    Args:
        time_budget_s: The time for the whole design, from now on.
        watch: It is told of the progress, and may cancel. The solver's threads may call it too, but one at a time.

    Attributes:
        iterations: The search's iterations so far.
        expected_iterations: About how many it will take, for the progress.
        best_value: The value of the best start so far.
    """

    def __init__(self, time_budget_s: float, watch: Watch | None = None) -> None:
        self.iterations, self.expected_iterations = 0, 1
        self.best_value: float | None = None
        self.stopped: Literal["cancelled", "out_of_time"] | None = None
        self._watch, self._began, self._length_s = watch, monotonic(), time_budget_s
        self._telling = threading.Lock()
        self._deadline, self._grace_ends = self._began + time_budget_s, math.inf

    @contextmanager
    def share(self, share: float, judging_s: float = 0.0) -> Iterator[None]:
        """Give a block this share of the time that is left, less that for a judging of about `judging_s` after it."""
        outer, now = self._deadline, monotonic()
        left_s = max(outer - now - _JUDGINGS * judging_s, _LEAST_LEFT * (outer - now))
        self._deadline = min(outer, now + share * left_s)
        try:
            yield
        finally:
            self._deadline = outer

    @property
    def spent_s(self) -> float:
        """The time since the design began."""
        return monotonic() - self._began

    def is_spent(self) -> bool:
        """Whether the design is cancelled or the present share is over. Ask only where that ends some work."""
        if not self.stopped and monotonic() > self._deadline:
            self.stopped = "out_of_time"
        return self.stopped == "cancelled" or monotonic() > self._deadline

    def _tell(self) -> None:
        """Tell the watcher, and learn whether it cancels."""
        done = max(-math.expm1(-self.iterations / self.expected_iterations), self.spent_s / self._length_s)
        with self._telling:
            if self._watch and self._watch(DesignProgress(self.iterations, self.best_value, min(done, 0.95))):
                self.stopped, self._grace_ends = "cancelled", min(self._grace_ends, monotonic() + _GRACE_S)

    def expect(self, seconds: float) -> None:
        """Raise `Overdue` now if work that cannot be interrupted, and takes this long, would outlast the budget."""
        self._report_until(self._began + _OVERTIME * self._length_s - seconds)

    def report(self, _: float = 0.0) -> None:
        """The `progress` of work that the result needs. It raises `Overdue` once the whole budget is well spent."""
        self.expect(0.0)

    def report_optional(self, _: float = 0.0) -> None:
        """The `progress` of other work. It raises `Overdue` after the present share, or soon after a cancel."""
        self._report_until(min(self._deadline, self._grace_ends))

    def _report_until(self, end: float) -> None:
        self._tell()
        if monotonic() > end:
            self.stopped = self.stopped or "out_of_time"
            raise Overdue
