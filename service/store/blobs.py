"""Shots and traces as npz archives."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pulses import AwgGrid, CompiledScan, Program, Rig, Scan, Shot, Trace
from pulses.compiler import Compiled, TimedPulse, points_of
from pulses.program import Segment
from pulses.spec import AnyPulse, AnySequence, Pulse, Sequence
from service.bodies import dump_in_steps, parse_in_steps
from service.store.formats import with_initial_state
from service.store.npz import Member, npz_stream, read_arrays
from service.store.pieces import StoredFile

_SEQUENCE: TypeAdapter[AnySequence] = TypeAdapter(Sequence)
_PULSE: TypeAdapter[AnyPulse] = TypeAdapter(Pulse)


def pack_trace(*traces: Trace) -> Iterator[bytes]:
    """The bytes of a trace, or of those of a scan's points, for `Database.put`."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in traces]) for name in ("time_s", "field")
    }
    if len(traces) > 1:
        arrays["lengths"] = [len(one.time_s) for one in traces]
    return npz_stream({name: Member.of(values) for name, values in arrays.items()})


def unpack_traces(file: StoredFile) -> list[Trace]:
    """The traces that `pack_trace` stored."""
    arrays = read_arrays(file)
    times, fields = (np.split(arrays[name], np.cumsum(arrays.get("lengths", [0]))[:-1]) for name in ("time_s", "field"))
    return list(map(Trace, times, fields))


def pack_shot(compiled: Compiled) -> Iterator[bytes]:
    """The bytes of everything that is played, so that no later release has to compile it again.

    A scan is stored with each point's cycle once. The header has the timing of its first point where a single shot's
    stands, and that of the others under `later_points`.
    """
    points = points_of(compiled)
    program = Program.joined([point.program for point in points])
    distinct = {id(timed.pulse): timed.pulse for point in points for timed in point.pulses}
    index = {key: position for position, key in enumerate(distinct)}
    timing, *later = (
        {
            "timed": [(index[id(timed.pulse)], timed.start_s, timed.stop_s, timed.field) for timed in point.pulses],
            "windows_s": point.windows_s,
            "lead_in_s": point.lead_in_s,
            "tau_s": point.tau_s,
        }
        for point in points
    )
    header = {
        "rig": compiled.rig.model_dump(mode="json"),
        "sequence": compiled.sequence.model_dump(mode="json"),
        "grid": dataclasses.asdict(compiled.grid),
        "pulses": [pulse.model_dump(mode="json") for pulse in distinct.values()],
        **timing,
        "steps": program.steps,
        "waits": program.waits,
        "lengths": [len(segment) for segment in program.segments],
    }
    if isinstance(compiled, CompiledScan):
        header |= {"scan": compiled.scan.model_dump(mode="json"), "later_points": later}
    samples = {name: np.concatenate([getattr(s, name) for s in program.segments]) for name in ("i", "q", "markers")}
    arrays = {"header": np.frombuffer(dump_in_steps(header).encode(), np.uint8), **samples}
    return npz_stream({name: Member.of(values) for name, values in arrays.items()})


def unpack_shot(file: StoredFile) -> Compiled:
    """The shot or the scan that `pack_shot` stored, in this release or an earlier one."""
    arrays = read_arrays(file)
    header = parse_in_steps(with_initial_state(arrays["header"].tobytes().decode()))
    grid, pulses = AwgGrid(**header["grid"]), [_PULSE.validate_python(pulse) for pulse in header["pulses"]]
    rig, sequence = Rig.model_validate(header["rig"]), _SEQUENCE.validate_python(header["sequence"])
    parts = (np.split(arrays[name], np.cumsum(header["lengths"])[:-1]) for name in ("i", "q", "markers"))
    segments = tuple(Segment(*part) for part in zip(*parts, strict=True))
    steps, waits = tuple(map(tuple, header["steps"])), tuple(header["waits"])
    program = Program(grid.sample_rate_hz, grid.volts_per_code, segments, steps, waits)

    def shot(timing: dict[str, Any], sequence: AnySequence, program: Program) -> Shot:
        timed = tuple(TimedPulse(pulses[index], *rest) for index, *rest in timing["timed"])
        windows_s = tuple(map(tuple, timing["windows_s"]))
        return Shot(rig, sequence, grid, program, timed, windows_s, timing["lead_in_s"], timing["tau_s"])

    if "scan" not in header:
        return shot(header, sequence, program)
    scan = Scan.model_validate(header["scan"])
    timings, programs = [header, *header["later_points"]], program.parts(len(waits) // len(scan.values))
    return CompiledScan(scan, tuple(map(shot, timings, scan.sequences(sequence), programs)))
