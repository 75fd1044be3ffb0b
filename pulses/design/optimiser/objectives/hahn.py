"""The SNR of a two-pulse echo, and the spins that it takes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Wiring, play, play_back
from pulses.design.optimiser.descent import Point, descent_of
from pulses.design.optimiser.objectives.echo import echo_loss
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Compiled
from pulses.design.optimiser.propagators import Spins, spins_of, turn, turn_back
from pulses.design.optimiser.steady import Repeated, before_pair, table_of
from pulses.kernels import kernel

_SNR_STIFFNESS = 60.0
"""The weight of the squared shortfall in log SNR. It holds the SNR within about 1 % of its floor."""
_SCALE = 0.02
"""The spins that an echo takes vary far more than its SNR does. This factor keeps the limits as firm against them."""


class _Echo(NamedTuple):
    """What lies between the rotations and the loss."""

    repeated: Floats
    """The `table_of` the packets."""
    weights: Complexes
    """2 g / (κ/2 + i(Δ − δ)) for each packet, with the phase that refers a₁ and b₁ to their pulse's centre."""
    integrals: Floats
    """∫exp(i(Δ ∓ Δ′)t) dt over the window, which turn the echo's spectrum into ∫|E|² dt and ∫E² dt."""
    unit_snrs: Floats
    ideal_snrs: Floats
    least_share: float
    """0 where the SNR itself is the objective."""


class _Model(NamedTuple):
    wirings: tuple[Wiring, Wiring]
    spins: tuple[Spins, Spins]
    echo: _Echo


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
        self._packets, offsets = packets, packets.offsets
        centring = np.exp(0.5j * offsets * excite.family.duration_s)
        weights = 2 * packets.couplings[:, None] * centring * model.response(excite.decays[:, None, None], offsets)
        beats = np.array([np.subtract.outer(offsets, offsets), np.add.outer(offsets, offsets)])
        self._echo = _Echo(
            table_of(packets, repeated),
            weights.reshape(-1, len(offsets)),
            window_s * np.sinc(beats * window_s / math.tau),
            survival * packets.unit_snrs,
            packets.ideal_snrs,
            float(least_share or 0),
        )

    def compiled(self, channels: Sequence[Channel]) -> Compiled:
        """The objective for the exciting and the refocusing channel."""
        first, second = (spins_of(channel, self._packets.couplings, self._packets.offsets) for channel in channels)
        arrays = _Model((channels[0].wiring, channels[1].wiring), (first, second), self._echo)
        return Compiled(_descend, arrays, len(first.angles))


@kernel
def _times(matrix: Floats, vectors: Complexes) -> Complexes:
    """A real matrix times each row of `vectors`."""
    products, parts = np.zeros(vectors.shape, np.complex128), np.zeros((2, len(matrix)))
    for row in range(len(vectors)):
        for j in range(len(matrix)):
            parts[0, j], parts[1, j] = vectors[row, j].real, vectors[row, j].imag
        for i in range(len(matrix)):
            real = imag = 0.0
            for j in range(len(matrix)):
                real, imag = real + matrix[i, j] * parts[0, j], imag + matrix[i, j] * parts[1, j]
            products[row, i] = complex(real, imag)
    return products


@kernel
def _score(echo: _Echo, a1: Complexes, b1: Complexes, b2: Complexes) -> tuple[float, float, Complexes]:
    """The loss, the value, and the loss's gradients at a₁, b₁, a₂ and b₂ along the first axis of one array."""
    (rows, offsets), scenarios = a1.shape, len(echo.unit_snrs)
    couplings, (echoing, found) = rows // scenarios, before_pair(echo.repeated, b1, b2)
    spectrum, excited = np.zeros((scenarios, offsets), np.complex128), 0.0
    for row in range(rows):
        total = spectrum[row // couplings]
        for j in range(offsets):
            refocused = b2[row, j] * b2[row, j] * a1[row, j] * b1[row, j].conjugate()
            total[j] += echoing[0, row, j] * echo.weights[row, j] * refocused
            excited += 2 * found[0, row, j] * model.squared(b1[row, j]) * (row < couplings)
    energy, square = _times(echo.integrals[0], spectrum), _times(echo.integrals[1], spectrum)
    loss, snrs, g_spectrum = echo_loss(spectrum, energy, square, echo.unit_snrs, echo.ideal_snrs)
    value, g_loss, g_excited = math.inf, 1.0, 0.0
    for scenario in range(scenarios):
        value = min(value, snrs[scenario] / echo.ideal_snrs[scenario])
    if echo.least_share:
        short = max(0.0, loss + math.log(echo.least_share))
        loss, value = _SCALE * (loss + math.log(excited) + _SNR_STIFFNESS * short**2), excited / snrs[0]
        g_loss, g_excited = _SCALE * (1 + 2 * _SNR_STIFFNESS * short), _SCALE / excited

    gradients = np.zeros((4, rows, offsets), np.complex128)
    for row in range(rows):
        g_total, g_found = g_spectrum[row // couplings], 2 * g_excited * (row < couplings)
        for j in range(offsets):
            a, b, c = a1[row, j], b1[row, j], b2[row, j]
            tipped, flips = a * b.conjugate(), model.squared(b)
            g = g_loss * g_total[j] * echo.weights[row, j].conjugate()
            g_echoing, g_tipped = (g.conjugate() * c * c * tipped).real, echoing[0, row, j] * g * (c * c).conjugate()
            # The gradients at |b₁|² and |b₂|², through n p and through the number of spins that are tipped.
            g_first = g_echoing * echoing[1, row, j] + g_found * (flips * found[1, row, j] + found[0, row, j])
            g_second = g_echoing * echoing[2, row, j] + g_found * flips * found[2, row, j]
            gradients[0, row, j] = g_tipped * b
            gradients[1, row, j] = g_tipped.conjugate() * a + 2 * g_first * b
            gradients[3, row, j] = 2 * echoing[0, row, j] * g * (tipped * c).conjugate() + 2 * g_second * c
    return loss, value, gradients


def _evaluate(hahn: _Model, x: Floats) -> Point:
    cut, g_x = hahn.wirings[0].size, np.zeros(len(x))
    parts, g_parts = (x[:cut], x[cut:]), (g_x[:cut], g_x[cut:])
    played = play(hahn.wirings[0], parts[0]), play(hahn.wirings[1], parts[1])
    turned = turn(hahn.spins[0], played[0]), turn(hahn.spins[1], played[1])
    loss, value, g = _score(hahn.echo, turned[0].a, turned[0].b, turned[1].b)
    for n in range(2):
        g_middles, g_ends = turn_back(hahn.spins[n], played[n], turned[n], g[2 * n], g[2 * n + 1])
        play_back(hahn.wirings[n], parts[n], played[n], g_middles, g_ends, g_parts[n])
    return Point(x, loss + played[0].penalty + played[1].penalty, g_x, value)


_descend = descent_of(_evaluate)
