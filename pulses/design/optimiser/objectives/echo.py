"""What the objectives of an echo and of a train share: from the echo's field to a loss."""

import math
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.kernels import kernel

_SHARPNESS = 200.0
"""Of the smooth maximum over the scenarios. Those within about 1/200 of the worst SNR have a say in the gradient."""


class EchoLoss(NamedTuple):
    """The loss −log(SNR / ideal SNR), as a smooth maximum over the scenarios."""

    loss: float
    snrs: Floats
    """One for each scenario."""
    gradient: Complexes
    """With respect to the echo, and with its shape."""


@kernel
def echo_loss(echo: Complexes, energy: Complexes, square: Complexes, unit_snrs: Floats, ideal_snrs: Floats) -> EchoLoss:
    """The loss of an echo whose integrals are two real, symmetric quadratic forms A and B of a vector e.

        ∫|E|² dt = conj(e) · A e,    ∫E² dt = e · B e
        ∫X_φ² dt = (∫|E|² dt + |∫E² dt|) / 2,    with the gradient A e + conj(B e) · exp(i arg ∫E² dt)

    Args:
        echo: e, in time or in frequency, with shape (scenarios, points).
        energy: A e.
        square: B e.
        unit_snrs: The SNR for ∫X_φ² dt = 1 s in each scenario, with any factor for relaxation or for many echoes.
        ideal_snrs: The SNR that gives a loss of zero in each scenario.
    """
    scenarios, points = echo.shape
    snrs, losses = np.zeros(scenarios), np.zeros(scenarios)
    gradient, worst = np.zeros(echo.shape, np.complex128), -1e300
    for scenario in range(scenarios):
        energies, squares = 0.0, 0j
        for j in range(points):
            energies += (echo[scenario, j].conjugate() * energy[scenario, j]).real
            squares += echo[scenario, j] * square[scenario, j]
        quadrature, phase = model.best_quadrature(energies, squares) + 1e-300, squares * (1 / (abs(squares) + 1e-300))
        snrs[scenario] = unit_snrs[scenario] * math.sqrt(quadrature)
        losses[scenario] = -math.log(snrs[scenario] / ideal_snrs[scenario])
        worst = max(worst, losses[scenario])
        for j in range(points):
            gradient[scenario, j] = -0.5 / quadrature * (energy[scenario, j] + square[scenario, j].conjugate() * phase)
    total = 0.0
    for loss in losses:
        total += math.exp(_SHARPNESS * (loss - worst))
    for scenario in range(scenarios):
        lead = math.exp(_SHARPNESS * (losses[scenario] - worst)) / total
        for j in range(points):
            gradient[scenario, j] *= lead
    return EchoLoss(worst + math.log(total / scenarios) / _SHARPNESS, snrs, gradient)
