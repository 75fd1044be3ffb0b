"""The simulated spectrometer, which plays whatever is in the emulator's memory."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from drivers import Emulator, NotLoaded
from pulses import CompiledScan, InputError, Program, Record, Rig, Signal, simulate, simulate_scan
from pulses.analysis import silence
from pulses.limits import MAX_CYCLE_STEPS, MAX_SHOT_S, MAX_WAIT_S, MIN_RATE_HZ
from pulses.program import GATE, PROTECT, Segment
from pulses.progress import Progress
from pulses.spec import USUAL_RATE_HZ, Flag, InitialState, Spec, Whole, between
from service.instrument.clearance import Loaded
from service.instrument.owner import Owner
from service.operations.budget import hold
from service.refusals.exceptions import Conflict
from service.rig.sources import true_rig

_EMPTY_RECORD_S = 100e-6
"""The length of a record when there is no shot to take it from."""


class AcquireRequest(Spec):
    """One averaged record."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"averages": 1000, "seed": 0}]})

    averages: Annotated[Whole, Field(ge=1, le=10**12)] = 1
    """Shots, whole phase cycles, or passes through a scan."""
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] | None = None
    """Left out, the noise is new each time."""
    step: Annotated[Whole, Field(ge=0, lt=MAX_CYCLE_STEPS)] | None = None
    """Record this shot of the phase cycle alone. Left out, the shots are added with the receiver's weights."""
    start_s: Annotated[float, between(-MAX_SHOT_S, MAX_SHOT_S + MAX_WAIT_S)] | None = None
    """Of the record. Left out, it is 0, or the start of the pulse that ends a long wait. In a scan it counts
    from each point's first window, and may be negative."""
    duration_s: Annotated[float, between(1e-9, MAX_SHOT_S)] | None = None
    """Of the record. Left out, it runs to the shot's end, or in a scan to the end of the last window."""
    repetition_rate_hz: Annotated[float, between(MIN_RATE_HZ, 1e9)] | None = None
    """Of the triggers. Left out, it is the AWG's timer's, or else the uploaded sequence's."""
    relaxation: Flag = True
    initial_state: InitialState | None = None
    """How the spins start each shot. Left out, it is the uploaded sequence's."""


class Simulator:
    """A digitiser behind the emulated AWG. It plays on the server's rig with the changes in `rig.simulator`."""

    def __init__(self, rig: Rig, owner: Owner) -> None:
        self._rig, self._owner = true_rig(rig), owner
        self._last: tuple[object, Signal] | None = None

    def acquire(self, request: AcquireRequest, progress: Progress) -> tuple[Record, Loaded | None]:
        """One averaged record, and the upload that it is of. Raises `Conflict` unless the AWG is simulated.

        A scan's record has a row for each point.
        """
        emulator = self._owner.awg and self._owner.awg.emulator
        if not emulator:
            raise Conflict('only a simulated AWG can be acquired from; set awg.resource = "simulated" and a real model')
        with self._owner.idle():
            emitting, loaded = emulator.emitting, self._owner.loaded
            try:
                held = _in_memory(emulator)
            except NotLoaded:
                held = None
        if loaded and loaded.scan and not (held and len(held[0].waits) == len(loaded.program.waits)):
            loaded = None  # someone has changed the AWG's sequence, so its shots are no longer the scan's
        if (request.start_s or 0) < 0 and not (loaded and loaded.scan):
            raise InputError("start_s", "only a scan's record can start before 0", value=request.start_s, limit=0)
        if held:
            signal = self._signal(request, *held, loaded, emitting, progress)
        else:
            signal = silence(self._rig, request.start_s or 0.0, request.duration_s or _EMPTY_RECORD_S)
        hold(*signal.memory)
        return signal.record(request.averages, request.seed), loaded

    def _signal(
        self,
        request: AcquireRequest,
        program: Program,
        period_s: float | None,
        loaded: Loaded | None,
        emitting: bool,
        progress: Progress,
    ) -> Signal:
        scan = loaded.scan if loaded else None
        weights = _weights(len(scan.weights if scan else program.waits), request.step, loaded)
        start_s = (loaded.record_from_s if loaded else 0.0) if request.start_s is None else request.start_s
        shot_s = scan.duration_s if scan else program.shots()[0].samples / program.sample_rate_hz
        if not emitting:
            rest_s = (scan.record_s if scan else shot_s) - start_s
            duration_s = request.duration_s or (rest_s if rest_s > 0 else _EMPTY_RECORD_S)
            rows = (len(scan.points), scan.scan.repeats) if scan else (None, 1)
            return silence(self._rig, start_s, duration_s, weights, *rows)
        if (request.repetition_rate_hz or 0) > 1 / shot_s:
            message = f"the shot is too long to repeat at more than {1 / shot_s:.5g} Hz"
            raise InputError("repetition_rate_hz", message, value=request.repetition_rate_hz, limit=1 / shot_s)
        usual_hz = 1 / period_s if period_s else loaded.repetition_rate_hz if loaded else USUAL_RATE_HZ
        pace: dict[str, Any] = {
            "repetition_rate_hz": request.repetition_rate_hz or usual_hz,
            "initial_state": request.initial_state or (loaded.initial_state if loaded else "steady"),
        }
        settings: dict[str, Any] = {
            "weights": tuple(weights),
            "start_s": start_s,
            "duration_s": request.duration_s,
            "relaxation": request.relaxation,
        }
        train = bool(loaded and loaded.is_train)
        key, last = (_digest(program), pace, settings, train, scan and (scan.scan, scan.origins_s)), self._last
        if last is None or last[0] != key:  # repeated acquisitions differ only in their noise
            if scan:
                signal = simulate_scan(
                    _as_held(scan, program, pace).played_on(self._rig), **settings, progress=progress
                )
            else:
                signal = simulate(self._rig, program, **pace, **settings, train=train, progress=progress)
            last = self._last = key, signal
        return last[1]


def _as_held(scan: CompiledScan, program: Program, changes: dict[str, Any]) -> CompiledScan:
    """The scan with the samples of the emulator's program, and these changes to its sequence."""
    parts = zip(scan.points, program.parts(len(scan.weights), scan.scan.repeats), strict=True)
    points = (replace(one, program=part, sequence=one.sequence.model_copy(update=changes)) for one, part in parts)
    return replace(scan, points=tuple(points))


def _in_memory(emulator: Emulator) -> tuple[Program, float | None]:
    """What the emulator would play, and the period of its timer if that triggers it."""
    shots = emulator.loops()
    pieces = {id(piece): piece for shot in shots for piece, _ in shot}
    places, first = {key: place for place, key in enumerate(pieces)}, shots[0][0][0]
    segments = tuple(
        Segment(p.i_volts, p.q_volts, (GATE * p.gate | PROTECT * p.protect).astype(np.uint8)) for p in pieces.values()
    )
    steps = tuple((places[id(piece)], plays) for shot in shots for piece, plays in shot)
    waits = tuple(accumulate(map(len, shots[:-1]), initial=0))
    return Program(first.sample_rate_hz, 1.0, segments, steps, waits), first.trigger_period_s


def _weights(shots: int, step: int | None, loaded: Loaded | None) -> Sequence[complex]:
    if step is None and (shots == 1 or (loaded and len(loaded.weights) == shots)):
        return loaded.weights if loaded and len(loaded.weights) == shots else [1]
    if step is None or step >= shots:
        raise InputError(
            "step", f"the AWG's cycle has {shots} shots; choose one from 0 to {shots - 1}", value=step, limit=shots - 1
        )
    return [k == step for k in range(shots)]


def _digest(program: Program) -> bytes:
    digest = hashlib.sha256(repr((program.sample_rate_hz, program.steps, program.waits)).encode())
    for segment in program.segments:
        for column in (segment.i, segment.q, segment.markers):
            digest.update(np.ascontiguousarray(column).data)
    return digest.digest()
