"""The intra-cavity fields of the named shapes, as functions of u = t/T."""

import json
import math
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from pulses.arrays import Complexes, Floats

Shape = Callable[[Floats], Complexes]
"""g0 T E(u) of a rotation about x. It is zero at u = 0 and u = 1."""

_BUMP_AREA = 0.221996908
_GAUSSIAN_SIGMAS = 3.0

FEWEST_SAMPLES = {"square": 1, "bump": 8, "gaussian": 8, "paper-g-robust": 32, "paper-offset-robust": 64}
"""With fewer samples than this, the samples no longer have the shape."""


def bump(u: Floats, order: int = 2) -> Floats:
    """exp(1 / ((2u − 1)^order − 1)) inside the pulse, and zero outside."""
    return np.exp(1 / np.minimum((2 * u - 1) ** order - 1, -1e-3))


def fourier_phase(u: Floats, cosines: Sequence[float], sines: Sequence[float]) -> Floats:
    """a₀/2 + Σ aₙ cos 2πnu + bₙ sin 2πnu. Both lists start at n = 0."""
    coefficients = np.array(cosines) - 1j * np.array(sines)
    coefficients[0] = cosines[0] / 2
    return np.asarray(np.polynomial.polynomial.polyval(np.exp(2j * np.pi * u), coefficients).real, float)


def angles_of(name: str) -> list[float] | None:
    """The angles in degrees for which a tabulated shape exists; None where any will do."""
    return [angle for shape, angle in _tables() if shape == name] or None


def field_shape(name: str, angle_deg: float) -> Shape:
    angle = math.radians(angle_deg)
    if name == "bump":
        return lambda u: (angle / _BUMP_AREA * bump(u)).astype(complex)
    if name == "gaussian":
        return lambda u: (angle * _gaussian(u)).astype(complex)
    row = _tables()[name, angle_deg]
    about_x = -1j * row["amplitude"]  # as listed, they turn about y
    return lambda u: about_x * bump(u, row["p"]) * np.exp(1j * fourier_phase(u, row["a"], row["b"]))


def _gaussian(u: Floats) -> Floats:
    """Cut at ±3σ and lowered so that it ends at zero, with unit area."""
    pedestal = math.exp(-(_GAUSSIAN_SIGMAS**2) / 2)
    area = math.sqrt(math.pi / 2) / _GAUSSIAN_SIGMAS * math.erf(_GAUSSIAN_SIGMAS / math.sqrt(2)) - pedestal
    return (np.exp(-((_GAUSSIAN_SIGMAS * (2 * u - 1)) ** 2) / 2) - pedestal) / area


@cache
def _tables() -> dict[tuple[str, float], dict[str, Any]]:
    text = files(__package__).joinpath("paper-pulses.json").read_text(encoding="utf-8")
    return {(row["name"], float(row["angle_deg"])): row for row in json.loads(text)["pulses"]}
