"""Families of pulses: maps from free variables to the drive ω in each step, with their adjoints."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.compiler import bump
from pulses.kernels import inlined, kernel
from pulses.spec.pulse import FourierPulse
from pulses.spec.rig import Rig

BANDWIDTH_TIMES_SPACING = 0.7
"""A cubic spline with knots d apart has 99.8 % of its energy within ±0.7/d, whatever its coefficients."""
_SPLINE, _FOURIER, _FIXED = range(3)
_NEARLY = 0.9999
"""The share of its limit at which a fitted variable starts. On the limit it would have no gradient to leave it by."""


class Recipe(NamedTuple):
    """A family as the kernels take it. Each family says what it keeps in the fields."""

    kind: int
    steps: int
    scale: float = 0.0
    curve: Complexes = np.zeros(0, complex)
    step_s: float = 0.0
    decay: complex = 0j
    kerr: float = 0.0


class Family(Protocol):
    """A way to describe a pulse of `duration_s`, in `steps` equal steps, by `size` real variables."""

    duration_s: float
    steps: int
    size: int
    recipe: Recipe


@kernel
def drive_for(recipe: Recipe, x: Floats) -> Complexes:
    """The drive ω in 1/s in each step, for the variables `x` of any family."""
    if recipe.kind == _SPLINE:
        return _spline(x, recipe.scale, recipe.steps)
    return _fourier(recipe, x) if recipe.kind == _FOURIER else recipe.curve


@kernel
def drive_back(recipe: Recipe, x: Floats, g_drive: Complexes, g_x: Floats) -> None:
    """The adjoint of `drive_for`. It adds the gradient with respect to `x` to `g_x`."""
    if recipe.kind == _SPLINE:
        _spline_back(x, recipe.scale, recipe.steps, g_drive, g_x)
    elif recipe.kind == _FOURIER:
        _fourier_back(recipe, x, g_drive, g_x)


class SplineDrive:
    """The drive itself, as a cubic B-spline whose coefficients lie in a disc.

    The basis B is positive and adds up to at most 1, so the drive stays in the disc too. It ends smoothly at zero, and
    its knots bound its bandwidth. Each pair of variables is one complex v, and

        ω = Σ B · radius · v / (1 + |v|²/4).

    A coefficient so reaches the rim, where those of the best pulses lie, at |v| = 2.

    Args:
        duration_s: The pulse's duration.
        coefficients: How many complex coefficients it has.
        radius: The largest |ω|, in 1/s.
        steps: How many time steps it has in the search.
    """

    def __init__(self, duration_s: float, coefficients: int, radius: float, steps: int) -> None:
        self.duration_s, self.steps, self.size, self.radius = duration_s, steps, 2 * coefficients, float(radius)
        self.recipe = Recipe(_SPLINE, steps, self.radius)

    def sampled(self, x: Floats, count: int) -> Complexes:
        """The drive at the middles of `count` equal intervals."""
        return drive_for(self.recipe._replace(steps=count), x)

    def variables_for(self, drive: Complexes) -> Floats:
        """The variables that come nearest to a drive in 1/s, given in equal intervals, as far as the disc allows."""
        fit = _spline_fit(self.size)
        means = means_of(drive, fit.shape[1])
        wanted = (fit @ means.real + 1j * (fit @ means.imag)) / self.radius
        wanted /= np.maximum(np.abs(wanted) / _NEARLY, 1)
        return np.asarray((2 * wanted / (1 + np.sqrt(1 - model.squared(wanted)))).view(float), float)


def means_of(values: Complexes, count: int) -> Complexes:
    """The means over `count` equal intervals of values that each hold for an equal time."""
    edges = np.linspace(0, len(values), count + 1)
    return np.asarray(np.diff(np.interp(edges, np.arange(len(values) + 1), np.append(0, np.cumsum(values)))) / edges[1])


@lru_cache(maxsize=4)
def _spline_fit(size: int) -> Floats:
    """The least-squares map to a spline's coefficients, from its values at eight points for each of them."""
    on_the_rim = 2 * np.eye(size)[::2]
    basis = np.array([drive_for(Recipe(_SPLINE, 4 * size, 1.0), x.copy()).real for x in on_the_rim])
    return np.asarray(np.linalg.solve(basis @ basis.T, basis), float)


@inlined
def _basis(position: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four B-splines that are not zero at a position, counted in knots, and their values there."""
    first = int(position)
    t, s = position - first, first + 1 - position
    return first, (s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6)


@kernel
def _spline(x: Floats, radius: float, steps: int) -> Complexes:
    count = len(x) // 2
    coefficients, drive = np.zeros(count + 6, np.complex128), np.zeros(steps, np.complex128)  # three zeros at each end
    for n in range(count):
        shrink = radius / (1 + (x[2 * n] ** 2 + x[2 * n + 1] ** 2) / 4)
        coefficients[n + 3] = complex(shrink * x[2 * n], shrink * x[2 * n + 1])
    for k in range(steps):
        n, (p, q, r, s) = _basis((k + 0.5) * (count + 3) / steps)
        drive[k] = p * coefficients[n] + q * coefficients[n + 1] + r * coefficients[n + 2] + s * coefficients[n + 3]
    return drive


@kernel
def _spline_back(x: Floats, radius: float, steps: int, g_drive: Complexes, g_x: Floats) -> None:
    """With s = 1 / (1 + |v|²/4) and g = radius · Bᵀ g_ω, the gradient is g_v = s g − (g · v) s² v / 2."""
    count = len(x) // 2
    g_coefficients = np.zeros(count + 6, np.complex128)
    for k in range(steps):
        n, weights = _basis((k + 0.5) * (count + 3) / steps)
        for m in range(4):
            g_coefficients[n + m] += weights[m] * g_drive[k]
    for n in range(count):
        real, imag, g = x[2 * n], x[2 * n + 1], radius * g_coefficients[n + 3]
        shrink = 1 / (1 + (real * real + imag * imag) / 4)
        radial = (g.real * real + g.imag * imag) * shrink * shrink / 2
        g_x[2 * n] += shrink * g.real - radial * real
        g_x[2 * n + 1] += shrink * g.imag - radial * imag


class FourierField:
    """The paper's family: a field with a bump envelope and a Fourier phase, deconvolved into a drive.

        E = amplitude · bump(u) · exp(iφ(u)) / (g0 T),    φ = a₀/2 + Σ aₙ cos 2πnu + bₙ sin 2πnu,    u = t/T
        ω = dE/dt + (κ/2 − iδ − iK|E|²/4) E

    The variables are α, then a₀ … a_N, then b₁ … b_N. The amplitude is most · sin α, and so keeps its limit.

    Args:
        rig: It gives the resonator and g0.
        duration_s: T.
        steps: How many time steps the pulse has in the search.
        harmonics: N.
        order: The even exponent of the bump.
        most: The largest amplitude.
    """

    def __init__(self, rig: Rig, duration_s: float, steps: int, *, harmonics: int, order: int, most: float) -> None:
        self.duration_s, self.steps, self.size = duration_s, steps, 2 * harmonics + 2
        self._harmonics, self._order, self._most = harmonics, order, most
        envelope = bump(np.linspace(0, 1, steps + 1), order) / (math.tau * rig.spins.coupling_hz * duration_s)
        resonator = complex(rig.resonator.decay), math.tau * rig.resonator.kerr_hz
        self.recipe = Recipe(_FOURIER, steps, float(most), envelope.astype(complex), duration_s / steps, *resonator)

    def pulse(self, x: Floats) -> FourierPulse:
        """The pulse with these variables."""
        amplitude, a, b = self._most * math.sin(x[0]), x[1 : self._harmonics + 2].tolist(), x[self._harmonics + 2 :]
        a[0] += math.tau * (amplitude < 0)
        return FourierPulse(
            duration_s=self.duration_s, amplitude=abs(amplitude), order=self._order, a=a, b=(0.0, *b.tolist())
        )

    def variables_for(self, pulse: FourierPulse) -> Floats:
        """The variables of a pulse, as far as the amplitude and the number of harmonics allow."""
        a, b = (np.pad(part or [0.0], (0, self._harmonics))[: self._harmonics + 1] for part in (pulse.a, pulse.b))
        return np.concatenate([[math.asin(min(pulse.amplitude / self._most, _NEARLY))], a, b[1:]])


@kernel
def _unit_field(recipe: Recipe, x: Floats) -> Complexes:
    """E per unit of amplitude, at the edges of the steps."""
    harmonics, field = len(x) // 2 - 1, recipe.curve.copy()
    for k in range(len(field)):
        turn, wave, phase = np.exp(2j * math.pi * k / recipe.steps), 1 + 0j, x[1] / 2
        for n in range(harmonics):
            wave *= turn
            phase += x[2 + n] * wave.real + x[2 + harmonics + n] * wave.imag
        field[k] *= complex(math.cos(phase), math.sin(phase))
    return field


@kernel
def _fourier(recipe: Recipe, x: Floats) -> Complexes:
    unit, amplitude = _unit_field(recipe, x), recipe.scale * math.sin(x[0])
    drive = np.zeros(recipe.steps, np.complex128)
    for k in range(recipe.steps):
        mean, slope = amplitude / 2 * (unit[k + 1] + unit[k]), amplitude / recipe.step_s * (unit[k + 1] - unit[k])
        drive[k] = slope + model.shifted_decay(recipe.decay, recipe.kerr, mean) * mean
    return drive


@kernel
def _fourier_back(recipe: Recipe, x: Floats, g_drive: Complexes, g_x: Floats) -> None:
    """With Ē a step's mean field,

    g_Ē = conj(κ/2 − iδ − iK|Ē|²/4) g_ω + (K/2) Im(conj(g_ω) Ē) Ē,    g_φ = Im(conj(E) g_E).
    """
    unit, amplitude, harmonics = _unit_field(recipe, x), recipe.scale * math.sin(x[0]), len(x) // 2 - 1
    g_field = np.zeros(len(unit), np.complex128)
    for k in range(recipe.steps):
        mean, g = amplitude / 2 * (unit[k + 1] + unit[k]), g_drive[k]
        g_mean = model.shifted_decay(recipe.decay, recipe.kerr, mean).conjugate() * g
        g_mean += 2 * model.kerr_shift(recipe.kerr, 1.0) * (g.conjugate() * mean).imag * mean
        g_field[k] += 0.5 * g_mean - 1 / recipe.step_s * g
        g_field[k + 1] += 0.5 * g_mean + 1 / recipe.step_s * g
    for k in range(len(unit)):
        along = unit[k].conjugate() * g_field[k]
        turn, wave, g_phase = np.exp(2j * math.pi * k / recipe.steps), 1 + 0j, amplitude * along.imag
        g_x[0] += recipe.scale * math.cos(x[0]) * along.real
        g_x[1] += g_phase / 2
        for n in range(harmonics):
            wave *= turn
            g_x[2 + n] += g_phase * wave.real
            g_x[2 + harmonics + n] += g_phase * wave.imag


class FixedDrive:
    """A given drive in 1/s, with nothing to vary, so that a model can rank ordinary pulses."""

    def __init__(self, duration_s: float, drive: Complexes) -> None:
        self.duration_s, self.steps, self.size = duration_s, len(drive), 0
        self.recipe = Recipe(_FIXED, len(drive), curve=np.array(drive, complex))
