"""From the numbers in a lab book to those of the model."""

import math

from scipy.constants import N_A as AVOGADRO, h as PLANCK, k as BOLTZMANN

from pulses.model.ports import drive_from_power

# SciPy's values of these two change between its versions, and a stored rig must give the same numbers in all of them.
BOHR_MAGNETON = 9.2740100657e-24
"""In J/T, from CODATA 2022."""
FREE_ELECTRON_G = 2.00231930436
"""From CODATA 2022."""
_NOISE_REFERENCE_K = 290.0
"""The temperature of the source by which a noise figure is defined."""


def spin_count(concentration_molar: float, volume_ul: float) -> float:
    """The number of spins, c V N_A."""
    return concentration_molar * volume_ul * 1e-6 * AVOGADRO


def hz_per_mt(g_factor: float) -> float:
    """g μ_B / h: how far a spin's frequency moves for each millitesla."""
    return g_factor * BOHR_MAGNETON / PLANCK * 1e-3


def thermal_polarization(frequency_hz: float, temperature_k: float) -> float:
    """p_th = tanh(hf / 2kT), for a spin ½."""
    return math.tanh(PLANCK * frequency_hz / (2 * BOLTZMANN * temperature_k))


def thermal_photons(frequency_hz: float, temperature_k: float) -> float:
    """n̄ = 1 / (exp(hf/kT) − 1), the mean number of photons in a mode at that temperature."""
    quantum = PLANCK * frequency_hz / (BOLTZMANN * temperature_k)
    return math.exp(-quantum) / -math.expm1(-quantum)  # this form cannot overflow in the cold


def noise_temperature(noise_figure_db: float) -> float:
    """T_N = 290 K × (10^(NF/10) − 1), in kelvin."""
    return _NOISE_REFERENCE_K * (math.pow(10, noise_figure_db / 10) - 1)


def added_noise(frequency_hz: float, noise_temperature_k: float, resonator_photons: float) -> float:
    """n_added = k T_N / hf + n̄: the receiver's own noise, and the thermal photons n̄ that come from the resonator."""
    return BOLTZMANN * noise_temperature_k / (PLANCK * frequency_hz) + resonator_photons


def coupling_from_nutation(
    nutation: float, power_w: float, frequency_hz: float, kappa: float, kappa_in: float
) -> float:
    """The coupling g₀ in rad/s that gives a measured nutation: g₀ = Ω / |E|, with the steady field |E| = 2|ω|/κ.

    Args:
        nutation: The Rabi frequency Ω in rad/s, measured with the carrier on the resonator.
        power_w: The power at the resonator's port during that measurement.
        frequency_hz: The resonator's frequency.
        kappa: Its total loss κ, in 1/s.
        kappa_in: The input port's share of that, in 1/s.
    """
    return nutation * kappa / (2 * float(drive_from_power(power_w, frequency_hz, kappa_in)))
