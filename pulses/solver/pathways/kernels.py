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
from pulses.arrays import Complexes, Floats
from pulses.kernels import kernel

LANES = 32
X, Y, Z, VECTOR = 0, LANES, 2 * LANES, 3 * LANES
CONSTANT, NEAR = 3 * VECTOR, 4 * VECTOR
"""The places of b and of the radiating vector in a block of the frame."""
UNMOVED = np.repeat(np.eye(4, 3).ravel(), LANES)
"""The map of no time at all."""


@kernel
def _mapped(m: Floats, j: int, x: float, y: float, z: float, constant: float) -> tuple[float, float, float]:
    """M v + constant · b in lane j of a block."""
    return (
        m[X + j] * x + m[VECTOR + X + j] * y + m[2 * VECTOR + X + j] * z + m[CONSTANT + X + j] * constant,
        m[Y + j] * x + m[VECTOR + Y + j] * y + m[2 * VECTOR + Y + j] * z + m[CONSTANT + Y + j] * constant,
        m[Z + j] * x + m[VECTOR + Z + j] * y + m[2 * VECTOR + Z + j] * z + m[CONSTANT + Z + j] * constant,
    )


@kernel
def _tipped(a: float, b: float, c: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    """v after a small rotation about (a, b, c), in Cayley's form, which keeps its length and needs no sine."""
    p, q, r = b * z - c * y, c * x - a * z, a * y - b * x
    scale = 1 / (1 + (a * a + b * b + c * c) / 4)
    return (
        x + scale * (p + (b * r - c * q) / 2),
        y + scale * (q + (c * p - a * r) / 2),
        z + scale * (r + (a * q - b * p) / 2),
    )


@kernel
def move(packets: Floats, frame: Floats, turns: Complexes, nearness: Floats, constant: float) -> None:
    """v ← exp(iφ) (M v + constant · b) for every packet, and gather the frame's radiating vector anew.

    Args:
        packets: With shape (blocks, phases, VECTOR).
        frame: Its map is left as it is.
        turns: exp(iφ) for each phase.
        nearness: The weight of each packet in the radiating vector, with shape (blocks of offsets, phases, LANES).
        constant: 1, or 0 for packets that follow how the end of a shot depends on its start.
    """
    for block in range(len(frame)):
        m = frame[block]
        for j in range(VECTOR):
            m[NEAR + j] = 0.0
        for phase in range(len(turns)):
            v, weight = packets[block, phase], nearness[block % len(nearness), phase]
            cosine, sine = turns[phase].real, turns[phase].imag
            for j in range(LANES):
                a, b, z = _mapped(m, j, v[X + j], v[Y + j], v[Z + j], constant)
                x, y = cosine * a - sine * b, cosine * b + sine * a
                v[X + j], v[Y + j], v[Z + j] = x, y, z
                m[NEAR + X + j] += weight[j] * x
                m[NEAR + Y + j] += weight[j] * y
                m[NEAR + Z + j] += weight[j] * z


@kernel
def wait(frame: Floats, kept: Floats, columns: Floats, couplings: Floats) -> None:
    """Take the frame through a time without a pulse: half the relaxation, a weak field's tip, the rest, precession.

    Args:
        frame: It is changed in place.
        kept: The shares of S and of S_z − rest that outlast half the time, for each point.
        columns: For each block of offsets, exp(iΔt) and then ∫E exp(−iΔt) dt, each as real and imaginary part.
        couplings: g of each block.
    """
    for block in range(len(frame)):
        keep, c, g = kept[block], columns[block % len(columns)], couplings[block]
        for vector in range(5):
            v, rest = frame[block, vector * VECTOR : (vector + 1) * VECTOR], 1.0 if vector >= 3 else 0.0
            for j in range(LANES):
                across, along = keep[j], keep[LANES + j]
                x, y, z = across * v[X + j], across * v[Y + j], rest + along * (v[Z + j] - rest)
                x, y, z = _tipped(g * c[2 * LANES + j], g * c[3 * LANES + j], 0.0, x, y, z)
                v[X + j] = across * (c[j] * x - c[LANES + j] * y)
                v[Y + j] = across * (c[j] * y + c[LANES + j] * x)
                v[Z + j] = rest + along * (z - rest)


@kernel
def gather(frame: Floats, weights: Floats, couplings: Floats, lag: Floats, span: float, sums: Floats) -> None:
    """Fill `sums` with Σ n g S (real, imaginary) and Σ n g² S_z over the couplings, for each block of offsets.

    `weights` is n × the thermal S_z of each point. A point whose dephasing rate is `lag` above its column's mean is
    weighted as it will be in the middle of the `span`.
    """
    sums[:] = 0.0
    for block in range(len(frame)):
        m, weight, late, total, g = frame[block], weights[block], lag[block], sums[block % len(sums)], couplings[block]
        for j in range(LANES):
            emitting = weight[j] * g * (1 - late[j] * span / 2)
            total[X + j] += emitting * m[NEAR + X + j]
            total[Y + j] += emitting * m[NEAR + Y + j]
            total[Z + j] += weight[j] * g * g * m[NEAR + Z + j]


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
        a, b, real, imag = area.real, area.imag, 0.0, 0.0
        for block in range(len(sums)):
            p, s, tip = sums[block], steps[block], tips[block]
            for j in range(LANES):
                x, y = p[X + j] + b * p[Z + j], p[Y + j] - a * p[Z + j]
                real += s[2 * LANES + j] * x - s[3 * LANES + j] * y
                imag += s[2 * LANES + j] * y + s[3 * LANES + j] * x
                p[X + j], p[Y + j] = s[j] * x - s[LANES + j] * y, s[j] * y + s[LANES + j] * x
                x, y = tip[X + j], tip[Y + j]
                tip[X + j] = s[4 * LANES + j] * x - s[5 * LANES + j] * y + a
                tip[Y + j] = s[4 * LANES + j] * y + s[5 * LANES + j] * x + b
        if not last:
            pulled = cavity[1] * (echo[node] + left)
            echo[node + 1] = cavity[0] * echo[node] + model.spin_drive(complex(real, imag)) + pulled
            left *= cavity[0]


@kernel
def propagate(kicks: Floats, steps: Floats, ring: complex, maps: Floats, feeds: Floats) -> None:
    """Work out a pulse's map v → M v + b for some blocks of one coupling, and what each spin feeds the field.

    As in the stepping solver, the field turns the spins at each node, and they precess and relax between nodes.

    Args:
        kicks: The rotation vector at each node, with shape (nodes, 3).
        steps: For each point: a step's factor on S, what S = 1 feeds the field in a step, and the factor on S_z − rest.
        ring: A step's factor on the field.
        maps: Begins as `UNMOVED`.
        feeds: Zeros with shape (blocks, intervals, 8 × LANES). Each interval takes an equal number of steps, and gets
            ∫S(t) exp(−decay (end − t)) dt of the map's four vectors, each as real and imaginary part.
    """
    turns = [model.rotation(kick[0], kick[1], kick[2]) for kick in kicks]
    stride = (len(kicks) - 1) // feeds.shape[1]
    for block in range(len(maps)):
        s = steps[block]
        for vector in range(4):
            v, rest = maps[block, vector * VECTOR : (vector + 1) * VECTOR], 1.0 if vector == 3 else 0.0
            for node in range(len(kicks) - 1):
                r, fed = turns[node], feeds[block, node // stride, 2 * vector * LANES : 2 * (vector + 1) * LANES]
                for j in range(LANES):
                    x, y, z = model.rotate(r, v[X + j], v[Y + j], v[Z + j])
                    a, b = fed[X + j], fed[Y + j]
                    fed[X + j] = ring.real * a - ring.imag * b + s[2 * LANES + j] * x - s[3 * LANES + j] * y
                    fed[Y + j] = ring.real * b + ring.imag * a + s[2 * LANES + j] * y + s[3 * LANES + j] * x
                    v[X + j], v[Y + j] = s[j] * x - s[LANES + j] * y, s[j] * y + s[LANES + j] * x
                    v[Z + j] = rest + s[4 * LANES + j] * (z - rest)
            for j in range(LANES):
                v[X + j], v[Y + j], v[Z + j] = model.rotate(turns[-1], v[X + j], v[Y + j], v[Z + j])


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
    tips[:] = 0.0
    for k in range(feeds.shape[1]):
        real = imag = absorbed = 0.0
        for block in range(len(frame)):
            m, u, weight, tip, g = frame[block], feeds[block, k], weights[block], tips[block], couplings[block]
            for j in range(LANES):
                x, y, z = m[NEAR + X + j], m[NEAR + Y + j], m[NEAR + Z + j]
                a, b, c = tip[X + j], tip[Y + j], tip[Z + j]
                x, y, z = x + b * z - c * y, y + c * x - a * z, z + a * y - b * x
                ax, ay, az = u[j], u[2 * LANES + j], u[4 * LANES + j]
                bx, by, bz = u[LANES + j], u[3 * LANES + j], u[5 * LANES + j]
                real += weight[j] * g * (ax * x + ay * y + az * z + u[6 * LANES + j])
                imag += weight[j] * g * (bx * x + by * y + bz * z + u[7 * LANES + j])
                upright = x * (ay * bz - az * by) + y * (az * bx - ax * bz) + z * (ax * by - ay * bx)
                absorbed += weight[j] * g * g * upright
        # What the field does to the spins within the interval feeds it too, in proportion to its mean.
        own, left_mean = absorbed * plain.conjugate() + pulled, left * (1 + ring) / 2
        fed = echo[k + 1] + model.spin_drive(complex(real, imag)) + own * (echo[k] / 2 + left_mean)
        echo[k + 1] = (ring * echo[k] + fed) / (1 - own / 2)
        acting = ((echo[k] + echo[k + 1]) / 2 + left_mean).conjugate() * plain
        left *= ring
        for block in range(len(frame) if plain != 0 else 0):
            u, tip, a, b = feeds[block, k], tips[block], couplings[block] * acting.real, couplings[block] * acting.imag
            for j in range(LANES):
                tip[X + j] += a * u[j] - b * u[LANES + j]
                tip[Y + j] += a * u[2 * LANES + j] - b * u[3 * LANES + j]
                tip[Z + j] += a * u[4 * LANES + j] - b * u[5 * LANES + j]


@kernel
def pulse(frame: Floats, tips: Floats, maps: Floats) -> None:
    """Take the frame through a pulse: the weak field's `tips`, and then the pulse's own `maps`."""
    for block in range(len(frame)):
        tip, m = tips[block], maps[block]
        for vector in range(5):
            v, rest = frame[block, vector * VECTOR : (vector + 1) * VECTOR], 1.0 if vector >= 3 else 0.0
            for j in range(LANES):
                x, y, z = _tipped(tip[X + j], tip[Y + j], tip[Z + j], v[X + j], v[Y + j], v[Z + j])
                v[X + j], v[Y + j], v[Z + j] = _mapped(m, j, x, y, z, rest)


def blocked(*quantities: Floats) -> Floats:
    """Arrays of one shape, (couplings, offsets) or (offsets,), as one with the shape (blocks, quantities × LANES)."""
    return np.concatenate([quantity.reshape(-1, LANES) for quantity in quantities], axis=1)
