"""The SNR of a two-pulse echo, and the spins that it takes."""

from collections.abc import Sequence

import numpy as np

from pulses.design.optimiser.channel import Channel, Fields
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Propagators, Score, worst_case

SHARPNESS = 200.0
_SNR_STIFFNESS = 60.0
_SCALE = 0.02
"""The spins that an echo takes vary far more than its SNR. This keeps the penalties on the pulses as firm."""


class HahnObjective:
    """With (a₁, b₁) referred to the exciting pulse's centre, the echo at time t from the window's centre is

        E(t) = Σ 2i n g p · b₂² a₁ conj(b₁) · exp(iΔt) / (κ/2 + i(Δ − δ)).

    The pulses may move or stretch the echo within the window. Relaxation leaves the share `survival` of it.
    The value is the worst scenario's share of its ideal SNR. With `least_share`, it is the spins per unit of SNR
    instead, and that share is a penalised floor.
    """

    def __init__(self, packets: EchoPackets, window_s: float, survival: float, least_share: float | None) -> None:
        self._survival = survival
        self._packets, self._least_share, offsets = packets, least_share, packets.offsets
        self._energy, self._square = (
            window_s * np.sinc(combine.outer(offsets, offsets) * window_s / (2 * np.pi))
            for combine in (np.subtract, np.add)
        )

    def __call__(self, channels: Sequence[Channel], fields: Sequence[Fields]) -> Score:
        packets, offsets = self._packets, self._packets.offsets
        one, two = (Propagators(c, f, packets.couplings, offsets) for c, f in zip(channels, fields, strict=True))
        response = np.exp(0.5j * offsets * channels[0].family.duration_s) / (channels[0].decays[:, None] + 1j * offsets)
        weights = 2 * packets.polarized * packets.couplings[:, None] * response[:, None]
        tipped, flipped = one.a * one.b.conj(), two.b**2
        spectrum = (weights * flipped * tipped).sum(axis=1)
        g_energy, g_square = (spectrum.real @ m + 1j * (spectrum.imag @ m) for m in (self._energy, self._square))
        energy, square = (spectrum.conj() * g_energy).real.sum(axis=1), (spectrum * g_square).sum(axis=1)
        quadrature = (energy + np.abs(square)) / 2 + 1e-300
        shares = self._survival * np.sqrt(packets.gains * quadrature) / packets.ideal_snrs
        loss, lead = worst_case(-np.log(shares), SHARPNESS)
        value, slope, g_excited = float(shares.min()), 1.0, np.zeros_like(one.b)
        if self._least_share is not None:
            excited = 2 * float((packets.polarized[0] * np.abs(one.b[0]) ** 2).sum())
            short = max(0.0, loss + np.log(self._least_share))
            value, slope = excited / (shares[0] * packets.ideal_snrs[0]), _SCALE * (1 + 2 * _SNR_STIFFNESS * short)
            loss = _SCALE * (loss + np.log(excited) + _SNR_STIFFNESS * short**2)
            g_excited[0] = 4 * _SCALE * packets.polarized[0] * one.b[0] / excited

        g_quadrature = g_energy + g_square.conj() * np.exp(1j * np.angle(square))[:, None]
        g = (-slope * lead / (2 * quadrature))[:, None, None] * g_quadrature[:, None] * weights.conj()
        g_tipped = g * flipped.conj()
        first = one.pull(g_tipped * one.b, g_tipped.conj() * one.a + g_excited)
        return Score(float(loss), value, [first, two.pull(np.zeros_like(g), 2 * g * (tipped * two.b).conj())])
