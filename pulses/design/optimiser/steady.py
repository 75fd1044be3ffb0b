"""The polarisation that endless repetition of a designed shot leaves in each packet.

Without back-action, one period takes a packet's polarisation p along a straight line:

    p → c + (1 − D + F cos φ) p,    so in the steady state    p(φ) = c / (D − F cos φ).

φ is a phase of free precession, which changes so quickly with the offset that every packet of the optimiser stands
for all values of it. With Q = √(D² − F²), the Fourier series of this fine pattern is

    p(φ) = (c/Q) Σ (F / (D + Q))^|k| exp(ikφ).

Its mean c/Q gives the ordinary echo, and the other terms give stimulated echoes.
"""

import math
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.packets import EchoPackets
from pulses.kernels import kernel

_ROOT_MARGIN = 1 + 1e-12
"""F is always under D, but rounding must not take D² − F² below zero either."""
_LEAST_REST = 1e-3
"""The share of a period that counts as rest if the shot fills it. The compiler deals with such a shot."""


@dataclass(frozen=True, eq=False)
class Repeated:
    """A shot that is repeated for ever. Each array has shape (scenarios, couplings, offsets)."""

    thermal: Floats
    """n p_th."""
    recovery: Floats
    """Γ₁ = 1/T1 + Γp, in 1/s."""
    dephasing: Floats
    """Γ₂ = 1/T2 + Γp/2, in 1/s."""
    busy_s: float
    """t: the time for which the spins relax between the shot's first pulse and its last."""
    regained: Floats
    """1 − R, where R = exp(−Γ₁ · rest) is the share of a disturbance that outlasts the rest of the period."""

    @classmethod
    def of(
        cls, packets: EchoPackets, t1_s: float | None, t2_s: float | None, period_s: float, busy_s: float
    ) -> "Repeated":
        """A shot in which the spins relax for `busy_s`. The remainder of its period counts as rest."""
        recovery = model.recovery_rate(model.rate_of(t1_s), packets.purcell)
        dephasing = model.dephasing_rate(model.rate_of(t2_s), packets.purcell)
        rest_s = max(period_s - busy_s, _LEAST_REST * period_s)
        return cls(packets.thermal, recovery, dephasing, busy_s, model.recovered(0.0, 1.0, recovery, rest_s))

    def table(self) -> Floats:
        """For the kernels: n p_th, 1 − R, Γ₁ t, Γ₂ t, exp(−Γ₁ t) and exp(−2Γ₂ t), with shape (6, rows, offsets)."""
        first, second = self.recovery * self.busy_s, self.dephasing * self.busy_s
        parts = np.broadcast_arrays(self.thermal, self.regained, first, second, np.exp(-first), np.exp(-2 * second))
        return np.array(parts, float).reshape(6, -1, parts[0].shape[-1])


def table_of(packets: EchoPackets, repeated: Repeated | None) -> Floats:
    """The `table` of a repeated shot. Without one, the packets regain their `polarized` in full before every shot."""
    still = np.zeros_like(packets.polarized)
    return (repeated or Repeated(packets.polarized, still, still, 0.0, still + 1)).table()


@kernel
def before_pair(table: Floats, b1: Complexes, b2: Complexes) -> tuple[Floats, Floats]:
    """The n p that gives a Hahn echo its size, stimulated echoes included, and the n p that the first pulse finds.

    The pulses flip a spin with the probabilities u₁ = |b₁|² and u₂ = |b₂|², and leave z = 1 − 2u of its S_z. Between
    them S_z keeps r = exp(−Γ₁ t) and the transverse part s = exp(−Γ₂ t). So

        c = p_th (1 − R + R z₂ (1 − r)),    D = 1 − R r z₁ z₂,    F = 4 R s √(u₁ (1 − u₁) u₂ (1 − u₂)).

    The first pulse finds the mean c/Q. Three terms of the pattern rephase at 2τ: that mean, which is refocused; the
    first harmonic, which the first pulse leaves along z and the second tips; and the second harmonic, which the first
    pulse tips and the second leaves alone. All have the phase of the Hahn echo, and with h = 4R / (D + Q) their sum is

        (c/Q) (1 + h r z₁ (1 − u₂) − h² s² u₁ (1 − u₁) (1 − u₂)²).

    Returns:
        Two arrays of shape (3, rows, offsets): the value, and its derivatives with respect to u₁ and u₂.
    """
    rows, offsets = b1.shape
    echoing, found = np.zeros((3, rows, offsets)), np.zeros((3, rows, offsets))
    for row in range(rows):
        for j in range(offsets):
            thermal, regained, r, s2 = table[0, row, j], table[1, row, j], table[4, row, j], table[5, row, j]
            u1, u2, lasting = model.squared(b1[row, j]), model.squared(b2[row, j]), 1 - regained
            z1, z2, unflipped = 1 - 2 * u1, 1 - 2 * u2, 1 - u2
            c = thermal * (regained + lasting * (1 - r) * z2)
            d = regained + lasting * (1 - r) + 2 * lasting * r * (u1 + u2 * z1)  # D, with no digits lost as R → 1
            across = s2 * u1 * (1 - u1) * unflipped
            q = math.sqrt(_ROOT_MARGIN * d * d - 16 * lasting**2 * across * u2)
            mean, h = c / q, 4 * lasting / (d + q)
            stimulated = r * z1 - h * across
            factor = 1 + h * unflipped * stimulated
            found[0, row, j], echoing[0, row, j] = mean, mean * factor
            for n in (1, 2):  # the derivative of each line above, with respect to u₁ and then to u₂
                du1, du2 = 2.0 - n, n - 1.0
                dd, dacross = 2 * lasting * r * (z2 * du1 + z1 * du2), s2 * (z1 * unflipped * du1 - u1 * (1 - u1) * du2)
                dq = (_ROOT_MARGIN * d * dd - 8 * lasting**2 * (dacross * u2 + across * du2)) / q
                dmean, dh = (-2 * thermal * lasting * (1 - r) * du2 - mean * dq) / q, -h * (dd + dq) / (d + q)
                dstimulated = -2 * r * du1 - dh * across - h * dacross
                dfactor = (dh * unflipped - h * du2) * stimulated + h * unflipped * dstimulated
                found[n, row, j], echoing[n, row, j] = dmean, dmean * factor + mean * dfactor
    return echoing, found


@kernel
def before_train(
    table: Floats, row: int, column: int, along: float, height: float, size: float
) -> tuple[float, float, float, float]:
    """The mean n p of one packet before a long train, whose periods each turn a spin about the axis n.

    The exciting pulse leaves the spin in the direction m. Its part along n decays at Γ = Γ₁ n_z² + Γ₂ (1 − n_z²),
    and is fed by the recovery of S_z. The rest turns about n by a phase φ, and decays at (Γ₁ + 2Γ₂ − Γ)/2:

        c = p_th (1 − R + R n_z² (Γ₁/Γ) (1 − L)),    D = 1 − R L n_z (n · m),    L = exp(−Γ t)
        F² = R² (1 − n_z²) (1 − (n · m)²) exp(−(Γ₁ + 2Γ₂ − Γ) t)

    Args:
        table: From `table_of`.
        row: The packet's row in it.
        column: Its column.
        along: (v · m) / |v|², for any vector v along n.
        height: v_z.
        size: |v|².

    Returns:
        The value, and its derivatives with respect to `along`, `height` and `size`.
    """
    thermal, regained = table[0, row, column], table[1, row, column]
    recovery, dephasing = table[2, row, column], table[3, row, column]  # like `rate` below, they include the time t
    lasting, upright, turning = 1 - regained, height * height / size, 1 - along * along * size
    rate = dephasing + (recovery - dephasing) * upright + 1e-300
    locked, unlocked = math.exp(-rate), lasting**2 * math.exp(rate - recovery - 2 * dephasing)
    fed = recovery / rate * (1 - locked)
    d = 1 - lasting * locked * height * along
    q = math.sqrt(_ROOT_MARGIN * d * d - unlocked * (1 - upright) * turning)
    mean = thermal * (regained + lasting * upright * fed) / q

    # The derivatives of the mean with respect to c, D and F², and from these with respect to the arguments.
    g_c, g_d, g_f = thermal * lasting / q, -mean * _ROOT_MARGIN * d / q**2, mean / (2 * q**2)
    g_turning, g_product = g_f * unlocked * (1 - upright), -g_d * lasting * locked
    g_rate = g_c * upright * (recovery * locked - fed) / rate - g_product * height * along + g_turning * turning
    g_upright = g_c * fed - g_f * unlocked * turning + g_rate * (recovery - dephasing)
    return (
        mean,
        g_product * height - 2 * g_turning * along * size,
        g_product * along + 2 * g_upright * height / size,
        -g_turning * along * along - g_upright * upright / size,
    )
