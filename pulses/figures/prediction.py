"""Predict what a shot does, from the samples that the AWG would play."""

import math
from dataclasses import dataclass

from pulses.arrays import Complexes, Floats
from pulses.figures.cautions import cautions
from pulses.figures.echoes import Echo, Trace, read_echoes
from pulses.figures.snr import ideal_snr
from pulses.solver.ensemble import Ensemble
from pulses.solver.grids import Method
from pulses.solver.solve import Progress, Solution, solve
from pulses.waveform.chain import played_drive
from pulses.waveform.shot import Shot, turns_of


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
    """Of a single shot: the root of the sum of squares over its echoes."""
    ideal_snr: float
    """Of one echo after perfect rotations, without relaxation or back-action."""
    effective_spins: float
    """−2 Σ n S_z at time 0."""
    excited_spins: float
    """Twice the rise of Σ n S_z up to the start of the second pulse, or the end of a shot that has one."""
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
    solution = solve_shot(shot, ensemble, relaxation=relaxation, progress=progress)
    echoes, trace = read_echoes(shot.rig, solution, shot.windows_s)
    snr = math.hypot(*(echo.snr for echo in echoes))
    excited = 2 * float(solution.spin_at(_excitation_end_s(shot))[2] - solution.spin_at(0.0)[2])
    return Prediction(
        snr=snr,
        ideal_snr=ideal_snr(ensemble),
        effective_spins=ensemble.effective_spins,
        excited_spins=excited,
        min_spins=excited / snr if snr > 1e-100 and excited > 0 else None,
        echoes=echoes,
        trace=trace,
        warnings=cautions(shot, solution, echoes),
        solver=SolverReport(solution.method, solution.packets, len(solution.times_s) - 1),
    )


def dynamics(shot: Shot, *, relaxation: bool = True, progress: Progress | None = None) -> Dynamics:
    """The field and the spin components over the whole shot."""
    ensemble = Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz)
    solution = solve_shot(shot, ensemble, relaxation=relaxation, progress=progress, record_spins=True)
    return Dynamics(solution.times_s, solution.empty + solution.echo, solution.echo, solution.spin)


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
        marks_s=[0.0, _excitation_end_s(shot)],
        record_spins=record_spins,
        accuracy=accuracy,
        method=method,
        progress=progress,
    )


def _excitation_end_s(shot: Shot) -> float:
    return shot.pulses[1].start_s if len(shot.pulses) > 1 else shot.duration_s
