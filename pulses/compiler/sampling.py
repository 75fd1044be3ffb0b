"""One pulse on the AWG's clock. A sample holds the mean of the drive over its interval."""

import cmath
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain.chain import chain_of, volts_for
from pulses.compiler.chirps import reach_hz, swept_hz
from pulses.compiler.shapes import field_shape
from pulses.program.grid import whole_samples
from pulses.spec.pulse import AnyPulse, DrivePulse, FieldPulse, IdealPulse, StoredPulse, Stretchable, duration_of
from pulses.spec.rig import Resonator, Rig

_Played = Stretchable | FieldPulse | DrivePulse
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(2)
_ON_EDGE, _WHOLE = 1e-9, 1e-5
"""The floating-point error that is forgiven in where a sample's edge falls on a staircase, and in its length."""
_KEPT_SAMPLES = 10_000
_FORMULA_KNOTS = np.linspace(0, 1, 257)
"""A formula is integrated in at least 256 pieces, so that a pulse of few samples still has its exact area."""


def sample_pulse(
    rig: Rig, pulse: AnyPulse, sample_rate_hz: float, delay: float = 0.0, thinning: float = 1.0
) -> Complexes:
    """The samples of one pulse, before the signal chain is compensated and before quantisation.

    Args:
        rig: Gives the resonator, the nominal coupling and the drive per volt.
        pulse: A pulse that has its duration, angle and phase.
        sample_rate_hz: The AWG's clock.
        delay: How far into the first sample the pulse starts, from 0 to 1.
        thinning: Gives this many times fewer samples, for an estimate.

    Returns:
        The wanted volts I + iQ, with shape (samples,). An ideal pulse has no samples. The phase of `offset_hz` counts
        from the start of the first sample.
    """
    if isinstance(pulse, IdealPulse | StoredPulse):
        return np.zeros(0, complex)
    rate = sample_rate_hz / thinning
    length = duration_of(pulse) * rate
    edges = np.clip((np.arange(max(1, whole_samples(length + delay)) + 1) - delay) / length, 0, 1)
    edges[-1] = 1.0
    volts = _in_own_frame(rig, pulse, rate, edges)
    if not reach_hz(pulse):
        return volts
    volts = volts * np.exp(2j * np.pi * pulse.offset_hz / rate * (np.arange(len(volts)) + 0.5))
    if isinstance(pulse, DrivePulse):
        return volts
    # A tone is weakened once by taking its mean over a sample, and again by holding that mean.
    swept = swept_hz(pulse, (edges[:-1] + edges[1:]) / 2)
    held = chain_of(rig.line, sample_rate_hz).hold_gain(swept + pulse.offset_hz)
    return np.asarray(volts / (np.sinc(swept / rate) * held), complex)


def _in_own_frame(rig: Rig, pulse: _Played, sample_rate_hz: float, edges: Floats) -> Complexes:
    """The mean of the wanted volts over each sample, as seen from a carrier that is moved by `offset_hz`."""
    duration = duration_of(pulse)
    length, resonator = duration * sample_rate_hz, rig.resonator
    if pulse.offset_hz:
        resonator = resonator.model_copy(update={"detuning_hz": resonator.detuning_hz - pulse.offset_hz})
    axis = complex(np.round(cmath.exp(1j * math.radians(pulse.phase_deg or 0.0)), 15))
    if isinstance(pulse, DrivePulse):
        return axis * _held_means(_points(pulse.i_volts, pulse.q_volts), edges, length)
    if isinstance(pulse, FieldPulse):
        points = _points(pulse.x, pulse.y)
        points[[0, -1]] = 0
        knots = np.linspace(0, 1, len(points))
        areas = deconvolve(resonator, lambda u: np.interp(u, knots, points), duration, edges, knots)
        return volts_for(rig, axis * areas * sample_rate_hz)
    scale = 1 / (math.tau * rig.spins.coupling_hz * duration)
    if pulse.shape == "square":  # a drive ω leaves a field of area 2ωT/κ, ring-down included
        height = math.radians(pulse.angle_deg or 0.0) * rig.resonator.kappa / 2 * scale
        return volts_for(rig, axis * height * _held_means(np.ones(1, complex), edges, length))
    areas_of = _formula_areas if len(edges) <= _KEPT_SAMPLES else _formula_areas.__wrapped__
    return volts_for(rig, axis * areas_of(resonator, pulse, scale, edges.tobytes()) * sample_rate_hz)


@lru_cache(maxsize=16)
def _formula_areas(resonator: Resonator, pulse: Stretchable, scale: float, edges: bytes) -> Complexes:
    """Short ones are kept, since a pulse is sampled again for its warnings, and at each point of a sweep."""
    shape = field_shape(pulse)
    return deconvolve(resonator, lambda u: scale * shape(u), duration_of(pulse), np.frombuffer(edges), _FORMULA_KNOTS)


def deconvolve(
    resonator: Resonator,
    field: Callable[[Floats], Complexes],
    duration_s: float,
    edges: Floats,
    knots: Floats,
) -> Complexes:
    """The drive that gives a wanted field: ω = dE/dt + (κ/2 − iδ − iK|E|²/4) E.

    Args:
        resonator: Gives κ, δ and K.
        field: Gives E at u = t/T.
        duration_s: T.
        edges: Where the samples begin and end, as rising values of u, with shape (samples + 1,).
        knots: Values of u between which E is smooth.

    Returns:
        ∫ω dt over each sample, with shape (samples,). It has no unit.
    """
    panels = np.union1d(edges, knots)
    half = np.diff(panels)[:, None] / 2
    inside = field(panels[:-1, None] + half * (1 + _GAUSS_NODES))
    loss = model.shifted_decay(resonator.decay, resonator.kerr, np.abs(inside)) * inside
    lost = np.add.reduceat((loss * half) @ _GAUSS_WEIGHTS, np.searchsorted(panels, edges[:-1]))
    return np.asarray(np.diff(field(edges)) + duration_s * lost, complex)


def _held_means(values: Complexes, edges: Floats, length: float) -> Complexes:
    """Means over samples of a staircase with equal treads. A sample within one tread keeps its value exactly."""
    treads = edges * len(values)
    integral = np.interp(treads, np.arange(len(values) + 1), np.concatenate([[0], np.cumsum(values)]))
    tread = np.minimum((treads[:-1] + _ON_EDGE).astype(int), len(values) - 1)
    whole = (treads[1:] <= tread + 1 + _ON_EDGE) & (np.abs(np.diff(edges) * length - 1) < _WHOLE)
    return np.asarray(np.where(whole, values[tread], np.diff(integral) * length / len(values)), complex)


def _points(real: tuple[float, ...], imag: tuple[float, ...] | None) -> Complexes:
    return np.asarray(np.array(real) + 1j * np.array(imag or 0.0), complex)
