"""Predict what a shot does, from the samples that the AWG would play."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain.drive import Drive
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot, turns_of
from pulses.prediction.blindness import as_seen
from pulses.prediction.cautions import cautions
from pulses.prediction.derived import rig_cautions
from pulses.prediction.echoes import Echo, Trace, read_echoes
from pulses.prediction.snr import ideal_snr
from pulses.progress import Progress, part
from pulses.solver import Choice, Ensemble, Method, Solution, empty_field, solve_program
from pulses.spec.pulse import angle_of

_RECOVERED = 0.99
"""Spins that regain this share of their polarisation in one period start every shot as good as in equilibrium."""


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
    """Of one echo after perfect rotations, from the `saturated` start, without relaxation or back-action."""
    effective_spins: float
    """−2 Σ n S_z of the `saturated` start, whatever the initial state, so that it describes the rig alone."""
    excited_spins: float
    """Twice the change of Σ n S_z from the exciting pulse's start to the next pulse's, or to the shot's end.

    It is never negative. After an inversion it is a net number: upright and inverted spins cancel, as in the echo.
    """
    min_spins: float | None
    """`excited_spins` / `snr`; None where there is no echo, no spin is excited, or spins may be inverted."""
    echoes: tuple[Echo, ...]
    trace: Trace
    warnings: tuple[str, ...]
    solver: SolverReport
    snr_per_root_s: float | None = None
    """`snr` × √`repetition_rate_hz`: the SNR after one second of shots. None where shots cannot keep that up."""
    spins_per_root_hz: float | None = None
    """`min_spins` / √`repetition_rate_hz`; None where either figure above is."""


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


def predict(
    shot: Shot, *, relaxation: bool = True, method: Choice | None = None, progress: Progress | None = None
) -> Prediction:
    """Solve the full Maxwell-Bloch equations for the shot's quantised program.

    Without `relaxation`, T1, T2 and the Purcell rate do not act during the shot; the initial polarisation
    stays. `method` forces the `pathways` or the `stepping` solver. `progress` is called with the share done, and
    may raise to abandon the work.
    """
    return predict_shots([shot], 1, relaxation=relaxation, method=method, progress=progress)[0]


def predict_shots(
    shots: Sequence[Shot], repeats: int, *, relaxation: bool, method: Choice | None, progress: Progress | None
) -> list[Prediction]:
    """`predict` for the points of a scan, which play in turn, `repeats` times each."""
    ensemble, predictions = Ensemble.under(shots[0].rig, shots[0].sequence), []
    cycles = solve_cycles(shots, ensemble, repeats=repeats, relaxation=relaxation, method=method, progress=progress)
    ideal, of_rig = ideal_snr(ensemble), tuple(rig_cautions(ensemble))
    for shot, (solution, cycled) in zip(shots, cycles, strict=True):
        part(progress, 1, 0)(0.0)
        predictions.append(_figures(shot, ensemble, solution, cycled, relaxation, ideal, of_rig))
    return predictions


def _figures(
    shot: Shot,
    ensemble: Ensemble,
    solution: Solution,
    cycled: Solution,
    relaxation: bool,
    ideal: float,
    of_rig: tuple[str, ...],
) -> Prediction:
    echoes, trace = read_echoes(shot.rig, cycled, shot.windows_s)
    echoes = as_seen(shot, cycled, echoes)
    snr = math.hypot(*(echo.snr for echo in echoes))
    before, after = (solution.spin_at(time)[2] for time in _excitation_s(shot))
    excited = 2 * float(after - before)
    countable = snr > 1e-100 and excited > 0 and not _may_be_inverted(shot, relaxation)
    root_rate = math.sqrt(shot.sequence.repetition_rate_hz) if _can_repeat(shot, ensemble) else None
    return Prediction(
        snr=snr,
        ideal_snr=ideal,
        effective_spins=ensemble.effective_spins,
        excited_spins=abs(excited),
        min_spins=excited / snr if countable else None,
        echoes=echoes,
        trace=trace,
        warnings=(*of_rig, *cautions(shot, solution, cycled, echoes)),
        solver=SolverReport(solution.method, solution.packets, len(solution.times_s) - 1),
        snr_per_root_s=snr * root_rate if root_rate else None,
        spins_per_root_hz=excited / snr / root_rate if countable and root_rate else None,
    )


def dynamics(shot: Shot, *, relaxation: bool = True, progress: Progress | None = None) -> Dynamics:
    """The field and the spin components over the whole shot; of a phase cycle, over its first step."""
    if shot.sequence.initial_state != "steady":  # then the other steps do not matter
        shot = shot.steps()[0]
    ensemble = Ensemble.under(shot.rig, shot.sequence)
    solution = solve_shot(shot, ensemble, relaxation=relaxation, progress=progress, record_spins=True)
    return Dynamics(solution.times_s, solution.empty + solution.echo, solution.echo, solution.spin)


def solve_cycle(
    shot: Shot, ensemble: Ensemble, *, relaxation: bool, method: Choice | None = None, progress: Progress | None = None
) -> tuple[Solution, Solution]:
    """The solution of the phase cycle's first step, and the same with the receiver's sum of the fields of all."""
    return next(solve_cycles([shot], ensemble, relaxation=relaxation, method=method, progress=progress))


def solve_cycles(shots: Sequence[Shot], ensemble: Ensemble, **options: Any) -> Iterator[tuple[Solution, Solution]]:
    """`solve_cycle` for shots that play in turn. The options are those of `solve_program`."""
    drives, solutions = _solve_steps(shots, ensemble, **options)
    weights, resonator = shots[0].weights, shots[0].rig.resonator
    for start in range(0, len(drives), len(weights)):
        first = solutions[start]
        echo, empty = weights[0] * first.echo, weights[0] * first.empty
        for k, weight in enumerate(weights[1:], start + 1):
            echo += weight * solutions[k].echo_curve()(first.times_s)
            empty += weight * empty_field(resonator, drives[k], first.times_s).field
        yield first, replace(first, echo=echo, empty=empty)


def solve_shot(shot: Shot, ensemble: Ensemble, **options: Any) -> Solution:
    """The solution of a shot, or of the first step of its phase cycle. The options are those of `solve_program`."""
    return _solve_steps([shot], ensemble, **options)[1][0]


def _solve_steps(shots: Sequence[Shot], ensemble: Ensemble, **options: Any) -> tuple[list[Drive], list[Solution]]:
    """The drive and the solution of each step of each shot, with nodes at the times where its figures are read."""
    steps = [step for shot in shots for step in shot.steps()]
    drives = [played_drive(step.rig, step.program, turns_of(step.pulses)) for step in steps]
    return drives, solve_program(
        ensemble,
        drives,
        each_windows_s=[step.windows_s for step in steps],
        each_marks_s=[_excitation_s(step) for step in steps],
        cycle=len(steps) // len(shots),
        **options,
    )


def _excitation_s(shot: Shot) -> tuple[float, float]:
    """From the start of the exciting pulse to the start of the next."""
    first = shot.exciting_index
    return shot.pulses[first].start_s, shot.pulses[first + 1].start_s if len(shot.pulses) > 1 else shot.duration_s


def _can_repeat(shot: Shot, ensemble: Ensemble) -> bool:
    """Whether shots at the stated rate all give this echo: each fits its period, and finds the spins as it assumes."""
    if shot.duration_s * shot.sequence.repetition_rate_hz > 1:
        return False
    thermal = shot.rig.spins.polarization * float(ensemble.spins.sum())
    return shot.sequence.initial_state != "equilibrium" or ensemble.effective_spins >= _RECOVERED * thermal


def _may_be_inverted(shot: Shot, relaxation: bool) -> bool:
    """Whether a pulse beyond 90° comes so shortly before the exciting one that spins can still be upside down.

    Their signal then cancels that of the others, so the net number of spins says nothing about the sensitivity.
    """
    first, rate = shot.exciting_index, relaxation * model.rate_of(shot.rig.spins.t1_s)
    return any(
        rate * (shot.pulses[first].start_s - timed.stop_s) < math.log(2)
        and ((angle := angle_of(timed.pulse)) is None or angle > 90)
        for timed in shot.pulses[:first]
    )
