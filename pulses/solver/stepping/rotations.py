"""Rotations of Bloch vectors, for use inside kernels."""

import math

from pulses.arrays import Floats
from pulses.kernels import kernel

Matrix = tuple[float, float, float, float, float, float, float, float, float]


@kernel
def rotation(x: float, y: float, z: float) -> Matrix:
    """The rotation by the vector (x, y, z), row by row."""
    square = x * x + y * y + z * z
    if square < 1e-2:
        sine = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
        versine = 0.5 - square / 24 * (1 - square / 30 * (1 - square / 56 * (1 - square / 90)))
    else:
        sine, versine = (
            math.sin(math.sqrt(square)) / math.sqrt(square),
            (1 - math.cos(math.sqrt(square))) / square,
        )
    cosine = 1 - versine * square
    return (
        cosine + versine * x * x, versine * x * y - sine * z, versine * x * z + sine * y,
        versine * x * y + sine * z, cosine + versine * y * y, versine * y * z - sine * x,
        versine * x * z - sine * y, versine * y * z + sine * x, cosine + versine * z * z,
    )  # fmt: skip


@kernel
def kick(coupling: float, before: complex, after: complex) -> Matrix:
    """The rotation by a field with these integrals either side of a node, to fourth order (Magnus)."""
    area, twist = before + after, (after.conjugate() * before).imag
    return rotation(coupling * area.real, coupling * area.imag, coupling * coupling * twist * 2 / 3)


@kernel
def rotate(r: Matrix, x: float, y: float, z: float) -> tuple[float, float, float]:
    return r[0] * x + r[1] * y + r[2] * z, r[3] * x + r[4] * y + r[5] * z, r[6] * x + r[7] * y + r[8] * z


@kernel
def turn(r: Matrix, x: Floats, y: Floats, z: Floats) -> None:
    for j in range(len(x)):
        x[j], y[j], z[j] = rotate(r, x[j], y[j], z[j])
