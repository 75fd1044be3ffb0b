"""The kernels that step packets of spins, and the echo field, through time.

    dε/dt   = −(κ/2 − iδ) ε + iK (|E|²E − |E₀|²E₀)/4 + 2i Σ n g S,        E = E₀ + ε
    dS/dt   = (iΔ − 1/T2 − Γp/2) S − i g E S_z
    dS_z/dt = g Im(conj(E) S) − (1/T1 + Γp) (S_z + p_th/2)

E₀ is the empty resonator's field and ε the echo field. The splitting is symmetric. At each node the field
turns the spins by its integral, an exact rotation. Between nodes they precess, relax and feed ε, all exactly.

Packets lie in rows of one coupling and columns of evenly spaced offsets, so a rotation is worked out once
per row and the inner loop is seventeen multiply-adds. States are weighted by their spin number, n S.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from pulses.arrays import Bools, Complexes, Floats
from pulses.kernels import aligned, kernel, threaded_kernel
from pulses.solver.planning.schedule import Schedule
from pulses.solver.stepping.rotations import Matrix, kick, rotate, rotation, turn

_GENTLE = 5e-3
_SLOW = 5e-5
"""T1 and Purcell relaxation commute with precession. While kicks stay under `_GENTLE` radians they are saved
up, to at most this share, which keeps their per-packet rates out of the inner loop."""


class Packets(NamedTuple):
    """A grid of packets. Rates are in 1/s or rad/s."""

    couplings: Floats
    first_offset: float
    spacing: float
    purcell: Floats
    """Γp, with shape (rows, columns)."""
    fastest_recovery: float
    """The largest 1/T1 + Γp."""
    rate1: float
    rate2: float


class Cavity(NamedTuple):
    decay: complex
    kerr: float
    """K/4"""
    pull: Floats
    """Shift of the resonator by the spins outside the band, at each node."""
    fed: Bools
    """Whether the spins feed the field in the step after each node."""


class Record(NamedTuple):
    """What the stepper writes, at each node."""

    echo: Complexes
    wanted: Bools
    """Read, not written: where to fill `spin` and `source`."""
    spin: Floats
    """Σ n S, with shape (nodes, 3)."""
    source: Complexes
    """Σ n g S"""


@kernel
def _precession_table(packets: Packets, step: float, table: Floats) -> None:
    """exp((iΔ − 1/T2) · step) as two rows: each round doubles the columns that are done."""
    first = np.exp(complex(-packets.rate2, packets.first_offset) * step)
    table[0, 0], table[1, 0], done = first.real, first.imag, 1
    while done < table.shape[1]:
        shift = np.exp(1j * packets.spacing * step * done)
        real, imag = table[0, done : 2 * done], table[1, done : 2 * done]
        for j in range(len(real)):
            real[j] = table[0, j] * shift.real - table[1, j] * shift.imag
            imag[j] = table[0, j] * shift.imag + table[1, j] * shift.real
        done *= 2


@kernel
def _feed_table(packets: Packets, decay: complex, step: float, precession: Floats, feed: Floats) -> None:
    """What a freely precessing S = 1 adds to the field over a step, without the factor 2i g."""
    ring, loss = np.exp(-decay * step), decay.real - packets.rate2
    for j in range(feed.shape[1]):
        beat = decay.imag + packets.first_offset + j * packets.spacing
        real, imag, size = (
            precession[0, j] - ring.real,
            precession[1, j] - ring.imag,
            loss * loss + beat * beat,
        )
        short = size * step * step < 1e-10  # the quotient would cancel, and the trapezium is exact enough
        feed[0, j] = (precession[0, j] + ring.real) * step / 2 if short else (real * loss + imag * beat) / size
        feed[1, j] = (precession[1, j] + ring.imag) * step / 2 if short else (imag * loss - real * beat) / size


@kernel
def _sweep(r: Matrix, x: Floats, y: Floats, z: Floats, precession: Floats, feed: Floats) -> complex:
    """Kick a row and let it precess for a step. Returns what it feeds to the field."""
    real = imag = 0.0
    for j in range(len(x)):
        a, b, z[j] = rotate(r, x[j], y[j], z[j])
        real += feed[0, j] * a - feed[1, j] * b
        imag += feed[0, j] * b + feed[1, j] * a
        x[j] = precession[0, j] * a - precession[1, j] * b
        y[j] = precession[0, j] * b + precession[1, j] * a
    return complex(real, imag)


@kernel
def _sweep_unfed(r: Matrix, x: Floats, y: Floats, z: Floats, precession: Floats) -> None:
    for j in range(len(x)):
        a, b, z[j] = rotate(r, x[j], y[j], z[j])
        x[j] = precession[0, j] * a - precession[1, j] * b
        y[j] = precession[0, j] * b + precession[1, j] * a


@kernel
def _recover(packets: Packets, row: int, span: float, x: Floats, y: Floats, z: Floats, rest: Floats) -> None:
    """T1 and Purcell relaxation."""
    lattice, purcell = math.exp(-packets.rate1 * span), packets.purcell[row]
    if packets.fastest_recovery * span > 0.05:
        for j in range(len(x)):
            keep = math.exp(-purcell[j] * span / 2)
            x[j], y[j], z[j] = keep * x[j], keep * y[j], rest[j] + lattice * keep * keep * (z[j] - rest[j])
        return
    for j in range(len(x)):
        half = purcell[j] * span / 2
        keep = 1 - half * (1 - half / 2 * (1 - half / 3))
        x[j], y[j], z[j] = keep * x[j], keep * y[j], rest[j] + lattice * keep * keep * (z[j] - rest[j])


@kernel
def _time_to_recover(schedule: Schedule, node: int) -> float:
    span = schedule.steps[node] + (schedule.cut_s if node == schedule.cut_node else 0.0)
    return float(span) if node >= schedule.onset else 0.0


@kernel
def _recovery_due(packets: Packets, schedule: Schedule, node: int, saved: float, area: float, forced: bool) -> bool:
    strong = packets.couplings[-1] * area > _GENTLE or schedule.turns[node] != 0
    loss = saved * packets.fastest_recovery
    return loss > 0 and (forced or strong or loss > _SLOW)


@kernel
def _shift(cavity: Cavity, node: int, echo: complex, empty: complex, area: complex, span: float) -> complex:
    """The echo field after Kerr and the far spins have acted for half a step (midpoint rule)."""
    moved = echo
    for share in (0.5, 1.0):
        total = empty + moved
        change = cavity.pull[node] * (area + span * moved)
        if cavity.kerr != 0:
            change += cavity.kerr * span * (abs(total) ** 2 * total - abs(empty) ** 2 * empty)
        moved = echo + 1j * share * change
    return moved


@kernel
def _add_totals(record: Record, node: int, coupling: float, half_kick: Matrix, row: Floats) -> None:
    x = y = z = 0.0
    for j in range(row.shape[1]):
        x, y, z = x + row[0, j], y + row[1, j], z + row[2, j]
    x, y, z = rotate(half_kick, x, y, z)
    record.spin[node, 0] += x
    record.spin[node, 1] += y
    record.spin[node, 2] += z
    record.source[node] += coupling * complex(x, y)


@kernel
def _halves(schedule: Schedule, echo: Complexes, node: int, first: int, last: int) -> tuple[complex, complex]:
    """The whole field's integral on either side of a node, as far as it lies in the slice."""
    before = schedule.before[node] + echo[node] * schedule.steps[node - 1] / 2 if node > first else 0j
    after = schedule.after[node] + echo[node] * schedule.steps[node] / 2 if node < last else 0j
    return before, after


@kernel
def advance(
    packets: Packets, cavity: Cavity, schedule: Schedule, record: Record, first: int, last: int,
    state: Floats, rest: Floats,
) -> None:  # fmt: skip
    """Step `state` (rows, 3, columns) and the echo field from node `first` to node `last`.

    `rest` (rows, columns) is the n S_z to which the packets relax.
    """
    precession, feed = aligned((2, rest.shape[1])), aligned((2, rest.shape[1]))
    echo, tabled, ring, saved = record.echo[first], -1.0, 0j, 0.0
    for node in range(first, last + 1):
        step, empty, ideal = schedule.steps[node], schedule.empty[node], schedule.turns[node]
        if node > first:
            echo = _shift(cavity, node, echo, empty, schedule.before[node], schedule.steps[node - 1] / 2)
        record.echo[node] = echo
        before, after = _halves(schedule, record.echo, node, first, last)
        if node < last and step != tabled:
            tabled, ring = step, np.exp(-cavity.decay * step)
            _precession_table(packets, step, precession)
            _feed_table(packets, cavity.decay, step, precession, feed)
        wanted = record.wanted[node] and (node > first or node == 0)
        due = _recovery_due(packets, schedule, node, saved, abs(before) + abs(after), wanted or node == last)
        fed = 0j
        for row, coupling in enumerate(packets.couplings):
            x, y, z = state[row, 0], state[row, 1], state[row, 2]
            if due:
                _recover(packets, row, saved, x, y, z, rest[row])
            if wanted:
                _add_totals(record, node, coupling, kick(coupling, before, 0j), state[row])
            if node == last:
                turn(kick(coupling, before, after), x, y, z)
                continue
            fed += coupling * _sweep(kick(coupling, before, after), x, y, z, precession, feed)
            if ideal != 0:
                turn(rotation(ideal.real, ideal.imag, 0.0), x, y, z)
        saved = (0.0 if due else saved) + _time_to_recover(schedule, node)
        if node < last:
            echo = ring * _shift(cavity, node, echo, empty, schedule.after[node], step / 2)
            if cavity.fed[node]:
                echo += 2j * fed


@kernel
def _propagate(
    packets: Packets, schedule: Schedule, echo: Complexes, first: int, last: int, row: int, axes: range,
    maps: Floats,
) -> None:  # fmt: skip
    precession, rests, tabled, saved = aligned((2, maps.shape[2])), aligned((2, maps.shape[2])), -1.0, 0.0
    rests[1] = 1.0
    for axis in axes:
        for component in range(3):
            maps[axis, component] = 1.0 if axis == component else 0.0
    for node in range(first, last + 1):
        step, ideal = schedule.steps[node], schedule.turns[node]
        if node < last and step != tabled:
            tabled = step
            _precession_table(packets, step, precession)
        before, after = _halves(schedule, echo, node, first, last)
        due = _recovery_due(packets, schedule, node, saved, abs(before) + abs(after), node == last)
        matrix = kick(packets.couplings[row], before, after)
        for axis in axes:
            x, y, z = maps[axis, 0], maps[axis, 1], maps[axis, 2]
            if due:
                _recover(packets, row, saved, x, y, z, rests[axis // 3])
            if node == last:
                turn(matrix, x, y, z)
                continue
            _sweep_unfed(matrix, x, y, z, precession)
            if ideal != 0:
                turn(rotation(ideal.real, ideal.imag, 0.0), x, y, z)
        saved = (0.0 if due else saved) + _time_to_recover(schedule, node)


@threaded_kernel
def propagators(packets: Packets, schedule: Schedule, echo: Complexes, first: int, last: int, maps: Floats) -> None:
    """What the now known field does to any packet between two nodes.

    `maps` (rows, 4, 3, columns) gets the images of x, y and z, and the recovery per unit of `rest`.
    """
    for task in prange(2 * len(maps)):
        row, axis = int(np.int64(task) // 2), int(np.int64(task) % 2 * 2)
        _propagate(packets, schedule, echo, first, last, row, range(axis, axis + 2), maps[row])
