"""The solver's time steps: long while the spins only precess, short while a field turns them."""

import math
from typing import NamedTuple

import numpy as np

from pulses.arrays import Complexes, Floats, Ints
from pulses.chain.drive import Drive
from pulses.errors import InputError, si
from pulses.limits import MAX_STEPS
from pulses.solver.cavity import empty_field
from pulses.solver.couplings import coupling_range
from pulses.solver.ensemble import rate_of
from pulses.solver.planning.band import Band
from pulses.spec.rig import Rig

# Radians per step. Together they keep SNR within about 2e-4 of its converged value.
_FASTEST_PRECESSION = 2.7
_TYPICAL_PRECESSION = 0.25
_DRIVEN_PRECESSION = 0.1
_NUTATION = 0.1
_EXCHANGE = 0.03
_KERR_PHASE = 0.05


class Schedule(NamedTuple):
    """Node k is at `times[k]`. An ideal pulse is a step of no length."""

    times: Floats
    steps: Floats
    """From each node to the next. Equal steps are equal to the bit, so that their tables are reused."""
    empty: Complexes
    """The empty resonator's field."""
    before: Complexes
    after: Complexes
    """Its integral over the half step on either side of the node."""
    turns: Complexes
    """The ideal rotation that follows the node."""
    onset: int
    """The node at which the first pulse begins. The initial polarisation is that of this moment."""
    cut_node: int = -1
    cut_s: float = 0.0
    """Time in which the spins only recover, after that node."""


def quiet_step(rig: Rig, band: Band, duration_s: float) -> float:
    """The longest step, which serves wherever the drive's field is weak."""
    fastest = max(-band.low, band.high, abs(rig.resonator.decay.imag))
    purcell = 4 * coupling_range(rig.spins)[1] ** 2 / rig.resonator.kappa
    rate = max(
        fastest / _FASTEST_PRECESSION,
        (band.typical_offset + min(rate_of(rig.spins.t2_s), 1e3 / duration_s)) / _TYPICAL_PRECESSION,
        (band.collective_coupling + abs(band.far_pull) + purcell) / _EXCHANGE,
        256 / duration_s,
    )
    return 1 / rate


def plan_steps(rig: Rig, drive: Drive, band: Band, longest: float, marks_s: Floats, accuracy: float) -> Schedule:
    """Steps over the whole drive, with a node at every mark. `accuracy` above 1 shortens them."""
    edges = _edges(rig, drive, marks_s, longest)
    spans = np.diff(edges)
    cell_starts, cells = _divide(edges[:-1], spans, np.ceil(spans / longest - 1e-9), drive)
    starts, steps = _divide(cell_starts, cells, _parts(rig, drive, band, cell_starts, cells, accuracy), drive)
    times, steps = np.append(starts, edges[-1]), np.append(steps, 0.0)
    turns = np.zeros(len(times), complex)
    if drive.turns:
        where = node_at(times, np.array([turn.time_s for turn in drive.turns]))
        turns = np.insert(turns, where, [turn.rotation for turn in drive.turns])
        times, steps = np.insert(times, where, times[where]), np.insert(steps, where, 0.0)
    halves = empty_field(rig.resonator, drive, np.column_stack([times, times + steps / 2]).ravel())
    empty, before, after = halves.field[::2].copy(), halves.area[::2].copy(), halves.area[1::2].copy()
    return Schedule(times, steps, empty, before, after, turns, int(node_at(times, np.array([drive.onset_s]))[0]))


def node_at(times: Floats, wanted_s: Floats) -> Ints:
    """The first node at each of the wanted times, which the schedule holds up to rounding."""
    return np.asarray(np.searchsorted(times[:-1], wanted_s - 1e-13 * times[-1]), np.int64)


def _edges(rig: Rig, drive: Drive, marks_s: Floats, longest: float) -> Floats:
    """Times that no step may straddle."""
    rate, kappa = drive.sample_rate_hz, rig.resonator.kappa
    ends = np.concatenate([(drive.starts + drive.lengths) / rate, [turn.time_s for turn in drive.turns]])
    edges = [np.array([0.0, drive.duration_s]), marks_s, drive.starts / rate, ends]
    if kappa * longest > 1:  # the ring-down is over within a step, so give it steps of its own
        edges.append((ends[:, None] + np.array([0.5, 1, 2, 3, 4, 6, 9, 13, 18, 24, 32]) / kappa).ravel())
    ordered = np.unique(np.minimum(np.concatenate(edges), drive.duration_s))
    return ordered[np.diff(ordered, prepend=-1.0) > 1e-13 * drive.duration_s]


def _parts(rig: Rig, drive: Drive, band: Band, starts: Floats, cells: Floats, accuracy: float) -> Floats:
    """Into how many steps, a power of two, each cell must go for the field in it."""
    _, _, peak, travel = empty_field(rig.resonator, drive, starts + cells)
    strong = 0.1 * peak.max() or 1.0
    nutation = coupling_range(rig.spins)[1] * peak * cells
    # A step stands for its field by one kick. That errs in proportion to the square of the precession,
    # and to the change of the field times the precession or the nutation.
    precession = band.typical_offset * cells
    error = np.minimum(1, peak / strong) * precession**2
    error += travel / np.maximum(peak, strong) * (precession + 0.1 * nutation)
    kerr = abs(math.tau * rig.resonator.kerr_hz) * peak**2 / 4 * cells
    needed = np.maximum.reduce([nutation / _NUTATION, np.sqrt(error) / _DRIVEN_PRECESSION, kerr / _KERR_PHASE])
    return np.asarray(2.0 ** np.ceil(np.log2(np.maximum(1, needed * accuracy))), float)


def _divide(starts: Floats, lengths: Floats, parts: Floats, drive: Drive) -> tuple[Floats, Floats]:
    """Cut each interval into equal parts."""
    check_steps(float(np.maximum(parts, 1).sum()), drive.duration_s)
    counts = np.maximum(parts, 1).astype(np.int64)
    pieces = np.repeat(lengths / counts, counts)
    index = np.arange(len(pieces)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + index * pieces, pieces


def check_steps(steps: float, duration_s: float) -> None:
    if not steps <= MAX_STEPS:
        raise InputError(
            "sequence",
            f"a shot of {si(duration_s, 's')} on this rig needs {steps:.3g} time steps, and the limit is "
            f"{MAX_STEPS:.3g}; shorten it, or check the line's width, the spin count and the couplings",
            value=steps,
            limit=MAX_STEPS,
        )
