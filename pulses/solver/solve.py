"""Solve the Maxwell-Bloch equations for one shot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pulses.arrays import Bools, Complexes, Floats, Ints
from pulses.solver import stepper
from pulses.solver.band import Band, choose_band
from pulses.solver.compiled import ALL_CORES, aligned
from pulses.solver.drive import Drive
from pulses.solver.ensemble import Ensemble, polarization, purcell_rate, rate_of
from pulses.solver.grids import Method, Plan, plan_packets, row_counts
from pulses.solver.nesting import Nest
from pulses.solver.projection import project
from pulses.solver.schedule import Schedule, node_at, plan_steps

Progress = Callable[[float], None]
"""Called with the share of the work that is done. It may raise to abandon the work."""

_AGREEMENT = 4e-3
"""Between the fields of two runs with different couplings. SNR then agrees some ten times better."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Values at the solver's own nodes. A time appears twice where an ideal pulse acts."""

    times_s: Floats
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

    The echo field is held to full accuracy in `windows_s`, and the spins' totals are kept at `marks_s`; with
    `record_spins`, both hold at every node. In the intervals `cancelled_s` the spins do not feed the field,
    as if a further drive cancelled them exactly. `accuracy` above 1 refines every choice, and `method`
    overrides one; both are for checking the solver.
    """
    rig = ensemble.rig
    windows, marks, cancelled = (np.array(times, float).ravel() for times in (windows_s, marks_s, cancelled_s))
    band = choose_band(ensemble, drive, accuracy)
    schedule = plan_steps(rig, drive, band, np.concatenate([windows, marks, cancelled]), accuracy)
    wanted = np.full(len(schedule.times), record_spins)
    wanted[node_at(schedule.times, marks)] = True
    fed = np.searchsorted(cancelled, schedule.times + schedule.steps / 2) % 2 == 0
    run = _Run(ensemble, band, schedule, relaxation, wanted, fed)

    counts = row_counts(rig, schedule, accuracy)
    plan_packets(rig, band, schedule, relaxation, counts[:2][-1], method)  # refuse now what is sure to be too large
    judged = np.zeros((0, 2), np.int64) if record_spins else node_at(schedule.times, windows).reshape(-1, 2)
    previous: Solution | None = None
    for attempt, count in enumerate(counts):
        plan = plan_packets(rig, band, schedule, relaxation, count, method)
        solution = run(plan, _stage(progress, attempt, len(counts)))
        if previous and _agree(previous, solution, judged):
            break
        previous = solution
    return solution


def _stage(progress: Progress | None, attempt: int, attempts: int) -> Progress:
    """Each attempt takes half of what is left, unless it is sure to be the last."""
    start = 1 - 0.5**attempt
    length = (1 - start) / (1 if attempt == attempts - 1 else 2)
    return lambda share: progress(start + length * share) if progress else None


def _agree(one: Solution, other: Solution, windows: Ints) -> bool:
    """Whether the echoes agree in every window; with none, whether field and spins do throughout."""
    pairs = [(one.echo[first : last + 1], other.echo[first : last + 1]) for first, last in windows]
    if not pairs:
        kept = ~np.isnan(one.spin[:, 0])
        totals = zip((one.echo, one.spin[kept]), (other.echo, other.spin[kept]), strict=True)
        return all(np.abs(a - b).max(initial=0) <= _AGREEMENT * np.abs(b).max(initial=0) for a, b in totals)
    sizes, errors = np.array([(np.linalg.norm(b), np.linalg.norm(a - b)) for a, b in pairs]).T
    return bool((errors <= _AGREEMENT * np.maximum(sizes, 0.05 * sizes.max())).all())


@dataclass(frozen=True, eq=False)
class _Run:
    """Everything about a shot but its packets."""

    ensemble: Ensemble
    band: Band
    schedule: Schedule
    relaxation: bool
    wanted: Bools
    fed: Bools

    def __call__(self, plan: Plan, progress: Progress) -> Solution:
        rig, schedule, nodes = self.ensemble.rig, self.schedule, len(self.wanted)
        record = stepper.Record(np.zeros(nodes, complex), self.wanted, np.zeros((nodes, 3)), np.zeros(nodes, complex))
        far = _far_polarization(self.ensemble, self.band, schedule, self.relaxation)
        pull = self.band.far_pull / (self.band.far_polarized or 1.0) * far
        cavity = stepper.Cavity(rig.resonator.decay, math.tau * rig.resonator.kerr_hz / 4, pull * self.fed, self.fed)
        self._step(plan, cavity, record, progress)
        record.spin[:, 2] -= far / 2
        record.source[:] += pull / 2 * (schedule.empty + record.echo)
        record.spin[~self.wanted], record.source[~self.wanted] = np.nan, np.nan
        method: Method = "nested" if plan.ratios else "direct"
        packets = len(plan.couplings) * plan.grids[0].columns
        return Solution(schedule.times, schedule.empty, record.echo, record.spin, record.source, method, packets)

    def _step(self, plan: Plan, cavity: stepper.Cavity, record: stepper.Record, progress: Progress) -> None:
        rig, schedule, stepped = self.ensemble.rig, self.schedule, plan.grids[-1]
        purcell = self.relaxation * purcell_rate(rig, plan.couplings, stepped.offsets)
        rate1, rate2 = (self.relaxation * rate_of(lifetime) for lifetime in (rig.spins.t1_s, rig.spins.t2_s))
        fastest = float(purcell.max()) + rate1
        packets = stepper.Packets(plan.couplings, stepped.first, stepped.spacing, purcell, fastest, rate1, rate2)

        def step(first: int, last: int, state: Floats, rest: Floats) -> None:
            progress(first / len(schedule.times))
            stepper.advance(packets, cavity, schedule, record, first, last, state, rest)

        def leaf(first: int, last: int, state: Floats, rest: Floats, maps: Floats) -> None:
            step(first, last, state, rest)
            with ALL_CORES:
                stepper.propagators(packets, schedule, record.echo, first, last, maps)

        state, rest = _initial_state(self.ensemble, self.band, plan)
        if plan.ratios:
            Nest(state, rest, plan.ratios, [grid.columns for grid in plan.grids], leaf).run(plan.bounds)
        else:
            for first, last in pairwise(plan.bounds.tolist()):
                step(first, last, state, rest)


def _initial_state(ensemble: Ensemble, band: Band, plan: Plan) -> tuple[Floats, Floats]:
    """n S at time 0 with shape (rows, 3, columns), and the n S_z of thermal equilibrium."""
    rig, grid = ensemble.rig, plan.grids[0]
    inside = ensemble.knots[(ensemble.knots > band.low) & (ensemble.knots < band.high)]
    knots = np.concatenate([[band.low], inside, [band.high]])
    density = np.interp(knots, ensemble.knots, ensemble.density)
    half_count = rig.spins.count / 2 * project(knots, density, grid.first, grid.spacing, grid.columns)
    state, offsets = aligned((len(plan.couplings), 3, grid.columns)), grid.offsets
    for row, share in enumerate(plan.shares):
        recovered = polarization(rig, ensemble.repetition_rate_hz, plan.couplings[row : row + 1], offsets)
        state[row, 2] = -share * half_count * recovered[0]
    return state, np.outer(-rig.spins.polarization * plan.shares, half_count)


def _far_polarization(ensemble: Ensemble, band: Band, schedule: Schedule, relaxation: bool) -> Floats:
    """Σ n p of the spins outside the band at each node. They recover with T1, and only ideal pulses tip them."""
    spins, times = ensemble.rig.spins, schedule.times
    rate, thermal = relaxation * rate_of(spins.t1_s), spins.polarization * band.far_spins
    far, start, value = np.empty(len(times)), 0, band.far_polarized
    for node in [*np.flatnonzero(schedule.turns).tolist(), len(times) - 1]:
        elapsed = times[start : node + 1] - times[start]
        far[start : node + 1] = value - (thermal - value) * np.expm1(-rate * elapsed)
        start, value = node + 1, far[node] * math.cos(abs(schedule.turns[node]))
    return far
