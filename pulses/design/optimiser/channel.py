"""From a pulse's variables to the field in the resonator, with the limits on both as penalties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain.chain import Chain
from pulses.design.optimiser.families import Family, Recipe, drive_back, drive_for
from pulses.kernels import inlined, kernel
from pulses.spec.rig import Rig

SOFT_MARGIN = 0.997
"""A penalty lets a pulse go a little over its limit, so it starts at this share of the true one."""
_FULL_PENALTY = 5.0
"""The least penalty for ending a pulse with the resonator full. It is far more than any loss could gain by that."""
_FIRM = 30.0
"""Above this stiffness, the penalty on the field that is left rises with the stiffness, as the others always do."""


@dataclass(frozen=True)
class Limits:
    """What a pulse may not exceed on the nominal rig. By default there are no limits."""

    drive: float = math.inf
    """The largest |ω|, in 1/s."""
    field: float = math.inf
    """The largest |E|."""
    stiffness: float = 0.0
    """The weight of the mean square excess over either limit."""
    chain: Chain | None = None
    """The signal chain, if it undoes the line's response. The limit then applies to the drive after that filter."""


class Wiring(NamedTuple):
    """A `Channel` as the kernels take it."""

    recipe: Recipe
    size: int
    """The number of variables."""
    steps: int
    """The number of steps, with the silent ones."""
    step_s: float
    resonators: Complexes
    """A row (κ/2 − iδ, keep, fill) for each scenario. Half a step takes a weak field from E to keep · E + fill · ω."""
    kerr: float
    """The Kerr phase per photon within half a step, in radians."""
    taps: Complexes
    """The filter that undoes the line's response, with one tap for each step. Without one it is [1]."""
    drive_limit: float
    field_limit: float
    stiffness: float
    leftover: float
    """The penalty per |E|² that is left in the resonator when the drive ends."""


class Played(NamedTuple):
    """The field in each scenario, of which the first is the nominal rig, and what it costs in penalties."""

    middles: Complexes
    """E in the middle of each step, with shape (scenarios, steps)."""
    edges: Complexes
    """E at the end of each step, with the same shape."""
    penalty: float
    """For exceeding a limit, or leaving a field behind."""
    g_drive: Complexes
    """The gradient of the penalty on the drive."""


class Channel:
    """The way from a pulse's variables to the field in the resonator, which `play` follows.

    Args:
        family: Turns the variables into the drive.
        scenarios: The nominal rig, then each rig with errors on which the pulse must work as well.
        limits: The limits on the drive and on the field.
        silent_steps: How many steps without a drive follow the pulse.
    """

    def __init__(self, family: Family, scenarios: Sequence[Rig], limits: Limits, silent_steps: int = 0) -> None:
        self.family, self.limits, self.silent_steps = family, limits, silent_steps
        self.step_s = float(family.duration_s / family.steps)
        self.decays = np.array([rig.resonator.decay for rig in scenarios], complex)
        nominal, half_s = scenarios[0], self.step_s / 2
        fills = np.array([rig.drive_per_volt * model.ring_up(rig.resonator.decay, half_s)[0] for rig in scenarios])
        self.wiring = Wiring(
            family.recipe,
            family.size,
            family.steps + silent_steps,
            self.step_s,
            np.column_stack([self.decays, model.ring_down(self.decays, half_s), fills / nominal.drive_per_volt]),
            math.tau * nominal.resonator.kerr_hz * half_s,
            _taps(limits.chain, self.step_s, family.steps) if limits.chain else np.ones(1, complex),
            float(limits.drive * (SOFT_MARGIN if limits.chain else 1)),
            float(limits.field),
            float(limits.stiffness),
            _leftover_weight(nominal, limits),
        )


def _taps(chain: Chain, step_s: float, steps: int) -> Complexes:
    """The chain's filter on the grid of the steps, without the outer taps that are too small to matter."""
    gains = chain.filter_gain(np.asarray(np.fft.fftfreq(2 * steps, step_s), float))
    # Gains that differ at the two ends of the band would ring on. Averaging the ends' neighbours joins them smoothly.
    join = np.exp(-(((np.arange(2 * steps) - steps) / (0.2 * steps)) ** 2))
    taps = np.fft.fftshift(np.fft.ifft(gains + join * ((gains[steps] + gains[steps - 1]) / 2 - gains)))[1:]
    reach = np.abs(np.flatnonzero(np.abs(taps) > (1 - SOFT_MARGIN) / 10 * np.abs(taps).max()) - (steps - 1)).max()
    return np.array(taps[steps - 1 - reach : steps + reach], complex)


def _leftover_weight(rig: Rig, limits: Limits) -> float:
    """The penalty per |E|² that a pulse leaves in the resonator.

    It is the square of the angle by which that field would still turn a spin. A wide resonator rings down before it
    turns any, so there the field counts by its share of the fullest that the limits allow.
    """
    response_s = abs(model.response(rig.resonator.decay, 0.0))
    angle_per_field = math.tau * rig.spins.coupling_hz * response_s
    fullest = min(limits.field, limits.drive * response_s)
    return float(max(1.0, limits.stiffness / _FIRM) * max(angle_per_field**2, _FULL_PENALTY / fullest**2))


@inlined
def _excess(value: complex, limit: float, weight: float) -> tuple[float, complex]:
    """The penalty weight · max(0, |value|²/limit² − 1)², and its gradient."""
    over = max(model.squared(value) / limit**2 - 1, 0.0)
    return weight * over * over, 4 * weight * over / limit**2 * value


@kernel
def _drive_excess(drive: Complexes, taps: Complexes, limit: float, stiffness: float) -> tuple[float, Complexes]:
    """The mean penalty on the drive after the filter `taps`, and its gradient with respect to the drive."""
    penalty, g_drive = 0.0, np.zeros(len(drive), np.complex128)
    for k in range(len(drive) + len(taps) - 1):
        first, last, filtered = max(0, k + 1 - len(taps)), min(k + 1, len(drive)), 0j
        for j in range(first, last):
            filtered += taps[k - j] * drive[j]
        if model.squared(filtered) > limit**2:
            excess, g = _excess(filtered, limit, stiffness / len(drive))
            penalty += excess
            for j in range(first, last):
                g_drive[j] += taps[k - j].conjugate() * g
    return penalty, g_drive


@kernel
def play(wiring: Wiring, x: Floats) -> Played:
    """Step dE/dt = (iδ + iK|E|²/4 − κ/2) E + ω from E = 0, with the Kerr phase applied round each step's middle:

    F = keep · E + fill · ω,    turn = exp(i · kerr · |F|²/4)
    middle = turn · F,          edge = keep · turn² · F + fill · ω
    """
    drive = drive_for(wiring.recipe, x)
    middles = np.empty((len(wiring.resonators), wiring.steps), np.complex128)
    edges = np.empty((len(wiring.resonators), wiring.steps), np.complex128)
    for scenario in range(len(middles)):
        keep, fill, field = wiring.resonators[scenario, 1], wiring.resonators[scenario, 2], 0j
        for k in range(wiring.steps):
            filled = fill * drive[k] if k < len(drive) else 0j
            middle = field = keep * field + filled
            if wiring.kerr:
                turn = np.exp(1j * model.kerr_shift(wiring.kerr, field))
                middle, field = field * turn, field * turn * turn
            field = keep * field + filled
            middles[scenario, k], edges[scenario, k] = middle, field
    penalty, g_drive = _drive_excess(drive, wiring.taps, wiring.drive_limit, wiring.stiffness)
    for k in range(wiring.steps):
        penalty += _excess(middles[0, k], wiring.field_limit, wiring.stiffness / wiring.steps)[0]
    return Played(middles, edges, penalty + wiring.leftover * model.squared(edges[0, len(drive) - 1]), g_drive)


@kernel
def play_back(wiring: Wiring, x: Floats, played: Played, g_middles: Complexes, g_ends: Complexes, g_x: Floats) -> None:
    """The adjoint of `play`. It adds the gradient of a loss plus the penalty, with respect to `x`, to `g_x`.

    `g_middles` is the loss's gradient at `middles`, and `g_ends` that at the last of the `edges`. Each step is undone
    in turn, from the last. With g the gradient at its edge, from all that follows:

        h   = conj(keep · turn) · g
        g_F = conj(turn) · (h + g_middle + (kerr/2) · Im(conj(middle) · (2h + g_middle)) · middle)
        g_ω = conj(fill) · (g + g_F),    and conj(keep) · g_F goes on to the step before
    """
    g_drive, phase_slope = played.g_drive.copy(), 2 * model.kerr_shift(wiring.kerr, 1.0)
    for scenario in range(len(g_ends)):
        keep, fill = wiring.resonators[scenario, 1].conjugate(), wiring.resonators[scenario, 2].conjugate()
        g = g_ends[scenario]
        for k in range(wiring.steps - 1, -1, -1):
            middle, g_middle = played.middles[scenario, k], g_middles[scenario, k]
            if scenario == 0:
                g_middle += _excess(middle, wiring.field_limit, wiring.stiffness / wiring.steps)[1]
                if k == len(g_drive) - 1:
                    g += 2 * wiring.leftover * played.edges[0, k]
            g_filled = keep * g + g_middle
            if wiring.kerr:
                back = np.exp(-1j * model.kerr_shift(wiring.kerr, middle))
                h = keep * g * back
                g_filled = back * (h + g_middle + phase_slope * (middle.conjugate() * (2 * h + g_middle)).imag * middle)
            if k < len(g_drive):
                g_drive[k] += fill * (g + g_filled)
            g = keep * g_filled
    drive_back(wiring.recipe, x, g_drive, g_x)
