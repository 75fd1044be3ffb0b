"""The slow part of reading an upload.

For a large one this file runs as a program, in a process of its own. It imports nothing from `service` or `pulses`,
which would take that process seconds and hundreds of megabytes.
"""

import json
import re
import sys
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, TypeAdapter, ValidationError

from drivers import ReadOptions, UnreadableFile, read_dataset
from drivers.readers import MAX_VALUES, decode_text

Parsed = tuple[dict[str, Any], list[NDArray[Any]]]
"""A description that JSON can hold, and the arrays that go with it."""

LONG_LIST_BYTES = 20_000
OUT_OF_MEMORY = 12
"""The exit status of a process that ran out of memory."""

_PIECE_BYTES = 100_000
_STRING_OR_LONG_LIST = re.compile(rb'"(?:[^"\\]++|\\.)*+"|\[[^\[\]{}]{%d,}+\]' % LONG_LIST_BYTES, re.S)
_Real = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e30, le=1e30)]  # as in pulses.spec
_NUMBERS: TypeAdapter[list[float]] = TypeAdapter(Annotated[list[_Real], Field(min_length=1, fail_fast=True)])


def parse(order: dict[str, Any], contents: list[bytes]) -> Parsed:
    """Read a measurement's files, or split a JSON body.

    Args:
        order: For files, their `names` and the `options`. For a JSON body, the `most_bytes` of its outline.
        contents: The bytes of each file, or of the one body.

    Returns:
        What `_measurement` or `_split` gives, or a `refusal` with the `option` that would settle it.
    """
    try:
        if "names" in order:
            return _measurement(dict(zip(order["names"], contents, strict=True)), ReadOptions(**order["options"]))
        return _split(contents[0], order["most_bytes"])
    except UnreadableFile as error:
        return {"refusal": str(error), "option": error.option}, []


def _measurement(files: dict[str, bytes], options: ReadOptions) -> Parsed:
    """The `format`, `warnings` and `axes` (name and unit), with the values and then each axis as arrays."""
    found = read_dataset(files, options)
    head = {"format": found.format, "warnings": found.warnings, "axes": [(a.name, a.unit) for a in found.axes]}
    return head, [found.values, *(axis.values for axis in found.axes)]


def _split(body: bytes, most_bytes: int) -> Parsed:
    """Take the long lists out of JSON as arrays, in which a number takes 8 bytes instead of about 100.

    The `outline` is the JSON with a string in place of each long list. `lists` are those strings in the order of the
    arrays, and `faults` gives the index and the reason for each list that holds something other than numbers.
    """
    if 0 in body[:4]:  # UTF-16 or UTF-32
        body = decode_text(body).encode()
    arrays: dict[str, NDArray[Any]] = {}
    faults: dict[str, tuple[int, str]] = {}
    outline, done = bytearray(), 0
    for found in _STRING_OR_LONG_LIST.finditer(body):
        start, stop = found.span()
        if body[start] == ord("["):
            name = f"long list {len(arrays) + 1}"
            arrays[name], fault = _numbers(body, start + 1, stop - 1)
            if fault:
                faults[name] = len(arrays[name]), fault
            outline += body[done:start] + json.dumps(name).encode()
            done = stop
    if len(outline) + len(body) - done > most_bytes:
        raise UnreadableFile(
            f"over {most_bytes} bytes of it are not in complete, flat lists of numbers: it is truncated, or it has "
            "lists within lists; send `real` and `imag` flattened"
        )
    text = decode_text(bytes(outline) + body[done:])
    return {"outline": text, "lists": list(arrays), "faults": faults}, list(arrays.values())


def _numbers(body: bytes, start: int, stop: int) -> tuple[NDArray[Any], str | None]:
    """The comma-separated numbers in `body[start:stop]`, up to the first fault, and what that fault is."""
    if (count := body.count(b",", start, stop) + 1) > MAX_VALUES:
        raise UnreadableFile(f"a list in it holds {count} values, over the limit of {MAX_VALUES}; send a part of it")
    numbers, done = np.empty(count), 0
    while start <= stop:
        end = comma if (comma := body.find(b",", start + _PIECE_BYTES, stop)) >= 0 else stop
        try:
            piece = _NUMBERS.validate_json(b"[%b]" % body[start:end])
        except ValidationError:
            cells = body[start:end].split(b",")
            index = next(k for k, cell in enumerate(cells) if not _is_number(cell))
            shown = cells[index].strip()[:40].decode(errors="replace") or "empty"
            return numbers[: done + index], f"it should be a finite number of at most 1e30 in size, not {shown}"
        numbers[done : done + len(piece)] = piece
        start, done = end + 1, done + len(piece)
    return numbers, None


def _is_number(cell: bytes) -> bool:
    try:
        return bool(_NUMBERS.validate_json(b"[%b]" % cell))
    except ValidationError:
        return False


def _serve() -> None:
    """A line of JSON and the contents come in. A line of JSON and the bytes of the arrays go out."""
    source, sink = sys.stdin.buffer, sys.stdout.buffer
    order = json.loads(source.readline())
    head, arrays = parse(order, [source.read(size) for size in order["sizes"]])
    sink.write(json.dumps({**head, "arrays": [(array.shape, array.dtype.str) for array in arrays]}).encode() + b"\n")
    for array in arrays:
        sink.write(array.ravel().view(np.uint8).data)
    sink.flush()


if __name__ == "__main__":
    try:
        _serve()
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)
