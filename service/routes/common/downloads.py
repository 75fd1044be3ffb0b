"""Long columns of numbers as JSON, CSV or npz, streamed so that memory stays level and the server responsive."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from fastapi import Response
from fastapi.responses import StreamingResponse
from numpy.typing import NDArray
from pydantic import BaseModel
from pydantic_core import to_json

from pulses import Program
from pulses.program import GATE, TRIGGER

Format = Literal["json", "csv", "npz"]
Column = Callable[[], Iterable[NDArray[Any]]]
"""Gives the column in pieces. The pieces of a table's columns line up."""

_PIECE = 16_384
MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "npz": "application/octet-stream"}


@dataclass(frozen=True)
class Table:
    rows: int
    columns: dict[str, Column]
    scalars: dict[str, float]

    @classmethod
    def of(cls, **arrays: NDArray[Any]) -> "Table":
        def column(array: NDArray[Any]) -> Column:
            return lambda: (array[start : start + _PIECE] for start in range(0, max(1, len(array)), _PIECE))

        return cls(len(next(iter(arrays.values()))), {name: column(array) for name, array in arrays.items()}, {})


def waveform_table(program: Program, with_time: bool) -> Table:
    def times() -> Iterator[NDArray[Any]]:
        done = 0
        for piece in program.pieces(_PIECE):
            yield np.arange(done, done := done + len(piece)) / program.sample_rate_hz

    columns: dict[str, Column] = {
        "i_volts": lambda: (piece.i * program.volts_per_code for piece in program.pieces(_PIECE)),
        "q_volts": lambda: (piece.q * program.volts_per_code for piece in program.pieces(_PIECE)),
        "gate": lambda: ((piece.markers & GATE) // GATE for piece in program.pieces(_PIECE)),
        "trigger": lambda: ((piece.markers & TRIGGER) // TRIGGER for piece in program.pieces(_PIECE)),
    }
    timed: dict[str, Column] = {"time_s": times} if with_time else {}
    return Table(program.samples, timed | columns, {"sample_rate_hz": program.sample_rate_hz})


def as_json(body: BaseModel | str, status: int = 200, location: str | None = None) -> Response:
    """Serialised in the route's own thread, since FastAPI would do it on the event loop."""
    text = body if isinstance(body, str) else body.model_dump_json()
    return Response(text, status, {"Location": location} if location else None, MEDIA_TYPES["json"])


def export(table: Table, form: Format, name: str) -> StreamingResponse:
    headers = {} if form == "json" else {"Content-Disposition": f'attachment; filename="{name}.{form}"'}
    writer = {"json": _json, "csv": _csv, "npz": _npz}[form]
    return StreamingResponse(writer(table), media_type=MEDIA_TYPES[form], headers=headers)


def _numbers(piece: NDArray[Any]) -> bytes:
    """Comma-separated, with the digits that give each number back exactly."""
    return to_json(piece.tolist(), inf_nan_mode="null")[1:-1]


def _json(table: Table) -> Iterator[bytes]:
    opening = to_json(table.scalars)[:-1] + (b"," if table.scalars else b"")
    for name, column in table.columns.items():
        yield opening + to_json(name) + b":["
        for count, piece in enumerate(column()):
            yield (b"," if count else b"") + _numbers(piece)
        opening = b"],"
    yield b"]}"


def _csv(table: Table) -> Iterator[bytes]:
    yield ",".join(table.columns).encode() + b"\n"
    if table.rows:
        for pieces in zip(*(column() for column in table.columns.values()), strict=True):
            cells = (_numbers(piece).split(b",") for piece in pieces)
            yield b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n"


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


def _npz(table: Table) -> Iterator[bytes]:
    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, value in table.scalars.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.array(value))
        for name, column in table.columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                for count, piece in enumerate(column()):
                    if count == 0:
                        header = {"descr": piece.dtype.str, "fortran_order": False, "shape": (table.rows,)}
                        np.lib.format.write_array_header_1_0(member, header)
                    member.write(piece.tobytes())
                    yield outbox.take()
    yield outbox.take()
