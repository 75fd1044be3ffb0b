"""How a field and an offset turn a spin.

    dS/dt = (g X, g Y, Δ) × S

So a field E = X + iY turns a resonant spin by the angle g ∫E dt, about x for phase 0° and about y for 90°.
The functions here take numbers only.
"""

import math

import numpy as np

from pulses.model.values import inlinable

Matrix = tuple[float, float, float, float, float, float, float, float, float]
"""A 3 × 3 matrix, row by row. A tuple stays in the processor's registers, as an array would not."""

_SERIES_BELOW = 1e-2
"""Where the squared angle is under this, five terms of the series are exact, and quicker than sin and cos."""


@inlinable
def rotation(x: float, y: float, z: float) -> Matrix:
    """The rotation about the vector (x, y, z) by its length in radians (Rodrigues' formula)."""
    square = x * x + y * y + z * z
    if square < _SERIES_BELOW:
        sine = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
        versine = 0.5 - square / 24 * (1 - square / 30 * (1 - square / 56 * (1 - square / 90)))
    else:
        angle = math.sqrt(square)
        sine, versine = math.sin(angle) / angle, (1 - math.cos(angle)) / square
    cosine = 1 - versine * square
    return (
        cosine + versine * x * x, versine * x * y - sine * z, versine * x * z + sine * y,
        versine * x * y + sine * z, cosine + versine * y * y, versine * y * z - sine * x,
        versine * x * z - sine * y, versine * y * z + sine * x, cosine + versine * z * z,
    )  # fmt: skip


@inlinable
def rotate(r: Matrix, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The Bloch vector (x, y, z) after the rotation `r`."""
    return r[0] * x + r[1] * y + r[2] * z, r[3] * x + r[4] * y + r[5] * z, r[6] * x + r[7] * y + r[8] * z


def rotation_column(angle_deg: float, phase_deg: float) -> tuple[complex, complex]:
    """A rotation by θ about the axis at phase φ in the xy plane, as a spin-1/2 propagator.

    Returns:
        The first column of U = [[a, −conj b], [b, conj a]]: a = cos(θ/2) and b = −i exp(iφ) sin(θ/2).
    """
    half = math.radians(angle_deg) / 2
    return complex(math.cos(half)), complex(-1j * math.sin(half) * np.exp(1j * math.radians(phase_deg)))
