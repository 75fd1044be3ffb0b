"""One pulse on the AWG's clock. A sample holds the mean of the drive over its interval."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.chain.chain import volts_for
from pulses.compiler.shapes import field_shape
from pulses.spec.pulse import AnyPulse, DrivePulse, FieldPulse, IdealPulse, StoredPulse
from pulses.spec.rig import Resonator, Rig

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(2)


def duration_of(pulse: AnyPulse) -> float:
    return 0.0 if isinstance(pulse, IdealPulse | StoredPulse) else pulse.duration_s or 0.0


def whole_samples(length: float) -> int:
    """The samples that a length in samples reaches into, forgiving rounding errors."""
    return math.ceil(length - 1e-5)


def sample_pulse(rig: Rig, pulse: AnyPulse, sample_rate_hz: float, delay: float = 0.0) -> Complexes:
    """I + iQ, before quantisation, of a pulse that has its duration, angle and phase.

    The pulse starts `delay` samples after the start of the first sample.
    """
    if isinstance(pulse, IdealPulse | StoredPulse):
        return np.zeros(0, complex)
    duration = duration_of(pulse)
    length = duration * sample_rate_hz
    edges = np.clip((np.arange(max(1, whole_samples(length + delay)) + 1) - delay) / length, 0, 1)
    edges[-1] = 1.0
    axis = complex(np.round(cmath.exp(1j * math.radians(pulse.phase_deg or 0.0)), 15))
    if isinstance(pulse, DrivePulse):
        return axis * _held_means(_points(pulse.i_volts, pulse.q_volts), edges, length)
    if isinstance(pulse, FieldPulse):
        points = _points(pulse.x, pulse.y)
        points[[0, -1]] = 0
        knots = np.linspace(0, 1, len(points))
        areas = deconvolve(rig.resonator, lambda u: np.interp(u, knots, points), duration, edges, knots)
        return volts_for(rig, axis * areas * sample_rate_hz)
    scale = 1 / (math.tau * rig.spins.coupling_hz * duration)
    if pulse.shape == "square":
        height = math.radians(pulse.angle_deg or 0.0) * rig.resonator.kappa / 2 * scale
        return volts_for(rig, axis * height * _held_means(np.ones(1, complex), edges, length))
    shape = field_shape(pulse)
    areas = deconvolve(rig.resonator, lambda u: scale * shape(u), duration, edges, np.linspace(0, 1, 257))
    return volts_for(rig, axis * areas * sample_rate_hz)


def deconvolve(
    resonator: Resonator,
    field: Callable[[Floats], Complexes],
    duration_s: float,
    edges: Floats,
    knots: Floats,
) -> Complexes:
    """∫ω dt between the edges, for ω = dE/dt + (κ/2 − iδ − iK|E|²/4) E.

    `field` gives E at u = t/T. `edges` and `knots` are values of u; E is smooth between the knots.
    """
    panels = np.union1d(edges, knots)
    half = np.diff(panels)[:, None] / 2
    inside = field(panels[:-1, None] + half * (1 + _GAUSS_NODES))
    loss = (resonator.decay - 1j * math.tau * resonator.kerr_hz * np.abs(inside) ** 2 / 4) * inside
    lost = np.add.reduceat((loss * half) @ _GAUSS_WEIGHTS, np.searchsorted(panels, edges[:-1]))
    return np.asarray(np.diff(field(edges)) + duration_s * lost, complex)


def _held_means(values: Complexes, edges: Floats, length: float) -> Complexes:
    """Means over samples of a staircase with equal treads. A sample within one tread keeps its value exactly."""
    treads = edges * len(values)
    integral = np.interp(treads, np.arange(len(values) + 1), np.concatenate([[0], np.cumsum(values)]))
    tread = np.minimum((treads[:-1] + 1e-9).astype(int), len(values) - 1)
    whole = (treads[1:] <= tread + 1 + 1e-9) & (np.abs(np.diff(edges) * length - 1) < 1e-5)
    return np.asarray(np.where(whole, values[tread], np.diff(integral) * length / len(values)), complex)


def _points(real: tuple[float, ...], imag: tuple[float, ...] | None) -> Complexes:
    return np.asarray(np.array(real) + 1j * np.array(imag or 0.0), complex)
