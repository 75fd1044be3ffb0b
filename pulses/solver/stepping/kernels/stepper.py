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

import numpy as np
from numba import prange

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.kernels import aligned, kernel, threaded_kernel
from pulses.model import Matrix, rotate, rotation
from pulses.solver.stepping.kernels.inputs import Cavity, Course, Packets, Record, Schedule

UNMOVED = np.eye(4, 3)[:, :, None]
"""The propagators of no time at all, as `propagators` lays them out."""
_GENTLE = 5e-3
"""Radians. T1 and Purcell relaxation commute with precession, and nearly so with kicks under this. They are then
saved up over many steps, which keeps their rates, one for each packet, out of the inner loop."""
_SLOW = 5e-5
"""The largest share of a spin's relaxation that is saved up."""
_SERIES_BELOW = 0.05
"""Where rate × time is under this, four terms of the series replace exp, which does not vectorise."""
_CANCELS_BELOW = 1e-10
"""Where |rate × step|² is under this, the feed's closed form loses its digits and the trapezium rule is exact."""


@kernel
def _kick(coupling: float, before: complex, after: complex) -> Matrix:
    """The rotation by a field with the integrals A and B before and after a node, to fourth order (Magnus).

    Its vector is (g Re(A + B), g Im(A + B), (2/3) g² Im(A conj B)).
    """
    area, twist = before + after, (after.conjugate() * before).imag
    return rotation(coupling * area.real, coupling * area.imag, coupling * coupling * twist * 2 / 3)


@kernel
def _turn(r: Matrix, x: Floats, y: Floats, z: Floats) -> None:
    """S ← r S for a row of packets."""
    for j in range(len(x)):
        x[j], y[j], z[j] = rotate(r, x[j], y[j], z[j])


@kernel
def _precession_table(packets: Packets, step: float, table: Floats) -> None:
    """The real and imaginary part of exp((iΔ − 1/T2) · step) for each column. Each round doubles those done."""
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
    """What a freely precessing S = 1 adds to the field over a step h, without the factor 2i g.

    With s = iΔ − 1/T2, that is ∫ exp(s t) exp(−decay (h − t)) dt = (exp(s h) − exp(−decay h)) / (s + decay).
    """
    ring, loss = model.ring_down(decay, step), decay.real - packets.rate2
    for j in range(feed.shape[1]):
        beat = decay.imag + packets.first_offset + j * packets.spacing
        real, imag = precession[0, j] - ring.real, precession[1, j] - ring.imag
        size = loss * loss + beat * beat
        short = size * step * step < _CANCELS_BELOW
        feed[0, j] = (precession[0, j] + ring.real) * step / 2 if short else (real * loss + imag * beat) / size
        feed[1, j] = (precession[1, j] + ring.imag) * step / 2 if short else (imag * loss - real * beat) / size


@kernel
def _sweep(r: Matrix, x: Floats, y: Floats, z: Floats, precession: Floats, feed: Floats) -> complex:
    """Kick a row and let it precess for a step: S ← precession · (r S). Returns Σ feed · (r S)."""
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
    """`_sweep` for packets that do not feed the field."""
    for j in range(len(x)):
        a, b, z[j] = rotate(r, x[j], y[j], z[j])
        x[j] = precession[0, j] * a - precession[1, j] * b
        y[j] = precession[0, j] * b + precession[1, j] * a


@kernel
def _recover(packets: Packets, row: int, span: float, x: Floats, y: Floats, z: Floats, rest: Floats) -> None:
    """T1 and Purcell relaxation over a span t: `model.recovered` and `model.dephasing_rate`, written to vectorise.

    S ← exp(−Γp t/2) S, and S_z ← rest + exp(−(1/T1 + Γp) t) (S_z − rest).
    """
    lattice, purcell = math.exp(-packets.rate1 * span), packets.purcell[row]
    if packets.fastest_recovery * span > _SERIES_BELOW:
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
    """The time in s for which the spins relax after a node."""
    span = schedule.steps[node] + (schedule.cut_s if node == schedule.cut_node else 0.0)
    return float(span) if node >= schedule.onset else 0.0


@kernel
def _dephase_in_cut(packets: Packets, schedule: Schedule, x: Floats, y: Floats) -> None:
    """S ← exp(−t/T2) S over the time t that was cut out of a long wait."""
    keep = math.exp(-packets.rate2 * schedule.cut_s)
    for j in range(len(x)):
        x[j], y[j] = keep * x[j], keep * y[j]


@kernel
def _recovery_due(packets: Packets, schedule: Schedule, node: int, saved: float, area: float, forced: bool) -> bool:
    """Whether the `saved` time of relaxation must be spent before a kick by a field with this area."""
    strong = packets.couplings[-1] * area > _GENTLE or schedule.turns[node] != 0
    loss = saved * packets.fastest_recovery
    return loss > 0 and (forced or strong or loss > _SLOW)


@kernel
def _shift(cavity: Cavity, node: int, echo: complex, empty: complex, area: complex, span: float) -> complex:
    """The echo field after Kerr and the far spins have acted for a span of half a step (midpoint rule).

    dε/dt = i · pull · E + iK (|E|²E − |E₀|²E₀)/4, where `empty` is E₀ and `area` is its integral over the span.
    """
    moved = echo
    for share in (0.5, 1.0):
        total = empty + moved
        change = cavity.pull[node] * (area + span * moved)
        if cavity.kerr != 0:
            change += span * (
                model.kerr_shift(cavity.kerr, total) * total - model.kerr_shift(cavity.kerr, empty) * empty
            )
        moved = echo + 1j * share * change
    return moved


@kernel
def _add_totals(record: Record, node: int, coupling: float, half_kick: Matrix, row: Floats) -> None:
    """Add Σ n S and Σ n g S of a row to the record, as they are in the middle of the node's kick."""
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
def advance(course: Course, first: int, last: int, state: Floats, rest: Floats) -> None:
    """Step the packets and the echo field from node `first` to node `last`, by the equations of this module.

    Args:
        course: Its record gives the echo field at `first`, and is filled up to `last`.
        first: A node.
        last: A later node.
        state: n S with shape (rows, 3, columns). It is changed in place.
        rest: The n S_z to which the packets relax, with shape (rows, columns).
    """
    packets, cavity, schedule, record = course
    precession, feed = aligned((2, rest.shape[1])), aligned((2, rest.shape[1]))
    echo, tabled, ring, saved = record.echo[first], -1.0, 0j, 0.0
    for node in range(first, last + 1):
        step, empty, ideal = schedule.steps[node], schedule.empty[node], schedule.turns[node]
        if node > first:
            echo = _shift(cavity, node, echo, empty, schedule.before[node], schedule.steps[node - 1] / 2)
        record.echo[node] = echo
        before, after = _halves(schedule, record.echo, node, first, last)
        if node < last and step != tabled:
            tabled, ring = step, model.ring_down(cavity.decay, step)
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
                _add_totals(record, node, coupling, _kick(coupling, before, 0j), state[row])
            if node == last:
                _turn(_kick(coupling, before, after), x, y, z)
                continue
            fed += coupling * _sweep(_kick(coupling, before, after), x, y, z, precession, feed)
            if node == schedule.cut_node:
                _dephase_in_cut(packets, schedule, x, y)
            if ideal != 0:
                _turn(rotation(ideal.real, ideal.imag, 0.0), x, y, z)
        saved = (0.0 if due else saved) + _time_to_recover(schedule, node)
        if node < last:
            echo = ring * _shift(cavity, node, echo, empty, schedule.after[node], step / 2)
            if cavity.fed[node]:
                echo += model.spin_drive(fed)


@kernel
def _propagate(packets: Packets, schedule: Schedule, echo: Complexes, nodes: range, task: int, every: Floats) -> None:
    """Take two axes of one row through the same steps as `advance`. The last axis relaxes to 1, the others to 0."""
    row, pair = divmod(task, every.shape[1] // 2)
    maps, first, last = every[row], nodes.start, nodes.stop
    precession, rests, tabled, saved = aligned((2, maps.shape[2])), aligned((2, maps.shape[2])), -1.0, 0.0
    rests[1] = 1.0
    for node in range(first, last + 1):
        step, ideal = schedule.steps[node], schedule.turns[node]
        if node < last and step != tabled:
            tabled = step
            _precession_table(packets, step, precession)
        before, after = _halves(schedule, echo, node, first, last)
        due = _recovery_due(packets, schedule, node, saved, abs(before) + abs(after), node == last)
        matrix = _kick(packets.couplings[row], before, after)
        for axis in range(2 * pair, 2 * pair + 2):
            x, y, z = maps[axis, 0], maps[axis, 1], maps[axis, 2]
            if due:
                _recover(packets, row, saved, x, y, z, rests[(axis + 1) // len(maps)])
            if node == last:
                _turn(matrix, x, y, z)
                continue
            _sweep_unfed(matrix, x, y, z, precession)
            if node == schedule.cut_node:
                _dephase_in_cut(packets, schedule, x, y)
            if ideal != 0:
                _turn(rotation(ideal.real, ideal.imag, 0.0), x, y, z)
        saved = (0.0 if due else saved) + _time_to_recover(schedule, node)


@threaded_kernel
def propagators(packets: Packets, schedule: Schedule, echo: Complexes, first: int, last: int, maps: Floats) -> None:
    """Continue the propagators S ← M S + b · rest between two nodes, under the `echo` that `advance` has found.

    `maps` has shape (rows, 4, 3, columns). Its four axes are the three columns of M, and then b. For spins that start
    along z, it may hold the last two alone. It begins as `UNMOVED`.
    """
    for task in prange(maps.shape[1] // 2 * len(maps)):
        _propagate(packets, schedule, echo, range(first, last), int(np.int64(task)), maps)
