"""MAT-files of versions 4 to 7. Version 7.3 is HDF5.

SciPy's reader unpacks and allocates whatever a file declares, with no way to set a limit, so these are read here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.arrays.assembly import dataset_of
from drivers.readers.arrays.variables import Variable
from drivers.readers.dataset import Dataset
from drivers.readers.errors import MAX_UNPACKED_BYTES, as_damage, check_arrays, check_unpacked
from drivers.readers.options import ReadOptions

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_OLD_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
"""NumPy's types by their codes in version 5, and in version 4."""
_MATRIX, _COMPRESSED = 14, 15
"""The types of data element that hold others."""
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
"""The classes of a matrix element."""
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_DEEPEST, _MOST_CELLS = 16, 64
"""Limits on nested structs and on cell arrays, beyond which a list of their members would help nobody."""


def read_matlab(name: str, data: bytes, options: ReadOptions) -> Dataset:
    """Read a MAT-file of version 4 to 7. Members of structs and cells are named by their paths."""
    notes: list[str] = []
    found: list[Variable] = []
    with as_damage(name, EOFError, LookupError, ValueError, struct.error, zlib.error):
        for variable in _version_4(memoryview(data)) if 0 in data[:4] else _version_5(name, memoryview(data), notes):
            found.append(variable)
            check_arrays(len(found), name)
    return dataset_of(name, found, "matlab", options, notes[:10])


def _variable(path: str, shape: tuple[int, ...], parts: list[NDArray[Any]]) -> Variable:
    real, *imag = (part.reshape(shape, order="F") for part in parts)
    return Variable(path, real.shape, bool(imag), lambda: real + 1j * imag[0] if imag else real)


def _version_4(data: memoryview) -> Iterator[Variable]:
    while len(data):
        order = "<" if struct.unpack_from("<I", data)[0] < 1000 else ">"
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5I", data)
        item, count = np.dtype(order + _OLD_TYPES[kind // 10 % 10]), rows * columns * (2 if imaginary else 1)
        end = 20 + length + count * item.itemsize
        if end > len(data):
            raise EOFError("a variable ends early")
        if kind % 10 == 0:
            parts = np.split(np.frombuffer(data, item, count, 20 + length), 2 if imaginary else 1)
            yield _variable(_text(data[20 : 20 + length]), (rows, columns), parts)
        data = data[end:]


def _version_5(name: str, data: memoryview, notes: list[str]) -> Iterator[Variable]:
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))
    if order is None:
        raise EOFError("it has no MAT-file header")
    unpacked = 0
    for kind, body in _elements(data[128:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            whole = stream.decompress(body, MAX_UNPACKED_BYTES - unpacked + 1)
            check_unpacked(unpacked := unpacked + len(whole), name)
            if not stream.eof:
                raise EOFError("a variable ends early")
            kind, body = _next(_elements(memoryview(whole), order))
        if kind == _MATRIX:
            yield from _matrix(body, order, "", notes)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each data element of version 5."""
    while len(data):
        kind, size = struct.unpack_from(order + "2I", data)
        if kind >> 16:  # up to four bytes share a word with their tag
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            data = data[8:]
            continue
        if 8 + size > len(data):
            raise EOFError("a variable ends early")
        yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _next(elements: Iterator[tuple[int, memoryview]]) -> tuple[int, memoryview]:
    if (found := next(elements, None)) is None:
        raise EOFError("a variable ends early")
    return found


def _matrix(body: memoryview, order: str, path: str, notes: list[str]) -> Iterator[Variable]:
    """The numeric arrays in one matrix element. `notes` gets a sentence for each thing that cannot be read."""
    if not len(body):
        return
    elements = _elements(body, order)

    def numbers() -> NDArray[Any]:
        kind, raw = _next(elements)
        return np.frombuffer(raw, order + _TYPES[kind])

    flags = int(numbers()[0])
    kind, sizes = flags & 0xFF, _next(elements)[1]
    if kind > _NUMERIC[-1]:  # has its name where the others have their sizes
        notes.append(f"{path or _text(sizes)} is a MATLAB object, such as a table, and is not read; save plain arrays.")
        return
    shape, own = tuple(np.frombuffer(sizes[:128], order + "i4").tolist()), _text(_next(elements)[1])
    path = path or own
    if kind in _NUMERIC:
        if path and not flags & _LOGICAL_FLAG:
            yield _variable(path, shape, [numbers() for _ in range(2 if flags & _COMPLEX_FLAG else 1)])
    elif kind in (_CELL, _STRUCT) and math.prod(shape) <= _MOST_CELLS and path.count("/") < _DEEPEST:
        length, names = (int(numbers()[0]), _next(elements)[1]) if kind == _STRUCT else (0, memoryview(b""))
        for place in range(1, math.prod(shape) + 1):
            if kind == _CELL:
                yield from _matrix(_next(elements)[1], order, f"{path}/{place}", notes)
            owner = path if math.prod(shape) == 1 else f"{path}/{place}"
            for start in range(0, len(names), max(length, 1)):
                yield from _matrix(_next(elements)[1], order, f"{owner}/{_text(names[start : start + length])}", notes)
    elif kind != _TEXT:
        notes.append(f"{path} is a sparse matrix, an object or an array of over {_MOST_CELLS} cells, and is not read.")


def _text(raw: memoryview) -> str:
    return bytes(raw[:200]).partition(b"\0")[0].decode("latin-1")
