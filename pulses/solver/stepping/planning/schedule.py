"""The solver's time steps: long while the spins only precess, short while a field turns them."""

import math

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.chain.drive import Drive
from pulses.errors import InputError, si
from pulses.limits import MAX_STEPS
from pulses.solver.stepping.kernels.inputs import Schedule
from pulses.solver.system.band import Band
from pulses.solver.system.cavity import empty_field
from pulses.solver.system.couplings import coupling_range
from pulses.solver.system.ensemble import peak_purcell_rate
from pulses.solver.system.solution import SAME_TIME, node_at
from pulses.spec.rig import Rig

# The most radians that each motion may make in a step. Together they keep the SNR within about 2e-4 of its limit.
_TYPICAL_PRECESSION = 0.25
"""Of the packets that carry the echo, so that a spline through the nodes follows the echo."""
_DRIVEN_PRECESSION = 0.1
"""Of the same packets while a strong field turns them, since the two motions do not commute."""
_NUTATION = 0.1
"""Of the spins with the strongest coupling, about the field."""
_EXCHANGE = 0.03
"""Of the exchange of energy between the spins and the resonator, whose errors add up over the whole shot."""
_KERR_PHASE = 0.05

_FEWEST_STEPS = 256
"""Of any shot, so that its plot is smooth."""
_MOST_LIFETIMES = 1e3
"""A shot of more T2 than this has no echo left, so a still shorter T2 earns no shorter steps."""
_STRONG = 0.1
"""A field over this share of the shot's strongest counts in full towards the error of a step."""
_TWIST = 0.1
"""The nutation counts this much less than the precession in that error, since a kick is of fourth order in it."""
_RING_DOWN = np.array([0.5, 1, 2, 3, 4, 6, 9, 13, 18, 24, 32])
"""The nodes after a pulse in units of 1/κ, where the whole ring-down would otherwise fall within a step."""


def quiet_step(rig: Rig, band: Band, duration_s: float) -> float:
    """The longest step in s, which serves wherever the drive's field is weak."""
    dephasing = min(model.rate_of(rig.spins.t2_s), _MOST_LIFETIMES / duration_s)
    rate = max(
        band.fewest_steps_per_s(rig),
        (band.typical_offset + dephasing) / _TYPICAL_PRECESSION,
        (band.collective_coupling + abs(band.far_pull) + peak_purcell_rate(rig)) / _EXCHANGE,
        _FEWEST_STEPS / duration_s,
    )
    return 1 / rate


def plan_steps(rig: Rig, drive: Drive, band: Band, longest: float, marks_s: Floats, accuracy: float) -> Schedule:
    """The time steps over the whole drive.

    Args:
        rig: Gives the resonator and the couplings.
        drive: What reaches the resonator.
        band: The spins that are stepped.
        longest: The step in s where the field is weak.
        marks_s: Times that must be nodes.
        accuracy: Above 1, it shortens the steps under a strong field.

    Raises:
        InputError: There would be too many steps.
    """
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


def _edges(rig: Rig, drive: Drive, marks_s: Floats, longest: float) -> Floats:
    """Times that no step may straddle."""
    rate, kappa = drive.sample_rate_hz, rig.resonator.kappa
    ends = np.concatenate([(drive.starts + drive.lengths) / rate, [turn.time_s for turn in drive.turns]])
    edges = [np.array([0.0, drive.duration_s]), marks_s, drive.starts / rate, ends]
    if kappa * longest > 1:
        edges.append((ends[:, None] + _RING_DOWN / kappa).ravel())
    ordered = np.unique(np.minimum(np.concatenate(edges), drive.duration_s))
    return ordered[np.diff(ordered, prepend=-1.0) > SAME_TIME * drive.duration_s]


def _parts(rig: Rig, drive: Drive, band: Band, starts: Floats, cells: Floats, accuracy: float) -> Floats:
    """Into how many steps, a power of two, each cell must go for the field in it."""
    _, _, peak, travel = empty_field(rig.resonator, drive, starts + cells)
    strong = _STRONG * peak.max() or 1.0
    nutation = coupling_range(rig.spins)[1] * peak * cells
    # A step stands for its field by one kick. That errs in proportion to the square of the precession,
    # and to the change of the field times the precession or the nutation.
    precession = band.typical_offset * cells
    error = np.minimum(1, peak / strong) * precession**2
    error += travel / np.maximum(peak, strong) * (precession + _TWIST * nutation)
    kerr = model.kerr_shift(abs(math.tau * rig.resonator.kerr_hz), peak) * cells
    needed = np.maximum.reduce([nutation / _NUTATION, np.sqrt(error) / _DRIVEN_PRECESSION, kerr / _KERR_PHASE])
    return np.asarray(2.0 ** np.ceil(np.log2(np.maximum(1, needed * accuracy))), float)


def _divide(starts: Floats, lengths: Floats, parts: Floats, drive: Drive) -> tuple[Floats, Floats]:
    """Cut each interval into so many equal parts, and return the start and the length of each."""
    check_steps(float(np.maximum(parts, 1).sum()), drive.duration_s)
    counts = np.maximum(parts, 1).astype(np.int64)
    pieces = np.repeat(lengths / counts, counts)
    index = np.arange(len(pieces)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + index * pieces, pieces


def check_steps(steps: float, duration_s: float) -> None:
    """Raise `InputError` if a shot of that length needs more steps than the limit."""
    if not steps <= MAX_STEPS:
        raise InputError(
            "sequence",
            f"a shot of {si(duration_s, 's')} on this rig needs {steps:.3g} time steps, and the limit is "
            f"{MAX_STEPS:.3g}; shorten it, or check the line's width, the spin count and the couplings",
            value=steps,
            limit=MAX_STEPS,
        )
