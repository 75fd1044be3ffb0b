"""A simulated spectrometer: samples in, a digitiser's record out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulses.analysis.records.digitiser import Record, digitise, port_field, sample_edges
from pulses.arrays import Complexes, Floats, within
from pulses.chain import blind_stretches
from pulses.chain.played import played_drive
from pulses.errors import InputError, si
from pulses.program.program import Program
from pulses.progress import Progress
from pulses.solver import Ensemble, solve_program
from pulses.spec import InitialState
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
    """What the digitiser sees while nothing plays. Its records hold only noise and the receiver's offset."""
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
    initial_state: InitialState = "steady",
    train: bool = False,
    progress: Progress | None = None,
) -> Signal:
    """Play the program on the rig. The signal holds the echo, the ring-down and, with one port, the reflected drive.

    It is zero wherever the receiver is blind, so a record holds only noise and the offset there.

    Args:
        rig: The spectrometer as it truly is.
        program: What the AWG plays.
        repetition_rate_hz: Of the triggers.
        weights: With which the receiver adds the shots of a phase cycle: `Shot.weights`.
        start_s: Of the record, after each trigger.
        duration_s: Of the record. Left out, it runs to the shot's end.
        relaxation: Whether T1, T2 and the Purcell rate act during a shot.
        initial_state: How the spins start each shot, as in a sequence.
        train: Whether `spins.t2_train_s` applies: the sequence's `is_train`.
        progress: Called with the share done. It may raise to abandon the work.
    """
    shots = program.shots()
    if len(weights) != len(shots):
        message = f"the program has {len(shots)} shots, so it needs as many weights"
        raise InputError("weights", message, limit=len(shots))
    length = shots[0].samples / program.sample_rate_hz
    if duration_s is None and start_s >= length:
        message = f"the shot ends at {si(length, 's')}; start earlier, or give duration_s"
        raise InputError("start_s", message, value=start_s)
    signal = silence(rig, start_s, duration_s or length - start_s, weights)
    edges = signal.edges_s - rig.receiver.delay_s
    samples = max(shots[0].samples, int(edges[-1] * program.sample_rate_hz) + 1)
    # In the steady state a shot that is not recorded still acts on the spins.
    played = [
        (weight, shot) for weight, shot in zip(weights, shots, strict=True) if weight or initial_state == "steady"
    ]
    drives = [replace(played_drive(rig, shot), samples=samples) for _, shot in played]
    ensemble = Ensemble.of(rig, repetition_rate_hz, initial_state, train)
    solutions = solve_program(ensemble, drives, relaxation=relaxation, progress=progress) if drives else []
    for (weight, _), drive, solution in zip(played, drives, solutions, strict=True):
        signal.field[:] += weight * port_field(rig, drive, solution, edges)
    if rig.goes_blind:
        middles = (edges[1:] + edges[:-1]) / 2 * program.sample_rate_hz
        signal.field[within(blind_stretches(rig, program), middles)] = 0
    return signal
