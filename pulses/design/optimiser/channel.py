"""From a pulse's variables to the field in the resonator, with the limits on both as penalties."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.families import Family
from pulses.kernels import kernel
from pulses.spec.rig import Rig

SOFT_MARGIN = 0.997
"""A penalty lets a pulse go a little over its limit, so it starts at this share of the true one."""
_FULL_PENALTY = 5.0
"""The least penalty for ending a pulse with the resonator full. It is far more than any loss could gain by that."""
_FIRM = 30.0
"""Above this stiffness, the penalty on the field that is left rises with the stiffness, as the others always do."""


class Fields(NamedTuple):
    """The field in each scenario, of which the first is the nominal rig. A gradient has the same form."""

    areas: Complexes
    """∫E dt over each step, in s, with shape (scenarios, steps)."""
    ends: Complexes
    """E after the last step, with shape (scenarios,)."""


@dataclass(frozen=True)
class Limits:
    """What a pulse may not exceed on the nominal rig. By default there are no limits."""

    drive: float = math.inf
    """The largest |ω|, in 1/s."""
    field: float = math.inf
    """The largest |E|."""
    stiffness: float = 0.0
    """The weight of the mean square excess over either limit."""
    shaping: Callable[[Floats], Complexes] | None = None
    """The gain at each frequency in Hz that undoes the line's response. The limit applies to the drive after it."""


class _HalfStep(NamedTuple):
    """Half a step takes a weak field from E to keep · E + fill · ω. Both arrays have shape (scenarios,)."""

    keep: Complexes
    fill: Complexes
    kerr: float
    """The Kerr phase per photon within half a step, in radians."""


class Channel:
    """Turns a pulse's variables into the field in the resonator, and passes gradients back.

    Args:
        family: Turns the variables into the drive.
        scenarios: The nominal rig, then each rig with errors on which the pulse must work as well.
        limits: The limits on the drive and on the field.
        silent_steps: How many steps without a drive follow the pulse.
    """

    def __init__(self, family: Family, scenarios: Sequence[Rig], limits: Limits, silent_steps: int = 0) -> None:
        self.family, self.limits, self.silent_steps = family, limits, silent_steps
        self.step_s = family.duration_s / family.steps
        self.decays = np.array([rig.resonator.decay for rig in scenarios])
        nominal, half_s = scenarios[0], self.step_s / 2
        fills = np.array([rig.drive_per_volt * model.ring_up(rig.resonator.decay, half_s)[0] for rig in scenarios])
        kerr = math.tau * nominal.resonator.kerr_hz * half_s
        self._half = _HalfStep(model.ring_down(self.decays, half_s), fills / nominal.drive_per_volt, kerr)
        frequencies_hz = np.asarray(np.fft.fftfreq(2 * family.steps, self.step_s), float)
        self._shaping = limits.shaping(frequencies_hz) if limits.shaping else None
        self._leftover = _leftover_weight(nominal, limits)

    def play(self, x: Floats) -> tuple[Fields, float, Callable[[Fields], Floats]]:
        """Play the pulse with the variables `x`.

        Returns:
            The fields; the penalty for exceeding a limit or leaving a field behind; and a function that takes the
            gradient of a loss with respect to the fields, and gives that of loss plus penalty with respect to `x`.
        """
        drive, pull = self.family.drive(x)
        middles, edges = _ring(np.append(drive, np.zeros(self.silent_steps)), self._half)
        left = edges[0, len(drive) - 1]
        drive_penalty, g_drive = self._drive_excess(drive)
        field_penalty, g_field = _excess(middles[0], self.limits.field, self.limits.stiffness)

        def gradient(of_loss: Fields) -> Floats:
            g_middles, g_edges = of_loss.areas * self.step_s, np.zeros_like(edges)
            g_middles[0] += g_field
            g_edges[:, -1] = of_loss.ends
            g_edges[0, len(drive) - 1] += 2 * self._leftover * left
            return pull(_ring_back(middles, g_middles, g_edges, self._half)[: len(drive)] + g_drive)

        penalty = drive_penalty + field_penalty + self._leftover * abs(left) ** 2
        return Fields(middles * self.step_s, edges[:, -1]), penalty, gradient

    def _drive_excess(self, drive: Complexes) -> tuple[float, Complexes]:
        if self._shaping is None:
            return _excess(drive, self.limits.drive, self.limits.stiffness)
        # Padding to twice the length keeps the filter from wrapping round. Twice the stiffness makes up for it.
        shaped = np.fft.ifft(self._shaping * np.fft.fft(drive, len(self._shaping)))
        penalty, gradient = _excess(shaped, SOFT_MARGIN * self.limits.drive, 2 * self.limits.stiffness)
        return penalty, np.fft.ifft(self._shaping.conj() * np.fft.fft(gradient))[: len(drive)]


def _leftover_weight(rig: Rig, limits: Limits) -> float:
    """The penalty per |E|² that a pulse leaves in the resonator.

    It is the square of the angle by which that field would still turn a spin. A wide resonator rings down before it
    turns any, so there the field counts by its share of the fullest that the limits allow.
    """
    response_s = abs(model.response(rig.resonator.decay, 0.0))
    angle_per_field = math.tau * rig.spins.coupling_hz * response_s
    fullest = min(limits.field, limits.drive * response_s)
    return float(max(1.0, limits.stiffness / _FIRM) * max(angle_per_field**2, _FULL_PENALTY / fullest**2))


@kernel
def _excess(values: Complexes, limit: float, stiffness: float) -> tuple[float, Complexes]:
    """The penalty stiffness · mean(max(0, |v|²/limit² − 1)²) over the values v, and its gradient."""
    penalty, gradient, weight = 0.0, np.zeros_like(values), stiffness / len(values)
    for k, value in enumerate(values):
        over = model.squared(value) / limit**2 - 1
        if over > 0:
            penalty += weight * over * over
            gradient[k] = 4 * weight * over / limit**2 * value
    return penalty, gradient


@kernel
def _ring(drive: Complexes, half: _HalfStep) -> tuple[Complexes, Complexes]:
    """Step dE/dt = (iδ + iK|E|²/4 − κ/2) E + ω from E = 0, with the Kerr phase applied round each step's middle:

        F = keep · E + fill · ω,    turn = exp(i · kerr · |F|²/4)
        middle = turn · F,          edge = keep · turn² · F + fill · ω

    Returns:
        E in the middle and at the end of each step, each with shape (scenarios, steps).
    """
    middles = np.empty((len(half.keep), len(drive)), np.complex128)
    edges = np.empty_like(middles)
    for scenario in range(len(middles)):
        keep, fill, field = half.keep[scenario], half.fill[scenario], 0j
        for k in range(len(drive)):
            field = keep * field + fill * drive[k]
            turn = np.exp(1j * model.kerr_shift(half.kerr, field)) if half.kerr else 1 + 0j
            middles[scenario, k] = field * turn
            field = keep * field * turn * turn + fill * drive[k]
            edges[scenario, k] = field
    return middles, edges


@kernel
def _ring_back(middles: Complexes, g_middles: Complexes, g_edges: Complexes, half: _HalfStep) -> Complexes:
    """The adjoint of `_ring`: the gradient with respect to the drive, summed over the scenarios.

    Each step is undone in turn, from the last. With g the gradient at its edge, from all that follows:

        h   = conj(keep · turn) · g
        g_F = conj(turn) · (h + g_middle + (kerr/2) · Im(conj(middle) · (2h + g_middle)) · middle)
        g_ω = conj(fill) · (g + g_F),    and conj(keep) · g_F goes on to the step before
    """
    g_drive, phase_slope = np.zeros(middles.shape[1], np.complex128), 2 * model.kerr_shift(half.kerr, 1.0)
    for scenario in range(len(middles)):
        keep, fill, g = half.keep[scenario].conjugate(), half.fill[scenario].conjugate(), 0j
        for k in range(len(g_drive) - 1, -1, -1):
            g += g_edges[scenario, k]
            middle, g_middle = middles[scenario, k], g_middles[scenario, k]
            back = np.exp(-1j * model.kerr_shift(half.kerr, middle)) if half.kerr else 1 + 0j
            h = keep * g * back
            g_phase = (middle.conjugate() * (2 * h + g_middle)).imag
            g_filled = back * (h + g_middle + phase_slope * g_phase * middle)
            g_drive[k] += fill * (g + g_filled)
            g = keep * g_filled
    return g_drive
