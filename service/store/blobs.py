"""Shots and traces as bytes: npz archives of plain arrays, never pickles."""

import dataclasses
import io
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from pulses import AwgGrid, Program, Rig, Shot, Trace
from pulses.compiler import TimedPulse
from pulses.program import Segment
from pulses.spec import AnyPulse, AnySequence, Pulse, Sequence

_SEQUENCE: TypeAdapter[AnySequence] = TypeAdapter(Sequence)
_PULSE: TypeAdapter[AnyPulse] = TypeAdapter(Pulse)


def pack_arrays(**arrays: Any) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack_arrays(blob: bytes) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(blob), allow_pickle=False) as archive:
        return dict(archive)


def pack_trace(trace: Trace) -> bytes:
    return pack_arrays(time_s=trace.time_s, field=trace.field)


def unpack_trace(blob: bytes) -> Trace:
    return Trace(**unpack_arrays(blob))


def pack_shot(shot: Shot) -> bytes:
    """Everything that was played, so that no later release has to compile it again."""
    program, distinct = shot.program, {id(timed.pulse): timed.pulse for timed in shot.pulses}
    index = {key: position for position, key in enumerate(distinct)}
    header = {
        "rig": shot.rig.model_dump(mode="json"),
        "sequence": shot.sequence.model_dump(mode="json"),
        "grid": dataclasses.asdict(shot.grid),
        "pulses": [pulse.model_dump(mode="json") for pulse in distinct.values()],
        "timed": [(index[id(timed.pulse)], timed.start_s, timed.stop_s, timed.field) for timed in shot.pulses],
        "windows_s": shot.windows_s,
        "lead_in_s": shot.lead_in_s,
        "tau_s": shot.tau_s,
        "steps": program.steps,
        "waits": program.waits,
        "lengths": [len(segment) for segment in program.segments],
    }
    samples = {name: np.concatenate([getattr(s, name) for s in program.segments]) for name in ("i", "q", "markers")}
    return pack_arrays(header=np.frombuffer(json.dumps(header).encode(), np.uint8), **samples)


def unpack_shot(blob: bytes) -> Shot:
    arrays = unpack_arrays(blob)
    header = json.loads(arrays["header"].tobytes())
    grid, pulses = AwgGrid(**header["grid"]), [_PULSE.validate_python(pulse) for pulse in header["pulses"]]
    parts = (np.split(arrays[name], np.cumsum(header["lengths"])[:-1]) for name in ("i", "q", "markers"))
    segments = tuple(Segment(*part) for part in zip(*parts, strict=True))
    return Shot(
        rig=Rig.model_validate(header["rig"]),
        sequence=_SEQUENCE.validate_python(header["sequence"]),
        grid=grid,
        program=Program(
            grid.sample_rate_hz,
            grid.volts_per_code,
            segments,
            tuple(map(tuple, header["steps"])),
            tuple(header["waits"]),
        ),
        pulses=tuple(TimedPulse(pulses[index], *rest) for index, *rest in header["timed"]),
        windows_s=tuple(map(tuple, header["windows_s"])),
        lead_in_s=header["lead_in_s"],
        tau_s=header["tau_s"],
    )
