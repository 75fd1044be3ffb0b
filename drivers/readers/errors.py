"""Why a file is refused, and the limits on its size."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

MAX_VALUES = 16_000_000
"""In a dataset, or in any one array of a file. A complex value counts once."""
MAX_UNPACKED_BYTES = 512_000_000
"""Twice the largest upload, so that a small compressed file cannot fill the memory."""
MAX_ARRAYS = 10_000
"""In one file. Each is looked at before the signal is chosen."""


class UnreadableFile(ValueError):
    """The files are damaged, incomplete, too large or ambiguous.

    `option` names the field of `ReadOptions` that would settle it, and is None if only other files would.
    """

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


def check_size(count: int, what: str) -> None:
    """Refuse `what` if it has over `MAX_VALUES` values."""
    if count > MAX_VALUES:
        raise UnreadableFile(f"{what} holds {count} values, over the limit of {MAX_VALUES}; save a part of it")


def check_unpacked(size: int, what: str) -> None:
    """Refuse `what` if it takes over `MAX_UNPACKED_BYTES` bytes after decompression."""
    if size > MAX_UNPACKED_BYTES:
        raise UnreadableFile(f"{what} unpacks to more than the limit of {MAX_UNPACKED_BYTES} bytes; save a part of it")


def check_arrays(count: int, name: str) -> None:
    """Refuse the file `name` if it holds over `MAX_ARRAYS` arrays."""
    if count > MAX_ARRAYS:
        raise UnreadableFile(f"{name} holds over {MAX_ARRAYS} arrays; save the ones you need")


@contextmanager
def as_damage(name: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a parser's exceptions of these kinds into a refusal of the file `name` as damaged."""
    try:
        yield
    except kinds as error:
        damaged = UnreadableFile(f"{name} is truncated or damaged: {str(error)[:200]}")
        raise error if isinstance(error, UnreadableFile) else damaged from None


def listed(names: Iterable[object], most: int = 12) -> str:
    """The names as one phrase for a message, with at most `most` of them spelt out."""
    shown = [str(name)[:60] for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
