"""The choice of offsets: how many, and whether their grids nest."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.errors import si
from pulses.kernels.lanes import WIDTH
from pulses.solver.stepping.kernels import transfer
from pulses.solver.system import projection
from pulses.solver.system.band import Band
from pulses.solver.system.couplings import distinct_couplings
from pulses.solver.system.ensemble import peak_purcell_rate
from pulses.solver.system.task import Method, Task
from pulses.spec.rig import Rig

_STEADY_MARGIN = projection.MARGIN * 3 // 2 + 2
"""Columns beyond the band. The line is filtered onto a grid at least twice as fine, and again from there to this."""
_DIRECT_SLICE = 2048
"""The most steps between two reports of progress."""
_SLICE_WORK = 1e8
"""The most packet steps between them: about 0.05 s."""
_SLICE_STEPS = 48
"""The fewest steps in a nested slice. It must end on a node, so it can be a step too long, which must be little."""
_PURCELL_ERROR = 1e-5
"""The share of a spin that may be lost by interpolating the Purcell rate from a coarse grid."""
_PURCELL_OVERSAMPLING = 6.0
"""That grid recurs only after so many times the time in which the resonator's memory falls to this share."""
_FINER_THAN_NEEDED = 1.1
"""The ratios of nested grids have few values, so the sample's own grid may be this much finer than the shot needs."""
_LONGEST_SLICE = 3.0
"""The shortest slices are made up to so much longer than they could be, if that spares a level."""
_NESTED_STEP_COST = 3.7
"""Of a step with its propagators, in direct steps of one packet, as measured."""
_TRANSFER_COST, _COARSE_TRANSFER_COST = 18.0, 40.0
"""Of carrying packets to the coarser grid and back, in the same unit: for each of them, and for each coarse one."""
_COARSE_MEMORY_COST = 200.0
"""Of the memory of a coarse packet, which the system must first hand out."""
_CALL_COST = 2e5
"""Of the calls from Python for one shortest slice. The couplings, of which there are some five or more, share it."""
_STEADY_DIRECT_COST = 1.4
"""The steady state needs propagators, which nested grids have anyway and direct steps must pay for."""


@dataclass(frozen=True)
class Grid:
    """Offsets `first + k · spacing` in rad/s, for k below `columns`."""

    first: float
    spacing: float
    columns: int

    @property
    def offsets(self) -> Floats:
        """Of every column, in rad/s."""
        return self.first + self.spacing * np.arange(self.columns, dtype=float)


@dataclass(frozen=True)
class Plan:
    """The offsets of a shot's packets."""

    grids: list[Grid]
    """From the sample's own to the one that is stepped. There is only one unless they nest."""
    strides: list[int]
    """How many columns of the next grid span eight of each."""
    slice_s: float
    """The length of the shortest nested slice."""
    steps: float
    """Of the shot."""
    work: float
    """The cost for each coupling, in direct steps of one packet."""
    subject: str
    """The shot and its band in words, for a refusal."""

    @property
    def method(self) -> Method:
        """Whether the grids nest."""
        return "nested" if self.strides else "direct"

    def bounds(self, times: Floats, rows: int) -> Ints:
        """The nodes that divide the shot into slices, each of which is one call of the stepper."""
        if not self.strides:
            steps = min(_DIRECT_SLICE, math.ceil(_SLICE_WORK / (rows * self.grids[0].columns)))
            return np.append(np.arange(0, len(times) - 1, steps), len(times) - 1)
        return np.unique(np.append(np.searchsorted(times, np.arange(0, times[-1], self.slice_s)), len(times) - 1))


def plan_offsets(rig: Rig, band: Band, task: Task, duration_s: float, longest_step_s: float, steps: float) -> Plan:
    """The cheaper of the direct and the nested plan for a shot of so many steps, unless the task names one."""
    recurrence = projection.OVERSAMPLING * (duration_s + band.memory_s)
    top = _top_grid(band, recurrence)
    subject = f"a shot of {si(duration_s, 's')} on {si((band.high - band.low) / math.tau, 'Hz')} of line"
    direct = Plan([top], [], duration_s, steps, top.columns * steps, subject)
    # A slice is long enough to end near a node, and for its grid to resolve the peak of the Purcell rate.
    lost = task.relaxation * min(1.0, peak_purcell_rate(rig) * duration_s)
    resolving_s = _PURCELL_OVERSAMPLING * math.log(max(1.0, lost / _PURCELL_ERROR)) / rig.resonator.kappa
    slice_s = max(_SLICE_STEPS * longest_step_s, resolving_s / transfer.OVERSAMPLING)
    plans, call_cost = [], _CALL_COST / min(5, distinct_couplings(rig.spins))
    for strides in _nestings(recurrence / (transfer.OVERSAMPLING * slice_s)):
        lengthened = max(slice_s, recurrence / transfer.OVERSAMPLING / _refinement(strides))
        grids = _nested_grids(band, transfer.OVERSAMPLING * lengthened, strides)
        work = _NESTED_STEP_COST * grids[-1].columns * steps + call_cost * duration_s / lengthened
        for level, (fine, coarse) in enumerate(pairwise(grids)):
            slices = math.ceil(duration_s / lengthened / _refinement(strides[level + 1 :]))
            work += (_TRANSFER_COST * fine.columns + _COARSE_TRANSFER_COST * coarse.columns) * slices
            work += _COARSE_MEMORY_COST * coarse.columns
        plans.append(Plan(grids, strides, lengthened, steps, work, subject))
    nested = min(plans, key=lambda plan: plan.work)
    cheaper = nested.work < direct.work * (_STEADY_DIRECT_COST if band.steady else 1)
    return nested if task.method == "nested" or (task.method is None and cheaper) else direct


def _nestings(refinement: float) -> list[list[int]]:
    """The strides that are worth comparing, for a coarsest grid that may be so many times coarser than the sample's.

    A level must hold a whole number of the slices below it, so only the sample's own can have a ratio of 8/3.
    """
    most = max(2.0, _FINER_THAN_NEEDED * refinement)
    inner = int(math.log(most, WIDTH))
    found = [one for count in range(max(0, inner - 1), inner + 2) for one in _with_inner_levels(count)]
    return [strides for ratio, strides in found if most / _LONGEST_SLICE < ratio <= most]


@cache
def _with_inner_levels(count: int) -> list[tuple[float, list[int]]]:
    choices = product((1, 2, 3, 4), range(min(count, 2) + 1))
    return [(_refinement(one), one) for one in ([top, *[2] * fours, *[1] * (count - fours)] for top, fours in choices)]


def _refinement(strides: list[int]) -> float:
    return math.prod(WIDTH / stride for stride in strides)


def _top_grid(band: Band, recurrence_s: float) -> Grid:
    spacing = math.tau / recurrence_s
    margin = _STEADY_MARGIN if band.steady else projection.MARGIN
    columns = math.ceil((band.high - band.low) / spacing) + 2 * margin + 1
    return Grid(band.low - margin * spacing, spacing, -(-columns // WIDTH) * WIDTH)


def _nested_grids(band: Band, coarsest_recurrence_s: float, strides: list[int]) -> list[Grid]:
    grids = [_top_grid(band, coarsest_recurrence_s * _refinement(strides))]
    for stride in strides:
        fine, spacing = grids[-1], grids[-1].spacing * WIDTH / stride
        columns = -(-(fine.columns // WIDTH * stride + transfer.TAPS - 1) // WIDTH) * WIDTH
        grids.append(Grid(fine.first - (transfer.TAPS // 2 - 1) * spacing, spacing, columns))
    return grids
