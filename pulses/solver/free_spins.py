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
from pulses.kernels import aligned, kernel
from pulses.model import Matrix, rotate, rotation, rotation_column as rotation_column

_TOGETHER = 4
"""Steps in one pass over a row, which spares loads and stores. The kernels spell them out."""
_SMALL_KICK = 0.4
"""Radians. Under this, six terms of the series for the half angle's sine and cosine are exact."""
_TINY_SQUARE = 1e-4
"""Under this |θ|², the closed form of (|θ| − sin|θ|) / |θ|³ loses digits and two terms of its series do not."""

_Spinor = tuple[float, float, float, float]


@kernel
def _phases(angles: Floats) -> tuple[Floats, Floats]:
    """cos and sin of the angles, and of their halves.

    Padded to whole vectors: a scalar remainder would take longer than all the rest.
    """
    tables = aligned((2, 2, (len(angles) + 7) // 8 * 8))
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


@kernel
def _turn(turns: Floats, k: int) -> tuple[float, float, float]:
    """The first three entries of `_turns` for kick k."""
    return turns[0, k], turns[1, k], turns[2, k]


@kernel
def _step(turn: tuple[float, float, float], cosine: float, sine: float, spinor: _Spinor) -> _Spinor:
    """A kick by `turn` = (c, x, y), then a precession that acts on b alone.

    With t = x + iy: a ← c a − i conj(t) b, and b ← (cosine + i sine) (c b − i t a).
    """
    (c, x, y), (p, q, r, s) = turn, spinor
    real, imag = c * r + x * q + y * p, c * s - x * p + y * q
    return c * p + x * s - y * r, c * q - x * r - y * s, cosine * real - sine * imag, cosine * imag + sine * real


@kernel
def propagate(kicks: Complexes, angles: Floats) -> tuple[Complexes, Complexes]:
    """The first column (a, b) of each packet's propagator U over all the steps, each with shape (rows, columns)."""
    (rows, steps), columns = kicks.shape, len(angles)
    a, b = np.empty((rows, columns), np.complex128), np.empty((rows, columns), np.complex128)
    full, half = _phases(angles)
    cosines, sines, state = full[0], full[1], aligned((4, full.shape[1]))
    ar, ai, br, bi = state[0], state[1], state[2], state[3]
    overall = np.exp(-0.5j * steps * angles)  # makes up for the precession that a did not get
    for row in range(rows):
        turns = _turns(kicks[row])
        state[:] = 0.0
        ar[:] = 1.0
        for k in range(0, turns.shape[1], _TOGETHER):
            one, two, three, four = _turn(turns, k), _turn(turns, k + 1), _turn(turns, k + 2), _turn(turns, k + 3)
            for j in range(len(ar)):
                c, s = cosines[j], sines[j]
                spinor = _step(two, c, s, _step(one, c, s, (ar[j], ai[j], br[j], bi[j])))
                ar[j], ai[j], br[j], bi[j] = _step(four, c, s, _step(three, c, s, spinor))
        for j in range(columns):
            a[row, j] = complex(ar[j], ai[j]) * overall[j]
            b[row, j] = complex(br[j], bi[j]) * overall[j] * complex(half[0, j], -half[1, j])
    return a, b


@kernel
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
    x, y, z, cosines, sines = torque[0], torque[1], torque[2], full[0], full[1]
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
            x1 = y1 = z1 = x0 = y0 = z0 = 0.0
            for j in range(len(x)):
                c, s = cosines[j], sines[j]
                u, v, w = c * x[j] + s * y[j], c * y[j] - s * x[j], z[j]
                x1, y1, z1 = x1 + u, y1 + v, z1 + w
                u, v, w = rotate(later, u, v, w)
                u, v = c * u + s * v, c * v - s * u
                x0, y0, z0 = x0 + u, y0 + v, z0 + w
                x[j], y[j], z[j] = rotate(earlier, u, v, w)
            totals[0, k], totals[1, k], totals[2, k] = x1, y1, z1
            totals[0, k - 1], totals[1, k - 1], totals[2, k - 1] = x0, y0, z0
        _kick_gradients(kicks[row], turns, totals, gradient[row])
    return gradient


@kernel
def emit(kicks: Complexes, angles: Floats, state: Floats) -> Complexes:
    """Take Bloch vectors (rows, 3, columns) through the steps, in place.

    Returns:
        Σ (S_x + iS_y) over each row just after each kick, with shape (rows, steps).
    """
    rows, steps = kicks.shape
    sums, (full, half) = np.empty((rows, steps), np.complex128), _phases(angles)
    for row in range(rows):
        x, y, z = state[row, 0], state[row, 1], state[row, 2]
        for step in range(steps):
            r, table = rotation(kicks[row, step].real, kicks[row, step].imag, 0.0), full if step else half
            real = imag = 0.0
            for j in range(len(x)):
                p, q = table[0, j] * x[j] - table[1, j] * y[j], table[0, j] * y[j] + table[1, j] * x[j]
                x[j], y[j], z[j] = rotate(r, p, q, z[j])
                real, imag = real + x[j], imag + y[j]
            sums[row, step] = complex(real, imag)
    return sums


@kernel
def emit_back(kicks: Complexes, angles: Floats, state: Floats, g_sums: Complexes) -> tuple[Complexes, Floats]:
    """The adjoint of `emit`. The costate λ and the vectors S go back in time together, and the torque is Σ S × λ.

    Args:
        kicks: As given to `emit`.
        angles: As given to `emit`.
        state: As `emit` left it. It is overwritten.
        g_sums: An objective's gradient with respect to what `emit` returned.

    Returns:
        Its gradients with respect to the kicks, and to the initial vectors.
    """
    rows, steps = kicks.shape
    gradient, (full, half) = np.empty((rows, steps), np.complex128), _phases(angles)
    costate = np.zeros_like(state)
    for row in range(rows):
        x, y, z = state[row, 0], state[row, 1], state[row, 2]
        u, v, w = costate[row, 0], costate[row, 1], costate[row, 2]
        turns = _turns(kicks[row])
        torques = np.empty((3, turns.shape[1]))
        for step in range(steps - 1, -1, -1):
            k, source = step + turns.shape[1] - steps, g_sums[row, step]
            r, table = _undoing(turns, k), full if step else half
            torque_x = torque_y = torque_z = 0.0
            for j in range(len(x)):
                p, q = u[j] + source.real, v[j] + source.imag
                torque_x += y[j] * w[j] - z[j] * q
                torque_y += z[j] * p - x[j] * w[j]
                torque_z += x[j] * q - y[j] * p
                p, q, w[j] = rotate(r, p, q, w[j])
                u[j], v[j] = table[0, j] * p + table[1, j] * q, table[0, j] * q - table[1, j] * p
            for j in range(len(x)):
                p, q, z[j] = rotate(r, x[j], y[j], z[j])
                x[j], y[j] = table[0, j] * p + table[1, j] * q, table[0, j] * q - table[1, j] * p
            torques[0, k], torques[1, k], torques[2, k] = torque_x, torque_y, torque_z
        _kick_gradients(kicks[row], turns, torques, gradient[row])
    return gradient, costate
