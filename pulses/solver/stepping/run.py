"""One pass of the packets through a planned shot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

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
from pulses.solver.stepping.planning.grids import Plan, check_size, fewest_rows, level_couplings, plan_offsets
from pulses.solver.stepping.planning.projection import project
from pulses.solver.stepping.planning.schedule import check_steps, plan_steps, quiet_step
from pulses.solver.stepping.planning.waits import long_wait
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import Ensemble, polarization, purcell_rate
from pulses.solver.system.solution import Solution, node_at
from pulses.solver.system.task import Task

_PACKETS_TOGETHER = 100_000
"""Bounds the temporary arrays of the initial state."""


Effect = Callable[[Progress], Floats]
"""Gives a and b of S_z ← a S_z + b · rest under the field of a pass, with shape (2, rows, columns)."""


class Pass(NamedTuple):
    """What one pass through a shot gives."""

    solution: Solution
    effect: Effect
    """It may cost more than the pass did, so it is worked out only on demand."""


@dataclass(frozen=True, eq=False)
class Run:
    """Shots that share their packets, and for which everything is chosen but the number of couplings."""

    ensemble: Ensemble
    task: Task
    band: Band
    schedules: list[Schedule]
    rests_s: list[float]
    """The time of recovery after each shot."""
    plan: Plan

    @classmethod
    def planned(cls, ensemble: Ensemble, drives: Sequence[Drive], task: Task) -> "Run":
        """Choose the part of the line, the time steps and the offsets.

        Raises:
            InputError: The shots need too many steps or packets.
        """
        rig, band = ensemble.rig, choose_band(ensemble, drives, task.accuracy)
        rests = [ensemble.rest_s(drive, task.relaxation) for drive in drives]
        marks = np.concatenate([task.windows_s, task.cancelled_s, np.repeat(task.marks_s, 2)])
        cuts = [long_wait(rig, drive, band, marks, task.relaxation) for drive in drives]
        if any(cuts):
            band = replace(band, memory_s=memory_of(rig))
        drives = [cut.of(drive) if cut else drive for cut, drive in zip(cuts, drives, strict=True)]
        duration = max(drive.duration_s for drive in drives)
        longest = quiet_step(rig, band, duration) / task.accuracy
        check_steps(duration / longest, duration)  # the least that it can take, before anything large exists
        check_size(plan_offsets(rig, band, task, duration, longest, duration / longest), fewest_rows(rig, drives[0]))
        schedules = []
        for cut, drive in zip(cuts, drives, strict=True):
            schedule = plan_steps(rig, drive, band, longest, cut.shortened(marks) if cut else marks, task.accuracy)
            if cut:
                node = int(np.searchsorted(schedule.times, cut.at_s))
                schedule = schedule._replace(cut_node=node, cut_s=cut.length_s)
            schedules.append(schedule)
        steps = max(len(schedule.times) for schedule in schedules)
        return cls(ensemble, task, band, schedules, rests, plan_offsets(rig, band, task, duration, longest, steps))

    def packets(self, rows: int) -> tuple[Floats, Floats]:
        """The n S_z of at most `rows` couplings at the start, and in thermal equilibrium, each (rows, columns).

        The steady start is not known yet, so the saturated one stands in for it.
        """
        ensemble, grid, rig = self.ensemble, self.plan.grids[0], self.ensemble.rig
        couplings, shares = coupling_nodes(rig.spins, rows)
        line = project(*ensemble.line_between(self.band.low, self.band.high), grid.first, grid.spacing, grid.columns)
        half_count, offsets = rig.spins.count / 2 * line, grid.offsets
        rest = np.outer(-rig.spins.polarization * shares, half_count)
        if ensemble.initial_state == "equilibrium":
            return rest, rest
        start, together = np.empty_like(rest), max(1, _PACKETS_TOGETHER // grid.columns)
        for first in range(0, len(shares), together):
            some = slice(first, first + together)
            recovered = polarization(rig, ensemble.repetition_rate_hz, couplings[some], offsets)
            start[some] = -shares[some, None] * half_count * recovered
        return start, rest

    def play(self, shot: int, start: Floats, rest: Floats, progress: Progress) -> Pass:
        """Take the `packets` through one of the shots."""
        rig, task, schedule = self.ensemble.rig, self.task, self.schedules[shot]
        times = _true_times(schedule)
        wanted = np.full(len(times), task.record_spins)
        wanted[node_at(times, task.marks_s)] = True
        fed = np.searchsorted(task.cancelled_s, times + schedule.steps / 2) % 2 == 0
        record = Record(np.zeros(len(times), complex), wanted, np.zeros((len(times), 3)), np.zeros(len(times), complex))
        far = _far_polarization(self.ensemble, self.band, schedule, task.relaxation)
        pull = self.band.far_pull / (self.band.far_polarized or 1.0) * far
        cavity = Cavity(rig.resonator.decay, math.tau * rig.resonator.kerr_hz, pull * fed, fed)
        couplings = coupling_nodes(rig.spins, len(start))[0]
        levels = level_couplings(rig, self.band, schedule, self.plan, couplings) if self.plan.ratios else [couplings]
        course = Course(self._stepped(levels[-1]), cavity, schedule, record)
        state = aligned((len(start), 3, start.shape[1]))
        state[:, 2] = start
        if self.plan.ratios:
            effect = self._nested(course, levels, state, rest, progress)
        else:
            effect = self._direct(course, state, rest, progress)
        record.spin[:, 2] -= far / 2
        record.source[:] += pull / 2 * (schedule.empty + record.echo)
        record.spin[~wanted], record.source[~wanted] = np.nan, np.nan
        fields = schedule.empty, record.echo, record.spin, record.source
        return Pass(Solution(times, schedule.steps, *fields, self.plan.method, start.size), effect)

    def _stepped(self, couplings: Floats) -> Packets:
        rig, grid, relaxation = self.ensemble.rig, self.plan.grids[-1], self.task.relaxation
        purcell = relaxation * purcell_rate(rig, couplings, grid.offsets)
        rate1, rate2 = (relaxation * model.rate_of(time) for time in (rig.spins.t1_s, rig.spins.t2_s))
        fastest = model.recovery_rate(rate1, float(purcell.max()))
        return Packets(couplings, grid.first, grid.spacing, purcell, fastest, rate1, rate2)

    def _direct(self, course: Course, state: Floats, rest: Floats, progress: Progress) -> Effect:
        times = course.schedule.times
        slices = list(pairwise(self.plan.bounds(times).tolist()))
        for first, last in slices if rest.any() else ():
            progress(first / len(times))
            stepper.advance(course, first, last, state, rest)

        def effect(waiting: Progress) -> Floats:
            maps = aligned((len(rest), 2, 3, rest.shape[1]))
            maps[:] = stepper.UNMOVED[2:]
            for first, last in slices:
                waiting(1.0)
                with ALL_CORES:
                    stepper.propagators(course.packets, course.schedule, course.record.echo, first, last, maps)
            return _along_z(maps)

        return effect

    def _nested(self, course: Course, levels: list[Floats], state: Floats, rest: Floats, progress: Progress) -> Effect:
        def leaf(first: int, last: int, level: Level) -> None:
            progress(first / len(course.schedule.times))
            stepper.advance(course, first, last, level.state, level.rest)
            level.maps[:] = stepper.UNMOVED
            with ALL_CORES:
                stepper.propagators(course.packets, course.schedule, course.record.echo, first, last, level.maps)

        sample = Level(state, rest, aligned((len(rest), 2 * self.band.steady, 3, rest.shape[1])))
        nest = Nest(sample, self.plan.ratios, [grid.columns for grid in self.plan.grids], levels, leaf)
        nest.run(self.plan.bounds(course.schedule.times))
        found = _along_z(sample.maps)
        return lambda _: found


def _along_z(maps: Floats) -> Floats:
    return np.ascontiguousarray(maps[:, :, 2].swapaxes(0, 1))


def _true_times(schedule: Schedule) -> Floats:
    return schedule.times + schedule.cut_s * (np.arange(len(schedule.times)) > schedule.cut_node)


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
