"""The field that a drive leaves in a resonator with no spins in it."""

import math
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats, Ints
from pulses.chain.drive import Drive
from pulses.errors import InputError
from pulses.kernels import kernel
from pulses.spec.rig import Resonator

_KERR_PHASE_PER_STEP = 0.01
"""Radians. The midpoint rule errs by the square of this."""
_DECAY_PER_KERR_STEP = 0.05
"""The share by which the field may change in a step over which its Kerr shift is held."""
_NEGLIGIBLE_PHASE = 1e-7
"""Radians. A stretch with less Kerr phase than this is taken in one step, however long it is."""
_MAX_KERR_STEPS = 5_000_000
"""About a second of computing."""
_DENORMAL = 1e-200
"""An |E|² under this is set to zero, since arithmetic on still smaller numbers is very slow."""


class EmptyField(NamedTuple):
    """The field at a list of times. Entry k of the last three covers the interval from time k − 1, or from 0."""

    field: Complexes
    """E"""
    area: Complexes
    """∫E dt, in s."""
    peak: Floats
    """max |E|"""
    travel: Floats
    """∫|dE|, which tells how much the field changes."""


class _Bursts(NamedTuple):
    """The arrays of a `Drive`, in a form that a kernel accepts."""

    starts: Ints
    lengths: Ints
    sources: Ints
    values: Complexes
    sample_s: float


def empty_field(resonator: Resonator, drive: Drive, times_s: Floats) -> EmptyField:
    """Solve dE/dt = ω − (κ/2 − iδ − iK|E|²/4) E from E(0) = 0.

    It visits every sample, so that no pulse is stepped over. Without Kerr it is exact.

    Args:
        resonator: Gives κ, δ and K.
        drive: ω(t).
        times_s: Rising times. They may go beyond the end of the drive.

    Raises:
        InputError: The Kerr shift turns the field too fast to follow.
    """
    count, rate = len(times_s), drive.sample_rate_hz
    result = EmptyField(np.empty(count, complex), np.empty(count, complex), np.empty(count), np.empty(count))
    bursts = _Bursts(drive.starts, drive.lengths, drive.sources, drive.values, 1 / rate)
    if not _integrate(bursts, resonator.decay, math.tau * resonator.kerr_hz, times_s * rate, result):
        raise InputError(
            "rig.resonator.kerr_hz",
            f"a shift of {resonator.kerr_hz:g} Hz per photon turns this field too fast to follow; "
            "check that it is per photon, or use a weaker drive",
            value=resonator.kerr_hz,
        )
    return result


def peak_photons(resonator: Resonator, drive: Drive) -> float:
    """The largest number of photons during the drive, in a resonator that starts empty."""
    return float(model.photons(empty_field(resonator, drive, np.array([drive.duration_s])).peak[0]))


def carried_over(resonator: Resonator, final_field: complex, duration_s: float, repetition_rate_hz: float) -> float:
    """The |E| at a shot's start if the fields that all earlier shots left behind add up in phase.

    Args:
        resonator: Gives κ.
        final_field: E at the end of one shot that began with an empty resonator.
        duration_s: The length of that shot.
        repetition_rate_hz: Shots per second.
    """
    period, half_kappa = max(1 / repetition_rate_hz, duration_s), resonator.decay.real
    from_last_shot = abs(final_field) * model.ring_down(half_kappa, period - duration_s)
    return float(from_last_shot / -math.expm1(-half_kappa * period))


@kernel
def _held_drive(bursts: _Bursts, burst: int, position: float) -> tuple[complex, float]:
    """ω at a position in samples, and the position up to which it holds. `burst` is the first that has not ended."""
    if burst == len(bursts.starts):
        return 0j, math.inf
    if position < bursts.starts[burst]:
        return 0j, float(bursts.starts[burst])
    return bursts.values[bursts.sources[burst] + int(position) - bursts.starts[burst]], int(position) + 1.0


@kernel
def _kerr_step(decay: complex, kerr: float, field: complex, drive: complex, span: float) -> float:
    """How much of a span, in s, can be taken with the Kerr shift held at one value."""
    shift = abs(model.kerr_shift(kerr, abs(field) + abs(drive) * min(span, 1 / decay.real)))
    if shift * span <= _NEGLIGIBLE_PHASE:
        return span
    return float(min(span, _KERR_PHASE_PER_STEP / shift, _DECAY_PER_KERR_STEP / abs(decay)))


@kernel
def _midpoint_decay(decay: complex, kerr: float, field: complex, drive: complex, span: float) -> complex:
    """κ/2 − iδ − iK|E|²/4 with the field E of the middle of the span."""
    initial = model.shifted_decay(decay, kerr, field)
    middle = field + (drive - initial * field) * model.ring_up(initial, span / 2)[0]
    return complex(model.shifted_decay(decay, kerr, middle))


@kernel
def _integrate(bursts: _Bursts, decay: complex, kerr: float, targets: Floats, result: EmptyField) -> bool:
    """Fill `result` at the `targets`, which are times in samples. Returns False if Kerr needs too many steps.

    While ω and the decay d are constant, E(t) = E(0) + (ω − d E(0)) (1 − exp(−d t)) / d.
    """
    field, position, burst, kerr_steps = 0j, 0.0, 0, 0
    one_sample = model.ring_up(decay, bursts.sample_s)
    for k in range(len(targets)):
        area, peak, travel = 0j, model.squared(field), 0.0
        while position < targets[k]:
            while burst < len(bursts.starts) and position >= bursts.starts[burst] + bursts.lengths[burst]:
                burst += 1
            drive, end = _held_drive(bursts, burst, position)
            end = min(end, targets[k])
            span, shifted = (end - position) * bursts.sample_s, decay
            if kerr != 0:
                allowed = _kerr_step(decay, kerr, field, drive, span)
                if allowed < span:
                    span, end, kerr_steps = allowed, position + allowed / bursts.sample_s, kerr_steps + 1
                    if kerr_steps > _MAX_KERR_STEPS:
                        return False
                shifted = _midpoint_decay(decay, kerr, field, drive, span)
            rise, rise_area = one_sample if kerr == 0 and span == bursts.sample_s else model.ring_up(shifted, span)
            slope = drive - shifted * field
            area += field * span + slope * rise_area
            field += slope * rise
            if model.squared(field) < _DENORMAL:
                field = 0j
            peak = max(peak, model.squared(field))
            travel += math.sqrt(model.squared(slope * rise))
            position = end
        result.field[k], result.area[k], result.peak[k], result.travel[k] = field, area, math.sqrt(peak), travel
    return True
