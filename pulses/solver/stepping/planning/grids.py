"""The choice of packets: how many couplings, how many offsets, and whether to nest."""

import math
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Floats, Ints
from pulses.chain.drive import Drive
from pulses.errors import InputError, si
from pulses.limits import MAX_PACKETS, MAX_WORK
from pulses.solver.stepping.kernels import transfer
from pulses.solver.stepping.kernels.inputs import Schedule
from pulses.solver.stepping.planning import projection
from pulses.solver.stepping.planning.band import Band
from pulses.solver.system.couplings import coupling_range, distinct_couplings, nodes_for
from pulses.solver.system.task import Method, Task
from pulses.spec.rig import Rig

_VECTOR = 8
"""The columns of a stepped grid are a multiple of this, so that the inner loops have no scalar remainder."""
_STEADY_MARGIN = projection.MARGIN * 3 // 2 + 2
"""Columns beyond the band. The line is filtered onto a grid at least twice as fine, and again from there to this."""
_DIRECT_SLICE = 2048
"""Steps between two reports of progress."""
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

_COUPLING_ERROR = 2e-4
"""Of the sum over the couplings. It matches the error of the time steps."""
_MIXING_ERROR = 1e-6
"""Of a slice's propagators when they are interpolated between couplings. It adds up over the slices."""
_WORTH_MIXING = 0.8
"""A coarser level gets couplings of its own only if they are fewer than this share."""
_NEARLY_A_TURN = 0.9 * math.tau
_MOST_EXCESS = 4.0
"""Radians beyond that. Further turns add more peaks, but the offsets smear them out."""
_HARMONICS, _MOST_HARMONICS = 4.0, 16.0
"""With these, Hahn echoes and trains with spreads up to 0.9 came within 1e-3 of three times as many couplings."""
_FIRST_ROWS = 7
"""Where the couplings are found by trial, the first try. It serves a Hahn echo with any spread."""
_AFFORDABLE_PACKETS = 16e6
"""About 0.5 GB. Within this and the next, the number of couplings that is sure to be enough is used at once."""
_AFFORDABLE_WORK = 1e11
"""Packet steps: about a minute."""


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
    work: float
    """The cost for each coupling, in direct steps of one packet."""
    subject: str
    """The shot and its band in words, for a refusal."""

    @property
    def method(self) -> Method:
        """Whether the grids nest."""
        return "nested" if self.ratios else "direct"

    def bounds(self, times: Floats) -> Ints:
        """The nodes that divide the shot into slices, each of which is one call of the stepper."""
        if not self.ratios:
            return np.append(np.arange(0, len(times) - 1, _DIRECT_SLICE), len(times) - 1)
        return np.unique(np.append(np.searchsorted(times, np.arange(0, times[-1], self.slice_s)), len(times) - 1))


def plan_offsets(rig: Rig, band: Band, task: Task, duration_s: float, longest_step_s: float, steps: float) -> Plan:
    """The cheaper of the direct and the nested plan for a shot of so many steps, unless the task names one."""
    recurrence = projection.OVERSAMPLING * (duration_s + band.memory_s)
    top = _top_grid(band, recurrence, _VECTOR)
    subject = f"a shot of {si(duration_s, 's')} on {si((band.high - band.low) / math.tau, 'Hz')} of line"
    direct = Plan([top], [], duration_s, top.columns * steps, subject)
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
    nested = Plan(grids, ratios, slice_s, work, subject)
    return nested if task.method == "nested" or (task.method is None and work < direct.work) else direct


def fewest_rows(rig: Rig, drive: Drive) -> int:
    """About the least that `row_counts` will ask for, known before the steps are: a train tries 10, an echo 5."""
    return min(distinct_couplings(rig.spins), 10 if len(drive.starts) > 100 else 5)


def row_counts(rig: Rig, schedules: list[Schedule], plan: Plan, accuracy: float, lasting: float) -> list[int]:
    """Numbers of couplings to try in turn, until two agree. The last is enough whatever the pulses do.

    Couplings dephase under the drive as offsets do in time, so that number follows the total nutation. It is
    the only one tried unless it is very costly. A train that corrects its own errors, as CPMG does, gets its
    echoes' sizes right with far fewer, but only trying shows that.

    The share `lasting` of a disturbance outlasts a period, so that the nutation of earlier shots counts too.
    """
    area = max(float(np.abs(schedule.before + schedule.after).sum()) for schedule in schedules)
    area += _remembered_area(coupling_range(rig.spins)[1], area, lasting)
    enough = min(nodes_for(_phase_spread(rig, area), _COUPLING_ERROR / accuracy**4), distinct_couplings(rig.spins))
    if enough * plan.grids[0].columns <= _AFFORDABLE_PACKETS and enough * plan.work <= _AFFORDABLE_WORK:
        return [enough]
    counts = [_FIRST_ROWS]
    while sum(counts) < enough:
        counts.append(counts[-1] * 3 // 2)
    return [*counts[:-1], enough] if len(counts) > 2 else [enough]


def _remembered_area(strongest: float, area: float, lasting: float) -> float:
    """The further area ∫|E| dt that the couplings must resolve in the steady state.

    A spin that a shot turns by 360° is not saturated. That makes a peak against g, which is √(1 − lasting) wide.
    """
    excess = min(max(0.0, strongest * area - _NEARLY_A_TURN), _MOST_EXCESS)
    return excess / strongest * min(_MOST_HARMONICS, _HARMONICS * lasting / math.sqrt(1 - lasting + 1e-9))


def level_couplings(rig: Rig, band: Band, schedule: Schedule, plan: Plan, couplings: Floats) -> list[Floats]:
    """The couplings of each nested grid in rad/s, beginning with the sample's own `couplings`.

    Within a short slice the spins nutate little, so a few Chebyshev points can stand for all the couplings.
    """
    levels, (low, high) = [couplings], coupling_range(rig.spins)
    areas = np.add.reduceat(np.abs(schedule.before + schedule.after), plan.bounds(schedule.times)[:-1])
    for level in range(len(plan.ratios)):
        span = math.prod(plan.ratios[level + 1 :])
        area = float(np.add.reduceat(areas, np.arange(0, len(areas), span)).max())
        count = 2 * nodes_for(_phase_spread(rig, area + band.strongest_echo * span * plan.slice_s), _MIXING_ERROR)
        fewer = (high + low) / 2 - (high - low) / 2 * np.cos(np.linspace(0, np.pi, count))
        levels.append(fewer if count < _WORTH_MIXING * len(levels[-1]) else levels[-1])
    return levels


def _phase_spread(rig: Rig, area: float) -> float:
    """By how many radians the outermost coupling nutates more than the middle one under a field of area ∫|E| dt.

    The second term allows for the weights, which go as up to g³: one power from the emission, two from Purcell.
    """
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


def check_size(plan: Plan, rows: int) -> None:
    """Raise `InputError` if the plan with so many couplings is over the limit on packets or on work."""
    packets, work = rows * plan.grids[0].columns, rows * plan.work
    for size, limit, unit in ((packets, MAX_PACKETS, "packets"), (work, MAX_WORK, "packet steps")):
        if size > limit:
            raise InputError(
                "sequence",
                f"{plan.subject} needs {size:.3g} {unit}, and the limit is {limit:.3g}; "
                "shorten the shot, narrow the line, or set coupling_spread to 0",
                value=size,
                limit=limit,
            )
