"""The noise of a record at the echo's frequencies, measured so that no smooth signal adds to it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulses.analysis.records.alignment import Acquisition, Aligned, at_carrier, checked, evenly_spaced, stretches
from pulses.analysis.records.digitiser import Record
from pulses.analysis.records.noise_scales import Scale, scale_of, scales_of
from pulses.analysis.records.noise_shape import Noise, fit_noise
from pulses.arrays import Floats, Samples, centre
from pulses.errors import InputError

_TERMS, _TERMS_IF_SHORT, _SHORT = 8, 4, 128
"""Polynomials of 8 terms follow a smooth signal to a part in 10⁶. Stretches under 128 samples hold too few such
blocks, so they get 4."""
_STRONG = 1000
"""A prediction is smooth only to a part in 10⁵. One that is so many times the noise of a sample may roughen the
residual, so the record is then measured as it stands too, and the lower noise is taken."""
_SAME_NOISE = 1.5
"""Noise between the windows is used if its variance is within this factor of theirs, beyond its error. Otherwise
the receiver was blanked or switched there."""
_DRIFT, _DRIFT_ERROR, _STEEPEST_DRIFT = 2, 0.2, 4
"""Noise that exceeds the flat level by the first factor at a slow scale is taken instead, with this relative error.
Beyond the last factor it is still rising, and its level under the echo is unknown."""
_SWAMPED = 100
"""A signal that is so many times the noise at one scale may have begun at the one before, which is left out if it
raises the level."""
_SURER = 0.8
"""A scale whose removal lowers the level's error to this share holds signal. Noise alone hardly ever does that."""
_TRACE = 1e-3
"""A rich signal too leaves a trace in every detail, but less than this share of itself."""


def noise_of(aligned: Aligned, residual: Floats) -> Noise:
    """Measure the noise in a record's windows and between them. See `Noise.known` before using it.

    Args:
        aligned: The record.
        residual: What a fit leaves of it in the windows, stacked. The fit may be wrong by any smooth signal.
    """
    if_hz, times, values = aligned.acquisition.if_hz, aligned.times, aligned.values[aligned.inside]
    outside = [at_carrier(aligned.values[at] - centre(aligned.values[at]), times[at], if_hz) for at in gaps_of(aligned)]

    def measured(inside: Samples) -> Noise:
        windows = aligned.by_window(at_carrier(inside, times[aligned.inside], if_hz))
        return noise_in([*windows, *outside], aligned.interval_s, int(aligned.lengths.max()))

    noise, fitted = measured(aligned.unstacked(residual)), values - aligned.unstacked(residual)
    if np.std(fitted) ** 2 * aligned.interval_s < _STRONG**2 * noise.level and noise.known:
        return noise
    return noise.lower(measured(values - centre(values)))


def stated_noise(acquisition: Acquisition, without_spins: Record | None) -> Noise | None:
    """The noise that the user states, if any. Raises `InputError` if there is a record without spins as well."""
    stated = acquisition.noise_per_root_hz
    if stated and without_spins is not None:
        raise InputError("noise_per_root_hz", "give either this or a record without spins, not both", value=stated)
    return Noise(stated**2) if stated else None


def given_noise(aligned: Aligned, without_spins: Record | None = None) -> Noise | None:
    """The noise that the user states, or that of a second record of any length without spins; or else None."""
    if_hz, stated = aligned.acquisition.if_hz, stated_noise(aligned.acquisition, without_spins)
    if without_spins is None:
        return stated
    try:
        times, values, interval = checked(without_spins, Acquisition(if_hz=if_hz))
    except InputError as error:
        raise InputError("noise_dataset_id", error.message) from None
    if np.iscomplexobj(values) != aligned.both:
        raise InputError("noise_dataset_id", "one record has I and Q, and the other a single channel")
    values = at_carrier(values - centre(values), times, if_hz)
    parts = np.split(values, np.flatnonzero(~evenly_spaced(times, interval)) + 1)
    noise = noise_in(parts, interval, round(aligned.lengths.max() * aligned.interval_s / interval))
    if not noise.known:
        message = "this record does not show the noise at low frequencies; record for longer, with the receiver open"
        raise InputError("noise_dataset_id", message)
    return noise


def gaps_of(aligned: Aligned) -> list[slice]:
    """The stretches clear of pulses, free induction and windows, where the receiver is as noisy as in the windows."""
    values, terms = aligned.values, _terms_for(int(aligned.lengths.max()))
    inside = scale_of(aligned.by_window(values[aligned.inside]), terms, 2 * terms)

    def alike(gap: slice) -> bool:
        outside = scale_of([values[gap]], terms, 2 * terms)
        if inside is None or outside is None:
            return False
        error = math.sqrt(2 / inside.freedom + 2 / outside.freedom)
        return abs(math.log(outside.variance / inside.variance)) < math.log(_SAME_NOISE) + 3 * error

    start_s, stop_s = aligned.shot.windows_s[0]  # a window holds an echo, which is two free inductions back to back
    return [gap for gap in stretches(aligned.between_pulses((stop_s - start_s) / 2)) if alike(gap)]


def _terms_for(samples: int) -> int:
    return _TERMS if samples >= _SHORT else _TERMS_IF_SHORT


def noise_in(parts: Sequence[Samples], interval_s: float, window: int) -> Noise:
    """The noise in stretches of samples at the carrier, under an echo in a window of so many samples.

    It is the slowest plateau that the scales show. A rise beyond it is signal, unless it is everywhere like noise.
    """
    scales = scales_of(parts, _terms_for(max(map(len, parts))))
    scales = [scale for scale in scales if scale.length <= 2 * scale.terms * window]  # slower noise is only baseline

    def fitted(count: int) -> Noise | None:
        noise = fit_noise(scales[:count], interval_s) if count and not scales[count - 1].lopsided else None
        return noise if noise and noise.known else None

    for count in range(len(scales), 0, -1):
        if noise := fitted(count):
            swamped = scales[count:] and scales[count].variance * interval_s > _SWAMPED * noise.level
            # A signal in the slowest scale raises the level, and bends the plateau, which makes the level less sure.
            if (faster := fitted(count - 1)) and (rise := math.log(noise.level / faster.level)) > 0:
                surer = faster.relative_error < _SURER * noise.relative_error
                noise = faster if surer or (swamped and rise > noise.relative_error) else noise
            return _with_drift(noise, scales[count:], interval_s)
    return Noise((float(np.mean(np.abs(np.concatenate(parts)) ** 2)) or 1.0) * interval_s, relative_error=1.0)


def _with_drift(noise: Noise, slower: Sequence[Scale], interval_s: float) -> Noise:
    drifting = [
        scale for scale in slower if scale.everywhere > max(_DRIFT * noise.level / interval_s, _TRACE * scale.variance)
    ]
    if not drifting:
        return noise
    level = max(scale.variance for scale in drifting) * interval_s
    error = _DRIFT_ERROR if level < _STEEPEST_DRIFT * noise.level else 1.0
    return replace(noise, level=level, relative_error=error, drifts=True)
