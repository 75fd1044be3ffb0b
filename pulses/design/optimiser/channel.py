"""One pulse's way from its variables through the resonator, with the limits on it as penalties."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.families import Family
from pulses.solver.compiled import kernel
from pulses.spec.rig import Rig

_FULL_PENALTY = 5.0


class Fields(NamedTuple):
    """Per scenario, the first of which is the nominal rig. Gradients have the same form."""

    areas: Complexes
    """∫E dt over each step, with shape (scenarios, steps)."""
    ends: Complexes
    """E after the last step."""


@dataclass(frozen=True)
class Limits:
    drive: float
    """On |ω|."""
    field: float
    """On |E|."""
    stiffness: float
    """The weight of the mean square excess over either."""
    shaping: Callable[[Floats], Complexes] | None = None
    """The gain against frequency that the drive gets before its limit applies, to undo the line's response."""


class Channel:
    """`silent_steps` follow the pulse.

    The field left at its end is penalised by the angle that it would still turn, or by its share of the fullest.
    """

    def __init__(self, family: Family, scenarios: Sequence[Rig], limits: Limits, silent_steps: int = 0) -> None:
        nominal = scenarios[0]
        self.family, self.limits, self.silent_steps = family, limits, silent_steps
        self.step_s = family.duration_s / family.steps
        self.decays = np.array([rig.resonator.decay for rig in scenarios])
        self._scales = np.array([rig.drive_per_volt / nominal.drive_per_volt for rig in scenarios])
        self._kerr = math.tau * nominal.resonator.kerr_hz / 4 * self.step_s
        self._shaping = (
            limits.shaping(np.asarray(np.fft.fftfreq(2 * family.steps, self.step_s), float)) if limits.shaping else None
        )
        response, fullest = 1 / abs(self.decays[0]), min(limits.field, limits.drive / abs(self.decays[0]))
        weight = max((math.tau * nominal.spins.coupling_hz * response) ** 2, _FULL_PENALTY / fullest**2)
        self._leftover = max(1.0, limits.stiffness / 30) * weight

    def _drive_excess(self, drive: Complexes) -> tuple[float, Complexes]:
        if self._shaping is None:
            return _excess(drive, self.limits.drive, self.limits.stiffness)
        shaped = np.fft.ifft(self._shaping * np.fft.fft(drive, len(self._shaping)))
        penalty, gradient = _excess(shaped, 0.997 * self.limits.drive, 2 * self.limits.stiffness)
        return penalty, np.fft.ifft(self._shaping.conj() * np.fft.fft(gradient))[: len(drive)]

    def play(self, x: Floats) -> tuple[Fields, float, Callable[[Fields], Floats]]:
        """The fields, the penalty, and the gradient of loss plus penalty as a function of the loss's own."""
        drive, pull = self.family.drive(x)
        cavity = (self.decays, self._scales, self._kerr, self.step_s)
        middles, edges = _ring(np.append(drive, np.zeros(self.silent_steps)), *cavity)
        left = edges[0, len(drive) - 1]
        drive_penalty, g_drive = self._drive_excess(drive)
        field_penalty, g_field = _excess(middles[0], self.limits.field, self.limits.stiffness)

        def gradient(of_loss: Fields) -> Floats:
            g_middles, g_edges = of_loss.areas * self.step_s, np.zeros_like(edges)
            g_middles[0] += g_field
            g_edges[:, -1] = of_loss.ends
            g_edges[0, len(drive) - 1] += 2 * self._leftover * left
            return pull(_ring_back(middles, g_middles, g_edges, *cavity)[: len(drive)] + g_drive)

        penalty = drive_penalty + field_penalty + self._leftover * abs(left) ** 2
        return Fields(middles * self.step_s, edges[:, -1]), penalty, gradient


@kernel
def _excess(values: Complexes, limit: float, stiffness: float) -> tuple[float, Complexes]:
    penalty, gradient, weight = 0.0, np.zeros_like(values), stiffness / len(values)
    for k, value in enumerate(values):
        over = (value.real * value.real + value.imag * value.imag) / (limit * limit) - 1
        if over > 0:
            penalty += weight * over * over
            gradient[k] = 4 * weight * over / (limit * limit) * value
    return penalty, gradient


@kernel
def _ring(drive: Complexes, decays: Complexes, scales: Floats, kerr: float, step: float) -> tuple[Complexes, Complexes]:
    """E in the middle and at the end of each step. The Kerr phase of a step is applied round its middle."""
    middles = np.empty((len(decays), len(drive)), np.complex128)
    edges = np.empty_like(middles)
    for scenario, decay in enumerate(decays):
        keep = np.exp(-decay * step / 2)
        fill, field = scales[scenario] * (1 - keep) / decay, 0j
        for k in range(len(drive)):
            field = keep * field + fill * drive[k]
            turn = np.exp(0.5j * kerr * (field.real**2 + field.imag**2)) if kerr else 1 + 0j
            middles[scenario, k] = field * turn
            field = keep * field * turn * turn + fill * drive[k]
            edges[scenario, k] = field
    return middles, edges


@kernel
def _ring_back(
    middles: Complexes, g_middles: Complexes, g_edges: Complexes,
    decays: Complexes, scales: Floats, kerr: float, step: float,
) -> Complexes:  # fmt: skip
    g_drive = np.zeros(middles.shape[1], np.complex128)
    for scenario, decay in enumerate(decays):
        keep = np.exp(-decay * step / 2)
        fill, g = scales[scenario] * (1 - keep) / decay, 0j
        for k in range(len(g_drive) - 1, -1, -1):
            g += g_edges[scenario, k]
            g_drive[k] += fill.conjugate() * g
            middle, g_middle = middles[scenario, k], g_middles[scenario, k]
            back = np.exp(-0.5j * kerr * (middle.real**2 + middle.imag**2)) if kerr else 1 + 0j
            g = keep.conjugate() * g * back
            phase = (middle.conjugate() * (2 * g + g_middle)).imag
            g = back * (g + g_middle + kerr * phase * middle)
            g_drive[k] += fill.conjugate() * g
            g *= keep.conjugate()
    return g_drive
