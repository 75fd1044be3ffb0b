"""What the objectives of an echo and of a train share: from the echo's field to a loss."""

from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.packets import EchoPackets

_SHARPNESS = 200.0
"""Of the smooth maximum over the scenarios. Those within about 1/200 of the worst SNR have a say in the gradient."""


class EchoLoss(NamedTuple):
    """The loss −log(SNR / ideal SNR), as a smooth maximum over the scenarios."""

    loss: float
    snrs: Floats
    """One for each scenario."""
    gradient: Complexes
    """With respect to the echo, and with its shape."""


def echo_loss(packets: EchoPackets, echo: Complexes, energy: Complexes, square: Complexes, scale: float) -> EchoLoss:
    """The loss of an echo whose integrals are two real, symmetric quadratic forms A and B of a vector e.

        ∫|E|² dt = conj(e) · A e,    ∫E² dt = e · B e
        ∫X_φ² dt = (∫|E|² dt + |∫E² dt|) / 2,    with the gradient A e + conj(B e) · exp(i arg ∫E² dt)

    Args:
        packets: They hold the SNR of a unit echo, and the ideal SNR.
        echo: e, in time or in frequency, with shape (scenarios, points).
        energy: A e.
        square: B e.
        scale: A factor on the SNR, for relaxation and for the number of echoes.
    """
    squares = (echo * square).sum(axis=1)
    quadratures = model.best_quadrature((echo.conj() * energy).real.sum(axis=1), squares) + 1e-300
    snrs = scale * packets.unit_snrs * np.sqrt(quadratures)
    losses = -np.log(snrs / packets.ideal_snrs)
    leads = np.exp(_SHARPNESS * (losses - losses.max()))
    g_quadratures = -leads / leads.sum() / (2 * quadratures)
    gradient = g_quadratures[:, None] * (energy + square.conj() * np.exp(1j * np.angle(squares))[:, None])
    return EchoLoss(float(losses.max() + np.log(leads.mean()) / _SHARPNESS), snrs, gradient)
