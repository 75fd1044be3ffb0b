"""How spins relax.

    dS/dt   = −(1/T2 + Γp/2) S
    dS_z/dt = −(1/T1 + Γp) (S_z + p_th/2)

S = S_x + iS_y. Γp is the Purcell rate, and p_th the polarisation p = −2 S_z in thermal equilibrium.
"""

import numpy as np

from pulses.model.resonator import power_response
from pulses.model.values import Broadcast, Complex, Real, inlinable

BEST_PERIOD_IN_T1 = 1.26
"""The period T at which (1 − exp(−T/T1)) / √T, the SNR of saturating shots per root of time, is highest."""


def rate_of(lifetime_s: float | None) -> float:
    """1/T in 1/s. A lifetime that is not given is infinite."""
    return 1 / lifetime_s if lifetime_s else 0.0


@inlinable
def purcell_rate(decay: Complex, coupling: Real, offset: Real, thermal_photons: float = 0.0) -> Broadcast:
    """The rate in 1/s at which a spin relaxes through the resonator: Γp = (2n̄ + 1) κ g² / ((Δ − δ)² + κ²/4).

    Args:
        decay: The resonator's κ/2 − iδ, in 1/s.
        coupling: g, in rad/s.
        offset: Δ, spin minus carrier, in rad/s.
        thermal_photons: n̄, which stimulate both emission and absorption.
    """
    return (2 * thermal_photons + 1) * 2 * decay.real * coupling**2 * power_response(decay, offset)


@inlinable
def recovery_rate(rate1: Real, purcell: Real) -> Broadcast:
    """1/T1 + Γp, at which S_z returns to equilibrium. `rate1` is the lattice's 1/T1. All are in 1/s."""
    return rate1 + purcell


@inlinable
def dephasing_rate(rate2: Real, purcell: Real) -> Broadcast:
    """1/T2 + Γp/2, at which S_x and S_y decay. `rate2` is 1/T2. All are in 1/s."""
    return rate2 + purcell / 2


@inlinable
def recovered(start: Real, equilibrium: Real, rate: Real, time_s: Real) -> Broadcast:
    """A polarisation, or an S_z, after it has recovered for a time t: p_th + (p − p_th) exp(−rate · t).

    Args:
        start: Its value p at first. A saturated spin has 0.
        equilibrium: Its thermal value p_th.
        rate: The `recovery_rate`, in 1/s.
        time_s: t.
    """
    return start - (equilibrium - start) * np.expm1(-rate * time_s)


@inlinable
def repeated(slope: Real, intercept: Real) -> Broadcast:
    """The share q of the thermal polarisation that a period leaves unchanged, if it does q → slope · q + intercept.

    That is intercept / (1 − slope). It lies within ±1, and is kept there where rounding makes the slope 1 or more.
    """
    return intercept / np.maximum(1 - slope, np.abs(intercept) + 1e-300)


@inlinable
def repeated_run(slope: Real, intercept: Real, repeats: int) -> tuple[Broadcast, Broadcast, Broadcast, Broadcast]:
    """A run of periods that each do q → slope · q + intercept. It is built by doubling, so any slope will do.

    Returns:
        The slope and the intercept that give q after the run, and those that give the mean q at the periods' starts.
    """
    end_slope, end, sum_slope, total, bit = slope * 1.0, intercept * 1.0, slope * 0.0 + 1.0, intercept * 0.0, 1
    while 2 * bit <= repeats:
        bit *= 2
    while bit > 1:
        bit //= 2
        sum_slope, total = sum_slope * (1 + end_slope), 2 * total + sum_slope * end
        end_slope, end = end_slope * end_slope, end * (1 + end_slope)
        if repeats & bit:
            sum_slope, total = sum_slope + end_slope, total + end
            end_slope, end = slope * end_slope, slope * end + intercept
    return end_slope, end, sum_slope / repeats, total / repeats
