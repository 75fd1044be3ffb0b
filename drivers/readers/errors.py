"""Why a file is refused, and the limits on its size."""

from collections.abc import Iterable

MAX_VALUES = 16_000_000
"""In a dataset, or in any one array of a file. A complex value counts once."""
MAX_UNPACKED_BYTES = 512_000_000


class UnreadableFile(ValueError):
    """The files are damaged, incomplete, too large or ambiguous.

    `option` names the field of `ReadOptions` that would settle it, and is None if only other files would.
    """

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


def check_size(count: int, what: str) -> None:
    if count > MAX_VALUES:
        raise UnreadableFile(f"{what} holds {count} values, over the limit of {MAX_VALUES}; save a part of it")


def check_unpacked(size: int, what: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise UnreadableFile(f"{what} unpacks to more than the limit of {MAX_UNPACKED_BYTES} bytes; save a part of it")


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message."""
    shown = [str(name)[:60] for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
