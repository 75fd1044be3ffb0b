"""The choice of packets: how many couplings, how many offsets, and whether to nest."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.errors import InputError, si
from pulses.limits import MAX_PACKETS, MAX_WORK
from pulses.solver.couplings import coupling_range, distinct_couplings, nodes_for
from pulses.solver.planning import projection
from pulses.solver.planning.band import Band
from pulses.solver.planning.schedule import Schedule
from pulses.solver.stepping import transfer
from pulses.spec.rig import Rig

Method = Literal["direct", "nested"]

_MAX_RATIO = 8
_FIRST_ROWS = 7
_AFFORDABLE_PACKETS = 16e6
_AFFORDABLE_WORK = 1e11
# In units of one direct step of one packet:
_NESTED_STEP_COST = 5.0
_NESTED_SLICE_COST = 35.0


@dataclass(frozen=True)
class Grid:
    """Offsets `first + k · spacing` in rad/s, for k below `columns`."""

    first: float
    spacing: float
    columns: int

    @property
    def offsets(self) -> Floats:
        return self.first + self.spacing * np.arange(self.columns, dtype=float)


@dataclass(frozen=True)
class Plan:
    """`grids` go from the sample's own to the one that is stepped; there is one unless they nest."""

    grids: list[Grid]
    ratios: list[int]
    slice_s: float
    """Of the shortest nested slice."""
    work: float
    """Packet steps per coupling."""

    def bounds(self, times: Floats) -> Ints:
        """The nodes between which the stepper runs."""
        if not self.ratios:
            return np.append(np.arange(0, len(times) - 1, 2048), len(times) - 1)
        return np.unique(np.append(np.searchsorted(times, np.arange(0, times[-1], self.slice_s)), len(times) - 1))


def plan_offsets(
    rig: Rig,
    band: Band,
    duration_s: float,
    longest_step_s: float,
    steps: float,
    relaxation: bool,
    method: Method | None,
) -> Plan:
    """The cheaper of the direct and the nested plan, unless `method` names one."""
    recurrence = projection.OVERSAMPLING * (duration_s + band.memory_s)
    top = _top_grid(band, recurrence, 8)
    direct = Plan([top], [], duration_s, top.columns * steps)
    # A slice is long enough to end near a node, and for its grid to resolve the peak of the Purcell rate.
    kappa = rig.resonator.kappa
    purcell_loss = relaxation * min(1.0, 4 * coupling_range(rig.spins)[1] ** 2 / kappa * duration_s)
    slice_s = max(48 * longest_step_s, math.log(max(1.0, purcell_loss / 1e-5)) / kappa)
    ratios = _ratios(recurrence / (transfer.OVERSAMPLING * slice_s))
    grids = _nested_grids(band, transfer.OVERSAMPLING * slice_s, ratios)
    work = _NESTED_STEP_COST * grids[-1].columns * steps
    for level, grid in enumerate(grids[:-1]):
        work += _NESTED_SLICE_COST * grid.columns * duration_s / slice_s / math.prod(ratios[level + 1 :])
    nested = Plan(grids, ratios, slice_s, work)
    return nested if method == "nested" or (method is None and work < direct.work) else direct


def row_counts(rig: Rig, schedule: Schedule, plan: Plan, accuracy: float) -> list[int]:
    """Numbers of couplings to try in turn, until two agree. The last is enough whatever the pulses do.

    Couplings dephase under the drive as offsets do in time, so that number follows the total nutation. It is
    the only one tried unless it is very costly. A train that corrects its own errors, as CPMG does, gets its
    echoes' sizes right with far fewer, but only trying shows that.
    """
    area = float(np.abs(schedule.before + schedule.after).sum())
    enough = min(nodes_for(_phase_spread(rig, area), 2e-4 / accuracy**4), distinct_couplings(rig.spins))
    if enough * plan.grids[0].columns <= _AFFORDABLE_PACKETS and enough * plan.work <= _AFFORDABLE_WORK:
        return [enough]
    counts = [_FIRST_ROWS]
    while sum(counts) < enough:
        counts.append(counts[-1] * 3 // 2)
    return [*counts[:-1], enough] if len(counts) > 2 else [enough]


def level_couplings(rig: Rig, band: Band, schedule: Schedule, plan: Plan, couplings: Floats) -> list[Floats]:
    """The couplings of each grid: Chebyshev points where a slice's nutation lets fewer stand for those above."""
    levels, (low, high) = [couplings], coupling_range(rig.spins)
    areas = np.add.reduceat(np.abs(schedule.before + schedule.after), plan.bounds(schedule.times)[:-1])
    for level in range(len(plan.ratios)):
        span = math.prod(plan.ratios[level + 1 :])
        area = float(np.add.reduceat(areas, np.arange(0, len(areas), span)).max())
        count = 2 * nodes_for(_phase_spread(rig, area + band.strongest_echo * span * plan.slice_s), 1e-6)
        fewer = (high + low) / 2 - (high - low) / 2 * np.cos(np.linspace(0, np.pi, count))
        levels.append(fewer if count < 0.8 * len(levels[-1]) else levels[-1])
    return levels


def _phase_spread(rig: Rig, area: float) -> float:
    """How far the nutation of the outermost coupling is from the middle one's, plus a little for the weights."""
    low, high = coupling_range(rig.spins)
    return (high - low) / 2 * area + 3 * (high - low) / (high + low)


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
    columns = math.ceil((band.high - band.low) / spacing) + 2 * projection.MARGIN + 1
    return Grid(band.low - projection.MARGIN * spacing, spacing, -(-columns // multiple) * multiple)


def _nested_grids(band: Band, coarsest_recurrence_s: float, ratios: list[int]) -> list[Grid]:
    grids = [_top_grid(band, coarsest_recurrence_s * math.prod(ratios), ratios[0])]
    for ratio, multiple in zip(ratios, [*ratios[1:], 8], strict=True):
        fine, spacing = grids[-1], grids[-1].spacing * ratio
        columns = -(-(fine.columns // ratio + transfer.TAPS - 1) // multiple) * multiple
        grids.append(Grid(fine.first - (transfer.TAPS // 2 - 1) * spacing, spacing, columns))
    return grids


def check_size(plan: Plan, rows: int, band: Band, duration_s: float) -> None:
    packets, work = rows * plan.grids[0].columns, rows * plan.work
    for size, limit, unit in ((packets, MAX_PACKETS, "packets"), (work, MAX_WORK, "packet steps")):
        if size > limit:
            raise InputError(
                "sequence",
                f"a shot of {si(duration_s, 's')} on {si((band.high - band.low) / math.tau, 'Hz')} of line needs "
                f"{size:.3g} {unit}, and the limit is {limit:.3g}; shorten the shot, narrow the line, "
                "or set coupling_spread to 0",
                value=size,
                limit=limit,
            )
