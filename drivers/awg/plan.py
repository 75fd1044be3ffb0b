"""An upload as data: what to send, and what the instrument must then say that it holds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.visa import Order, Scpi, Setting

Words = NDArray[Any]

# A check waits for the instrument to catch up. Between checks it stores one chunk while the next is encoded.
_CHUNKS_PER_ERROR_CHECK = 16


@dataclass(frozen=True)
class Stored:
    """One array in the instrument's memory, and the commands that write and read it.

    Attributes:
        name: Names the array in errors.
        size: Its length, in items.
        chunk: Items per transfer.
        create: The commands that make room for it.
        encode: Gives a slice of it in the wire's type, so that no more than a chunk is ever encoded.
        describe: Puts one encoded item into words.
        write: Gives the command that writes a chunk, from its start and size.
        read: Gives the query that reads a chunk, from its start and size.
        read_as_text: Whether the reply is a list of decimal numbers instead of a block.
        item: What one item is called in errors.
    """

    name: str
    size: int
    chunk: int
    create: Sequence[Order]
    encode: Callable[[slice], Words]
    describe: Callable[[Any], str]
    write: Callable[[int, int], str]
    read: Callable[[int, int], str]
    read_as_text: bool = False
    item: str = "sample"

    def chunks(self) -> Iterator[tuple[int, Words]]:
        """Yield the start and the encoded items of each chunk."""
        for start in range(0, self.size, self.chunk):
            yield start, np.ascontiguousarray(self.encode(slice(start, start + self.chunk)))


@dataclass(frozen=True)
class Plan:
    """An upload as data.

    A query about something that is not there gets no reply. So the read-back calls ``missing`` first, and asks
    for each group of ``checks`` only if the groups before it hold.

    Attributes:
        setup: What is sent before the arrays.
        arrays: The samples, and any other data that goes in blocks.
        sequence: What is sent after the arrays.
        missing: Names an array or sequence that the instrument lacks, or gives None.
        checks: Groups of settings to read back.
    """

    setup: Sequence[Order]
    arrays: Sequence[Stored]
    sequence: Sequence[Order]
    missing: Callable[[Scpi], str | None]
    checks: Sequence[Sequence[Setting]]

    def send(self, scpi: Scpi) -> None:
        """Send the setup, the arrays and the sequence, and raise if the instrument objects."""
        scpi.apply(self.setup, "setting the clock, trigger and levels")
        for array in self.arrays:
            if array.create:
                scpi.apply(array.create, f"making room for {array.name} of {array.size} samples")
            for count, (start, words) in enumerate(array.chunks()):
                if count % _CHUNKS_PER_ERROR_CHECK == 1:
                    scpi.raise_queued_errors(f"loading {array.name} up to {array.item} {start}")
                scpi.write_block(array.write(start, words.size), words.data.cast("B"))
            scpi.apply(["*OPC?"], f"loading {array.name}")
        scpi.apply(self.sequence, "writing the sequence")

    def difference(self, scpi: Scpi) -> str | None:
        """The first way in which the instrument does not hold this upload, or None if it holds all of it."""
        return self.missing(scpi) or scpi.first_mismatch(*self.checks) or self.first_wrong_sample(scpi)

    def first_wrong_sample(self, scpi: Scpi) -> str | None:
        """Read every array back. Gives the first item that differs, in words, or None."""
        for array in self.arrays:
            for start, sent in array.chunks():
                query = array.read(start, sent.size)
                if array.read_as_text:
                    held = scpi.query_numbers(query, sent.size).astype(sent.dtype)  # signed or not
                else:
                    held = np.frombuffer(scpi.query_block(query, sent.nbytes), sent.dtype)
                if (wrong := np.flatnonzero(held != sent)).size:
                    at = int(wrong[0])
                    return (
                        f"{array.item} {start + at} of {array.name} reads back as {array.describe(held[at].item())}, "
                        f"not {array.describe(sent[at].item())}"
                    )
        return None
