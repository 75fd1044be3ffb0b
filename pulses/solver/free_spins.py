"""Spins under a given field, without relaxation or back-action, and the exact adjoints.

    dU/dt = −(i/2) (g X σx + g Y σy + Δ σz) U,        U = [[a, −conj b], [b, conj a]]

Each step is half a precession, a kick by g ∫E dt, and half a precession. Throughout, `kicks` holds g ∫E dt in
radians with shape (rows, steps), and `angles` holds Δ · step in radians for each column. So packets have shape
(rows, columns). A gradient with respect to a complex z is ∂/∂Re z + i ∂/∂Im z.

The adjoint stores nothing. A change of U by a small rotation φ changes the objective by φ · torque, and the
torque goes back in time as a Bloch vector does.
"""

import math

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.kernels import aligned, inlined, kernel, lanes
from pulses.kernels.lanes import WIDTH, Lanes
from pulses.model import Matrix, rotate

_TOGETHER = 2
"""Steps in one pass over a row, which spares loads and stores. The kernels spell them out."""
_SMALL_KICK = 0.4
"""Radians. Under this, six terms of the series for the half angle's sine and cosine are exact."""
_TINY_SQUARE = 1e-4
"""Under this |θ|², the closed form of (|θ| − sin|θ|) / |θ|³ loses digits and two terms of its series do not."""

_Spinor = tuple[Lanes, Lanes, Lanes, Lanes]
_Vector = tuple[Lanes, Lanes, Lanes]


@kernel
def _phases(angles: Floats) -> tuple[Floats, Floats]:
    """cos and sin of the angles, and of their halves.

    They are padded with zeros to whole vectors.
    """
    tables = aligned((2, 2, -(-len(angles) // WIDTH) * WIDTH))
    for j in range(len(angles)):
        c, s = math.cos(angles[j] / 2), math.sin(angles[j] / 2)
        tables[0, 0, j], tables[0, 1, j], tables[1, 0, j], tables[1, 1, j] = 1 - 2 * s * s, 2 * s * c, c, s
    return tables[0], tables[1]


@kernel
def _turns(kicks: Complexes) -> Floats:
    """For each kick θ, as rows: cos(|θ|/2), then Re θ, Im θ and 1, each times sin(|θ|/2)/|θ|.

    Empty kicks come first and make whole passes. They leave a spin along z as it is.
    """
    table, spare = np.zeros((4, -(-len(kicks) // _TOGETHER) * _TOGETHER)), -len(kicks) % _TOGETHER
    table[0, :spare] = 1.0
    cosines, x, y, scales = table[0, spare:], table[1, spare:], table[2, spare:], table[3, spare:]
    large = False
    for k in range(len(kicks)):
        q = (kicks[k].real ** 2 + kicks[k].imag ** 2) / 4
        large |= 4 * q >= _SMALL_KICK**2
        cosines[k] = 1 - q / 2 * (1 - q / 12 * (1 - q / 30 * (1 - q / 56 * (1 - q / 90))))
        scales[k] = (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72 * (1 - q / 110))))) / 2
    if large:  # a loop apart, so that the one above vectorises
        for k in range(len(kicks)):
            angle = math.sqrt(kicks[k].real ** 2 + kicks[k].imag ** 2)
            if angle >= _SMALL_KICK:
                cosines[k], scales[k] = math.cos(angle / 2), math.sin(angle / 2) / angle
    for k in range(len(kicks)):
        x[k], y[k] = scales[k] * kicks[k].real, scales[k] * kicks[k].imag
    return table


@inlined
def _turn(turns: Floats, k: int) -> tuple[float, float, float]:
    """The first three entries of `_turns` for kick k."""
    return turns[0, k], turns[1, k], turns[2, k]


@inlined
def _step(turn: tuple[float, float, float], cosine: Lanes, sine: Lanes, spinor: _Spinor) -> _Spinor:
    """A kick by `turn` = (c, x, y), then a precession that acts on b alone.

    With t = x + iy: a ← c a − i conj(t) b, and b ← (cosine + i sine) (c b − i t a).
    """
    (c, x, y), (p, q, r, s) = turn, spinor
    real, imag = c * r + x * q + y * p, c * s - x * p + y * q
    return c * p + x * s - y * r, c * q - x * r - y * s, cosine * real - sine * imag, cosine * imag + sine * real


@inlined
def _load(state: Floats, j: int) -> _Vector:
    """The first three rows, for the packets from column j on."""
    return lanes.load(state, (0, j)), lanes.load(state, (1, j)), lanes.load(state, (2, j))


@inlined
def _store(state: Floats, j: int, vector: _Vector) -> None:
    lanes.store(state, (0, j), vector[0])
    lanes.store(state, (1, j), vector[1])
    lanes.store(state, (2, j), vector[2])


@inlined
def _unwound(phases: Floats, j: int, x: Lanes, y: Lanes, z: Lanes) -> _Vector:
    """Bloch vectors as they were before they precessed by the angles of `_phases`, from column j on."""
    c, s = lanes.load(phases, (0, j)), lanes.load(phases, (1, j))
    return c * x + s * y, c * y - s * x, z


@kernel
def propagate(kicks: Complexes, angles: Floats) -> tuple[Complexes, Complexes]:
    """The first column (a, b) of each packet's propagator U over all the steps, each with shape (rows, columns)."""
    (rows, steps), columns = kicks.shape, len(angles)
    a, b = np.empty((rows, columns), np.complex128), np.empty((rows, columns), np.complex128)
    full, half = _phases(angles)
    state, overall = aligned((4, full.shape[1])), np.empty(columns, np.complex128)
    for j in range(columns):  # this phase makes up for the precession that a does not get
        overall[j] = complex(math.cos(steps * angles[j] / 2), -math.sin(steps * angles[j] / 2))
    for row in range(rows):
        turns = _turns(kicks[row])
        for j in range(full.shape[1]):
            state[0, j], state[1, j], state[2, j], state[3, j] = 1.0, 0.0, 0.0, 0.0
        for k in range(0, turns.shape[1], _TOGETHER):
            earlier, later = _turn(turns, k), _turn(turns, k + 1)
            for j in range(0, full.shape[1], WIDTH):
                c, s, spinor = lanes.load(full, (0, j)), lanes.load(full, (1, j)), _load(state, j)
                p, q, r, t = _step(later, c, s, _step(earlier, c, s, (*spinor, lanes.load(state, (3, j)))))
                _store(state, j, (p, q, r))
                lanes.store(state, (3, j), t)
        for j in range(columns):
            a[row, j] = complex(state[0, j], state[1, j]) * overall[j]
            b[row, j] = complex(state[2, j], state[3, j]) * overall[j] * complex(half[0, j], -half[1, j])
    return a, b


@inlined
def _undoing(turns: Floats, k: int) -> Matrix:
    """The rotation of a Bloch vector that undoes kick k, from its quaternion (c, −x, −y, 0)."""
    c, x, y = _turn(turns, k)
    return (
        1 - 2 * y * y, 2 * x * y, -2 * c * y,
        2 * x * y, 1 - 2 * x * x, 2 * c * x,
        2 * c * y, -2 * c * x, 2 * c * c - 1,
    )  # fmt: skip


@kernel
def _kick_gradients(kicks: Complexes, turns: Floats, torques: Floats, gradient: Complexes) -> None:
    """Fill `gradient` from the torque τ just after each kick θ, through the Jacobian of the exponential map.

    gradient = τ − (1 − cos|θ|)/|θ|² θ × τ + (|θ| − sin|θ|)/|θ|³ θ × (θ × τ)
    """
    spare = turns.shape[1] - len(kicks)
    cosines, scales = turns[0, spare:], turns[3, spare:]
    x, y, z = torques[0, spare:], torques[1, spare:], torques[2, spare:]
    for k in range(len(kicks)):
        real, imag = kicks[k].real, kicks[k].imag
        square = real * real + imag * imag
        second = 1 / 6 - square / 120 if square < _TINY_SQUARE else (1 - 2 * scales[k] * cosines[k]) / square
        across = 2 * scales[k] ** 2 * z[k] - second * (real * y[k] - imag * x[k])
        gradient[k] = complex(x[k] - imag * across, y[k] + real * across)


@kernel
def pull_back(kicks: Complexes, angles: Floats, a: Complexes, b: Complexes, ga: Complexes, gb: Complexes) -> Complexes:
    """The adjoint of `propagate`: an objective's gradient with respect to the kicks, with shape (rows, steps).

    `a` and `b` are what `propagate` returned, and `ga` and `gb` are the objective's gradients with respect to them.
    """
    gradient, (full, half) = np.empty(kicks.shape, np.complex128), _phases(angles)
    torque = aligned((3, full.shape[1]))
    x, y, z = torque[0], torque[1], torque[2]
    for row in range(len(kicks)):
        for j in range(len(angles)):
            p, q = ga[row, j].conjugate(), gb[row, j].conjugate()
            u, v = (p * b[row, j] + q * a[row, j]).imag / 2, (q * a[row, j] - p * b[row, j]).real / 2
            # Half a step onwards, so that every step back is a whole one.
            x[j], y[j] = half[0, j] * u - half[1, j] * v, half[0, j] * v + half[1, j] * u
            z[j] = (p * a[row, j] - q * b[row, j]).imag / 2
        turns = _turns(kicks[row])
        totals = np.empty((3, turns.shape[1]))
        for k in range(turns.shape[1] - 1, 0, -2):
            later, earlier = _undoing(turns, k), _undoing(turns, k - 1)
            x1 = y1 = z1 = x0 = y0 = z0 = lanes.filled(0.0)
            for j in range(0, len(x), WIDTH):
                u, v, w = _unwound(full, j, *_load(torque, j))
                x1, y1, z1 = x1 + u, y1 + v, z1 + w
                u, v, w = _unwound(full, j, *rotate(later, u, v, w))
                x0, y0, z0 = x0 + u, y0 + v, z0 + w
                _store(torque, j, rotate(earlier, u, v, w))
            totals[0, k], totals[1, k], totals[2, k] = lanes.total(x1), lanes.total(y1), lanes.total(z1)
            totals[0, k - 1], totals[1, k - 1], totals[2, k - 1] = lanes.total(x0), lanes.total(y0), lanes.total(z0)
        _kick_gradients(kicks[row], turns, totals, gradient[row])
    return gradient


@kernel
def _copy(source: Floats, target: Floats, columns: int) -> None:
    for axis in range(3):
        for j in range(columns):
            target[axis, j] = source[axis, j]


@kernel
def emit(kicks: Complexes, angles: Floats, state: Floats) -> Complexes:
    """Take Bloch vectors (rows, 3, columns) through the steps, in place.

    Returns:
        Σ (S_x + iS_y) over each row just after each kick, with shape (rows, steps).
    """
    rows, steps = kicks.shape
    sums, (full, half) = np.empty((rows, steps), np.complex128), _phases(angles)
    spins = aligned((3, full.shape[1]))
    for row in range(rows):
        turns = _turns(kicks[row])
        _copy(state[row], spins, len(angles))
        for step in range(steps):
            r, phases = _undoing(turns, step + turns.shape[1] - steps), full if step else half
            kick = r[0], r[3], r[6], r[1], r[4], r[7], r[2], r[5], r[8]
            real = imag = lanes.filled(0.0)
            for j in range(0, full.shape[1], WIDTH):
                (x, y, z), c, s = _load(spins, j), lanes.load(phases, (0, j)), lanes.load(phases, (1, j))
                x, y, z = rotate(kick, c * x - s * y, c * y + s * x, z)
                _store(spins, j, (x, y, z))
                real, imag = real + x, imag + y
            sums[row, step] = complex(lanes.total(real), lanes.total(imag))
        _copy(spins, state[row], len(angles))
    return sums


@kernel
def emit_back(kicks: Complexes, angles: Floats, state: Floats, g_sums: Complexes) -> tuple[Complexes, Floats]:
    """The adjoint of `emit`. The costate λ and the vectors S go back in time together, and the torque is Σ S × λ.

    Args:
        kicks: As given to `emit`.
        angles: As given to `emit`.
        state: As `emit` left it.
        g_sums: An objective's gradient with respect to what `emit` returned.

    Returns:
        Its gradients with respect to the kicks, and to the initial vectors.
    """
    rows, steps = kicks.shape
    gradient, (full, half) = np.empty((rows, steps), np.complex128), _phases(angles)
    g_state, spins = np.empty(state.shape), aligned((3, full.shape[1]))
    for row in range(rows):
        turns, costate = _turns(kicks[row]), aligned((3, full.shape[1]))
        torques = np.empty((3, turns.shape[1]))
        _copy(state[row], spins, len(angles))
        for step in range(steps - 1, -1, -1):
            k, source = step + turns.shape[1] - steps, g_sums[row, step]
            r, phases = _undoing(turns, k), full if step else half
            about_x = about_y = about_z = lanes.filled(0.0)
            for j in range(0, full.shape[1], WIDTH):
                (x, y, z), (u, v, w) = _load(spins, j), _load(costate, j)
                u, v = u + source.real, v + source.imag
                about_x, about_y, about_z = about_x + y * w - z * v, about_y + z * u - x * w, about_z + x * v - y * u
                _store(spins, j, _unwound(phases, j, *rotate(r, x, y, z)))
                _store(costate, j, _unwound(phases, j, *rotate(r, u, v, w)))
            torques[0, k], torques[1, k], torques[2, k] = (
                lanes.total(about_x),
                lanes.total(about_y),
                lanes.total(about_z),
            )
        _kick_gradients(kicks[row], turns, torques, gradient[row])
        _copy(costate, g_state[row], len(angles))
    return gradient, g_state
