"""The numbers that the paper derives for a sample."""

import math

import numpy as np
from scipy.optimize import brentq

from pulses.solver import Ensemble, polarization
from pulses.spec.rig import Rig


def polarized_width_hz(rig: Rig, repetition_rate_hz: float) -> float:
    """The FWHM of the polarisation over offset, at the start of a shot."""
    coupling = np.array([math.tau * rig.spins.coupling_hz])

    def recovered(offset: float) -> float:
        return float(polarization(rig, repetition_rate_hz, coupling, np.array([offset]))[0, 0])

    half_width = brentq(lambda offset: recovered(offset) - recovered(0) / 2, 0, 100 * rig.resonator.kappa)
    return 2 * float(half_width) / math.tau


def cooperativity(rig: Rig, repetition_rate_hz: float) -> float:
    """The paper's C = 2 N_eff g0² / (κ Ω_p), with Ω_p the polarised width in rad/s."""
    spins, coupling = Ensemble.of(rig, repetition_rate_hz).effective_spins, math.tau * rig.spins.coupling_hz
    return 2 * spins * coupling**2 / (rig.resonator.kappa * math.tau * polarized_width_hz(rig, repetition_rate_hz))
