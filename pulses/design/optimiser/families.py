"""Families of pulses: maps from free variables to the drive ω in each step, with their adjoints."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.compiler import bump
from pulses.spec.rig import Rig

Pull = Callable[[Complexes], Floats]
"""From the gradient with respect to the drive, to that with respect to the variables."""

BANDWIDTH_TIMES_SPACING = 0.7
"""A cubic spline with knots d apart has 99.8 % of its energy within ±0.7/d, whatever its coefficients."""


class Family(Protocol):
    """A way to describe a pulse of `duration_s`, in `steps` equal steps, by `size` real variables."""

    duration_s: float
    steps: int
    size: int

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
        """The drive ω in 1/s in each step, and the function that takes a gradient from it back to `x`."""


class SplineDrive:
    """The drive itself, as a cubic B-spline whose coefficients lie in a disc.

    The basis B is positive and adds up to at most 1, so the drive stays in the disc too. It ends smoothly at zero, and
    its knots bound its bandwidth. Each pair of variables is one complex v, and

        ω = Σ B · radius · sin|v| · v/|v|.

    A coefficient so reaches the rim, where those of the best pulses lie, at a finite v.

    Args:
        duration_s: The pulse's duration.
        coefficients: How many complex coefficients it has.
        radius: The largest |ω|, in 1/s.
        steps: How many time steps it has in the search.
    """

    def __init__(self, duration_s: float, coefficients: int, radius: float, steps: int) -> None:
        self.duration_s, self.steps, self.size, self.radius = duration_s, steps, 2 * coefficients, radius
        self._basis = self._basis_at(steps)

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
        """The drive and its adjoint. With s = sin|v|/|v| and g = radius · Bᵀ g_ω, that is

        g_v = s g + (g · v) (cos|v| − s) v/|v|².
        """
        v = x.reshape(-1, 2)
        length = np.maximum(np.hypot(v[:, :1], v[:, 1:]), 1e-6)
        shrink = np.sin(length) / length

        def pull(gradient: Complexes) -> Floats:
            g = self.radius * (self._basis.T @ gradient.view(float).reshape(-1, 2))
            radial = (g * v).sum(axis=1, keepdims=True) * (np.cos(length) - shrink) / length**2
            return np.asarray(shrink * g + radial * v, float).ravel()

        return (self._basis @ (self.radius * shrink * v)).view(complex).ravel(), pull

    def sampled(self, x: Floats, count: int) -> Complexes:
        """The drive at the middles of `count` equal intervals."""
        v = x.view(complex)
        return np.asarray(self._basis_at(count) @ (self.radius * np.sinc(np.abs(v) / np.pi) * v), complex)

    def variables_for(self, drive: Complexes) -> Floats:
        """The variables that come nearest to a drive in 1/s, given in equal intervals, as far as the disc allows."""
        count = 4 * self.size
        edges = np.linspace(0, len(drive), count + 1)
        means = np.diff(np.interp(edges, np.arange(len(drive) + 1), np.append(0, np.cumsum(drive)))) / edges[1]
        wanted = self._fit @ means / self.radius
        # A variable that starts on the rim itself would have no gradient to leave it by.
        v = np.arcsin(np.minimum(np.abs(wanted), 0.9999)) * np.exp(1j * np.angle(wanted))
        return np.asarray(v.view(float), float)

    @cached_property
    def _fit(self) -> Floats:
        return np.asarray(np.linalg.pinv(self._basis_at(4 * self.size)), float)

    def _basis_at(self, count: int) -> Floats:
        intervals = self.size // 2 + 3
        middles = (np.arange(count) + 0.5) / count * intervals
        whole = BSpline.design_matrix(middles, np.arange(-3.0, intervals + 4), 3)
        return np.ascontiguousarray(whole.toarray()[:, 3:-3], float)


class FourierField:
    """The paper's family: a field with a bump envelope and a Fourier phase, deconvolved into a drive.

        E = amplitude · bump(u) · exp(iφ(u)) / (g0 T),    φ = a₀/2 + Σ aₙ cos 2πnu + bₙ sin 2πnu,    u = t/T
        ω = dE/dt + (κ/2 − iδ − iK|E|²/4) E

    The variables are amplitude / AMPLITUDE_UNIT, then a₀ … a_N, then b₁ … b_N.

    Args:
        rig: It gives the resonator and g0.
        duration_s: T.
        steps: How many time steps the pulse has in the search.
        harmonics: N.
        order: The even exponent of the bump.
    """

    AMPLITUDE_UNIT = 20.0
    """It makes the loss about as sensitive to the first variable as to the others."""

    def __init__(self, rig: Rig, duration_s: float, steps: int, *, harmonics: int, order: int) -> None:
        self.duration_s, self.steps, self.size = duration_s, steps, 2 * harmonics + 2
        self._decay, self._kerr = rig.resonator.decay, math.tau * rig.resonator.kerr_hz
        u = np.linspace(0, 1, steps + 1)
        self._envelope = self.AMPLITUDE_UNIT * bump(u, order) / (math.tau * rig.spins.coupling_hz * duration_s)
        turns = math.tau * np.outer(u, np.arange(1, harmonics + 1))
        self._waves = np.column_stack([np.full(steps + 1, 0.5), np.cos(turns), np.sin(turns)])

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
        """The drive, from E at the edges of the steps, and its adjoint. With Ē a step's mean field, that has

        g_Ē = conj(κ/2 − iδ − iK|Ē|²/4) g_ω + (K/2) Im(conj(g_ω) Ē) Ē,    g_φ = Im(conj(E) g_E).
        """
        unit = self._envelope * np.exp(1j * (self._waves @ x[1:]))
        field, rate = x[0] * unit, self.steps / self.duration_s
        mean = (field[1:] + field[:-1]) / 2
        loss = model.shifted_decay(self._decay, self._kerr, mean)

        def pull(gradient: Complexes) -> Floats:
            g_mean = (
                loss.conj() * gradient + 2 * model.kerr_shift(self._kerr, 1.0) * mean * (gradient.conj() * mean).imag
            )
            g_field = np.append(0, g_mean / 2 + rate * gradient) + np.append(g_mean / 2 - rate * gradient, 0)
            return np.append(np.vdot(g_field, unit).real, (field.conj() * g_field).imag @ self._waves)

        return rate * (field[1:] - field[:-1]) + loss * mean, pull


class FixedDrive:
    """A given drive, with nothing to vary, so that a model can rank ordinary pulses."""

    def __init__(self, duration_s: float, drive: Complexes) -> None:
        self.duration_s, self.steps, self.size, self._drive = duration_s, len(drive), 0, drive

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
        """The given drive, and an empty gradient."""
        return self._drive, lambda _: np.zeros(0)
