"""The choice of offsets: how many, and whether their grids nest."""

import math
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Floats, Ints
from pulses.errors import si
from pulses.solver.stepping.kernels import projection, transfer
from pulses.solver.stepping.planning.band import Band
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.task import Method, Task
from pulses.spec.rig import Rig

_VECTOR = 8
"""The columns of a stepped grid are a multiple of this, so that the inner loops have no scalar remainder."""
_STEADY_MARGIN = projection.MARGIN * 3 // 2 + 2
"""Columns beyond the band. The line is filtered onto a grid at least twice as fine, and again from there to this."""
_DIRECT_SLICE = 2048
"""The most steps between two reports of progress."""
_SLICE_WORK = 2e8
"""The most packet steps between them: about 0.2 s."""
_SLICE_STEPS = 48
"""The fewest steps in a nested slice. It must end on a node, so it can be a step too long, which must be little."""
_PURCELL_ERROR = 1e-5
"""The share of a spin that may be lost by interpolating the Purcell rate from a coarse grid."""
_MAX_RATIO = 8
"""Between the spacings of two nested grids. Larger ratios need fewer levels, but touch the fine grid more often."""
_NESTED_STEP_COST = 5.0
"""Of a step with its propagators, in direct steps of one packet, as measured."""
_NESTED_SLICE_COST = 35.0
"""Of carrying one packet to the coarser grid and back, in the same unit."""
_STEADY_DIRECT_COST = 2.0
"""The steady state needs propagators, which nested grids have anyway and direct steps must pay for."""
_CACHED_COLUMNS = 2048
"""Up to so many columns the direct propagators stay in the processor's cache, and nesting saves nothing."""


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
    ratios: list[int]
    """Between the spacings of each grid and the next."""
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
        return "nested" if self.ratios else "direct"

    def bounds(self, times: Floats, rows: int) -> Ints:
        """The nodes that divide the shot into slices, each of which is one call of the stepper."""
        if not self.ratios:
            steps = min(_DIRECT_SLICE, math.ceil(_SLICE_WORK / (rows * self.grids[0].columns)))
            return np.append(np.arange(0, len(times) - 1, steps), len(times) - 1)
        return np.unique(np.append(np.searchsorted(times, np.arange(0, times[-1], self.slice_s)), len(times) - 1))


def plan_offsets(rig: Rig, band: Band, task: Task, duration_s: float, longest_step_s: float, steps: float) -> Plan:
    """The cheaper of the direct and the nested plan for a shot of so many steps, unless the task names one."""
    recurrence = projection.OVERSAMPLING * (duration_s + band.memory_s)
    top = _top_grid(band, recurrence, _VECTOR)
    subject = f"a shot of {si(duration_s, 's')} on {si((band.high - band.low) / math.tau, 'Hz')} of line"
    direct = Plan([top], [], duration_s, steps, top.columns * steps, subject)
    # A slice is long enough to end near a node, and for its grid to resolve the peak of the Purcell rate.
    decay = rig.resonator.decay
    purcell = float(model.purcell_rate(decay, coupling_range(rig.spins)[1], -decay.imag, rig.thermal_photons))
    lost = task.relaxation * min(1.0, purcell * duration_s)
    slice_s = max(_SLICE_STEPS * longest_step_s, math.log(max(1.0, lost / _PURCELL_ERROR)) / rig.resonator.kappa)
    ratios = _ratios(recurrence / (transfer.OVERSAMPLING * slice_s))
    grids = _nested_grids(band, transfer.OVERSAMPLING * slice_s, ratios)
    work = _NESTED_STEP_COST * grids[-1].columns * steps
    for level, grid in enumerate(grids[:-1]):
        work += _NESTED_SLICE_COST * grid.columns * duration_s / slice_s / math.prod(ratios[level + 1 :])
    nested = Plan(grids, ratios, slice_s, steps, work, subject)
    cheaper = work < direct.work * (_STEADY_DIRECT_COST if band.steady and top.columns > _CACHED_COLUMNS else 1)
    return nested if task.method == "nested" or (task.method is None and cheaper) else direct


def _ratios(refinement: float) -> list[int]:
    """As few whole factors as will do, of nearly equal size, whose product reaches `refinement`."""
    levels = max(1, math.ceil(math.log(refinement, _MAX_RATIO)))
    ratios = [max(2, int(refinement ** (1 / levels)))] * levels
    for level in range(levels):
        if math.prod(ratios) < refinement:
            ratios[level] += 1
    return ratios


def _top_grid(band: Band, recurrence_s: float, multiple: int) -> Grid:
    spacing = math.tau / recurrence_s
    margin = _STEADY_MARGIN if band.steady else projection.MARGIN
    columns = math.ceil((band.high - band.low) / spacing) + 2 * margin + 1
    return Grid(band.low - margin * spacing, spacing, -(-columns // multiple) * multiple)


def _nested_grids(band: Band, coarsest_recurrence_s: float, ratios: list[int]) -> list[Grid]:
    grids = [_top_grid(band, coarsest_recurrence_s * math.prod(ratios), ratios[0])]
    for ratio, multiple in zip(ratios, [*ratios[1:], _VECTOR], strict=True):
        fine, spacing = grids[-1], grids[-1].spacing * ratio
        columns = -(-(fine.columns // ratio + transfer.TAPS - 1) // multiple) * multiple
        grids.append(Grid(fine.first - (transfer.TAPS // 2 - 1) * spacing, spacing, columns))
    return grids
