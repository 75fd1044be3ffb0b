"""npz archives of plain arrays, never pickles, written a piece at a time."""

import io
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

_PIECE_VALUES = 1 << 16
_PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class Member:
    """One array of an archive. `pieces` hold its values in C order; there is at least one, and all have one type."""

    shape: tuple[int, ...]
    pieces: Iterable[NDArray[Any]]

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """The member for an array that is in memory."""
        flat = np.ravel(values)
        return cls(np.shape(values), (flat[k : k + _PIECE_VALUES] for k in range(0, max(1, len(flat)), _PIECE_VALUES)))

    @classmethod
    def of_file(cls, file: IO[bytes]) -> Self:
        """The member that holds all the bytes of a file."""
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        return cls((size,), (np.frombuffer(file.read(_PIECE_BYTES), np.uint8) for _ in range(size // _PIECE_BYTES + 1)))


def npz_stream(members: Mapping[str, Member], *, compressed: bool = False) -> Iterator[bytes]:
    """The bytes of an archive that `numpy.load` reads."""
    outbox, method = _Outbox(), zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with zipfile.ZipFile(outbox, "w", method, compresslevel=1) as archive:
        for name, member in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                for count, piece in enumerate(member.pieces):
                    if count == 0:
                        header = {"descr": piece.dtype.str, "fortran_order": False, "shape": member.shape}
                        np.lib.format.write_array_header_1_0(file, header)
                    file.write(piece.tobytes())
                    yield outbox.take()
    yield outbox.take()


def read_arrays(file: io.RawIOBase, *names: str) -> dict[str, NDArray[Any]]:
    """The arrays with these names, or all if none is named."""
    with np.load(file, allow_pickle=False) as archive:
        return {name: archive[name] for name in names or archive}


def member_bytes(file: io.RawIOBase, name: str) -> Iterator[bytes]:
    """The contents of a member that `Member.of_file` made, a piece at a time."""
    with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        np.lib.format.read_array_header_1_0(member)
        while piece := member.read(_PIECE_BYTES):
            yield piece


class _Outbox(io.RawIOBase):
    """A file that cannot seek, and hands over what was written to it."""

    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, data: Any) -> int:
        self._written += data
        return len(data)

    def take(self) -> bytes:
        taken, self._written = bytes(self._written), bytearray()
        return taken
