"""A measured record against the predicted echo."""

import cmath
import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pulses.analysis.comparison.matching import Match, Matcher
from pulses.analysis.comparison.verdict import Comparison, EchoComparison, Estimate, verdict_of
from pulses.analysis.records.alignment import Acquisition, Aligned
from pulses.analysis.records.curve import Curve
from pulses.analysis.records.digitiser import Record
from pulses.analysis.records.noise import Noise
from pulses.analysis.records.receiver_fit import LinearFit, as_real, band_of, chi_squared
from pulses.arrays import Floats, Samples
from pulses.compiler.shot import Shot
from pulses.errors import InputError
from pulses.prediction import Trace, snr_of
from pulses.spec.base import between

_FALSE_ALARMS = 1e-3
"""The chance that noise alone is taken for an echo."""
_CURVE_POINTS = 20_000


class ComparisonOptions(Acquisition):
    phase_deg: Annotated[float, between(-3600, 3600)] | None = None
    """The receiver's phase, if it is known. With `delay_s` too, an echo under the noise is measured without bias."""


@dataclass(frozen=True, eq=False)
class _Fit:
    match: Match
    noise: Noise
    clean: bool
    sigma: float
    """Of white samples that would be as noisy under the echo."""
    band_hz: float
    found: bool
    searched: int
    """How many of phase and delay were fitted."""


def compare(shot: Shot, trace: Trace, record: Record, options: ComparisonOptions | None = None) -> Comparison:
    """Fit gain, phase, delay and baseline, and measure the single-shot SNR as the prediction defines it.

    `trace` is the shot's predicted echo. The measured SNR is the output of the filter that is matched to it,
    over that filter's noise, which comes from the record itself.
    """
    options = options or ComparisonOptions()
    aligned = Aligned.of(shot, record, options)
    values = aligned.values[aligned.inside]
    if not np.abs(trace.field).max() > 0:
        raise InputError("sequence", "this experiment predicts no echo at all, so there is no shape to look for")
    if (values == values[0]).all():
        raise InputError("dataset_id", "the record is constant in the windows: it has neither echo nor noise")
    matcher = Matcher(aligned, trace, options.phase_deg)
    fit = _fit(aligned, matcher, trace)
    match, one_channel = fit.match, len(matcher.axes) == 1 and options.phase_deg is None
    sign = math.copysign(1, match.gain) if one_channel else 1.0
    predicted, snr, echo_snrs = _snrs(aligned, matcher, fit, sign)
    ratio, measured = snr.scaled(1 / float(np.linalg.norm(predicted))), fit.found or not fit.searched

    parameters = matcher.parameters + (options.delay_s is None)
    reduced, freedom = chi_squared(aligned.spectrum(match.residual), fit.noise, 1.5 * fit.band_hz, parameters)
    size = abs(match.gain) * float(np.linalg.norm(matcher.signal(match.direction * match.echo))) or 1.0
    misfit = math.sqrt(max(reduced - 1, 0) * freedom) * fit.sigma / size
    verdict, summary = verdict_of(fit.found, ratio, reduced, freedom, fit.noise.relative_error, misfit)

    def estimate(value: float, error: float | None, unit: float = 1.0) -> Estimate | None:
        return Estimate(value=value * unit, error=error * fit.sigma * unit) if error is not None and measured else None

    baselines = [
        Estimate(value=b, error=e * fit.sigma) for b, e in zip(match.baseline, match.baseline_errors, strict=True)
    ]
    port = math.sqrt(shot.rig.resonator.coupling_fraction * shot.rig.resonator.kappa)
    return Comparison(
        verdict=verdict,
        summary=summary,
        echo_found=fit.found,
        predicted_snr=float(np.linalg.norm(predicted)),
        measured_snr=snr if measured else None,
        snr_upper_limit=None if fit.found else max(snr.value, 0) + 2 * snr.error,
        ratio=ratio if measured else None,
        implied_spins=ratio.scaled(shot.rig.spins.count) if measured else None,
        gain=estimate(match.gain, match.gain_error, 1 / port),
        phase_deg=estimate(cmath.phase(match.direction), match.phase_error, 180 / math.pi),
        delay_s=estimate(match.delay_s, match.delay_error),
        baseline_i=baselines[0],
        baseline_q=baselines[1] if matcher.both else None,
        noise_per_root_hz=fit.sigma * math.sqrt(aligned.interval_s),
        reduced_chi2=reduced,
        degrees_of_freedom=freedom,
        echoes=[
            EchoComparison(start_s=start, stop_s=stop, predicted_snr=expected, measured_snr=own if measured else None)
            for (start, stop), expected, own in zip(
                np.array(shot.windows_s)[aligned.windows].tolist(), predicted.tolist(), echo_snrs, strict=True
            )
        ],
        curve=Curve.of(aligned.times[aligned.inside], values, match.residual, _CURVE_POINTS),
        warnings=_warnings(aligned, fit, one_channel),
    )


def _fit(aligned: Aligned, matcher: Matcher, trace: Trace) -> _Fit:
    first, free_delay = matcher.at(aligned.delay_s), aligned.acquisition.delay_s is None
    shape = aligned.spectrum(matcher.signal(matcher.axes[0] * first.echo))
    band, reach = band_of(shape, 0.99), 0.4 * min(stop - start for start, stop in aligned.shot.windows_s)
    step = 0.1 / max(band_of(shape, 0.9), 0.25 / reach)
    match = matcher.best(aligned.delay_s, reach, step) if free_delay else first
    idle = aligned.idle_stretches(match.residual, trace)
    noise, clean = aligned.noise(match.residual, matcher.signal(match.gain * match.direction * match.echo), idle, band)
    sigma = math.sqrt(
        np.average(noise.density(shape.frequencies_hz), weights=shape.power + 1e-300) / aligned.interval_s
    )
    if idle:
        level = np.concatenate(idle)
        gaps = np.abs(as_real(level.mean(keepdims=True), matcher.both) - match.baseline)
        if (gaps < 4 * sigma * np.hypot(match.baseline_errors, len(level) ** -0.5)).all():
            matcher.anchor(level)
            first = matcher.at(aligned.delay_s)
            match = matcher.best(match.delay_s, step, step) if free_delay else first

    def stands_out(one: Match, trials: float) -> bool:
        # With the phase fixed the noise has one quadrature to be lucky in, and not two.
        needed = 2 * math.log(trials / _FALSE_ALARMS) - (3 if len(matcher.axes) == 1 else 0)
        return (one.gain / (one.gain_error * sigma)) ** 2 > needed

    found = stands_out(first, 2) or stands_out(match, 2 + 2 * reach / step)
    return _Fit(match if found else first, noise, clean, sigma, band, found, len(matcher.axes) - 1 + free_delay)


def _snrs(aligned: Aligned, matcher: Matcher, fit: _Fit, sign: float) -> tuple[Floats, Estimate, list[Estimate]]:
    """Each window's predicted SNR, the measured total, and each window's own at the common phase and delay."""
    match, options, half_error = fit.match, aligned.acquisition, fit.noise.relative_error / 2
    echoes, units = aligned.by_window(match.echo), aligned.by_window(matcher.signal(match.direction * match.echo))
    energies, squares = (np.array([part(echo).sum() for echo in echoes]) for part in (lambda e: abs(e) ** 2, np.square))
    integrals = zip(energies * aligned.interval_s, squares * aligned.interval_s, strict=True)
    predicted = np.array([snr_of(aligned.shot.rig, float(energy), complex(square)) for energy, square in integrals])
    norms = np.array([np.linalg.norm(unit) for unit in units]) + 1e-150
    leftover = np.array([np.vdot(u, r).real for u, r in zip(units, aligned.by_window(match.residual), strict=True)])
    best_share = (energies + np.abs(squares)) / (2 * energies + 1e-300) if matcher.both or options.if_hz else 1.0
    # The last factor: the mean of 1/√x is above 1/√(mean of x).
    per_gain = (
        norms
        * np.sqrt(best_share / (options.averages * len(aligned.shot.weights)))
        / fit.sigma
        / (1 + 1.5 * half_error**2)
    )

    error, own = match.gain_error * fit.sigma, match.gain + leftover / norms**2
    errors, surplus = np.maximum(fit.sigma / norms, error), ((leftover / norms) ** 2).sum() / fit.sigma**2
    if fit.found and surplus - len(norms) + 1 > 4 * math.sqrt(2 * len(norms)) + 8:
        # The echoes do not fall off as predicted, so the baseline must come from their shapes alone.
        shifts, spreads = _rebased(units, aligned.by_window(match.residual), matcher.both)
        own, errors = own + shifts, fit.sigma * np.hypot(1 / norms, spreads)
        size = math.sqrt(max(np.average(own**2, weights=norms**2) - len(own) * fit.sigma**2 / (norms**2).sum(), 0))
        error = max(error, fit.sigma * float(np.average(spreads, weights=norms**2)))
    else:  # each quantity that was searched for adds one variance to the gain's square
        size = math.sqrt(max(match.gain**2 - fit.found * fit.searched * error**2, 0))
    size = sign * math.copysign(size, match.gain)
    total = Estimate(value=size, error=math.hypot(error, size * half_error)).scaled(float(np.linalg.norm(per_gain)))
    own, errors = sign * own, np.hypot(errors, own * half_error)
    return predicted, total, [Estimate(value=v, error=e) for v, e in (np.array([own, errors]) * per_gain).T.tolist()]


def _rebased(units: list[Samples], residuals: list[Samples], both: bool) -> tuple[Floats, Floats]:
    """How each window's gain changes if all are free, and the error that the baseline then adds, per unit noise."""
    shares, across = [], []
    for unit in units:
        echo, flat = as_real(unit, both), np.repeat(np.eye(1 + both), len(unit), axis=1)
        shares.append(flat @ echo / (echo @ echo or 1))
        across.append(flat - np.outer(shares[-1], echo))
    fit = LinearFit.of(np.concatenate([as_real(residual, both) for residual in residuals]), np.hstack(across))
    slopes = np.array(shares)
    return -slopes @ fit.coefficients, np.sqrt(((slopes @ fit.covariance) * slopes).sum(axis=1))


def _warnings(aligned: Aligned, fit: _Fit, one_channel: bool) -> list[str]:
    covered = len(aligned.inside) * aligned.interval_s / float(np.ptp(aligned.shot.windows_s, axis=1).sum())
    notes = {
        f"The record covers {covered:.0%} of the windows, and the predicted SNR is for that part.": covered < 0.9,
        "The record has no stretch free of signal, so the noise comes from the residual. A wrong shape then lowers "
        "the measured SNR and hides in χ². Record a longer window.": not fit.clean,
        "There is more noise under the echo than beside it, as with drift or a tail that was not predicted, so the "
        "noise is known only roughly.": fit.noise.excess,
        "The record has one channel, which is taken to be phased on the echo.": one_channel,
    }
    return [note for note, applies in notes.items() if applies]
