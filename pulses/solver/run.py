"""One pass of the packets through a planned shot."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pulses.arrays import Bools, Floats
from pulses.kernels import ALL_CORES, aligned
from pulses.progress import Progress
from pulses.solver.couplings import coupling_nodes
from pulses.solver.ensemble import Ensemble, polarization, purcell_rate, rate_of
from pulses.solver.planning.band import Band
from pulses.solver.planning.grids import Grid, Method, Plan, level_couplings
from pulses.solver.planning.projection import project
from pulses.solver.planning.schedule import Schedule
from pulses.solver.solution import Solution
from pulses.solver.stepping import stepper
from pulses.solver.stepping.nesting import Nest

_PACKETS_TOGETHER = 100_000
"""Bounds the temporary arrays of the initial state."""


@dataclass(frozen=True, eq=False)
class Run:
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
    together = max(1, _PACKETS_TOGETHER // grid.columns)
    for first in range(0, len(shares), together):
        rows = slice(first, first + together)
        recovered = polarization(rig, ensemble.repetition_rate_hz, couplings[rows], offsets)
        state[rows, 2] = -shares[rows, None] * half_count * recovered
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
