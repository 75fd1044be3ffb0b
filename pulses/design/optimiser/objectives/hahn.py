"""The SNR of a two-pulse echo, and the spins that it takes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pulses import model
from pulses.design.optimiser.channel import Channel, Fields
from pulses.design.optimiser.objectives.echo import echo_loss
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Propagators, Score
from pulses.design.optimiser.steady import Repeated, Sloped, with_slopes

_SNR_STIFFNESS = 60.0
"""The weight of the squared shortfall in log SNR. It holds the SNR within about 1 % of its floor."""
_SCALE = 0.02
"""The spins that an echo takes vary far more than its SNR does. This factor keeps the limits as firm against them."""


class HahnObjective:
    """The SNR of a Hahn echo, or the spins that it takes per unit of SNR.

    With (a₁, b₁) referred to the exciting pulse's centre, the echo at time t from the window's centre is

        E(t) = Σ 2i n g p · b₂² a₁ conj(b₁) · exp(iΔt) / (κ/2 + i(Δ − δ)),

    and the exciting pulse tips Σ 2 n p |b₁|² spins. The pulses are free to move or stretch the echo in its window.
    In the steady state, p itself depends on |b₁|² and |b₂|².

    Args:
        packets: The spins.
        excite: The exciting pulse's channel.
        window_s: The length of the acquisition window.
        survival: The share of the echo that relaxation leaves.
        least_share: If None, the value is the worst scenario's share of its ideal SNR. Otherwise the value is
            `min_spins`, and a share under this one is penalised.
        repeated: How the shot repeats, for the steady state. If None, the packets start as they are.
    """

    def __init__(
        self,
        packets: EchoPackets,
        excite: Channel,
        window_s: float,
        *,
        survival: float,
        least_share: float | None,
        repeated: Repeated | None,
    ) -> None:
        self._packets, self._survival, self._least_share, self._repeated = packets, survival, least_share, repeated
        centring = np.exp(0.5j * packets.offsets * excite.family.duration_s)
        response = centring * model.response(excite.decays[:, None], packets.offsets)
        self._weights = 2 * packets.couplings[:, None] * response[:, None]
        # ∫exp(i(Δ ∓ Δ′)t) dt over the window, which turn the echo's spectrum into ∫|E|² dt and ∫E² dt.
        self._integrals = [
            window_s * np.sinc(combine.outer(packets.offsets, packets.offsets) * window_s / (2 * np.pi))
            for combine in (np.subtract, np.add)
        ]

    def __call__(self, channels: Sequence[Channel], fields: Sequence[Fields]) -> Score:
        """The score of the exciting and the refocusing channel's fields."""
        packets = self._packets
        one, two = (
            Propagators(c, f, packets.couplings, packets.offsets) for c, f in zip(channels, fields, strict=True)
        )
        tipped, flipped = one.a * one.b.conj(), two.b**2
        echoing = self._polarized(one, two, mean=False)
        weights = self._weights * echoing.value
        spectrum = (weights * flipped * tipped).sum(axis=1)
        energy, square = (spectrum.real @ matrix + 1j * (spectrum.imag @ matrix) for matrix in self._integrals)
        loss, snrs, g_spectrum = echo_loss(packets, spectrum, energy, square, self._survival)
        value = float((snrs / packets.ideal_snrs).min())
        g_flips = np.zeros((2, *tipped.shape))  # with respect to |b₁|² and |b₂|²
        if self._least_share is not None:
            found, flips = self._polarized(one, two, mean=True), model.squared(one.b[0])
            excited = 2 * float((found.value[0] * flips).sum())
            short = max(0.0, loss + np.log(self._least_share))
            loss, value = _SCALE * (loss + np.log(excited) + _SNR_STIFFNESS * short**2), excited / snrs[0]
            g_spectrum *= _SCALE * (1 + 2 * _SNR_STIFFNESS * short)
            g_flips[:, 0] = 2 * _SCALE / excited * found.slopes[:, 0] * flips
            g_flips[0, 0] += 2 * _SCALE / excited * found.value[0]

        # The adjoint of each line above, from the last to the first.
        if self._repeated:
            g_flips += echoing.slopes * (g_spectrum[:, None].conj() * self._weights * flipped * tipped).real
        g = g_spectrum[:, None] * weights.conj()
        g_tipped = g * flipped.conj()
        g_one, g_two = g_tipped.conj() * one.a, 2 * g * (tipped * two.b).conj()
        if self._repeated or self._least_share:
            g_one, g_two = g_one + 2 * g_flips[0] * one.b, g_two + 2 * g_flips[1] * two.b
        first, second = one.pull(g_tipped * one.b, g_one), two.pull(np.zeros_like(g), g_two)
        return Score(float(loss), value, [first, second])

    def _polarized(self, one: Propagators, two: Propagators, *, mean: bool) -> Sloped:
        """n p, with its derivatives with respect to |b₁|² and |b₂|²."""
        if self._repeated is None:
            return Sloped(self._packets.polarized, np.zeros((2, 1, 1, 1)))
        return with_slopes(partial(self._repeated.after_pair, mean=mean), model.squared(one.b), model.squared(two.b))
