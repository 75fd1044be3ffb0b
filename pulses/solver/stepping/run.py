"""One pass of the packets through a planned shot."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.kernels import ALL_CORES, aligned
from pulses.progress import Progress
from pulses.solver.stepping.kernels import stepper
from pulses.solver.stepping.kernels.inputs import Cavity, Course, Packets, Record, Schedule
from pulses.solver.stepping.kernels.nesting import Level, Nest
from pulses.solver.stepping.planning.band import Band, choose_band, memory_of
from pulses.solver.stepping.planning.grids import Grid, Plan, check_size, fewest_rows, level_couplings, plan_offsets
from pulses.solver.stepping.planning.projection import project
from pulses.solver.stepping.planning.schedule import check_steps, plan_steps, quiet_step
from pulses.solver.stepping.planning.waits import long_wait
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import Ensemble, polarization, purcell_rate
from pulses.solver.system.solution import Solution, node_at
from pulses.solver.system.task import Task

_PACKETS_TOGETHER = 100_000
"""Bounds the temporary arrays of the initial state."""


@dataclass(frozen=True, eq=False)
class Run:
    """A shot for which everything is chosen but the number of couplings."""

    ensemble: Ensemble
    task: Task
    band: Band
    schedule: Schedule
    plan: Plan

    @classmethod
    def planned(cls, ensemble: Ensemble, drive: Drive, task: Task) -> "Run":
        """Choose the part of the line, the time steps and the offsets.

        Raises:
            InputError: The shot needs too many steps or packets.
        """
        rig, band = ensemble.rig, choose_band(ensemble, drive, task.accuracy)
        marks = np.concatenate([task.windows_s, task.cancelled_s, np.repeat(task.marks_s, 2)])
        if cut := long_wait(rig, drive, band, marks, task.relaxation):
            drive, band, marks = cut.of(drive), replace(band, memory_s=memory_of(rig)), cut.shortened(marks)
        duration, longest = drive.duration_s, quiet_step(rig, band, drive.duration_s) / task.accuracy
        check_steps(duration / longest, duration)  # the least that it can take, before anything large exists
        check_size(plan_offsets(rig, band, task, duration, longest, duration / longest), fewest_rows(rig, drive))
        schedule = plan_steps(rig, drive, band, longest, marks, task.accuracy)
        if cut:
            schedule = schedule._replace(cut_node=int(np.searchsorted(schedule.times, cut.at_s)), cut_s=cut.length_s)
        return cls(
            ensemble, task, band, schedule, plan_offsets(rig, band, task, duration, longest, len(schedule.times))
        )

    def __call__(self, rows: int, progress: Progress) -> Solution:
        """Solve the shot with at most `rows` couplings."""
        rig, task, schedule, times = self.ensemble.rig, self.task, self.schedule, _true_times(self.schedule)
        wanted = np.full(len(times), task.record_spins)
        wanted[node_at(times, task.marks_s)] = True
        fed = np.searchsorted(task.cancelled_s, times + schedule.steps / 2) % 2 == 0
        record = Record(np.zeros(len(times), complex), wanted, np.zeros((len(times), 3)), np.zeros(len(times), complex))
        far = _far_polarization(self.ensemble, self.band, schedule, task.relaxation)
        pull = self.band.far_pull / (self.band.far_polarized or 1.0) * far
        couplings, shares = coupling_nodes(rig.spins, rows)
        cavity = Cavity(rig.resonator.decay, math.tau * rig.resonator.kerr_hz, pull * fed, fed)
        self._step(couplings, shares, cavity, record, progress)
        record.spin[:, 2] -= far / 2
        record.source[:] += pull / 2 * (schedule.empty + record.echo)
        record.spin[~wanted], record.source[~wanted] = np.nan, np.nan
        method, packets = self.plan.method, len(couplings) * self.plan.grids[0].columns
        return Solution(times, schedule.steps, schedule.empty, record.echo, record.spin, record.source, method, packets)

    def _step(self, couplings: Floats, shares: Floats, cavity: Cavity, record: Record, progress: Progress) -> None:
        rig, schedule, plan, stepped = self.ensemble.rig, self.schedule, self.plan, self.plan.grids[-1]
        levels = level_couplings(rig, self.band, schedule, plan, couplings) if plan.ratios else [couplings]
        purcell = self.task.relaxation * purcell_rate(rig, levels[-1], stepped.offsets)
        rate1, rate2 = (self.task.relaxation * model.rate_of(time) for time in (rig.spins.t1_s, rig.spins.t2_s))
        fastest = model.recovery_rate(rate1, float(purcell.max()))
        packets = Packets(levels[-1], stepped.first, stepped.spacing, purcell, fastest, rate1, rate2)
        course = Course(packets, cavity, schedule, record)

        def step(first: int, last: int, state: Floats, rest: Floats) -> None:
            progress(first / len(schedule.times))
            stepper.advance(course, first, last, state, rest)

        def leaf(first: int, last: int, level: Level) -> None:
            step(first, last, level.state, level.rest)
            with ALL_CORES:
                stepper.propagators(packets, schedule, record.echo, first, last, level.maps)

        state, rest = _initial_state(self.ensemble, self.band, plan.grids[0], couplings, shares)
        if plan.ratios:
            sample = Level(state, rest, np.empty((len(state), 0, 3, 0)))
            Nest(sample, plan.ratios, [grid.columns for grid in plan.grids], levels, leaf).run(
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
    rate = relaxation * model.recovery_rate(model.rate_of(spins.t1_s), band.far_purcell)
    far, start, value = np.empty(len(times)), 0, band.far_polarized
    for node in [*np.flatnonzero(schedule.turns).tolist(), len(times) - 1]:
        elapsed = times[start : node + 1] - times[start]
        far[start : node + 1] = model.recovered(value, spins.polarization * band.far_spins, rate, elapsed)
        start, value = node + 1, far[node] * math.cos(abs(schedule.turns[node]))
    return far
