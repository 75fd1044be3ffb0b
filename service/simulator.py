"""The simulated spectrometer, which plays whatever is in the emulator's memory."""

import hashlib
from typing import Annotated

import numpy as np
from pydantic import Field

from drivers import NotLoaded
from pulses import Program, Record, Rig, Signal, simulate
from pulses.limits import MAX_SHOT_S
from pulses.measure.spectrometer import silence
from pulses.solver.solve import Progress
from pulses.spec.base import Flag, Spec, Whole, between
from pulses.spec.sequence import USUAL_RATE_HZ
from pulses.waveform.program import Segment
from service.errors import Conflict
from service.hardware.owner import Owner
from service.rig_file import true_rig

_EMPTY_RECORD_S = 100e-6


class AcquireRequest(Spec):
    """One averaged record."""

    averages: Annotated[Whole, Field(ge=1, le=10**12)] = 1
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] | None = None
    """Left out, the noise is new each time."""
    duration_s: Annotated[float, between(1e-9, MAX_SHOT_S)] | None = None
    """Of the record, from the first sample of the shot. Left out, it is the shot's."""
    repetition_rate_hz: Annotated[float, between(1e-9, 1e9)] | None = None
    """Of the triggers. Left out, it is the uploaded sequence's."""
    relaxation: Flag = True


class Simulator:
    def __init__(self, rig: Rig, owner: Owner) -> None:
        self._rig, self._owner = true_rig(rig), owner
        self._last: tuple[object, Signal] | None = None

    def acquire(self, request: AcquireRequest, progress: Progress) -> Record:
        return self._signal(request, progress).record(request.averages, request.seed)

    def _signal(self, request: AcquireRequest, progress: Progress) -> Signal:
        emulator = self._owner.awg and self._owner.awg.emulator
        if not emulator:
            raise Conflict('only a simulated AWG can be acquired from; set awg.resource = "simulated" and a real model')
        with self._owner.idle():
            try:
                emitting, played = emulator.emitting, emulator.playback()
            except NotLoaded:
                return silence(self._rig, 0.0, request.duration_s or _EMPTY_RECORD_S)
            rate = request.repetition_rate_hz or self._owner.repetition_rate_hz or USUAL_RATE_HZ
        if not emitting:
            return silence(self._rig, 0.0, request.duration_s or len(played.i_volts) / played.sample_rate_hz)
        digest = hashlib.sha256(played.i_volts.data)
        digest.update(played.q_volts.data)
        key, last = (digest.digest(), played.sample_rate_hz, rate, request.duration_s, request.relaxation), self._last
        if last is None or last[0] != key:  # repeated acquisitions differ only in their noise
            segment = Segment(played.i_volts, played.q_volts, np.zeros(len(played.i_volts), np.uint8))
            program = Program(played.sample_rate_hz, 1.0, (segment,), ((0, 1),))
            signal = simulate(
                self._rig,
                program,
                rate,
                duration_s=request.duration_s,
                relaxation=request.relaxation,
                progress=progress,
            )
            last = self._last = key, signal
        return last[1]
