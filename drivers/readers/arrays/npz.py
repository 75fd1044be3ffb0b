"""NumPy's .npz and .npy. Only headers and plain numbers are read, so nothing is unpickled."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic
from numpy.typing import NDArray

from drivers.readers.arrays.assembly import dataset_of
from drivers.readers.arrays.variables import Variable, variables_in
from drivers.readers.dataset import Dataset
from drivers.readers.errors import UnreadableFile, as_damage, check_arrays, check_unpacked
from drivers.readers.options import ReadOptions

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, TokenError, ValueError)


def read_numpy(name: str, data: bytes, options: ReadOptions) -> Dataset:
    """Read an .npy file, or an .npz archive of them."""
    notes: list[str] = []
    with as_damage(name, *_DAMAGE):
        if not data.startswith(b"PK"):
            return dataset_of(name, list(_member("array", lambda: io.BytesIO(data), notes)), "npy", options, notes)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise UnreadableFile(f"{name} is a workbook or an archive, not npz; save it as CSV, or unpack it")
            check_arrays(len(members), name)
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise UnreadableFile(f"{name} is compressed in a way that NumPy does not write; save it with NumPy")
            check_unpacked(sum(member.file_size for member in members), name)
            found = [v for one in members for v in _member(one.filename[:-4], partial(archive.open, one), notes)]
            return dataset_of(name, found, "npz", options, notes)


def _member(path: str, opened: Callable[[], IO[bytes]], notes: list[str]) -> Iterator[Variable]:
    with opened() as file:
        shape, fortran, kind = (read_array_header_1_0 if read_magic(file) == (1, 0) else read_array_header_2_0)(file)
        start = file.tell()
    if kind.hasobject:
        notes.append(f"{path} holds pickled Python objects, which are never read; save plain arrays.")
        return

    def load() -> NDArray[Any]:
        size = math.prod(shape) * kind.itemsize
        check_unpacked(size, path)
        with opened() as file:
            file.seek(start)
            raw = file.read(size + 1)  # to the end, where the checksum is tested
        if len(raw) < size:
            raise EOFError(f"{path} has {len(raw)} of {size} bytes")
        return np.frombuffer(raw, kind, math.prod(shape)).reshape(shape, order="F" if fortran else "C")

    yield from variables_in(path, shape, kind, load)
