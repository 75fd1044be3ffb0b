"""A simulated spectrometer: samples in, a digitiser's record out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulses.analysis.records.digitiser import Record, digitise, port_field, sample_edges
from pulses.arrays import Complexes, Floats
from pulses.chain.played import played_drive
from pulses.errors import InputError, si
from pulses.program.program import Program
from pulses.progress import Progress, stage
from pulses.solver import Ensemble, solve
from pulses.spec.rig import Rig


@dataclass(frozen=True, eq=False)
class Signal:
    """A program's output field on the digitiser's clock. It is computed once; each `record` adds fresh noise."""

    rig: Rig
    edges_s: Floats
    field: Complexes
    weights: Sequence[complex] = (1,)
    """Of the phase cycle's steps, which `field` is the weighted sum of."""

    def record(self, averages: int = 1, seed: int | None = None) -> Record:
        """The mean of so many shots or cycles. Times are the middles of the samples, on the waveform's clock."""
        receiver, shots = self.rig.receiver, averages / sum(abs(weight) ** 2 for weight in self.weights)
        values = digitise(self.rig, self.edges_s, self.field, shots, np.random.default_rng(seed))
        offset = complex(receiver.offset_i, receiver.offset_q) * sum(self.weights)
        return Record((self.edges_s[1:] + self.edges_s[:-1]) / 2, values + offset)


def silence(rig: Rig, start_s: float, duration_s: float, weights: Sequence[complex] = (1,)) -> Signal:
    edges = start_s + sample_edges(rig, duration_s)
    return Signal(rig, edges, np.zeros(len(edges) - 1, complex), weights)


def simulate(
    rig: Rig,
    program: Program,
    repetition_rate_hz: float,
    *,
    weights: Sequence[complex] = (1,),
    start_s: float = 0.0,
    duration_s: float | None = None,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Signal:
    """Play the program on the rig. The record holds the reflected drive and the ring-down as well as the echo.

    It runs from `start_s` after each trigger for `duration_s`, or to the shot's end. A phase cycle needs its
    `weights`, which are `Shot.weights`.
    """
    shots, ensemble = program.shots(), Ensemble.of(rig, repetition_rate_hz)
    if len(weights) != len(shots):
        raise InputError(
            "weights", f"the program has {len(shots)} shots, so it needs as many weights", limit=len(shots)
        )
    length = shots[0].samples / program.sample_rate_hz
    if duration_s is None and start_s >= length:
        raise InputError(
            "start_s", f"the shot ends at {si(length, 's')}; start earlier, or give duration_s", value=start_s
        )
    signal = silence(rig, start_s, duration_s or length - start_s, weights)
    edges = signal.edges_s - rig.receiver.delay_s
    for k, (shot, weight) in enumerate(zip(shots, weights, strict=True)):
        if weight:
            drive = played_drive(rig, shot)
            drive = replace(drive, samples=max(drive.samples, int(edges[-1] * drive.sample_rate_hz) + 1))
            solution = solve(ensemble, drive, relaxation=relaxation, progress=stage(progress, k, len(shots)))
            signal.field[:] += weight * port_field(rig, drive, solution, edges)
    return signal
