"""Shots and traces as npz archives."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from pydantic import TypeAdapter

from pulses import AwgGrid, Program, Rig, Shot, Trace
from pulses.compiler import TimedPulse
from pulses.program import Segment
from pulses.spec import AnyPulse, AnySequence, Pulse, Sequence
from service.bodies import dump_in_steps, parse_in_steps
from service.store.formats import with_initial_state
from service.store.npz import Member, npz_stream, read_arrays
from service.store.pieces import StoredFile

_SEQUENCE: TypeAdapter[AnySequence] = TypeAdapter(Sequence)
_PULSE: TypeAdapter[AnyPulse] = TypeAdapter(Pulse)


def pack_trace(trace: Trace) -> Iterator[bytes]:
    """The bytes of a trace, for `Database.put`."""
    return npz_stream({"time_s": Member.of(trace.time_s), "field": Member.of(trace.field)})


def unpack_trace(file: StoredFile) -> Trace:
    """The trace that `pack_trace` stored."""
    return Trace(**read_arrays(file))


def pack_shot(shot: Shot) -> Iterator[bytes]:
    """The bytes of everything that is played, so that no later release has to compile it again."""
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
    arrays = {"header": np.frombuffer(dump_in_steps(header).encode(), np.uint8), **samples}
    return npz_stream({name: Member.of(values) for name, values in arrays.items()})


def unpack_shot(file: StoredFile) -> Shot:
    """The shot that `pack_shot` stored, in this release or an earlier one."""
    arrays = read_arrays(file)
    header = parse_in_steps(with_initial_state(arrays["header"].tobytes().decode()))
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
