"""Long columns of numbers as JSON, CSV or npz, streamed so that memory stays level and the server responsive."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from fastapi import Response
from fastapi.responses import StreamingResponse
from numpy.typing import NDArray
from pydantic import BaseModel
from pydantic_core import to_json

from pulses import InputError, Program
from pulses.program import GATE, PROTECT, TRIGGER
from service.bodies import dump_in_steps
from service.operations.budget import while_wanted
from service.refusals import Abandoned
from service.store import Member, npz_stream

Format = Literal["json", "csv", "npz"]
Column = Callable[[], Iterable[NDArray[Any]]]
"""Gives the column in pieces. The pieces of a table's columns line up."""

MAX_WAVEFORM_SAMPLES = 300_000_000
"""About 4 GB of JSON. At the usual 250 MS/s, any shot without a long wait is below it."""
_PIECE = 8192  # rows, which are written in about a millisecond
_PIECE_BYTES = 1 << 20  # of a finished file
MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "npz": "application/octet-stream"}


@dataclass(frozen=True)
class Table:
    """Columns of equal length by their names, and short values that go with them."""

    rows: int
    columns: dict[str, Column]
    scalars: dict[str, Any]

    @classmethod
    def of(cls, **arrays: NDArray[Any]) -> "Table":
        """The table of one-dimensional arrays that are in memory."""

        def column(array: NDArray[Any]) -> Column:
            return lambda: (array[start : start + _PIECE] for start in range(0, max(1, len(array)), _PIECE))

        return cls(len(next(iter(arrays.values()))), {name: column(array) for name, array in arrays.items()}, {})


def waveform_table(program: Program, with_time: bool, protected: bool = False) -> Table:
    """Every sample of a program with its loops unrolled, or an `InputError` if they are too many."""
    if program.samples > MAX_WAVEFORM_SAMPLES:
        raise InputError(
            "id",
            f"with its loops unrolled this shot has {program.samples} samples, and the limit is "
            f"{MAX_WAVEFORM_SAMPLES}; GET /v1/experiments/{{id}}/export gives it with loops, as the AWG holds it, in "
            f"{program.stored_samples} samples",
            value=program.samples,
            limit=MAX_WAVEFORM_SAMPLES,
        )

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
    if protected:  # last, and only on a rig that asks for it, so that the other columns keep their places
        columns["protect"] = lambda: ((piece.markers & PROTECT) // PROTECT for piece in program.pieces(_PIECE))
    timed: dict[str, Column] = {"time_s": times} if with_time else {}
    return Table(program.samples, timed | columns, {"sample_rate_hz": program.sample_rate_hz})


def as_json(body: BaseModel | str, status: int = 200, location: str | None = None) -> Response:
    """A JSON answer that is serialised in the route's own thread, since FastAPI would do it on the event loop."""
    text = body if isinstance(body, str) else dump_in_steps(body)
    return Response(text, status, {"Location": location} if location else None, MEDIA_TYPES["json"])


def export(table: Table, form: Format, name: str) -> StreamingResponse:
    """A table as a download. `name` is the file's, without its ending."""
    headers = {} if form == "json" else {"Content-Disposition": f'attachment; filename="{name}.{form}"'}
    return streamed({"json": _json, "csv": _csv, "npz": _npz}[form](table), MEDIA_TYPES[form], headers)


def attachment(content: memoryview, name: str, media_type: str) -> StreamingResponse:
    """A finished file as a download with this name."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Content-Length": str(len(content))}
    pieces = (bytes(content[k : k + _PIECE_BYTES]) for k in range(0, len(content), _PIECE_BYTES))
    return streamed(pieces, media_type, headers)


def streamed(pieces: Iterable[bytes], media_type: str, headers: dict[str, str]) -> StreamingResponse:
    """An answer whose pieces are made as the client takes them, and no longer once it has gone."""

    def until_abandoned() -> Iterator[bytes]:
        with suppress(Abandoned):
            yield from while_wanted(pieces)

    return StreamingResponse(until_abandoned(), media_type=media_type, headers=headers)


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


def _npz(table: Table) -> Iterator[bytes]:
    scalars = {name: Member.of(value) for name, value in table.scalars.items()}
    columns = {name: Member((table.rows,), column()) for name, column in table.columns.items()}
    return npz_stream(scalars | columns, compressed=True)
