"""The choice of couplings. Each is one row of packets."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from pulses import model
from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.solver.stepping.kernels.inputs import Schedule
from pulses.solver.stepping.planning.grids import Plan
from pulses.solver.stepping.planning.size import packet_bytes
from pulses.solver.system.band import Band
from pulses.solver.system.cavity import empty_field
from pulses.solver.system.couplings import COUPLING_ERROR, coupling_range, couplings_for, distinct_couplings
from pulses.solver.system.ensemble import recovery_rate
from pulses.spec.rig import Rig

_MIXING_ERROR = 1e-6
"""Of a slice's propagators when they are interpolated between couplings. It adds up over the slices."""
_MIXING_ERROR_PER_STEP = 5e-3
"""Divided by the number of steps, it bounds that error too. So the sum stays under 1e-4 in a shot of any length."""
_PURCELL_SPREAD = 6.0
"""The decay exp(−Γp t x²) is no harder to interpolate than a nutation whose square is this times Γp t."""
_FEWEST_POINTS = 4
"""About the least that a slice needs."""
_STEPS_PER_TRANSFER = 45
"""Carrying a row to the coarsest grid and back takes as long as so many of its steps there."""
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
"""Packet steps: about half a second. A larger shot has so many offsets and couplings that they smear out the peaks."""
_FIRST_ROWS = 7
"""Where the couplings are found by trial, the first try. It serves a Hahn echo with any spread."""
_USUAL_TRIES = 7 + 10 + 15
"""The couplings of the three tries that a CPMG train usually takes."""
_AFFORDABLE_BYTES = 420e6
"""Of packets. Within this and the next, the number of couplings that is sure to be enough is used at once."""
_AFFORDABLE_WORK = 1e11
"""Packet steps: about half a minute."""


def fewest_rows(rig: Rig, band: Band, drive: Drive, rest_s: float) -> int:
    """The least that `row_counts` will ask for by its second try, known before the steps are."""
    edges_s = np.append(drive.starts / drive.sample_rate_hz, drive.duration_s)
    area = float(np.abs(empty_field(rig.resonator, drive, edges_s).area).sum())
    return min(_enough(rig, band, area, rest_s, 1.0)[0], _FIRST_ROWS * 3 // 2)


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
    (enough, remembered), distinct = _enough(rig, band, area, rest_s, accuracy), distinct_couplings(rig.spins)
    if remembered > _TRUSTED_NUTATION and enough < distinct and enough * plan.work <= _CHECKED_WORK:
        counts = sorted({min(math.ceil(enough * factor), distinct) for factor in _CHECKS})
        return counts, counts[-1] == distinct
    if _is_affordable(plan, enough, band.steady * len(schedules)):
        return [enough], True
    counts = [_FIRST_ROWS]
    while sum(counts) < enough:
        counts.append(counts[-1] * 3 // 2)
    return [*counts[:-1], enough] if len(counts) > 2 else [enough], True


def likely_rows(rig: Rig, band: Band, plan: Plan, area: float, rest_s: float, steady_shots: int) -> int:
    """About how many couplings all the tries of `row_counts` take together, for a shot with this ∫|E| dt in s."""
    enough = _enough(rig, band, area, rest_s, 1.0)[0]
    return enough if _is_affordable(plan, enough, steady_shots) else min(enough, _USUAL_TRIES)


def _is_affordable(plan: Plan, rows: int, steady_shots: int) -> bool:
    size = rows * plan.grids[0].columns * packet_bytes(steady_shots)
    return size <= _AFFORDABLE_BYTES and rows * plan.work <= _AFFORDABLE_WORK


def _enough(rig: Rig, band: Band, area: float, rest_s: float, accuracy: float) -> tuple[int, float]:
    """The number of couplings that resolves a shot with this ∫|E| dt, and the nutation that earlier shots add."""
    remembered = _remembered(rig, band, area, rest_s) if band.steady else 0.0
    area += min(remembered, _TRUSTED_NUTATION) / coupling_range(rig.spins)[1]
    return couplings_for(rig.spins, area, COUPLING_ERROR / accuracy**4), remembered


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


class SliceRows:
    """The couplings of each nested slice. It turns the spins little, so a few Chebyshev points can stand for all.

    With n points, exp(i a x) is interpolated over −1 ≤ x ≤ 1 to 4 (a/2)ⁿ / n!. One more serves the g of the emission.
    """

    def __init__(self, rig: Rig, band: Band, schedule: Schedule, purcell: float, most: int) -> None:
        """`purcell` is the largest Purcell rate that acts, in 1/s, and `most` the number of the sample's couplings."""
        self._low, self._high = coupling_range(rig.spins)
        half = (self._high - self._low) / 2
        areas = np.abs(schedule.before) + np.abs(schedule.after) + band.strongest_echo * schedule.steps
        self._nutations = np.append(0, np.cumsum(half * areas))
        spans = schedule.steps + schedule.cut_s * (np.arange(len(areas)) == schedule.cut_node)
        self._losses = np.append(0, np.cumsum(_PURCELL_SPREAD * purcell * spans)) * (half / self._high) ** 2
        points = np.arange(1, most + 1)
        error = min(_MIXING_ERROR, _MIXING_ERROR_PER_STEP / len(areas))
        self._reaches = (2 * np.exp((math.log(error / 4) + gammaln(points + 1)) / points)).tolist()

    def couplings(self, first: int, last: int, finer: Floats) -> Floats:
        """Fewer Chebyshev points that can stand for the `finer` couplings between two nodes, or else those."""
        count = self._count(first, last)
        return _chebyshev(self._low, self._high, count) if count <= _WORTH_MIXING * len(finer) else finer

    def cuts(self, first: int, last: int, rows: int) -> list[int]:
        """The nodes at which to begin a slice. It is halved wherever the couplings that this saves pay for it."""
        return self._cheapest(first, last, rows)[1]

    def _cheapest(self, first: int, last: int, rows: int) -> tuple[float, list[int]]:
        count, middle = min(rows, self._count(first, last)), (first + last) // 2
        whole = count * (last - first) + _STEPS_PER_TRANSFER * rows
        if (count - _FEWEST_POINTS) * (last - first) <= _STEPS_PER_TRANSFER * rows:
            return whole, [first]
        (early, before), (late, after) = self._cheapest(first, middle, rows), self._cheapest(middle, last, rows)
        return min((whole, [first]), (early + late, before + after))

    def _count(self, first: int, last: int) -> int:
        spread = (
            self._nutations[last + 1] - self._nutations[first] + math.sqrt(self._losses[last] - self._losses[first])
        )
        return bisect_left(self._reaches, float(spread)) + 2


@lru_cache(maxsize=256)
def _chebyshev(low: float, high: float, count: int) -> Floats:
    return (high + low) / 2 - (high - low) / 2 * np.cos(np.linspace(0, np.pi, count))
