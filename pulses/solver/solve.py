"""Solve the Maxwell-Bloch equations for one shot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from pulses.arrays import Bools, Complexes, Floats, Ints
from pulses.solver.compiled import ALL_CORES, aligned
from pulses.solver.couplings import coupling_nodes, distinct_couplings
from pulses.solver.drive import Drive
from pulses.solver.ensemble import Ensemble, polarization, purcell_rate, rate_of
from pulses.solver.planning.band import Band, choose_band
from pulses.solver.planning.grids import Grid, Method, Plan, check_size, level_couplings, plan_offsets, row_counts
from pulses.solver.planning.projection import project
from pulses.solver.planning.schedule import Schedule, check_steps, node_at, plan_steps, quiet_step
from pulses.solver.planning.waits import long_wait
from pulses.solver.stepping import stepper
from pulses.solver.stepping.nesting import Nest

Progress = Callable[[float], None]
"""Called with the share of the work that is done. It may raise to abandon the work."""

_AGREEMENT = 3e-3
"""Between the size of every echo in two runs with different couplings."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Values at the solver's own nodes. A time appears twice where an ideal pulse acts."""

    times_s: Floats
    steps_s: Floats
    """From each node to the next, without any time that was cut out of a long wait."""
    empty: Complexes
    """The field that the drive leaves in an empty resonator."""
    echo: Complexes
    """The whole field minus that."""
    spin: Floats
    """Σ n (S_x, S_y, S_z), with shape (nodes, 3); NaN where it was not asked for."""
    source: Complexes
    """Σ n g S, likewise."""
    method: Method
    packets: int
    trace_error: float = 0.0
    """Where fewer couplings were used than the field's every detail needs: its likely relative error."""

    def echo_curve(self) -> "PPoly[np.complex128]":
        """The echo field between the nodes. It is zero where a wait was cut, and after the end."""
        distinct = np.diff(self.times_s, prepend=-1.0) > 0
        times, echo = self.times_s[distinct], self.echo[distinct]
        cuts = np.flatnonzero(np.diff(times) > 2 * self.steps_s.max()) + 1
        pieces = [CubicSpline(t, e).c for t, e in zip(np.split(times, cuts), np.split(echo, cuts), strict=True)]
        coefficients = np.hstack([np.pad(piece, ((0, 0), (0, 1))) for piece in pieces])
        return PPoly(coefficients, np.append(times[:-1], [times[-1] * (1 + 1e-12), 2 * times[-1]]))

    def spin_at(self, time_s: float) -> Floats:
        """Σ n S at one of the marks, before any ideal pulse there."""
        return np.asarray(self.spin[node_at(self.times_s, np.array([time_s]))[0]])


def solve(
    ensemble: Ensemble,
    drive: Drive,
    *,
    relaxation: bool,
    windows_s: Sequence[tuple[float, float]] = (),
    marks_s: Sequence[float] = (),
    record_spins: bool = False,
    cancelled_s: Sequence[tuple[float, float]] = (),
    accuracy: float = 1.0,
    method: Method | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Run the drive on the ensemble, choosing packets and steps.

    The edges of `windows_s` become nodes. The spins' totals are kept at `marks_s`, or with `record_spins` at
    every node. In the intervals `cancelled_s` the spins do not feed the field,
    as if a further drive cancelled them exactly. `accuracy` above 1 refines every choice, and `method`
    overrides one; both are for checking the solver.
    """
    rig = ensemble.rig
    windows, marks, cancelled = (np.array(times, float).ravel() for times in (windows_s, marks_s, cancelled_s))
    band = choose_band(ensemble, drive, accuracy)
    if cut := long_wait(rig, drive, band, np.concatenate([windows, cancelled, np.repeat(marks, 2)]), relaxation):
        drive, band = cut.of(drive), replace(band, memory_s=24 / rig.resonator.kappa)
        windows, marks, cancelled = cut.shortened(windows), cut.shortened(marks), cut.shortened(cancelled)
    duration, longest = drive.duration_s, quiet_step(rig, band, drive.duration_s) / accuracy
    check_steps(duration / longest, duration)  # the least that it can take, before anything large exists
    least = plan_offsets(rig, band, duration, longest, duration / longest, relaxation, method)
    check_size(least, min(distinct_couplings(rig.spins), 10 if len(drive.starts) > 100 else 5), band, duration)

    schedule = plan_steps(rig, drive, band, longest, np.concatenate([windows, marks, cancelled]), accuracy)
    if cut:
        schedule = schedule._replace(cut_node=int(np.searchsorted(schedule.times, cut.at_s)), cut_s=cut.length_s)
    wanted = np.full(len(schedule.times), record_spins)
    wanted[node_at(schedule.times, marks)] = True
    fed = np.searchsorted(cancelled, schedule.times + schedule.steps / 2) % 2 == 0
    plan = plan_offsets(rig, band, duration, longest, len(schedule.times), relaxation, method)
    run = _Run(ensemble, band, schedule, plan, relaxation, wanted, fed)

    counts = row_counts(rig, schedule, plan, accuracy)
    check_size(plan, counts[:2][-1], band, duration)
    judged = node_at(schedule.times, windows if len(windows) else np.array([0, duration])).reshape(-1, 2)
    solution = run(counts[0], _attempt(progress, 0, len(counts)))
    for attempt, count in enumerate(counts[1:], 1):
        check_size(plan, count, band, duration)
        previous, solution = solution, run(count, _attempt(progress, attempt, len(counts)))
        sizes, fields = _disagreement(previous, solution, judged)
        if count < counts[-1] and sizes <= _AGREEMENT:
            return replace(solution, trace_error=fields)
    return solution


def stage(progress: Progress | None, index: int, count: int) -> Progress:
    """The progress of one of so many equal parts."""
    return lambda share: progress((index + share) / count) if progress else None


def _attempt(progress: Progress | None, attempt: int, attempts: int) -> Progress:
    """Each attempt takes half of what is left, unless it is sure to be the last."""
    start = 1 - 0.5**attempt
    length = (1 - start) / (1 if attempt == attempts - 1 else 2)
    return lambda share: progress(start + length * share) if progress else None


def _disagreement(one: Solution, other: Solution, windows: Ints) -> tuple[float, float]:
    """The worst relative difference in an echo's size, and in its field. Faint echoes count as 5 % of the largest."""
    pairs = [(one.echo[first : last + 1], other.echo[first : last + 1]) for first, last in windows]
    ones, others, gaps = np.array([[np.linalg.norm(x) for x in (a, b, a - b)] for a, b in pairs]).T
    scale = np.maximum(others, 0.05 * others.max() or 1.0)
    return float((np.abs(ones - others) / scale).max()), float((gaps / scale).max())


@dataclass(frozen=True, eq=False)
class _Run:
    """Everything about a shot but its couplings."""

    ensemble: Ensemble
    band: Band
    schedule: Schedule
    plan: Plan
    relaxation: bool
    wanted: Bools
    fed: Bools

    def __call__(self, rows: int, progress: Progress) -> Solution:
        rig, schedule, nodes = self.ensemble.rig, self.schedule, len(self.wanted)
        record = stepper.Record(np.zeros(nodes, complex), self.wanted, np.zeros((nodes, 3)), np.zeros(nodes, complex))
        far = _far_polarization(self.ensemble, self.band, schedule, self.relaxation)
        pull = self.band.far_pull / (self.band.far_polarized or 1.0) * far
        cavity = stepper.Cavity(rig.resonator.decay, math.tau * rig.resonator.kerr_hz / 4, pull * self.fed, self.fed)
        couplings, shares = coupling_nodes(rig.spins, rows)
        self._step(couplings, shares, cavity, record, progress)
        record.spin[:, 2] -= far / 2
        record.source[:] += pull / 2 * (schedule.empty + record.echo)
        record.spin[~self.wanted], record.source[~self.wanted] = np.nan, np.nan
        method: Method = "nested" if self.plan.ratios else "direct"
        packets = len(couplings) * self.plan.grids[0].columns
        return Solution(
            _true_times(schedule),
            schedule.steps,
            schedule.empty,
            record.echo,
            record.spin,
            record.source,
            method,
            packets,
        )

    def _step(
        self, couplings: Floats, shares: Floats, cavity: stepper.Cavity, record: stepper.Record, progress: Progress
    ) -> None:
        rig, schedule, plan, stepped = self.ensemble.rig, self.schedule, self.plan, self.plan.grids[-1]
        levels = level_couplings(rig, self.band, schedule, plan, couplings) if plan.ratios else [couplings]
        purcell = self.relaxation * purcell_rate(rig, levels[-1], stepped.offsets)
        rate1, rate2 = (self.relaxation * rate_of(lifetime) for lifetime in (rig.spins.t1_s, rig.spins.t2_s))
        fastest = float(purcell.max()) + rate1
        packets = stepper.Packets(levels[-1], stepped.first, stepped.spacing, purcell, fastest, rate1, rate2)

        def step(first: int, last: int, state: Floats, rest: Floats) -> None:
            progress(first / len(schedule.times))
            stepper.advance(packets, cavity, schedule, record, first, last, state, rest)

        def leaf(first: int, last: int, state: Floats, rest: Floats, maps: Floats) -> None:
            step(first, last, state, rest)
            with ALL_CORES:
                stepper.propagators(packets, schedule, record.echo, first, last, maps)

        state, rest = _initial_state(self.ensemble, self.band, plan.grids[0], couplings, shares)
        if plan.ratios:
            Nest(state, rest, plan.ratios, [grid.columns for grid in plan.grids], levels, leaf).run(
                plan.bounds(schedule.times)
            )
        else:
            for first, last in pairwise(plan.bounds(schedule.times).tolist()):
                step(first, last, state, rest)


def _true_times(schedule: Schedule) -> Floats:
    return schedule.times + schedule.cut_s * (np.arange(len(schedule.times)) > schedule.cut_node)


def _initial_state(
    ensemble: Ensemble, band: Band, grid: Grid, couplings: Floats, shares: Floats
) -> tuple[Floats, Floats]:
    """n S at time 0 with shape (rows, 3, columns), and the n S_z of thermal equilibrium."""
    rig = ensemble.rig
    inside = ensemble.knots[(ensemble.knots > band.low) & (ensemble.knots < band.high)]
    knots = np.concatenate([[band.low], inside, [band.high]])
    density = np.interp(knots, ensemble.knots, ensemble.density)
    half_count = rig.spins.count / 2 * project(knots, density, grid.first, grid.spacing, grid.columns)
    state, offsets = aligned((len(couplings), 3, grid.columns)), grid.offsets
    for row, share in enumerate(shares):
        recovered = polarization(rig, ensemble.repetition_rate_hz, couplings[row : row + 1], offsets)
        state[row, 2] = -share * half_count * recovered[0]
    return state, np.outer(-rig.spins.polarization * shares, half_count)


def _far_polarization(ensemble: Ensemble, band: Band, schedule: Schedule, relaxation: bool) -> Floats:
    """Σ n p of the spins outside the band at each node. They relax, but only ideal pulses tip them."""
    spins, times = ensemble.rig.spins, _true_times(schedule)
    times = np.maximum(times, times[schedule.onset])
    rate, thermal = relaxation * (rate_of(spins.t1_s) + band.far_purcell), spins.polarization * band.far_spins
    far, start, value = np.empty(len(times)), 0, band.far_polarized
    for node in [*np.flatnonzero(schedule.turns).tolist(), len(times) - 1]:
        elapsed = times[start : node + 1] - times[start]
        far[start : node + 1] = value - (thermal - value) * np.expm1(-rate * elapsed)
        start, value = node + 1, far[node] * math.cos(abs(schedule.turns[node]))
    return far
