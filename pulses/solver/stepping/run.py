"""The plan for shots that share their packets, and those packets at the start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.kernels import aligned
from pulses.progress import Progress
from pulses.solver.stepping.kernels.inputs import Rest, Schedule
from pulses.solver.stepping.planning.grids import Plan, plan_offsets
from pulses.solver.stepping.planning.rows import fewest_rows
from pulses.solver.stepping.planning.schedule import check_steps, plan_steps, quiet_step
from pulses.solver.stepping.planning.size import admitted
from pulses.solver.stepping.planning.waits import long_wait
from pulses.solver.system.band import Band, memory_of
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import Ensemble, polarization
from pulses.solver.system.projection import project
from pulses.solver.system.task import Task

_PACKETS_TOGETHER = 100_000
"""Bounds the temporary arrays of the initial state."""


@dataclass(frozen=True, eq=False)
class Run:
    """Shots for which everything is chosen but the number of couplings. Only the steady state has more than one."""

    ensemble: Ensemble
    task: Task
    band: Band
    schedules: list[Schedule]
    rests_s: list[float]
    """The time of recovery after each shot."""
    plan: Plan

    @classmethod
    def planned(cls, ensemble: Ensemble, drives: Sequence[Drive], task: Task, band: Band, progress: Progress) -> "Run":
        """Choose the time steps and the offsets for this part of the line.

        Raises:
            InputError: The shots need too many steps or packets.
        """
        rig, rests = ensemble.rig, [ensemble.rest_s(drive, task.relaxation) for drive in drives]
        asked = zip(task.windows_s, task.marks_s, strict=True)
        nodes = [np.concatenate([windows, task.cancelled_s, np.repeat(marks, 2)]) for windows, marks in asked]
        cuts = [long_wait(rig, one, band, marks, task.relaxation) for one, marks in zip(drives, nodes, strict=True)]
        if any(cuts):
            band = replace(band, memory_s=memory_of(rig))
        drives = [cut.of(drive) if cut else drive for cut, drive in zip(cuts, drives, strict=True)]
        duration = max(drive.duration_s for drive in drives)
        longest = quiet_step(rig, band, duration) / task.accuracy
        check_steps(duration / longest, duration)  # the least that it can take, before anything large exists
        least, schedules = plan_offsets(rig, band, task, duration, longest, duration / longest), []
        with admitted(least, fewest_rows(rig, band, drives[0], min(rests)), band.steady * len(drives)):
            for cut, drive, marks in zip(cuts, drives, nodes, strict=True):
                progress(0.0)
                schedule = plan_steps(rig, drive, band, longest, cut.shortened(marks) if cut else marks, task.accuracy)
                if cut:
                    node = int(np.searchsorted(schedule.times, cut.at_s))
                    schedule = schedule._replace(cut_node=node, cut_s=cut.length_s)
                schedules.append(schedule)
        steps = max(len(schedule.times) for schedule in schedules)
        return cls(ensemble, task, band, schedules, rests, plan_offsets(rig, band, task, duration, longest, steps))

    @property
    def steady_shots(self) -> int:
        """The number of shots whose steady state is sought, or 0 in another state."""
        return self.band.steady * len(self.schedules)

    def packets(self, rows: int, progress: Progress) -> tuple[Floats, Rest]:
        """The packets with at most `rows` couplings. The saturated start stands in for the steady one.

        Returns:
            n S at the start, with shape (rows, 3, columns), and the n S_z of equilibrium.
        """
        ensemble, grid, rig = self.ensemble, self.plan.grids[0], self.ensemble.rig
        couplings, shares = coupling_nodes(rig.spins, rows)
        line = project(*ensemble.line_between(self.band.low, self.band.high), grid.first, grid.spacing, grid.columns)
        half_count, offsets, kept = rig.spins.count / 2 * line, grid.offsets, ensemble.initial_state == "equilibrium"
        state, together = aligned((len(shares), 3, grid.columns)), max(1, _PACKETS_TOGETHER // grid.columns)
        for first in range(0, len(shares), together):
            progress(0.0)
            some = slice(first, first + together)
            recovered = polarization(rig, ensemble.repetition_rate_hz, couplings[some], offsets, kept)
            state[some, 2] = -shares[some, None] * half_count * recovered
        return state, Rest(shares, -rig.spins.polarization * half_count)
