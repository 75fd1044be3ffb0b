"""The choice of packets: how many couplings, how many offsets, and whether to nest."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pulses.arrays import Floats, Ints
from pulses.errors import InputError, si
from pulses.limits import MAX_PACKETS, MAX_WORK
from pulses.solver import nesting, projection
from pulses.solver.band import Band
from pulses.solver.couplings import coupling_nodes, coupling_range, distinct_couplings, nodes_for
from pulses.solver.schedule import Schedule
from pulses.spec.rig import Rig

Method = Literal["direct", "nested"]

_RESONATOR_MEMORY = 24
"""In 1/κ. The initial polarisation varies across the resonator, which acts like that much more time."""
_FIRST_ROWS = 7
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


@dataclass(frozen=True, eq=False)
class Plan:
    """`grids` go from the sample's own to the one that is stepped; there is one unless they nest."""

    couplings: Floats
    shares: Floats
    grids: list[Grid]
    ratios: list[int]
    bounds: Ints
    """The nodes between which the stepper runs."""


def plan_packets(rig: Rig, band: Band, schedule: Schedule, relaxation: bool, rows: int, method: Method | None) -> Plan:
    """The cheaper of the direct and the nested plan, unless `method` names one."""
    duration, steps = float(schedule.times[-1]), len(schedule.times)
    recurrence = projection.OVERSAMPLING * (duration + _RESONATOR_MEMORY / rig.resonator.kappa)
    grids, ratios = [_top_grid(band, recurrence, 8)], []
    bounds = np.append(np.arange(0, steps - 1, 2048), steps - 1)
    work = float(grids[0].columns * steps)
    slice_s = _shortest_slice(rig, schedule, relaxation)
    nested_ratios = _ratios(recurrence / (nesting.OVERSAMPLING * slice_s))
    nested = _nested_grids(band, nesting.OVERSAMPLING * slice_s, nested_ratios)
    nested_work = _NESTED_STEP_COST * nested[-1].columns * steps
    for level, grid in enumerate(nested[:-1]):
        nested_work += _NESTED_SLICE_COST * grid.columns * duration / slice_s / math.prod(nested_ratios[level + 1 :])
    if method == "nested" or (method is None and nested_work < work):
        grids, ratios, work = nested, nested_ratios, nested_work
        ends = np.searchsorted(schedule.times, np.arange(0, duration, slice_s))
        bounds = np.unique(np.append(ends, steps - 1))
    _check_size(rows * grids[0].columns, rows * work, band, duration)
    return Plan(*coupling_nodes(rig.spins, rows), grids, ratios, bounds)


def row_counts(rig: Rig, schedule: Schedule, accuracy: float) -> list[int]:
    """Numbers of couplings to try in turn, until two agree. The last is enough whatever the pulses do.

    Couplings dephase under the drive as offsets do in time, so the last follows the total nutation. A train
    that corrects its own errors, as CPMG does, needs far fewer, but only trying shows that.
    """
    low, high = coupling_range(rig.spins)
    area = float(np.abs(schedule.before + schedule.after).sum())
    enough = nodes_for((high - low) / 2 * area + 3 * (high - low) / (high + low), 2e-4 / accuracy**4)
    enough = min(enough, distinct_couplings(rig.spins))
    counts = [_FIRST_ROWS]
    while sum(counts) < enough and accuracy <= 1:
        counts.append(counts[-1] * 3 // 2)
    return [*counts[:-1], enough] if len(counts) > 2 else [enough]


def _shortest_slice(rig: Rig, schedule: Schedule, relaxation: bool) -> float:
    """Long enough to end near a node, and for its grid to resolve the Purcell rate's peak."""
    kappa = rig.resonator.kappa
    purcell_loss = min(1.0, 4 * coupling_range(rig.spins)[1] ** 2 / kappa * float(schedule.times[-1]))
    resolving = math.log(max(1.0, purcell_loss / 1e-5)) / kappa if relaxation else 0.0
    return max(48 * float(schedule.steps.max()), resolving)


def _ratios(refinement: float) -> list[int]:
    """As few whole factors as will do, of nearly equal size, whose product reaches `refinement`."""
    levels = max(1, math.ceil(math.log(refinement, nesting.MAX_RATIO)))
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
        columns = -(-nesting.coarse_columns(fine.columns, ratio) // multiple) * multiple
        grids.append(Grid(fine.first - (nesting.TAPS // 2 - 1) * spacing, spacing, columns))
    return grids


def _check_size(packets: int, work: float, band: Band, duration_s: float) -> None:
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
