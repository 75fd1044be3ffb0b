"""The field in the resonator.

    dE/dt = −(κ/2 − iδ − iK|E|²/4) E + ω + 2i Σ n g S

E = X + iY is the field, with X = a + a†, and has no unit. ω is the drive and κ the energy decay rate, in 1/s.
δ is resonator minus carrier and K the Kerr shift per photon, in rad/s.
"""

import numpy as np

from pulses.model.values import Broadcast, Complex, Real, inlinable

_SERIES_BELOW = 1e-4
"""Where |decay · span|² is under this, five terms of a series are exact and the closed form loses digits."""


@inlinable
def complex_decay(kappa: Real, detuning: Real) -> Broadcast:
    """κ/2 − iδ in 1/s, which the other functions take as `decay`.

    Args:
        kappa: The total energy decay rate κ, in 1/s.
        detuning: δ, resonator minus carrier, in rad/s.
    """
    return kappa / 2 - 1j * detuning


@inlinable
def squared(value: Complex) -> Broadcast:
    """|value|², without the square root that `abs` takes."""
    return value.real * value.real + value.imag * value.imag


@inlinable
def photons(field: Complex) -> Broadcast:
    """The number of photons in a field E: |E|²/4."""
    return squared(field) / 4


@inlinable
def field_of(photon_number: Real) -> Broadcast:
    """The |E| that holds so many photons: 2 √n."""
    return 2 * np.sqrt(photon_number)


@inlinable
def kerr_shift(kerr: float, field: Complex) -> Broadcast:
    """How far a field E moves the resonator: K |E|²/4 in rad/s, for a shift K per photon in rad/s."""
    return kerr * photons(field)


@inlinable
def shifted_decay(decay: Complex, kerr: float, field: Complex) -> Broadcast:
    """κ/2 − iδ − iK|E|²/4 in 1/s: the `decay` of a resonator that holds the field E.

    Without spins, dE/dt = ω − shifted_decay · E. The drive for a wanted field is therefore
    ω = dE/dt + shifted_decay · E, which is the deconvolution.
    """
    return decay - 1j * kerr_shift(kerr, field)


@inlinable
def response(decay: Complex, offset: Real) -> Broadcast:
    """The steady field per unit of a weak drive exp(iΔt): 1 / (κ/2 + i(Δ − δ)), in s.

    Args:
        decay: κ/2 − iδ, in 1/s.
        offset: Δ, the drive's frequency minus the carrier, in rad/s.
    """
    return 1 / (decay + 1j * offset)


@inlinable
def power_response(decay: Complex, offset: Real) -> Broadcast:
    """|`response`|² = 1 / (κ²/4 + (Δ − δ)²), in s²."""
    return 1 / ((offset + decay.imag) ** 2 + decay.real**2)


@inlinable
def ring_down(decay: Complex, time_s: Real) -> Broadcast:
    """The factor exp(−decay · t) by which a weak field changes when nothing drives it."""
    return np.exp(-decay * time_s)


@inlinable
def ring_up(decay: complex, span_s: float) -> tuple[complex, complex]:
    """What a constant drive ω = 1 does to an empty resonator within a span T. It takes numbers only.

    Returns:
        The field E(T) = (1 − exp(−decay · T)) / decay in s, and its integral ∫E dt over the span in s².
    """
    z = decay * span_s
    if squared(z) < _SERIES_BELOW:
        area = 0.5 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720)))
        return span_s * (1 - z * area), span_s * span_s * area
    field = (1 - ring_down(decay, span_s)) / decay
    return field, (span_s - field) / decay


@inlinable
def spin_drive(source: Complex) -> Broadcast:
    """The drive 2i Σ n g S that the spins exert on the resonator, for `source` = Σ n g S. Both are in 1/s."""
    return 2j * source
