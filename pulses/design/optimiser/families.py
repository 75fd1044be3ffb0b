"""Families of pulses: maps from free variables to the drive ω in each step, with their adjoints."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from pulses.arrays import Complexes, Floats
from pulses.compiler.shapes import bump
from pulses.spec.rig import Resonator

Pull = Callable[[Complexes], Floats]
"""From the gradient with respect to the drive, to that with respect to the variables."""

BANDWIDTH_TIMES_SPACING = 0.7
"""A cubic spline with knots d apart has 99.8 % of its energy within ±0.7/d, whatever its coefficients."""


class Family(Protocol):
    duration_s: float
    steps: int
    size: int

    def drive(self, x: Floats) -> tuple[Complexes, Pull]: ...


class SplineDrive:
    """The drive itself, as a cubic B-spline whose coefficients lie in a disc.

    The basis is positive and adds up to at most 1, so the drive stays in the disc too. It ends smoothly at
    zero, and its knots bound its bandwidth. A variable v gives the coefficient radius · sin|v| · v/|v|, which
    reaches the rim at a finite v, as the best pulses do.
    """

    def __init__(self, duration_s: float, coefficients: int, radius: float, steps: int) -> None:
        self.duration_s, self.steps, self.size, self.radius = duration_s, steps, 2 * coefficients, radius
        self._basis = self._basis_at(steps)

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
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
        """Variables that come near a drive given in equal intervals, as far as the disc allows."""
        count = 4 * self.size
        edges = np.linspace(0, len(drive), count + 1)
        means = np.diff(np.interp(edges, np.arange(len(drive) + 1), np.append(0, np.cumsum(drive)))) / edges[1]
        wanted = self._fit @ means / self.radius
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
    """The paper's family: a bump envelope with a Fourier phase, deconvolved.

    The variables are amplitude / AMPLITUDE_UNIT, then a₀ … a_N, then b₁ … b_N.
    """

    AMPLITUDE_UNIT = 20.0

    def __init__(
        self, resonator: Resonator, coupling_hz: float, duration_s: float, harmonics: int, order: int, steps: int
    ) -> None:
        self.duration_s, self.steps, self.size = duration_s, steps, 2 * harmonics + 2
        self._decay, self._kerr = resonator.decay, math.tau * resonator.kerr_hz / 4
        u = np.linspace(0, 1, steps + 1)
        self._envelope = self.AMPLITUDE_UNIT * bump(u, order) / (math.tau * coupling_hz * duration_s)
        turns = math.tau * np.outer(u, np.arange(1, harmonics + 1))
        self._waves = np.column_stack([np.full(steps + 1, 0.5), np.cos(turns), np.sin(turns)])

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
        unit = self._envelope * np.exp(1j * (self._waves @ x[1:]))
        field, rate = x[0] * unit, self.steps / self.duration_s
        mean = (field[1:] + field[:-1]) / 2
        loss = self._decay - 1j * self._kerr * np.abs(mean) ** 2

        def pull(gradient: Complexes) -> Floats:
            g_mean = loss.conj() * gradient + 2 * self._kerr * mean * (gradient.conj() * mean).imag
            g_field = np.append(0, g_mean / 2 + rate * gradient) + np.append(g_mean / 2 - rate * gradient, 0)
            return np.append(np.vdot(g_field, unit).real, (field.conj() * g_field).imag @ self._waves)

        return rate * (field[1:] - field[:-1]) + loss * mean, pull


class FixedDrive:
    """A given drive, with nothing to vary, so that a model can rank ordinary pulses."""

    def __init__(self, duration_s: float, drive: Complexes) -> None:
        self.duration_s, self.steps, self.size, self._drive = duration_s, len(drive), 0, drive

    def drive(self, x: Floats) -> tuple[Complexes, Pull]:
        return self._drive, lambda _: np.zeros(0)
