"""A simulated spectrometer: samples in, a digitiser's record out."""

from dataclasses import dataclass, replace

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.measure.digitiser import Record, digitise, port_field, sample_edges
from pulses.solver.ensemble import Ensemble
from pulses.solver.solve import Progress, solve
from pulses.spec.rig import Rig
from pulses.waveform.chain import played_drive
from pulses.waveform.program import Program


@dataclass(frozen=True, eq=False)
class Signal:
    """A program's output field on the digitiser's clock. It is computed once; each `record` adds fresh noise."""

    rig: Rig
    edges_s: Floats
    field: Complexes

    def record(self, averages: int = 1, seed: int | None = None) -> Record:
        """The mean of so many shots. Times are the middles of the samples, on the waveform's clock."""
        receiver = self.rig.receiver
        values = digitise(self.rig, self.edges_s, self.field, averages, np.random.default_rng(seed))
        return Record(
            (self.edges_s[1:] + self.edges_s[:-1]) / 2, values + complex(receiver.offset_i, receiver.offset_q)
        )


def silence(rig: Rig, duration_s: float) -> Signal:
    edges = sample_edges(rig, duration_s)
    return Signal(rig, edges, np.zeros(len(edges) - 1, complex))


def simulate(
    rig: Rig,
    program: Program,
    repetition_rate_hz: float,
    *,
    duration_s: float | None = None,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Signal:
    """Play the program on the rig. The record holds the reflected drive and the ring-down as well as the echo."""
    drive = played_drive(rig, program)
    edges = sample_edges(rig, duration_s or drive.duration_s)
    needed = int((edges[-1] + max(0.0, -rig.receiver.delay_s)) * drive.sample_rate_hz) + 1
    drive = replace(drive, samples=max(drive.samples, needed))
    solution = solve(Ensemble.of(rig, repetition_rate_hz), drive, relaxation=relaxation, progress=progress)
    return Signal(rig, edges, port_field(rig, drive, solution, edges - rig.receiver.delay_s))
