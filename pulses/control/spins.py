"""Spins under a given field, without relaxation or back-action, and the exact adjoints.

    dU/dt = −(i/2) (g X σx + g Y σy + Δ σz) U,        U = [[a, −conj b], [b, conj a]]

Each step is half a precession, a kick by g ∫E dt, and half a precession. `kicks` has shape (rows, steps) and
`angles` holds Δ · step for each column, so packets have shape (rows, columns). A gradient with respect to a
complex z is ∂/∂Re z + i ∂/∂Im z.

The adjoint stores nothing. A change of U by a small rotation φ changes the objective by φ · torque, and the
torque goes back in time as a Bloch vector does.
"""

import math

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.solver.compiled import aligned, kernel
from pulses.solver.stepping.rotations import rotate, rotation


@kernel
def _phases(angles: Floats, share: float) -> Floats:
    """Padded to whole vectors: a scalar remainder would take longer than all the rest."""
    table = aligned((2, (len(angles) + 7) // 8 * 8))
    for j in range(len(angles)):
        table[0, j], table[1, j] = math.cos(share * angles[j]), math.sin(share * angles[j])
    return table


@kernel
def _half_angle(square: float) -> tuple[float, float]:
    """cos(θ/2) and sin(θ/2)/θ from θ²."""
    q = square / 4
    if q < 0.04:
        cosine = 1 - q / 2 * (1 - q / 12 * (1 - q / 30 * (1 - q / 56 * (1 - q / 90))))
        return cosine, (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72 * (1 - q / 110))))) / 2
    return math.cos(math.sqrt(q)), math.sin(math.sqrt(q)) / math.sqrt(square)


@kernel
def propagate(kicks: Complexes, angles: Floats) -> tuple[Complexes, Complexes]:
    """The first column (a, b) of each packet's propagator."""
    rows, steps = kicks.shape
    columns = len(angles)
    a, b = np.empty((rows, columns), np.complex128), np.empty((rows, columns), np.complex128)
    full = _phases(angles, 1.0)
    cosines, sines, state = full[0], full[1], aligned((4, full.shape[1]))
    ar, ai, br, bi = state[0], state[1], state[2], state[3]
    # Precession acts on b alone here; this phase makes up for that, and for the half steps at the ends.
    overall, half = np.exp(-0.5j * steps * angles), np.exp(-0.5j * angles)
    for row in range(rows):
        state[:] = 0.0
        ar[:] = 1.0
        for step in range(steps):
            kick = kicks[row, step]
            c, scale = _half_angle(kick.real * kick.real + kick.imag * kick.imag)
            x, y = scale * kick.real, scale * kick.imag
            for j in range(len(ar)):
                p, q, r, s = ar[j], ai[j], br[j], bi[j]
                ar[j], ai[j] = c * p + x * s - y * r, c * q - x * r - y * s
                real, imag = c * r + x * q + y * p, c * s - x * p + y * q
                br[j], bi[j] = cosines[j] * real - sines[j] * imag, cosines[j] * imag + sines[j] * real
        for j in range(columns):
            a[row, j] = complex(ar[j], ai[j]) * overall[j]
            b[row, j] = complex(br[j], bi[j]) * overall[j] * half[j]
    return a, b


@kernel
def _kick_gradient(kick: complex, x: float, y: float, z: float) -> complex:
    """From the torque just after a kick, through the Jacobian of the exponential map."""
    square = kick.real * kick.real + kick.imag * kick.imag
    cosine, scale = _half_angle(square)
    first = 2 * scale * scale
    second = 1 / 6 - square / 120 if square < 1e-4 else (1 - 2 * scale * cosine) / square
    across = kick.real * y - kick.imag * x
    return complex(x, y) + 1j * kick * (first * z - second * across)


@kernel
def pull_back(kicks: Complexes, angles: Floats, a: Complexes, b: Complexes, ga: Complexes, gb: Complexes) -> Complexes:
    """The gradient with respect to the kicks, from the gradients `ga` and `gb` at the propagators (a, b)."""
    rows, steps = kicks.shape
    columns = len(angles)
    gradient, full, half = np.empty((rows, steps), np.complex128), _phases(angles, 1.0), _phases(angles, 0.5)
    torque = aligned((3, full.shape[1]))
    x, y, z, cosines, sines = torque[0], torque[1], torque[2], full[0], full[1]
    for row in range(rows):
        for j in range(columns):
            p, q = ga[row, j].conjugate(), gb[row, j].conjugate()
            x[j] = (p * b[row, j] + q * a[row, j]).imag / 2
            y[j] = (q * a[row, j] - p * b[row, j]).real / 2
            z[j] = (p * a[row, j] - q * b[row, j]).imag / 2
        for j in range(columns):  # half a step onwards, so that every step back is a whole one
            x[j], y[j] = half[0, j] * x[j] - half[1, j] * y[j], half[0, j] * y[j] + half[1, j] * x[j]
        for step in range(steps - 1, -1, -1):
            r = rotation(-kicks[row, step].real, -kicks[row, step].imag, 0.0)
            total_x = total_y = total_z = 0.0
            for j in range(len(x)):
                u, v = cosines[j] * x[j] + sines[j] * y[j], cosines[j] * y[j] - sines[j] * x[j]
                total_x, total_y, total_z = total_x + u, total_y + v, total_z + z[j]
                x[j], y[j], z[j] = rotate(r, u, v, z[j])
            gradient[row, step] = _kick_gradient(kicks[row, step], total_x, total_y, total_z)
    return gradient


@kernel
def emit(kicks: Complexes, angles: Floats, state: Floats) -> Complexes:
    """Take Bloch vectors (rows, 3, columns) through the steps, in place.

    Returns Σ (S_x + iS_y) of each row just after each kick.
    """
    rows, steps = kicks.shape
    sums, full, half = np.empty((rows, steps), np.complex128), _phases(angles, 1.0), _phases(angles, 0.5)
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
    """The gradients with respect to the kicks and the initial vectors. `state` is as `emit` left it, and is spent."""
    rows, steps = kicks.shape
    gradient, full, half = np.empty((rows, steps), np.complex128), _phases(angles, 1.0), _phases(angles, 0.5)
    costate = np.zeros_like(state)
    for row in range(rows):
        x, y, z = state[row, 0], state[row, 1], state[row, 2]
        u, v, w = costate[row, 0], costate[row, 1], costate[row, 2]
        for step in range(steps - 1, -1, -1):
            kick, source = kicks[row, step], g_sums[row, step]
            r, table = rotation(-kick.real, -kick.imag, 0.0), full if step else half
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
            gradient[row, step] = _kick_gradient(kick, torque_x, torque_y, torque_z)
    return gradient, costate


def rotation_column(angle_deg: float, phase_deg: float) -> tuple[complex, complex]:
    """(a, b) of a rotation about an axis in the xy plane."""
    half = math.radians(angle_deg) / 2
    return complex(math.cos(half)), complex(-1j * math.sin(half) * np.exp(1j * math.radians(phase_deg)))
