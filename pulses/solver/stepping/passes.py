"""One pass of the packets through a planned shot."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.kernels import aligned
from pulses.progress import Progress
from pulses.solver.stepping.kernels import stepper
from pulses.solver.stepping.kernels.inputs import Cavity, Course, Packets, Record, Rest, Schedule
from pulses.solver.stepping.kernels.nesting import Level, Nest
from pulses.solver.stepping.planning.rows import SliceRows
from pulses.solver.stepping.run import Run
from pulses.solver.system.band import Band
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import Ensemble, peak_purcell_rate, purcell_rate
from pulses.solver.system.solution import Solution, node_at

Effect = Callable[[Progress], Floats]
"""Gives a and b of S_z ← a S_z + b · rest under the field of a pass, with shape (2, rows, columns)."""


class Pass(NamedTuple):
    """What one pass through a shot gives."""

    solution: Solution
    effect: Effect
    """It may cost more than the pass did, so it is worked out only on demand."""


def play(run: Run, shot: int, state: Floats, rest: Rest, progress: Progress, given: Complexes | None = None) -> Pass:
    """Take packets through one of the run's shots.

    Args:
        run: The plan.
        shot: Which of its shots to play.
        state: n S with shape (rows, 3, columns). It is overwritten.
        rest: The n S_z to which the packets relax.
        progress: Called with the share that is done.
        given: An echo field at each node, to take the place of the packets' own. Only the effect is then news,
            and `state` has no rows.
    """
    rig, task, band, schedule = run.ensemble.rig, run.task, run.band, run.schedules[shot]
    times = true_times(schedule)
    wanted = np.full(len(times), task.record_spins)
    wanted[node_at(times, task.marks_s[shot])] = True
    fed = np.searchsorted(task.cancelled_s, times + schedule.steps / 2) % 2 == 0
    echo = np.zeros(len(times), complex) if given is None else given
    record = Record(echo, wanted, np.zeros((len(times), 3)), np.zeros(len(times), complex))
    far = _far_polarization(run.ensemble, band, schedule, task.relaxation)
    pull = band.far_pull / (band.far_polarized or 1.0) * far
    cavity = Cavity(rig.resonator.decay, math.tau * rig.resonator.kerr_hz, pull * fed, fed)
    couplings, rows, columns = coupling_nodes(rig.spins, len(rest.shares))[0], len(rest.shares), len(rest.line)
    courses: dict[int, Course] = {}

    def course_of(couplings: Floats) -> Course:
        if len(couplings) not in courses:
            courses[len(couplings)] = Course(_stepped_packets(run, couplings), cavity, schedule, record)
        return courses[len(couplings)]

    def step(first: int, last: int, level: Level) -> None:
        progress(first / len(times))
        if given is None:
            stepper.advance(course_of(level.couplings), first, last, level.state, level.rest)
        if level.maps.size:
            stepper.propagators(course_of(level.couplings), first, last, True, level.maps)

    bounds, carried = run.plan.bounds(schedule.times, rows), band.steady and bool(run.plan.strides)
    sample = Level(couplings, state, rest, aligned((rows, 6 * carried, columns)))
    if run.plan.strides:  # nested grids need the propagators anyway, so their effect is cheap
        choice = SliceRows(rig, band, schedule, task.relaxation * peak_purcell_rate(rig), rows)
        Nest(sample, run.plan.strides, [grid.columns for grid in run.plan.grids], choice, step).run(bounds)
        effect: Effect = partial(_known, _along_z(sample.maps))
    else:
        slices = list(pairwise(bounds.tolist()))
        for first, last in slices:
            step(first, last, sample)
        effect = partial(_direct_effect, course_of(couplings), slices)
    record.spin[:, 2] -= far / 2
    record.source[:] += pull / 2 * (schedule.empty + echo)
    record.spin[~wanted], record.source[~wanted] = np.nan, np.nan
    fields = schedule.empty, echo, record.spin, record.source
    return Pass(Solution(times, schedule.steps, *fields, run.plan.method, rows * columns), effect)


def true_times(schedule: Schedule) -> Floats:
    """The time of each node in s, with the cut in a long wait put back."""
    return schedule.times + schedule.cut_s * (np.arange(len(schedule.times)) > schedule.cut_node)


def _stepped_packets(run: Run, couplings: Floats) -> Packets:
    rig, grid, relaxation = run.ensemble.rig, run.plan.grids[-1], run.task.relaxation
    purcell = relaxation * purcell_rate(rig, couplings, grid.offsets)
    rate1, rate2 = (relaxation * model.rate_of(time) for time in (rig.spins.t1_s, rig.spins.t2_s))
    fastest = model.recovery_rate(rate1, float(purcell.max()))
    return Packets(couplings, grid.first, grid.spacing, purcell, fastest, rate1, rate2)


def _known(effect: Floats, progress: Progress) -> Floats:
    return effect


def _direct_effect(course: Course, slices: list[tuple[int, int]], progress: Progress) -> Floats:
    rows, columns = course.packets.purcell.shape
    maps = aligned((rows, 6, columns))
    for first, last in slices:
        progress(1.0)
        stepper.propagators(course, first, last, first == 0, maps)
    return _along_z(maps)


def _along_z(maps: Floats) -> Floats:
    return np.ascontiguousarray(maps[:, 2::3].swapaxes(0, 1))


def _far_polarization(ensemble: Ensemble, band: Band, schedule: Schedule, relaxation: bool) -> Floats:
    """Σ n p of the spins outside the band at each node. They relax, but only ideal pulses tip them."""
    spins, times = ensemble.rig.spins, true_times(schedule)
    times = np.maximum(times, times[schedule.onset])
    rate = relaxation * model.recovery_rate(model.rate_of(spins.t1_s), band.far_purcell)
    far, start, value = np.empty(len(times)), 0, band.far_polarized
    for node in [*np.flatnonzero(schedule.turns).tolist(), len(times) - 1]:
        elapsed = times[start : node + 1] - times[start]
        far[start : node + 1] = model.recovered(value, spins.polarization * band.far_spins, rate, elapsed)
        start, value = node + 1, far[node] * math.cos(abs(schedule.turns[node]))
    return far
