"""A simulated spectrometer: samples in, a digitiser's record out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulses.analysis.records.digitiser import Record, digitise, port_field, sample_edges
from pulses.arrays import Complexes, Floats, within
from pulses.chain import blind_stretches
from pulses.chain.played import played_drive
from pulses.compiler import CompiledScan
from pulses.errors import InputError, si
from pulses.memory import reserved
from pulses.program.program import Program
from pulses.progress import Progress
from pulses.solver import Ensemble, solve_program
from pulses.spec import InitialState
from pulses.spec.rig import Rig

_BYTES_PER_SAMPLE = 100
"""Of a record: the field, the noise, and their filtered and amplified copies."""


@dataclass(frozen=True, eq=False)
class Signal:
    """A program's output field on the digitiser's clock. It is computed once; each `record` adds fresh noise."""

    rig: Rig
    edges_s: Floats
    field: Complexes
    """With shape (samples,), or for a scan (points, samples)."""
    weights: Sequence[complex] = (1,)
    """Of the phase cycle's steps, which `field` is the weighted sum of."""
    repeats: int = 1
    """The cycles that each pass through a scan adds to a point's row."""

    @property
    def memory(self) -> tuple[int, str, str]:
        """What it takes to compute the signal or a record of it, as the arguments of `reserved`."""
        return _BYTES_PER_SAMPLE * self.field.size, "duration_s", "record for a shorter time, or at a lower rate"

    def record(self, averages: int = 1, seed: int | None = None) -> Record:
        """The mean of so many shots, cycles or passes through a scan. Times are the middles of the samples."""
        receiver, shots = self.rig.receiver, averages * self.repeats / sum(abs(weight) ** 2 for weight in self.weights)
        values = digitise(self.rig, self.edges_s, self.field, shots, np.random.default_rng(seed))
        offset = complex(receiver.offset_i, receiver.offset_q) * sum(self.weights)
        return Record((self.edges_s[1:] + self.edges_s[:-1]) / 2, values + offset)


def silence(
    rig: Rig,
    start_s: float,
    duration_s: float,
    weights: Sequence[complex] = (1,),
    points: int | None = None,
    repeats: int = 1,
) -> Signal:
    """What the digitiser sees while nothing plays. Its records hold only noise and the receiver's offset."""
    edges = start_s + sample_edges(rig, duration_s, points or 1)
    return Signal(
        rig, edges, np.zeros((points, len(edges) - 1) if points else len(edges) - 1, complex), weights, repeats
    )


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
    ensemble = Ensemble.of(rig, repetition_rate_hz, initial_state, train)
    with reserved(*signal.memory):
        _play(signal, [program], None, ensemble, relaxation, progress)
    return signal


def simulate_scan(
    compiled: CompiledScan,
    *,
    weights: Sequence[complex] | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Signal:
    """Play a scan on its rig, which `played_on` changes. The signal has a row for each point.

    A row's time counts from the point's first window, as for a digitiser that the trigger marker starts.

    Args:
        compiled: The scan.
        weights: With which the receiver adds the shots of each phase cycle. Left out, they are the cycle's own.
        start_s: Of each row, from its entry of `origins_s`. It may be negative.
        duration_s: Of each row. Left out, the rows run to the end of the last window.
        relaxation: Whether T1, T2 and the Purcell rate act during a shot.
        progress: Called with the share done. It may raise to abandon the work.
    """
    rig, points, weights = compiled.rig, compiled.points, weights or compiled.weights
    if duration_s is None and start_s >= compiled.record_s:
        message = f"the last window ends at {si(compiled.record_s, 's')}; start earlier, or give duration_s"
        raise InputError("start_s", message, value=start_s)
    signal = silence(
        rig, start_s, duration_s or compiled.record_s - start_s, weights, len(points), compiled.scan.repeats
    )
    programs, ensemble = [point.program for point in points], Ensemble.under(rig, compiled.sequence)
    with reserved(*signal.memory):
        _play(signal, programs, compiled.origins_s, ensemble, relaxation, progress)
    return signal


def _play(
    signal: Signal,
    programs: list[Program],
    origins_s: list[float] | None,
    ensemble: Ensemble,
    relaxation: bool,
    progress: Progress | None,
) -> None:
    """Fill each row of a silent signal from one phase cycle. Without `origins_s`, the whole shot is solved alike."""
    rig, rows, rate = signal.rig, np.atleast_2d(signal.field), programs[0].sample_rate_hz
    edges = np.add.outer(origins_s or [0.0], signal.edges_s - rig.receiver.delay_s)
    # In the steady state a shot that is not recorded still acts on the spins.
    played = [
        (row, weight, shot)
        for row, program in enumerate(programs)
        for weight, shot in zip(signal.weights, program.shots(), strict=True)
        if weight or ensemble.initial_state == "steady"
    ]
    if not played:
        return
    drives = [
        replace(played_drive(rig, shot), samples=max(shot.samples, int(edges[row, -1] * rate) + 1))
        for row, _, shot in played
    ]
    spans = [
        [(max(edges[row, 0], 0), edges[row, -1])] if origins_s and edges[row, -1] > 0 else [] for row, *_ in played
    ]
    solutions = solve_program(
        ensemble,
        drives,
        relaxation=relaxation,
        each_windows_s=spans,
        cycle=len(played) // len(programs),
        repeats=signal.repeats,
        progress=progress,
    )
    for (row, weight, _), drive, solution in zip(played, drives, solutions, strict=True):
        rows[row] += weight * port_field(rig, drive, solution, edges[row])
    for row, program in enumerate(programs if rig.goes_blind else ()):
        rows[row, within(blind_stretches(rig, program), (edges[row, 1:] + edges[row, :-1]) / 2 * rate)] = 0
