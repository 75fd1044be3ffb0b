"""Which solver takes a program: the quicker, by a rough count of the work, of those that are accurate for it."""

import math
from collections.abc import Sequence

import numpy as np

from pulses.chain.drive import Drive
from pulses.solver.stepping.kernels.projection import OVERSAMPLING
from pulses.solver.stepping.planning.band import Band, memory_of
from pulses.solver.stepping.planning.grids import plan_offsets
from pulses.solver.stepping.planning.schedule import quiet_step
from pulses.solver.stepping.planning.waits import long_wait
from pulses.solver.system.couplings import coupling_range, distinct_couplings, nodes_for
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.task import Task

_PACKET_STEP_S = 0.5e-9
"""The CPU time of the unit in which the stepping solver counts its work."""
_SHOT_S = 1e-3
"""Of planning a shot and calling its kernels."""
_STEADY_PASSES = 3
_SMALL = 2e6
"""Offsets times steps. Stepping through so few takes no longer than preparing the pathways does."""


def is_small(ensemble: Ensemble, drives: Sequence[Drive]) -> bool:
    """Whether even the whole line is stepped through in a few milliseconds. It takes microseconds to tell."""
    edge = max(-ensemble.knots[0], ensemble.knots[-1], abs(ensemble.rig.resonator.decay.imag))
    turns = edge * (sum(drive.duration_s for drive in drives) + memory_of(ensemble.rig)) / math.pi
    return bool(OVERSAMPLING * turns**2 < _SMALL)


def stepping_s(ensemble: Ensemble, band: Band, drive: Drive, task: Task, area: float) -> float:
    """The rough CPU time in which the stepping solver takes one shot, whose pulses have this ∫|E| dt in all."""
    rig, (low, high) = ensemble.rig, coupling_range(ensemble.rig.spins)
    cut = long_wait(rig, drive, band, np.zeros(0), task.relaxation)
    duration_s = drive.duration_s - (cut.length_s if cut else 0.0)
    step_s = quiet_step(rig, band, duration_s)
    rows = min(distinct_couplings(rig.spins), nodes_for((high - low) / 2 * area, 1e-5))
    work = rows * plan_offsets(rig, band, task, duration_s, step_s, duration_s / step_s).work
    return (work * _PACKET_STEP_S + _SHOT_S) * (_STEADY_PASSES if band.steady else 1)
