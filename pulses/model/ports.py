"""What goes into the resonator, what comes out of it, and how well that can be measured.

The drive enters at the rate κ_in, and the measured port takes κ_c of the total loss κ. With one port they are equal.
The outgoing field is in √(1/s), scaled so that its vacuum noise has ⟨δX(t) δX(t′)⟩ = δ(t − t′).
"""

import numpy as np
from scipy.constants import h as PLANCK

from pulses.model.values import Broadcast, Complex, Real, inlinable


@inlinable
def drive_from_power(power_w: Real, frequency_hz: float, input_rate: float) -> Broadcast:
    """The drive |ω| = 2 √(κ_in P / hf), in 1/s.

    Args:
        power_w: The power P that arrives at the input port.
        frequency_hz: The resonator's frequency f.
        input_rate: κ_in, the input port's share of κ, in 1/s.
    """
    return 2 * np.sqrt(input_rate * (power_w / (PLANCK * frequency_hz)))


@inlinable
def emitted_field(field: Complex, output_rate: float) -> Broadcast:
    """√κ_c E: the part of the outgoing field that leaks from the resonator. `output_rate` is κ_c, in 1/s."""
    return np.sqrt(output_rate) * field


@inlinable
def outgoing_field(field: Complex, drive: Complex, output_rate: float, one_port: bool) -> Broadcast:
    """The whole field that leaves the measured port: √κ_c E − ω/√κ_c with one port, and √κ_c E with two.

    It is linear, so the integrals of E and ω over an interval give the integral of the outgoing field.

    Args:
        field: E in the resonator.
        drive: ω, in 1/s.
        output_rate: κ_c, in 1/s.
        one_port: Whether the drive enters through the measured port, which then reflects it.
    """
    return emitted_field(field, output_rate) - one_port * drive / np.sqrt(output_rate)


@inlinable
def noise_density(added_noise_photons: float) -> float:
    """1 + 2 n_added: the noise of one quadrature of the outgoing field, in units of the vacuum's.

    The mean of that quadrature over a time T has the variance noise_density / T.
    """
    return 1 + 2 * added_noise_photons


@inlinable
def best_quadrature(energy: Real, square: Complex) -> Broadcast:
    """∫X_φ² dt at the phase φ that makes it largest: (∫|E|² dt + |∫E² dt|) / 2, in s.

    Args:
        energy: ∫|E|² dt, in s.
        square: ∫E² dt, in s.
    """
    return (energy + np.abs(square)) / 2


@inlinable
def snr(quadrature: Real, output_rate: float, added_noise_photons: float) -> Broadcast:
    """The SNR of one shot behind a matched filter: √(κ_c ∫X_φ² dt / (1 + 2 n_added)).

    Args:
        quadrature: ∫X_φ² dt of the echo field in the resonator, in s. See `best_quadrature`.
        output_rate: κ_c, in 1/s.
        added_noise_photons: n_added of the receiver.
    """
    return np.sqrt(output_rate * quadrature / noise_density(added_noise_photons))
