"""How a computation announces the memory that it is about to need.

A notebook has no budget, so an announcement costs nothing there. The service puts each request under its budget with
`within`, and can then refuse a request before anything large has been allocated.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Budget = Callable[[int, str, str], AbstractContextManager[None]]
"""Takes the arguments of `reserved`. It holds that much memory for the length of a block, or raises."""

_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def within(budget: Budget) -> Iterator[None]:
    """Make every `reserved` block inside this one ask `budget` first."""
    token = _budget.set(budget)
    try:
        yield
    finally:
        _budget.reset(token)


def reserved(size_bytes: int, field: str, advice: str) -> AbstractContextManager[None]:
    """Announce the memory that a block needs, before the block allocates it.

    Args:
        size_bytes: An upper estimate of the block's peak memory. Nested blocks add up.
        field: The field of the request that makes it large, such as `sequence.tau_s`.
        advice: How to need less, for the message of a refusal, such as "shorten the delays".
    """
    budget = _budget.get()
    return nullcontext() if budget is None else budget(size_bytes, field, advice)
