"""The polarisation that endless repetition of a designed shot leaves in each packet.

Without back-action, one period takes a packet's polarisation p along a straight line:

    p → c + (1 − D + F cos φ) p,    so in the steady state    p(φ) = c / (D − F cos φ).

φ is a phase of free precession, which changes so quickly with the offset that every packet of the optimiser stands
for all values of it. With Q = √(D² − F²), the Fourier series of this fine pattern is

    p(φ) = (c/Q) Σ (F / (D + Q))^|k| exp(ikφ).

Its mean c/Q gives the ordinary echo, and the other terms give stimulated echoes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.packets import EchoPackets
from pulses.spec.goals import EchoGoal
from pulses.spec.rig import Rig

_IMAGINARY_STEP = 1e-30
"""So small that its square is lost in rounding, which makes `with_slopes` exact."""
_ROOT_MARGIN = 1 + 1e-12
"""F is always under D, but rounding must not take D² − F² below zero either."""
_LEAST_REST = 1e-3
"""The share of a period that counts as rest if the shot fills it. The compiler deals with such a shot."""


class Sloped(NamedTuple):
    """A function's value, and its derivative with respect to each argument along the first axis of `slopes`."""

    value: Floats
    slopes: Floats


def with_slopes(function: Callable[..., Complexes], *arguments: Floats) -> Sloped:
    """Differentiate a real formula that acts on each element alone, by a step along the imaginary axis.

    f(x + ih) = f(x) + ih f′(x) + O(h²). Nothing is subtracted, so f′ is as exact as f itself.
    """
    steps = 1j * _IMAGINARY_STEP * np.eye(len(arguments)).reshape(len(arguments), -1, *[1] * arguments[0].ndim)
    stepped = function(*(argument + step for argument, step in zip(arguments, steps, strict=True)))
    return Sloped(stepped[0].real, stepped.imag / _IMAGINARY_STEP)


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
    def of(cls, packets: EchoPackets, rig: Rig, goal: EchoGoal, busy_s: float) -> "Repeated":
        """The goal's shot, whose pulses span `busy_s`. Without relaxation, the whole period counts as rest."""
        assert goal.repetition_rate_hz, "a pursuit fills in a free rate"
        spins, period_s = rig.spins, 1 / goal.repetition_rate_hz
        t2_s = spins.t2_train_s or spins.t2_s if goal.objective == "train" else spins.t2_s
        recovery = model.recovery_rate(model.rate_of(spins.t1_s), packets.purcell)
        dephasing = model.dephasing_rate(model.rate_of(t2_s), packets.purcell)
        busy_s *= goal.relaxation
        rest_s = max(period_s - busy_s, _LEAST_REST * period_s)
        return cls(packets.thermal, recovery, dephasing, busy_s, model.recovered(0.0, 1.0, recovery, rest_s))

    def after_pair(self, first: Complexes, second: Complexes, *, mean: bool = False) -> Complexes:
        """The n p that gives a Hahn echo its size, stimulated echoes included.

        The pulses flip a spin with the probabilities u₁ and u₂, and leave z = 1 − 2u of its S_z. Between them S_z
        keeps r = exp(−Γ₁ t) and the transverse part s = exp(−Γ₂ t). So

            c = p_th (1 − R + R z₂ (1 − r)),    D = 1 − R r z₁ z₂,    F = 4 R s √(u₁ (1 − u₁) u₂ (1 − u₂)).

        Three terms of the pattern rephase at 2τ: its mean, which is refocused; the first harmonic, which the first
        pulse leaves along z and the second tips; and the second harmonic, which the first pulse tips and the second
        leaves alone. All three have the phase of the Hahn echo, and with h = 4 R / (D + Q) they add up to

            (c/Q) (1 + h r z₁ (1 − u₂) − h² s² u₁ (1 − u₁) (1 − u₂)²).

        Args:
            first: u₁ = |b₁|².
            second: u₂ = |b₂|².
            mean: Give only c/Q, the polarisation that the first pulse finds.
        """
        lasting, r = 1 - self.regained, np.exp(-self.recovery * self.busy_s)
        z1, unflipped = 1 - 2 * first, 1 - second
        c = self.thermal * (self.regained + lasting * (1 - r) * (1 - 2 * second))
        d = self.regained + lasting * (1 - r) + 2 * lasting * r * (first + second * z1)
        across = np.exp(-2 * self.dephasing * self.busy_s) * first * (1 - first) * unflipped
        q = np.sqrt(_ROOT_MARGIN * d * d - 16 * lasting**2 * across * second)
        h = 4 * lasting / (d + q)
        return np.asarray(c / q * (1 if mean else 1 + h * unflipped * (r * z1 - h * across)), complex)

    def after_train(self, along: Complexes, height: Complexes, size: Complexes) -> Complexes:
        """The mean n p before a long train, whose periods each turn a spin about the axis n.

        The exciting pulse leaves the spin in the direction m. Its part along n decays at Γ = Γ₁ n_z² + Γ₂ (1 − n_z²),
        and is fed by the recovery of S_z. The rest turns about n by a phase φ, and decays at (Γ₁ + 2Γ₂ − Γ)/2:

            c = p_th (1 − R + R n_z² (Γ₁/Γ) (1 − L)),    D = 1 − R L n_z (n · m),    L = exp(−Γ t)
            F² = R² (1 − n_z²) (1 − (n · m)²) exp(−(Γ₁ + 2Γ₂ − Γ) t)

        Args:
            along: (v · m) / |v|², for any vector v along n.
            height: v_z.
            size: |v|².
        """
        lasting, upright = 1 - self.regained, height * height / size
        rate = self.dephasing + (self.recovery - self.dephasing) * upright
        locked = np.exp(-rate * self.busy_s)
        c = self.thermal * (self.regained + lasting * upright * self.recovery / rate * (1 - locked))
        d = 1 - lasting * locked * height * along
        unlocked = np.exp((rate - self.recovery - 2 * self.dephasing) * self.busy_s) * (1 - along * along * size)
        return np.asarray(c / np.sqrt(_ROOT_MARGIN * d * d - lasting**2 * (1 - upright) * unlocked), complex)
