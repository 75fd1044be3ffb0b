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

from pulses import model
from pulses.arrays import Complexes, Floats, Ints
from pulses.kernels import aligned, inlined, kernel, on_all_cores
from pulses.kernels.lanes import WIDTH, Lanes, claim, exp, filled, load, repeat, store, total
from pulses.model import Matrix, rotate, rotation
from pulses.solver.stepping.kernels.inputs import Cavity, Course, Packets, Rest, Schedule

Vector = tuple[Lanes, Lanes, Lanes]
"""S of eight packets."""
Free = tuple[Lanes, Lanes, Lanes, Lanes]
"""The real and imaginary part of the factor of S over a step, the factor of S_z, and what S_z regains."""

_turned = inlined(rotate)
_TILE = 256
"""Columns that go through all rows, or all steps, together. Their tables stay in the processor's first cache."""
_AXIS_STEP_S = 3e-10
"""About the time of one step of one axis of a packet's propagator."""
_GENTLE = 5e-3
"""Radians. T1 and Purcell relaxation commute with precession, and nearly so with kicks under this. They are then
saved up over many steps, which keeps their rates, one for each packet, out of the inner loop."""
_SLOW = 5e-5
"""The largest share of a spin's relaxation that is saved up."""
_SERIES_BELOW = 0.05
"""Where rate × time is under this, four terms of the series replace exp, which does not vectorise."""
_CANCELS_BELOW = 1e-10
"""Where |rate × step|² is under this, the feed's closed form loses its digits and the trapezium rule is exact."""


@inlined
def _kick(coupling: float, before: complex, after: complex) -> Matrix:
    """The rotation by a field with the integrals A and B before and after a node, to fourth order (Magnus).

    Its vector is (g Re(A + B), g Im(A + B), (2/3) g² Im(A conj B)).
    """
    area, twist = before + after, (after.conjugate() * before).imag
    return rotation(coupling * area.real, coupling * area.imag, coupling * coupling * twist * 2 / 3)


@inlined
def _keep_kick(kicks: Floats, index: int, coupling: float, before: complex, after: complex, ideal: complex) -> None:
    """Put the matrix of all that turns a row at a node into `kicks[index]`: the field's kick, then an ideal pulse."""
    r = _kick(coupling, before, after)
    for column in range(3):
        image = r[column], r[column + 3], r[column + 6]
        if ideal != 0:
            image = rotate(rotation(ideal.real, ideal.imag, 0.0), image[0], image[1], image[2])
        kicks[index, column], kicks[index, column + 3], kicks[index, column + 6] = image


@inlined
def _kept_kick(kicks: Floats, k: int) -> Matrix:
    return (
        repeat(kicks, (k, 0)), repeat(kicks, (k, 1)), repeat(kicks, (k, 2)),
        repeat(kicks, (k, 3)), repeat(kicks, (k, 4)), repeat(kicks, (k, 5)),
        repeat(kicks, (k, 6)), repeat(kicks, (k, 7)), repeat(kicks, (k, 8)),
    )  # fmt: skip


@inlined
def spins_at(spins: Floats, row: int, axis: int, column: int) -> Vector:
    """Eight columns of one of the vectors in a row. `spins` has shape (rows, 3 × vectors, columns)."""
    k = 3 * axis
    return load(spins, (row, k, column)), load(spins, (row, k + 1, column)), load(spins, (row, k + 2, column))


@inlined
def put_spins(spins: Floats, row: int, axis: int, column: int, vector: Vector) -> None:
    """The reverse of `spins_at`."""
    store(spins, (row, 3 * axis, column), vector[0])
    store(spins, (row, 3 * axis + 1, column), vector[1])
    store(spins, (row, 3 * axis + 2, column), vector[2])


@kernel
def _precession_table(packets: Packets, column: int, step: float, table: Floats) -> None:
    """The real and imaginary part of exp((iΔ − 1/T2) · step) from a column on. Each round doubles those done."""
    first = np.exp(complex(-packets.rate2, packets.first_offset + column * packets.spacing) * step)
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


@inlined
def _dephased(packets: Packets, row: int, column: int, span: float) -> Lanes:
    """exp(−Γp t/2) for a span t. With T1 it gives `model.recovered` and `model.dephasing_rate`:

    S ← exp(−Γp t/2) S, and S_z ← rest + exp(−(1/T1 + Γp) t) (S_z − rest).
    """
    half = load(packets.purcell, (row, column)) * (-span / 2)
    if packets.fastest_recovery * span > _SERIES_BELOW:
        return exp(half)
    return 1.0 + half * (1.0 + half * (0.5 + half * (1 / 6)))


@inlined
def _after(schedule: Schedule, node: int, last: int) -> tuple[float, float, float, complex]:
    """What follows a node in a slice: the step, the time cut out of a wait, the time of recovery, an ideal pulse."""
    if node == last:
        return 0.0, 0.0, 0.0, 0j
    step, cut = schedule.steps[node], schedule.cut_s if node == schedule.cut_node else 0.0
    return step, cut, step + cut if node >= schedule.onset else 0.0, schedule.turns[node]


@inlined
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


@inlined
def _relaxed(packets: Packets, saved: tuple[float, float], state: Floats, rest: Rest, row: int, column: int) -> Vector:
    """Eight packets after T1 and Purcell relaxation. `saved` is the time for it, and the share that T1 leaves."""
    x, y, z = spins_at(state, row, 0, column)
    if not saved[0]:
        return x, y, z
    keep, level = _dephased(packets, row, column, saved[0]), repeat(rest.shares, (row,)) * load(rest.line, (column,))
    return keep * x, keep * y, level + saved[1] * keep * keep * (z - level)


@inlined
def _sweep(
    packets: Packets, saved: tuple[float, float], kicks: Floats, turn: Floats, feed: Floats, state: Floats, rest: Rest
) -> complex:
    """Relax all packets, kick them, and let them precess for a step: S ← turn · (r S). Gives Σ g · feed · (r S)."""
    fed_real = fed_imag = filled(0.0)
    for low in range(0, state.shape[2], _TILE):
        for row in range(len(state)):
            r, real, imag = _kept_kick(kicks, row), filled(0.0), filled(0.0)
            for j in range(low, min(low + _TILE, state.shape[2]), WIDTH):
                x, y, z = _relaxed(packets, saved, state, rest, row, j)
                a, b, z = _turned(r, x, y, z)
                cosine, sine, u, v = load(turn, (0, j)), load(turn, (1, j)), load(feed, (0, j)), load(feed, (1, j))
                real, imag = real + (u * a - v * b), imag + (u * b + v * a)
                put_spins(state, row, 0, j, (cosine * a - sine * b, cosine * b + sine * a, z))
            fed_real, fed_imag = fed_real + packets.couplings[row] * real, fed_imag + packets.couplings[row] * imag
    return complex(total(fed_real), total(fed_imag))


@inlined
def _add_totals(
    course: Course, node: int, before: complex, saved: tuple[float, float], state: Floats, rest: Rest
) -> None:
    """Add Σ n S and Σ n g S to the record, as they are in the middle of the node's kick."""
    couplings, record = course.packets.couplings, course.record
    for row in range(len(state)):
        xs = ys = zs = filled(0.0)
        for j in range(0, state.shape[2], WIDTH):
            a, b, c = _relaxed(course.packets, saved, state, rest, row, j)
            xs, ys, zs = xs + a, ys + b, zs + c
        x, y, z = rotate(_kick(couplings[row], before, 0j), total(xs), total(ys), total(zs))
        record.spin[node, 0] += x
        record.spin[node, 1] += y
        record.spin[node, 2] += z
        record.source[node] += couplings[row] * complex(x, y)


@inlined
def _halves(schedule: Schedule, echo: Complexes, node: int, first: int, last: int) -> tuple[complex, complex]:
    """The whole field's integral on either side of a node, as far as it lies in the slice."""
    before = schedule.before[node] + echo[node] * schedule.steps[node - 1] / 2 if node > first else 0j
    after = schedule.after[node] + echo[node] * schedule.steps[node] / 2 if node < last else 0j
    return before, after


@kernel
def advance(course: Course, first: int, last: int, state: Floats, rest: Rest) -> None:
    """Step the packets and the echo field from node `first` to node `last`, by the equations of this module.

    Args:
        course: Its record gives the echo field at `first`, and is filled up to `last`.
        first: A node.
        last: A later node.
        state: n S with shape (rows, 3, columns), where the columns are a multiple of eight. It is changed in place.
        rest: The n S_z to which the packets relax.
    """
    packets, cavity, schedule, record = course
    couplings, precession, feed = packets.couplings, aligned((2, state.shape[2])), aligned((2, state.shape[2]))
    kicks, echo, tabled, ring, saved = aligned((len(state), 9)), record.echo[first], -1.0, 0j, 0.0
    for node in range(first, last + 1):
        (step, cut, span, ideal), empty = _after(schedule, node, last), schedule.empty[node]
        if node > first:
            echo = _shift(cavity, node, echo, empty, schedule.before[node], schedule.steps[node - 1] / 2)
        record.echo[node] = echo
        before, after = _halves(schedule, record.echo, node, first, last)
        if step != tabled:
            tabled, ring = step, model.ring_down(cavity.decay, step)
            _precession_table(packets, 0, step, precession)
            _feed_table(packets, cavity.decay, step, precession, feed)
        if cut:
            tabled = -1.0
            for j in range(state.shape[2]):
                precession[0, j] *= math.exp(-packets.rate2 * cut)
                precession[1, j] *= math.exp(-packets.rate2 * cut)
        wanted, loss = record.wanted[node] and (node > first or node == 0), saved * packets.fastest_recovery
        strong = couplings[-1] * (abs(before) + abs(after)) > _GENTLE or ideal != 0
        due = saved if loss > 0 and (wanted or node == last or strong or loss > _SLOW) else 0.0
        spent, saved = (due, math.exp(-packets.rate1 * due)), saved - due + span
        if wanted:
            _add_totals(course, node, before, spent, state, rest)
        for row in range(len(state)):
            _keep_kick(kicks, row, couplings[row], before, after, ideal)
        fed = _sweep(packets, spent, kicks, precession, feed, state, rest)
        if node < last:
            echo = ring * _shift(cavity, node, echo, empty, schedule.after[node], step / 2)
            if cavity.fed[node]:
                echo += model.spin_drive(fed)


def propagators(course: Course, first: int, last: int, fresh: bool, maps: Floats) -> None:
    """Take the propagators S ← M S + b · rest through the steps of `advance`, under the echo field that it has found.

    Args:
        course: Its record gives the echo field.
        first: A node.
        last: A later node.
        fresh: Whether they begin at `first`. Otherwise those in `maps` are continued.
        maps: With shape (rows, 12, columns): the three columns of M, and then b. For spins that start along z, it may
            hold the last two alone.
    """
    seconds = _AXIS_STEP_S * maps.size / 3 * (last - first)
    on_all_cores(_propagate, seconds, course.packets, course.schedule, course.record.echo, first, last, fresh, maps)


@kernel
def _propagate(
    counter: Ints,
    packets: Packets,
    schedule: Schedule,
    echo: Complexes,
    first: int,
    last: int,
    fresh: bool,
    maps: Floats,
) -> None:
    """A task is one tile of one row. It goes through each run of equal steps with its packets held in registers."""
    (rows, components, columns), tiles = maps.shape, -(-maps.shape[2] // _TILE)
    width = -(-columns // (tiles * WIDTH)) * WIDTH
    kicks, precession, kicked = aligned((last + 1 - first, 9)), aligned((2, width)), -1
    while True:
        task = claim(counter)
        if task >= rows * tiles:
            return
        row, low = task // tiles, task % tiles * width
        high = min(low + width, columns)
        for node in range(first, last + 1 if row != kicked else first):
            before, after = _halves(schedule, echo, node, first, last)
            _keep_kick(kicks, node - first, packets.couplings[row], before, after, _after(schedule, node, last)[3])
        for k in range(components if fresh else 0):
            for j in range(low, high, WIDTH):
                store(maps, (row, k, j), filled((k + 12 - components) % 4 == 0))
        kicked, start, pairs = row, first, components // 6
        units = (high - low) // WIDTH * pairs
        while start <= last:
            (step, cut, span, _), stop = _after(schedule, start, last), start + 1
            while stop <= last and _after(schedule, stop, last)[:3] == (step, cut, span):
                stop += 1
            _precession_table(packets, low, step, precession)
            fading = span, math.exp(-packets.rate1 * span), math.exp(-packets.rate2 * cut)
            for one in range(0, units, 2):  # two at once keep the processor busy; an odd one is simply done twice
                (j, axis), (k, other) = _unit(one, pairs), _unit(min(one + 1, units - 1), pairs)
                free = _freely(packets, row, low + j, fading, precession, j, axis == 2 * pairs - 2)
                also = _freely(packets, row, low + k, fading, precession, k, other == 2 * pairs - 2)
                a, b = spins_at(maps, row, axis, low + j), spins_at(maps, row, axis + 1, low + j)
                c, d = spins_at(maps, row, other, low + k), spins_at(maps, row, other + 1, low + k)
                for node in range(start - first, stop - first):
                    r = _kept_kick(kicks, node)
                    (a, b), (c, d) = _stepped(r, free, a, b), _stepped(r, also, c, d)
                put_spins(maps, row, axis, low + j, a)
                put_spins(maps, row, axis + 1, low + j, b)
                put_spins(maps, row, other, low + k, c)
                put_spins(maps, row, other + 1, low + k, d)
            start = stop


@inlined
def _unit(index: int, pairs: int) -> tuple[int, int]:
    """The first column within its tile, and the first axis, of a unit: two axes of eight packets."""
    return (index // 2 * WIDTH, index % 2 * 2) if pairs == 2 else (index * WIDTH, 0)


@inlined
def _freely(
    packets: Packets,
    row: int,
    column: int,
    fading: tuple[float, float, float],
    table: Floats,
    place: int,
    regains: bool,
) -> Free:
    """What a unit does between two kicks. `fading` is the time of recovery, and what T1 and a cut leave."""
    keep = _dephased(packets, row, column, fading[0])
    across, along = keep * fading[2], keep * keep * fading[1]
    regained = 1.0 - along if regains else filled(0.0)
    return across * load(table, (0, place)), across * load(table, (1, place)), along, regained


@inlined
def _stepped(r: Matrix, free: Free, one: Vector, other: Vector) -> tuple[Vector, Vector]:
    """A unit after a kick and a step. Only its second axis can be b, which relaxes to 1."""
    (x, y, z), (u, v, w) = _turned(r, one[0], one[1], one[2]), _turned(r, other[0], other[1], other[2])
    cosine, sine, along, regained = free
    return (
        (cosine * x - sine * y, cosine * y + sine * x, along * z),
        (cosine * u - sine * v, cosine * v + sine * u, along * w + regained),
    )
