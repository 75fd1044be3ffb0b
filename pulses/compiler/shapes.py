"""The intra-cavity fields of the named shapes, as functions of u = t/T."""

import json
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.compiler.chirps import chirp_field
from pulses.spec.pulse import Chirp, FourierPulse, Stretchable

Shape = Callable[[Floats], Complexes]
"""g0 T E(u) of a rotation about x. It is zero at u = 0 and u = 1."""

_BUMP_AREA = 0.221996908
"""The integral of `bump` over u from 0 to 1."""
_BUMP_EDGE = -1e-3
"""A cap on the bump's denominator. exp(−1000) is zero in floating point, so the cap only avoids dividing by zero."""
_GAUSSIAN_SIGMAS = 3.0
"""Where the Gaussian is cut. It has fallen to 1 % there."""
_SAMPLES_PER_HARMONIC = 8
"""For the highest harmonic of a Fourier phase, whose exponential spreads further than the harmonic itself."""
_TABULATED_SAMPLES = 32
"""For the chirps and the tabulated shapes that `_FEWEST_SAMPLES` does not list."""

_FEWEST_SAMPLES = {"square": 1, "bump": 8, "gaussian": 8, "paper-offset-robust": 64}


def fewest_samples(pulse: Stretchable) -> int:
    """The fewest samples that still have the pulse's shape."""
    if isinstance(pulse, FourierPulse):
        return _SAMPLES_PER_HARMONIC * len(pulse.a)
    return _FEWEST_SAMPLES.get(pulse.shape, _TABULATED_SAMPLES)


def bump(u: Floats, order: int = 2) -> Floats:
    """exp(1 / ((2u − 1)^order − 1)) inside the pulse, and zero outside."""
    return np.exp(1 / np.minimum((2 * u - 1) ** order - 1, _BUMP_EDGE))


def fourier_phase(u: Floats, cosines: Sequence[float], sines: Sequence[float]) -> Floats:
    """a₀/2 + Σ aₙ cos 2πnu + bₙ sin 2πnu. Both lists start at n = 0."""
    coefficients = np.array(cosines) - 1j * np.array(sines)
    coefficients[0] = cosines[0] / 2
    return np.asarray(np.polynomial.polynomial.polyval(np.exp(2j * np.pi * u), coefficients).real, float)


def angles_of(name: str) -> list[float] | None:
    """The angles in degrees for which a tabulated shape exists; None where any will do."""
    return [angle for shape, angle in _tables() if shape == name] or None


def field_shape(pulse: Stretchable) -> Shape:
    """The field of a pulse that has its angle. The square pulse has none, since it defines the drive."""
    if isinstance(pulse, FourierPulse):
        return _fourier(pulse.amplitude, pulse.order, pulse.a, pulse.b or [0.0] * len(pulse.a))
    if isinstance(pulse, Chirp):
        return partial(chirp_field, pulse)
    angle = math.radians(pulse.angle_deg or 0.0)
    if pulse.shape == "bump":
        return lambda u: (angle / _BUMP_AREA * bump(u)).astype(complex)
    if pulse.shape == "gaussian":
        return lambda u: (angle * _gaussian(u)).astype(complex)
    row = _tables()[pulse.shape, pulse.angle_deg or 0.0]
    return _fourier(-1j * row["amplitude"], row["p"], row["a"], row["b"])  # as listed, they turn about y


def _fourier(amplitude: complex, order: int, cosines: Sequence[float], sines: Sequence[float]) -> Shape:
    return lambda u: np.asarray(amplitude * bump(u, order) * np.exp(1j * fourier_phase(u, cosines, sines)), complex)


def _gaussian(u: Floats) -> Floats:
    """Cut at ±3σ and lowered so that it ends at zero, with unit area."""
    pedestal = math.exp(-(_GAUSSIAN_SIGMAS**2) / 2)
    area = math.sqrt(math.pi / 2) / _GAUSSIAN_SIGMAS * math.erf(_GAUSSIAN_SIGMAS / math.sqrt(2)) - pedestal
    return (np.exp(-((_GAUSSIAN_SIGMAS * (2 * u - 1)) ** 2) / 2) - pedestal) / area


@cache
def _tables() -> dict[tuple[str, float], dict[str, Any]]:
    texts = [files(__package__).joinpath(f"{whose}-pulses.json").read_text("utf-8") for whose in ("paper", "own")]
    return {(row["name"], float(row["angle_deg"])): row for text in texts for row in json.loads(text)["pulses"]}
