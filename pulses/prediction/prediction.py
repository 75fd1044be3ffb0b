"""Predict what a shot does, from the samples that the AWG would play."""

import math
from dataclasses import dataclass, replace

from pulses.arrays import Complexes, Floats
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot, turns_of
from pulses.prediction.cautions import cautions
from pulses.prediction.echoes import Echo, Trace, read_echoes
from pulses.prediction.snr import ideal_snr
from pulses.progress import Progress, stage
from pulses.solver import Ensemble, Method, Solution, empty_field, solve


@dataclass(frozen=True)
class SolverReport:
    """What the solver chose."""

    method: Method
    packets: int
    steps: int


@dataclass(frozen=True, eq=False)
class Prediction:
    """The figures of one shot."""

    snr: float
    """Of a single shot: the root of the sum of squares over its echoes. A phase cycle counts per shot."""
    ideal_snr: float
    """Of one echo after perfect rotations, without relaxation or back-action."""
    effective_spins: float
    """−2 Σ n S_z at time 0."""
    excited_spins: float
    """Twice the rise of Σ n S_z from the exciting pulse's start to the next pulse's, or to the shot's end."""
    min_spins: float | None
    """`excited_spins` / `snr`; None where there is no echo, or no spin is excited."""
    echoes: tuple[Echo, ...]
    trace: Trace
    warnings: tuple[str, ...]
    solver: SolverReport


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The whole shot at the solver's own times, which are uneven and repeat at an ideal pulse."""

    time_s: Floats
    field: Complexes
    """The intra-cavity field X + iY."""
    echo_field: Complexes
    """The spins' part of it."""
    spin: Floats
    """Σ n (S_x, S_y, S_z), with shape (times, 3)."""


def predict(shot: Shot, *, relaxation: bool = True, progress: Progress | None = None) -> Prediction:
    """Solve the full Maxwell-Bloch equations for the shot's quantised program.

    Without `relaxation`, T1, T2 and the Purcell rate do not act during the shot; the initial polarisation
    stays. `progress` is called with the share done, and may raise to abandon the work.
    """
    ensemble = Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz)
    solution, cycled = solve_cycle(shot, ensemble, relaxation=relaxation, progress=progress)
    echoes, trace = read_echoes(shot.rig, cycled, shot.windows_s)
    snr = math.hypot(*(echo.snr for echo in echoes))
    before, after = (solution.spin_at(time)[2] for time in _excitation_s(shot))
    excited = 2 * float(after - before)
    return Prediction(
        snr=snr,
        ideal_snr=ideal_snr(ensemble),
        effective_spins=ensemble.effective_spins,
        excited_spins=excited,
        min_spins=excited / snr if snr > 1e-100 and excited > 0 else None,
        echoes=echoes,
        trace=trace,
        warnings=cautions(shot, solution, cycled, echoes),
        solver=SolverReport(solution.method, solution.packets, len(solution.times_s) - 1),
    )


def dynamics(shot: Shot, *, relaxation: bool = True, progress: Progress | None = None) -> Dynamics:
    """The field and the spin components over the whole shot; of a phase cycle, over its first step."""
    shot = shot.steps()[0]
    ensemble = Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz)
    solution = solve_shot(shot, ensemble, relaxation=relaxation, progress=progress, record_spins=True)
    return Dynamics(solution.times_s, solution.empty + solution.echo, solution.echo, solution.spin)


def solve_cycle(
    shot: Shot, ensemble: Ensemble, *, relaxation: bool, progress: Progress | None = None
) -> tuple[Solution, Solution]:
    """The solution of the phase cycle's first step, and the same with the receiver's sum of the fields of all."""
    steps, weights = shot.steps(), shot.weights
    first = solve_shot(steps[0], ensemble, relaxation=relaxation, progress=stage(progress, 0, len(steps)))
    echo, empty = weights[0] * first.echo, weights[0] * first.empty
    for k in range(1, len(steps)):
        other = solve_shot(steps[k], ensemble, relaxation=relaxation, progress=stage(progress, k, len(steps)))
        echo += weights[k] * other.echo_curve()(first.times_s)
        empty += (
            weights[k] * empty_field(shot.rig.resonator, played_drive(shot.rig, steps[k].program), first.times_s).field
        )
    return first, replace(first, echo=echo, empty=empty)


def solve_shot(
    shot: Shot,
    ensemble: Ensemble,
    *,
    relaxation: bool,
    progress: Progress | None = None,
    record_spins: bool = False,
    accuracy: float = 1.0,
    method: Method | None = None,
) -> Solution:
    """`solve` for the shot's played drive, with nodes at the times where its figures are read."""
    return solve(
        ensemble,
        played_drive(shot.rig, shot.program, turns_of(shot.pulses)),
        relaxation=relaxation,
        windows_s=shot.windows_s,
        marks_s=_excitation_s(shot),
        record_spins=record_spins,
        accuracy=accuracy,
        method=method,
        progress=progress,
    )


def _excitation_s(shot: Shot) -> tuple[float, float]:
    """From the start of the exciting pulse to the start of the next."""
    first = next((k for k, timed in enumerate(shot.pulses) if timed.field == "sequence.excite"), 0)
    return shot.pulses[first].start_s, shot.pulses[first + 1].start_s if len(shot.pulses) > 1 else shot.duration_s
