"""Signal to noise: a matched filter on the best quadrature of the output field."""

import math

import numpy as np

from pulses import model
from pulses.solver import Ensemble
from pulses.spec.rig import Rig


def snr_of(rig: Rig, energy: float, square: complex) -> float:
    """The SNR on this rig of a field E in the resonator, from `energy` = ∫|E|² dt and `square` = ∫E² dt, in s."""
    quadrature = model.best_quadrature(energy, square)
    return float(model.snr(quadrature, rig.resonator.kappa_out, rig.receiver.added_noise_photons))


def ideal_snr(ensemble: Ensemble) -> float:
    """The SNR of one echo after perfect rotations, without relaxation or back-action, over all time.

    E(t) = Σ i n g p exp(iΔt) / (κ/2 + i(Δ − δ)); its integrals follow from Parseval's theorem.
    """
    spectrum = ensemble.emitting / ensemble.widths * model.response(ensemble.rig.resonator.decay, ensemble.offsets)
    energy = math.tau * float(np.abs(spectrum) ** 2 @ ensemble.widths)
    square = math.tau * complex((spectrum * spectrum[::-1]) @ ensemble.widths)
    return snr_of(ensemble.rig, energy, square)
