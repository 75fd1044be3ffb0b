"""Large values in pieces, so that no transaction is long and no value need be in memory whole."""

import io
from collections.abc import Callable, Iterable, Iterator
from typing import Any

PIECE_BYTES = 8 << 20
"""A hard disk writes this in about 0.1 s, which is then how long the store is locked."""


def in_pieces(stream: Iterable[bytes], size: int) -> Iterator[bytes]:
    """The same bytes in pieces of exactly `size`, followed by the rest, which may be empty."""
    waiting = bytearray()
    for data in stream:
        waiting += data
        while len(waiting) >= size:
            yield bytes(waiting[:size])
            del waiting[:size]
    yield bytes(waiting)


class StoredFile(io.RawIOBase):
    """A stored value as a file to read, which fetches each piece when it is reached.

    Args:
        size: The value's length in bytes.
        piece_bytes: The length of every piece but the last.
        fetch: Gives the piece with that number, counted from 0.
    """

    def __init__(self, size: int, piece_bytes: int, fetch: Callable[[int], bytes]) -> None:
        self.size, self._piece_bytes, self._fetch = size, piece_bytes, fetch
        self._position, self._number, self._piece = 0, -1, b""

    def readable(self) -> bool:
        """Always."""
        return True

    def seekable(self) -> bool:
        """Always."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move as in any file, and return the new position."""
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}[whence]
        self._position = max(0, origin + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer, unless the value ends first, and return the number of bytes."""
        target, done = memoryview(buffer).cast("B"), 0
        while done < len(target) and self._position < self.size:
            number, start = divmod(self._position, self._piece_bytes)
            if number != self._number:
                self._piece, self._number = self._fetch(number), number
            part = memoryview(self._piece)[start : start + len(target) - done]
            if not part:  # a damaged store
                break
            target[done : done + len(part)] = part
            done += len(part)
            self._position += len(part)
        return done
