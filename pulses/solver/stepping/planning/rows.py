"""The choice of couplings. Each is one row of packets."""

import math

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.solver.stepping.kernels.inputs import Schedule
from pulses.solver.stepping.planning.band import Band
from pulses.solver.stepping.planning.grids import Plan
from pulses.solver.stepping.planning.size import packet_bytes
from pulses.solver.system.couplings import coupling_range, distinct_couplings, nodes_for
from pulses.solver.system.ensemble import recovery_rate
from pulses.spec.rig import Rig

_COUPLING_ERROR = 2e-4
"""Of the sum over the couplings. It matches the error of the time steps."""
_MIXING_ERROR = 1e-6
"""Of a slice's propagators when they are interpolated between couplings. It adds up over the slices."""
_WORTH_MIXING = 0.8
"""A coarser level gets couplings of its own only if they are fewer than this share."""
_NEARLY_A_TURN = 0.9 * math.tau
"""The nutation of the strongest coupling from which the steady state needs more couplings than one shot does."""
_MOST_EXCESS = 4.0
"""Radians beyond that. Further turns add more peaks, but the offsets smear them out."""
_HARMONICS = 4.0
_TRUSTED_NUTATION = 64.0
"""Radians. With these two, echoes and trains with spreads up to 0.9 came within 1e-3 of their limit."""
_CHECKS = (1, 1.5, 2.5, 4, 8)
"""Beyond that nutation, the multiples of the number of couplings that are tried."""
_CHECKED_WORK = 1e9
"""Packet steps: about a second. A larger shot has so many offsets and couplings that they smear out the peaks."""
_FIRST_ROWS = 7
"""Where the couplings are found by trial, the first try. It serves a Hahn echo with any spread."""
_AFFORDABLE_BYTES = 512e6
"""Of packets. Within this and the next, the number of couplings that is sure to be enough is used at once."""
_AFFORDABLE_WORK = 1e11
"""Packet steps: about a minute."""


def fewest_rows(rig: Rig, drive: Drive) -> int:
    """About the least that `row_counts` will ask for, known before the steps are: a train tries 10, an echo 5."""
    return min(distinct_couplings(rig.spins), 10 if len(drive.starts) > 100 else 5)


def row_counts(
    rig: Rig, band: Band, schedules: list[Schedule], plan: Plan, accuracy: float, rest_s: float
) -> tuple[list[int], bool]:
    """Numbers of couplings to try in turn until two agree, and whether the last is sure to be enough.

    Couplings dephase under the drive as offsets do in time, so the number that is enough follows the total nutation.
    It is the only one tried unless it is very costly. A train that corrects its own errors, as CPMG does, gets its
    echoes' sizes right with far fewer, but only trying shows that.

    In the steady state earlier shots count too, as far as the spins do not recover in the `rest_s` between them.
    Where they count for very much, larger numbers are tried as well.
    """
    area = max(float(np.abs(schedule.before + schedule.after).sum()) for schedule in schedules)
    remembered, distinct = _remembered(rig, band, area, rest_s) if band.steady else 0.0, distinct_couplings(rig.spins)
    area += min(remembered, _TRUSTED_NUTATION) / coupling_range(rig.spins)[1]
    enough = min(nodes_for(_phase_spread(rig, area), _COUPLING_ERROR / accuracy**4), distinct)
    if remembered > _TRUSTED_NUTATION and enough < distinct and enough * plan.work <= _CHECKED_WORK:
        counts = sorted({min(math.ceil(enough * factor), distinct) for factor in _CHECKS})
        return counts, counts[-1] == distinct
    size = enough * plan.grids[0].columns * packet_bytes(band.steady * len(schedules))
    if size <= _AFFORDABLE_BYTES and enough * plan.work <= _AFFORDABLE_WORK:
        return [enough], True
    counts = [_FIRST_ROWS]
    while sum(counts) < enough:
        counts.append(counts[-1] * 3 // 2)
    return [*counts[:-1], enough] if len(counts) > 2 else [enough], True


def _remembered(rig: Rig, band: Band, area: float, rest_s: float) -> float:
    """The further nutation of the strongest coupling, in radians, that must be resolved in the steady state.

    A spin that a shot turns by 360° is not saturated. That makes a peak against g, which is √(1 − R) wide,
    where R is the share of a disturbance that outlasts the rest.
    """
    weakest, strongest = coupling_range(rig.spins)
    rate = recovery_rate(rig, np.array([(weakest + strongest) / 2]), np.array([band.typical_offset])).item()
    regained = float(model.recovered(0.0, 1.0, rate, rest_s))
    excess = min(max(0.0, strongest * area - _NEARLY_A_TURN), _MOST_EXCESS)
    return excess * _HARMONICS * (1 - regained) / math.sqrt(regained + 1e-12)


def level_couplings(rig: Rig, band: Band, schedule: Schedule, plan: Plan, couplings: Floats) -> list[Floats]:
    """The couplings of each nested grid in rad/s, beginning with the sample's own `couplings`.

    Within a short slice the spins nutate little, so a few Chebyshev points can stand for all the couplings.
    """
    levels, (low, high) = [couplings], coupling_range(rig.spins)
    areas = np.add.reduceat(np.abs(schedule.before + schedule.after), plan.bounds(schedule.times, len(couplings))[:-1])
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
