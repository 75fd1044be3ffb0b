"""The field that a drive leaves in a resonator with no spins in it."""

import math
from typing import NamedTuple

import numpy as np

from pulses.arrays import Complexes, Floats, Ints
from pulses.chain.drive import Drive
from pulses.errors import InputError
from pulses.kernels import kernel
from pulses.spec.rig import Resonator

_KERR_PHASE_PER_STEP = 0.01
_MAX_KERR_STEPS = 5_000_000


class EmptyField(NamedTuple):
    """`field[k]` is E at time k; the others cover the interval from the time before (or from 0)."""

    field: Complexes
    area: Complexes
    """∫E dt"""
    peak: Floats
    """max |E|"""
    travel: Floats
    """∫|dE|"""


def empty_field(resonator: Resonator, drive: Drive, times_s: Floats) -> EmptyField:
    """Solve dE/dt = (iδ + iK|E|²/4 − κ/2) E + ω from E(0) = 0, at rising times.

    It visits every sample, so that no pulse is stepped over, and is exact without Kerr.
    """
    count = len(times_s)
    result = EmptyField(np.empty(count, complex), np.empty(count, complex), np.empty(count), np.empty(count))
    bursts = drive.starts, drive.lengths, drive.sources, drive.values
    rate, kerr = drive.sample_rate_hz, math.tau * resonator.kerr_hz / 4
    if not _walk(*bursts, 1 / rate, resonator.decay, kerr, times_s * rate, *result):
        raise InputError(
            "rig.resonator.kerr_hz",
            f"a shift of {resonator.kerr_hz:g} Hz per photon turns this field too fast to follow; "
            "check that it is per photon, or use a weaker drive",
            value=resonator.kerr_hz,
        )
    return result


def peak_photons(resonator: Resonator, drive: Drive, repetition_rate_hz: float | None = None) -> float:
    """The largest photon number, |E|²/4, during the drive; with a rate, a bound that allows for earlier shots."""
    found = empty_field(resonator, drive, np.array([drive.duration_s]))
    left = carried_over(resonator, found.field[0], drive.duration_s, repetition_rate_hz) if repetition_rate_hz else 0
    return float((found.peak[0] + left) ** 2 / 4)


def carried_over(resonator: Resonator, final_field: complex, duration_s: float, repetition_rate_hz: float) -> float:
    """The |E| at a shot's start if what all earlier shots left behind adds up in phase."""
    period, half_kappa = max(1 / repetition_rate_hz, duration_s), resonator.kappa / 2
    return float(abs(final_field) * math.exp(-half_kappa * (period - duration_s)) / -math.expm1(-half_kappa * period))


@kernel
def _power(field: complex) -> float:
    return field.real * field.real + field.imag * field.imag


@kernel
def _responses(decay: complex, span: float) -> tuple[complex, complex]:
    """∫ exp(−decay · t) dt over the span, and the integral of that, without cancellation."""
    z = decay * span
    if _power(z) < 1e-4:
        second = 0.5 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720)))
        return span * (1 - z * second), span * span * second
    first = (1 - np.exp(-z)) / decay
    return first, (span - first) / decay


@kernel
def _walk(
    starts: Ints,
    lengths: Ints,
    sources: Ints,
    values: Complexes,
    period: float,
    decay: complex,
    kerr: float,
    targets: Floats,
    fields: Complexes,
    areas: Complexes,
    peaks: Floats,
    travels: Floats,
) -> bool:
    field, position, burst, kerr_steps = 0j, 0.0, 0, 0
    one_sample = _responses(decay, period)
    for k in range(len(targets)):
        area, peak, travel = 0j, _power(field), 0.0
        while position < targets[k]:
            while burst < len(starts) and position >= starts[burst] + lengths[burst]:
                burst += 1
            drive, end = 0j, targets[k]
            if burst < len(starts):
                if position >= starts[burst]:
                    drive = values[sources[burst] + int(position) - starts[burst]]
                    end = min(end, int(position) + 1.0)
                else:
                    end = min(end, float(starts[burst]))
            span, shifted = (end - position) * period, decay
            if kerr != 0:
                shift = abs(kerr) * (abs(field) + abs(drive) * min(span, 1 / decay.real)) ** 2
                longest = min(_KERR_PHASE_PER_STEP / shift, 0.05 / abs(decay))
                if shift * span > 1e-7 and span > longest:
                    span, end, kerr_steps = longest, position + longest / period, kerr_steps + 1
                    if kerr_steps > _MAX_KERR_STEPS:
                        return False
                shifted = decay - 1j * kerr * _power(field)
                middle = field + (drive - shifted * field) * _responses(shifted, span / 2)[0]
                shifted = decay - 1j * kerr * _power(middle)
            first, second = one_sample if kerr == 0 and span == period else _responses(shifted, span)
            slope = drive - shifted * field
            area += field * span + slope * second
            field += slope * first
            if _power(field) < 1e-200:  # denormal numbers are slow
                field = 0j
            peak = max(peak, _power(field))
            travel += math.sqrt(_power(slope * first))
            position = end
        fields[k], areas[k], peaks[k], travels[k] = field, area, math.sqrt(peak), travel
    return True
