"""Signal to noise: a matched filter on the best quadrature of the output field."""

import math

import numpy as np

from pulses.solver.ensemble import Ensemble
from pulses.spec.rig import Rig


def snr_of(rig: Rig, energy: float, square: complex) -> float:
    """√(κ_c ∫X_φ² dt / (1 + 2 n_added)), from `energy` = ∫|E|² dt and `square` = ∫E² dt.

    The best quadrature has ∫X_φ² dt = (∫|E|² dt + |∫E² dt|) / 2.
    """
    port = rig.resonator.coupling_fraction * rig.resonator.kappa
    return math.sqrt(port * (energy + abs(square)) / 2 / (1 + 2 * rig.receiver.added_noise_photons))


def ideal_snr(ensemble: Ensemble) -> float:
    """One echo after perfect rotations, without relaxation or back-action, over all time.

    E(t) = Σ i n g p exp(iΔt) / (κ/2 + i(Δ − δ)); its integrals follow from Parseval's theorem.
    """
    spectrum = ensemble.emitting / ensemble.widths / (ensemble.rig.resonator.decay + 1j * ensemble.offsets)
    energy = math.tau * float(np.abs(spectrum) ** 2 @ ensemble.widths)
    square = math.tau * complex((spectrum * spectrum[::-1]) @ ensemble.widths)
    return snr_of(ensemble.rig, energy, square)
