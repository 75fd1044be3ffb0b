"""The kernels of the pathways.

A *point* is one coupling and one offset of the coarse grid. A spin's vector v counts in units of its thermal S_z, so it
relaxes to (0, 0, 1). Arrays over the points have the shape (blocks, quantities × LANES): within a block each quantity
takes `LANES` neighbouring offsets. Its place is then a constant, which lets the inner loops vectorise. The blocks run
through the offsets of one coupling, then of the next.

The *frame* holds five vectors for each point. The first four are the affine map v → M v + b since the packets were last
moved: the columns of M, and b. The fifth is the sum of the pathways that are near rephasing, which alone radiates.
"""

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats, Ints
from pulses.kernels import inlined, kernel
from pulses.kernels.lanes import WIDTH, Lanes, filled, load, store, total

LANES = 32
X, Y, Z, VECTOR = 0, LANES, 2 * LANES, 3 * LANES
CONSTANT, NEAR = 3 * VECTOR, 4 * VECTOR
"""The places of b and of the radiating vector in a block of the frame."""
UNMOVED = np.repeat(np.eye(4, 3).ravel(), LANES)
"""The map of no time at all."""


@inlined
def _vector(array: Floats, block: int, place: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(array, (block, place + X)), load(array, (block, place + Y)), load(array, (block, place + Z))


@inlined
def _put(array: Floats, block: int, place: int, x: Lanes, y: Lanes, z: Lanes) -> None:
    store(array, (block, place + X), x)
    store(array, (block, place + Y), y)
    store(array, (block, place + Z), z)


@inlined
def _times(a: Lanes, b: Lanes, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """The real and imaginary part of (a + ib)(x + iy)."""
    return a * x - b * y, a * y + b * x


@inlined
def _pair(array: Floats, block: int, place: int) -> tuple[Lanes, Lanes]:
    return load(array, (block, place)), load(array, (block, place + LANES))


@inlined
def _map(array: Floats, block: int, j: int) -> Lanes:
    """The columns of M, and b."""
    x, y = _vector(array, block, j), _vector(array, block, VECTOR + j)
    return x, y, _vector(array, block, 2 * VECTOR + j), _vector(array, block, CONSTANT + j)


@inlined
def _mapped(m: Lanes, x: Lanes, y: Lanes, z: Lanes, constant: float) -> tuple[Lanes, Lanes, Lanes]:
    """M v + constant · b"""
    a, b, c, d = m
    return (
        d[0] * constant + a[0] * x + b[0] * y + c[0] * z,
        d[1] * constant + a[1] * x + b[1] * y + c[1] * z,
        d[2] * constant + a[2] * x + b[2] * y + c[2] * z,
    )


@inlined
def _tipped(a: Lanes, b: Lanes, c: Lanes, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """v after a small rotation about (a, b, c), in Cayley's form, which keeps its length and needs no sine."""
    scale = 1.0 / (1.0 + 0.25 * (a * a + b * b + c * c))
    p, q, r = scale * (b * z - c * y), scale * (c * x - a * z), scale * (a * y - b * x)
    return x + p + 0.5 * (b * r - c * q), y + q + 0.5 * (c * p - a * r), z + r + 0.5 * (a * q - b * p)


@kernel
def move(packets: Floats, frame: Floats, turns: Complexes, nearness: Floats, constant: float) -> None:
    """v ← exp(iφ) (M v + constant · b) for every packet, and gather the frame's radiating vector anew.

    Args:
        packets: With shape (blocks, phases × VECTOR).
        frame: Its map is left as it is.
        turns: exp(iφ) for each phase.
        nearness: The weight of each packet in the radiating vector, with shape (blocks of offsets, phases, LANES).
        constant: 1, or 0 for packets that follow how the end of a shot depends on its start.
    """
    for block in range(len(frame)):
        column = block % len(nearness)
        for j in range(0, LANES, WIDTH):
            m = _map(frame, block, j)
            near_x = near_y = near_z = filled(0.0)
            for phase in range(len(turns)):
                x, y, z = _vector(packets, block, phase * VECTOR + j)
                x, y, z = _mapped(m, x, y, z, constant)
                x, y = _times(turns[phase].real, turns[phase].imag, x, y)
                _put(packets, block, phase * VECTOR + j, x, y, z)
                weight = load(nearness, (column, phase, j))
                near_x, near_y, near_z = near_x + weight * x, near_y + weight * y, near_z + weight * z
            _put(frame, block, NEAR + j, near_x, near_y, near_z)


@kernel
def wait(frame: Floats, kept: Floats, phases: Floats, tips: Floats, couplings: Floats) -> None:
    """Take the frame through a time without a pulse: half the relaxation, precession, a weak field's tip, the rest.

    Args:
        frame: It is changed in place.
        kept: The shares of S and of S_z − rest that outlast half the time, for each point.
        phases: For each block of offsets, exp(iΔt) as real and imaginary part.
        tips: From `radiate`.
        couplings: g of each block.
    """
    for block in range(len(frame)):
        column, g = block % len(phases), couplings[block]
        for j in range(0, LANES, WIDTH):
            (across, along), (cosine, sine) = _pair(kept, block, j), _pair(phases, column, j)
            a, b = _pair(tips, column, j)
            for vector in range(5):
                (x, y, z), rest = _vector(frame, block, vector * VECTOR + j), 1.0 if vector >= 3 else 0.0
                x, y = _times(across * cosine, across * sine, x, y)
                x, y, z = _tipped(g * a, g * b, filled(0.0), x, y, rest + along * (z - rest))
                _put(frame, block, vector * VECTOR + j, across * x, across * y, rest + along * (z - rest))


@kernel
def gather(frame: Floats, weights: Floats, couplings: Floats, lag: Floats, span: float, sums: Floats) -> None:
    """Fill `sums` with Σ n g S (real, imaginary) and Σ n g² S_z over the couplings, for each block of offsets.

    `weights` is n × the thermal S_z of each point. A point whose dephasing rate is `lag` above its column's mean is
    weighted as it will be in the middle of the `span`.
    """
    sums[:] = 0.0
    for block in range(len(frame)):
        column, g = block % len(sums), couplings[block]
        for j in range(0, LANES, WIDTH):
            (x, y, z), (a, b, c) = _vector(frame, block, NEAR + j), _vector(sums, column, j)
            weight = g * load(weights, (block, j))
            emitting = weight * (1.0 - load(lag, (block, j)) * (span / 2))
            _put(sums, column, j, a + emitting * x, b + emitting * y, c + g * weight * z)


@kernel
def radiate(
    sums: Floats, steps: Floats, step: float, cavity: Complexes, left: complex, echo: Complexes, tips: Floats
) -> None:
    """Step the echo field ε through a time without a pulse, with the spins' linear absorption.

        dε/dt = −(κ/2 − iδ) ε + 2i Σ P + i · pull · E,        dP/dt = (iΔ − 1/T2 − Γp/2) P − i Z E,        E = ε + r

    P = Σ n g S and Z = Σ n g² S_z belong to one offset, and r is what is left of the drive's ring-down.

    Args:
        sums: P and Z from `gather`. It is used up.
        steps: For each block of offsets: a step's factor on P, what P = 1 feeds the field in a step, and exp(iΔ·step).
        step: In s.
        cavity: A step's factor on the field, and what E = 1 feeds it through the pull of the far spins.
        left: r at the start.
        echo: ε at each node. The first is given.
        tips: Is filled with ∫E exp(iΔ (end − t)) dt, as real and imaginary part, for each block of offsets.
    """
    tips[:] = 0.0
    for node in range(len(echo)):
        last = node == len(echo) - 1
        area = (echo[node] + left) * (step / 2 if last or node == 0 else step)
        real = imag = filled(0.0)
        for block in range(len(sums)):
            for j in range(0, LANES, WIDTH):
                x, y, z = _vector(sums, block, j)
                x, y = x + area.imag * z, y - area.real * z
                a, b = _pair(steps, block, 2 * LANES + j)
                a, b = _times(a, b, x, y)
                real, imag = real + a, imag + b
                a, b = _pair(steps, block, j)
                x, y = _times(a, b, x, y)
                store(sums, (block, X + j), x)
                store(sums, (block, Y + j), y)
                (a, b), (x, y) = _pair(steps, block, 4 * LANES + j), _pair(tips, block, j)
                x, y = _times(a, b, x, y)
                store(tips, (block, X + j), x + area.real)
                store(tips, (block, Y + j), y + area.imag)
        if not last:
            pulled = cavity[1] * (echo[node] + left)
            echo[node + 1] = cavity[0] * echo[node] + model.spin_drive(complex(total(real), total(imag))) + pulled
            left *= cavity[0]


@inlined
def _stepped(r: model.Matrix, s: Lanes, ring: complex, v: Lanes, fed: Lanes, rest: float) -> tuple[Lanes, Lanes]:
    """A vector and its feed after the kick `r` and a step with the factors `s`."""
    x, y, z = model.rotate(r, v[0], v[1], v[2])
    (a, b), (c, d) = _times(ring.real, ring.imag, fed[0], fed[1]), _times(s[2], s[3], x, y)
    x, y = _times(s[0], s[1], x, y)
    return (x, y, rest + s[4] * (z - rest)), (a + c, b + d)


@kernel
def propagate(blocks: Ints, kicks: Floats, steps: Floats, ring: complex, maps: Floats, feeds: Floats) -> None:
    """Work out a pulse's map v → M v + b for some blocks of one coupling, and what each spin feeds the field.

    As in the stepping solver, the field turns the spins at each node, and they precess and relax between nodes.

    Args:
        blocks: Those to work out.
        kicks: The rotation vector at each node, with shape (nodes, 3).
        steps: For each point: a step's factor on S, what S = 1 feeds the field in a step, and the factor on S_z − rest.
        ring: A step's factor on the field.
        maps: Begins as `UNMOVED`.
        feeds: With shape (intervals, blocks, 8 × LANES). Each interval takes an equal number of steps, and gets
            ∫S(t) exp(−decay (end − t)) dt of the map's four vectors, each as real and imaginary part.
    """
    turns = [model.rotation(kick[0], kick[1], kick[2]) for kick in kicks]
    stride, zero = (len(kicks) - 1) // len(feeds), filled(0.0)
    for block in blocks:
        for j in range(0, LANES, WIDTH):
            s = _pair(steps, block, j) + _pair(steps, block, 2 * LANES + j) + (load(steps, (block, 4 * LANES + j)),)
            for first in (0, 2):  # two vectors at once, so that neither waits for its own last result
                u, v = _vector(maps, block, first * VECTOR + j), _vector(maps, block, (first + 1) * VECTOR + j)
                for interval in range(len(feeds)):
                    of_u = of_v = (zero, zero)
                    for node in range(interval * stride, (interval + 1) * stride):
                        r = turns[node]
                        u, of_u = _stepped(r, s, ring, u, of_u, 0.0)
                        v, of_v = _stepped(r, s, ring, v, of_v, first / 2)
                    for k, part in enumerate(of_u + of_v):
                        store(feeds, (interval, block, (2 * first + k) * LANES + j), part)
                for k, (x, y, z) in enumerate((u, v)):
                    x, y, z = model.rotate(turns[-1], x, y, z)
                    _put(maps, block, (first + k) * VECTOR + j, x, y, z)


@inlined
def _feed(feeds: Floats, row: int, j: int) -> Lanes:
    """The real and imaginary feed of each of a map's four vectors."""
    x, y = _pair(feeds, row, j), _pair(feeds, row, 2 * LANES + j)
    return x, y, _pair(feeds, row, 4 * LANES + j), _pair(feeds, row, 6 * LANES + j)


@kernel
def radiate_in_pulse(
    frame: Floats,
    feeds: Floats,
    weights: Floats,
    couplings: Floats,
    cavity: Complexes,
    left: complex,
    echo: Complexes,
    tips: Floats,
) -> None:
    """Step the echo field ε through the intervals of a pulse, as seen by spins that the pulse's own field leaves still.

    With S(t) = u(t) · v, a weak field E turns v about g ∫Re(conj(E) u) dt. The `feeds` stand for ∫u dt.

    Args:
        frame: Gives the radiating vector v at the pulse's start.
        feeds: From `propagate`.
        weights: n × the thermal S_z of each point.
        couplings: g of each block.
        cavity: An interval's factor on the field; what E = 1 feeds it through the pull of the far spins; and the factor
            that turns a feed into ∫u dt, or 0 to leave out the weak field's action.
        left: What is left of earlier pulses' ring-down.
        echo: ε at the start, and then what the pulse's own field feeds it in each interval. It becomes ε at each node.
        tips: Is filled with the weak field's rotation vector for each point.
    """
    ring, pulled, plain = cavity[0], cavity[1], cavity[2]
    tips[:], rows = 0.0, feeds.reshape(-1, 8 * LANES)
    for k in range(len(feeds)):
        real = imag = upright = filled(0.0)
        for block in range(len(frame)):
            for j in range(0, LANES, WIDTH):
                (x, y, z), (a, b, c) = _vector(frame, block, NEAR + j), _vector(tips, block, j)
                x, y, z = x + b * z - c * y, y + c * x - a * z, z + a * y - b * x
                (ax, bx), (ay, by), (az, bz), (a, b) = _feed(rows, k * len(frame) + block, j)
                weight = couplings[block] * load(weights, (block, j))
                real, imag = (
                    real + weight * (a + ax * x + ay * y + az * z),
                    imag + weight * (b + bx * x + by * y + bz * z),
                )
                along = x * (ay * bz - az * by) + y * (az * bx - ax * bz) + z * (ax * by - ay * bx)
                upright = upright + couplings[block] * weight * along
        # What the field does to the spins within the interval feeds it too, in proportion to its mean.
        own, left_mean = total(upright) * plain.conjugate() + pulled, left * (1 + ring) / 2
        fed = echo[k + 1] + model.spin_drive(complex(total(real), total(imag))) + own * (echo[k] / 2 + left_mean)
        echo[k + 1] = (ring * echo[k] + fed) / (1 - own / 2)
        acting = ((echo[k] + echo[k + 1]) / 2 + left_mean).conjugate() * plain
        left *= ring
        for block in range(len(frame) if plain != 0 else 0):
            p, q = couplings[block] * acting.real, couplings[block] * acting.imag
            for j in range(0, LANES, WIDTH):
                ((ax, bx), (ay, by), (az, bz), _), (a, b, c) = (
                    _feed(rows, k * len(frame) + block, j),
                    _vector(tips, block, j),
                )
                _put(tips, block, j, a + p * ax - q * bx, b + p * ay - q * by, c + p * az - q * bz)


@kernel
def pulse(frame: Floats, tips: Floats, maps: Floats) -> None:
    """Take the frame through a pulse: the weak field's `tips`, and then the pulse's own `maps`."""
    for block in range(len(frame)):
        for j in range(0, LANES, WIDTH):
            (a, b, c), m = _vector(tips, block, j), _map(maps, block, j)
            for vector in range(5):
                x, y, z = _vector(frame, block, vector * VECTOR + j)
                x, y, z = _tipped(a, b, c, x, y, z)
                x, y, z = _mapped(m, x, y, z, 1.0 if vector >= 3 else 0.0)
                _put(frame, block, vector * VECTOR + j, x, y, z)


def blocked(*quantities: Floats) -> Floats:
    """Arrays of one shape, (couplings, offsets) or (offsets,), as one with the shape (blocks, quantities × LANES)."""
    return np.concatenate([quantity.reshape(-1, LANES) for quantity in quantities], axis=1)
