"""The lines of a long text, without a string in memory for each of them."""

from bisect import bisect_right
from collections.abc import Iterator

_BLOCK = 1 << 18
"""Characters that are split at a time: enough to make splitting fast, and little beside a large file."""


class Lines:
    """Like the list `text.split("\\n")`, which would take several times the memory of the text.

    >>> lines = Lines("a\\nb\\n")
    >>> len(lines), lines[1], list(lines.between(1))
    (3, 'b', ['b', ''])
    """

    def __init__(self, text: str) -> None:
        self._text, self._offsets, self._firsts = text, [0], [0]
        while (start := self._offsets[-1]) <= len(text):
            end = text.find("\n", start + _BLOCK) + 1 or len(text) + 1
            self._offsets.append(end)
            self._firsts.append(self._firsts[-1] + text.count("\n", start, end - 1) + 1)
        self._held: tuple[int, list[str]] = (-1, [])

    def __len__(self) -> int:
        return self._firsts[-1]

    def __getitem__(self, place: int) -> str:
        block = bisect_right(self._firsts, place) - 1
        return self._block(block)[place - self._firsts[block]]

    def between(self, start: int, stop: int | None = None) -> Iterator[str]:
        """The lines from `start` to before `stop`, counted from 0."""
        stop = len(self) if stop is None else min(stop, len(self))
        for block in range(bisect_right(self._firsts, start) - 1, bisect_right(self._firsts, stop - 1)):
            first = self._firsts[block]
            yield from self._block(block)[max(start - first, 0) : stop - first]

    def _block(self, block: int) -> list[str]:
        if self._held[0] != block:
            self._held = block, self._text[self._offsets[block] : self._offsets[block + 1] - 1].split("\n")
        return self._held[1]
