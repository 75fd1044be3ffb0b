"""A measured record against the predicted echo."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import numpy as np

from pulses.analysis.comparison.causes import Search, likely_causes
from pulses.analysis.comparison.examination import Examination, examine
from pulses.analysis.comparison.result import Comparison, EchoComparison, Estimate, Verdict
from pulses.analysis.comparison.sizes import Content, matched_snr, record_snr
from pulses.analysis.comparison.verdict import NOTHING_FOUND, stands_out, summary_of, verdict_of, widening
from pulses.analysis.records.alignment import Acquisition, Aligned, blind_guard_s
from pulses.analysis.records.curve import Curve
from pulses.analysis.records.digitiser import Record, clipping
from pulses.analysis.records.noise import given_noise, noise_of
from pulses.analysis.records.spectrum import Spectrum
from pulses.arrays import Samples
from pulses.compiler import Shot
from pulses.errors import InputError, si
from pulses.prediction import Trace
from pulses.progress import Progress, part
from pulses.spec.base import between

_CURVE_POINTS = 20_000
"""More than a plot can show."""
_WHOLE = 0.9
"""A record that covers less than this share of the windows earns a warning."""
_NEARLY_ALIKE = 0.98
"""Above this overlap, two echoes look the same in a plot."""
_SAME_NOISE = 1.25
"""A given noise earns a warning if the record's own differs from it by more than this factor, beyond 3σ."""


class ComparisonOptions(Acquisition):
    """How a record was taken, and how long to look for the causes of a disagreement."""

    phase_deg: Annotated[float, between(-3600, 3600)] | None = None
    """The receiver's phase, if it is known. With `delay_s` too, an echo under the noise is measured without bias."""
    cause_search_s: Annotated[float, between(0, 3600)] = 60.0
    """The longest time to spend on `likely_causes`, which takes some fifty predictions. With 0, none are sought."""


def compare(
    shot: Shot,
    trace: Trace,
    record: Record,
    options: ComparisonOptions | None = None,
    *,
    without_spins: Record | None = None,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Say what a record holds, whether that is the predicted echo, and if it is not, what would explain it.

    Args:
        shot: What was played, with the rig as it is believed to be.
        trace: The shot's predicted echo.
        record: What the digitiser gave.
        options: How the record was taken.
        without_spins: A record that was taken and averaged alike, but holds no echo. The noise is measured in it.
        relaxation: As in the prediction of `trace`.
        progress: Called between the steps, and during the search for causes. It may raise to abandon the work.

    Raises:
        InputError: The record covers no window or is constant there, or the shot predicts no echo at all.
    """
    options = options or ComparisonOptions()
    aligned = Aligned.of(shot, record, options)
    _check_comparable(aligned, trace)
    given, check = given_noise(aligned, without_spins), part(progress, 0, 0)
    check(0.0)

    found = examine(aligned, trace, options.phase_deg, given)
    check(0.0)
    late_s = abs(found.match.delay_s - aligned.delay_s)
    # The windows and the blind times are as late as the echo, and nothing is predicted beyond them.
    was_blind = shot.rig.goes_blind and late_s > blind_guard_s(shot)
    if (was_blind or (late_s > aligned.interval_s / 2 and stands_out(found.misfit))) and found.holds_signal:
        with suppress(InputError):  # the windows would lie outside the record
            moved = examine(Aligned.of(shot, record, options, found.match.delay_s), trace, options.phase_deg, given)
            found = moved if was_blind or moved.shape_fits else found
    content = record_snr(found) if found.noise.known else None
    signed = options.phase_deg is not None
    verdict = verdict_of(found, matched_snr(found, signed).ratio)
    search = Search(options.phase_deg, options.cause_search_s, relaxation, progress)
    causes, unfinished = likely_causes(found, trace, verdict, search)
    warnings = [*_warnings(found, options, noise_given=given is not None), *unfinished]

    if verdict in NOTHING_FOUND:  # the best delay is then only the luckiest one
        found = replace(found, match=found.matcher.nominal(found.background))
    elif content and not found.each_shape_fits:
        found = found.with_background_fixed()
    return _report(found, verdict, content, signed).model_copy(update={"likely_causes": causes, "warnings": warnings})


def _report(found: Examination, verdict: Verdict, content: Content | None, signed: bool) -> Comparison:
    aligned, shot, echo_found = found.aligned, found.aligned.shot, verdict not in NOTHING_FOUND
    snr = matched_snr(found, signed, selected=echo_found)
    match, sigma, known = found.match, found.sigma, found.noise.known
    measured = echo_found or (known and aligned.acquisition.delay_s is not None and not match.searched)
    parameters = found.background.free + 1 + match.searched
    reduced_chi2, freedom = Spectrum.of(aligned, match.residual).chi_squared(found.noise, found.band_hz, parameters)
    spread = sigma * widening(found, reduced_chi2)

    def estimate(value: float, error: float | None, unit: float = 1.0) -> Estimate | None:
        return Estimate(value=value, error=error * spread).scaled(unit) if error is not None and measured else None

    baselines = [Estimate(value=b, error=e * sigma) for b, e in zip(match.baseline, match.baseline_errors, strict=True)]
    windows = np.array(shot.windows_s)[aligned.windows].tolist()
    return Comparison(
        verdict=verdict,
        summary=_difference(content) if verdict == "other_shape" else summary_of("echo", verdict, found, snr.ratio),
        echo_found=echo_found,
        predicted_snr=float(np.linalg.norm(snr.predicted)),
        measured_snr=snr.total if measured else None,
        record_snr=content.snr if content else None,
        overlap=content.overlap if content and echo_found else None,
        snr_upper_limit=max(snr.total.value, 0) + 2 * snr.total.error if verdict == "no_echo" else None,
        ratio=snr.ratio if measured else None,
        implied_spins=snr.ratio.scaled(shot.rig.spins.count) if measured else None,
        gain=estimate(match.gain, match.gain_error, shot.rig.resonator.kappa_out**-0.5),
        phase_deg=estimate(match.phase, match.phase_error, 180 / math.pi),
        delay_s=estimate(match.delay_s, match.delay_error),
        baseline_i=baselines[0],
        baseline_q=baselines[1] if aligned.both else None,
        noise_per_root_hz=sigma * math.sqrt(aligned.interval_s) if known else None,
        reduced_chi2=reduced_chi2 if known else None,
        degrees_of_freedom=freedom,
        echoes=[
            EchoComparison(start_s=start, stop_s=stop, predicted_snr=expected, measured_snr=own if measured else None)
            for (start, stop), expected, own in zip(windows, snr.predicted.tolist(), snr.echoes, strict=True)
        ],
        curve=Curve.of(aligned, match.residual, _CURVE_POINTS),
        warnings=[],
    )


def _difference(content: Content | None) -> str:
    if content is None:
        return "The echo's shape differs from the prediction, and it cannot be told from ring-down and baseline."
    snr, overlap = content
    slight = " The difference is slight, but stands out of the noise." * (overlap > _NEARLY_ALIKE)
    return (
        f"The echo's shape differs from the prediction: the windows hold an SNR of {snr.value:.3g} ± {snr.error:.2g}, "
        f"and its overlap with the predicted shape is {overlap:.3f}.{slight}"
    )


def clipping_warning(values: Samples) -> list[str]:
    """A warning if these samples from the windows are clipped."""
    words = clipping(values)
    return [f"The windows are clipped: {words}. Widen the digitiser's range, and record again."] if words else []


def _check_comparable(aligned: Aligned, trace: Trace) -> None:
    if not np.abs(trace.field).max() > 0:
        raise InputError("sequence", "this experiment predicts no echo at all, so there is no shape to look for")
    if (aligned.values[aligned.inside] == aligned.values[aligned.inside[0]]).all():
        raise InputError("dataset_id", "the record is constant in the windows: it has neither echo nor noise")


def _warnings(found: Examination, options: ComparisonOptions, noise_given: bool) -> list[str]:
    aligned = found.aligned
    covered = len(aligned.inside) * aligned.interval_s / float(np.ptp(aligned.shot.windows_s, axis=1).sum())
    own = noise_of(aligned, found.match.residual) if noise_given else found.noise
    factor = math.sqrt(own.level / found.noise.level)
    other_noise = own.known and abs(math.log(factor)) > math.log(_SAME_NOISE) + 3 * own.relative_error / 2
    blind = aligned.shot.rig.goes_blind
    far_off = options.delay_s is None and not blind and abs(aligned.delay_s) > np.ptp(aligned.shot.windows_s[0]) / 2
    notes = {
        f"The record covers {covered:.0%} of the windows, and the predicted SNR is for that part.": covered < _WHOLE,
        "Samples in which the receiver is blind were left out, and without delay_s so were their neighbours.": (
            blind and covered < _WHOLE
        ),
        f"The record is late by {si(aligned.delay_s, 's')}, going by its pulses, and that was allowed for. If the "
        "receiver does not delay it so much, time_offset_s is wrong.": far_off,
        "The noise rises towards the echo's frequencies, as with drift, so it is known only roughly.": own.drifts,
        f"The record's own noise is {factor:.2g} times the given one, which was used. Check that both are for the "
        "same gain and averages.": other_noise,
        "The windows hold ring-down, which was fitted and taken off. A longer delay avoids it.": found.background.rings,
        "The record has one channel, which is taken to be phased on the echo.": (
            not aligned.has_phase and options.phase_deg is None
        ),
    }
    return clipping_warning(aligned.values[aligned.inside]) + [note for note, applies in notes.items() if applies]
