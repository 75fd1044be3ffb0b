"""The record of a scan against its predicted curve."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulses.analysis.comparison.comparison import ComparisonOptions, clipping_warning
from pulses.analysis.comparison.result import Cause, Comparison, EchoComparison, Estimate, ScanCurve, Verdict
from pulses.analysis.comparison.verdict import NOTHING_FOUND, is_negligible, summary_of, verdict_of, widening
from pulses.analysis.fits.samples import FitRefused
from pulses.analysis.records.curve import Curve
from pulses.analysis.records.digitiser import Record
from pulses.analysis.records.noise import stated_noise
from pulses.analysis.records.noise_shape import Noise
from pulses.analysis.scans.echoes import Echoes, Predicted
from pulses.analysis.scans.fits import fit_scan, scan_kind
from pulses.analysis.scans.matching import Match
from pulses.analysis.scans.segments import measurements_of
from pulses.compiler import CompiledScan
from pulses.errors import InputError
from pulses.prediction import Trace, predict_scan, snr_of
from pulses.progress import OutOfTime, Progress, part, timed

_EXPLAINED = 0.1
"""A cause is listed if it leaves at most this share of the misfit's χ²."""
_SUSPECTS = {"t2": "spins", "t1": "spins", "nutation": "line"}
"""The kinds of scan whose own calibration may explain a disagreement, and the table of the rig that it changes."""


def compare_scan(
    compiled: CompiledScan,
    traces: Sequence[Trace],
    record: Record,
    options: ComparisonOptions | None = None,
    *,
    without_spins: Record | None = None,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Say whether the echo changes from point to point as predicted, and is as strong.

    It is `compare` for a scan, with the predicted `traces` of its points. The record has a row for each point, or a
    segment for each trigger, and so has `without_spins`. In the answer, `scan` holds both curves, `echoes` has an entry
    for each point, and `curve` is the record of the strongest.

    Raises:
        InputError: The record is not of this scan's layout, misses a window, or the scan predicts no echo at all.
    """
    options = options or ComparisonOptions()
    echoes = Echoes(compiled, measurements_of(compiled, record, options))
    if not any(np.abs(trace.field).max() > 0 for trace in traces):
        raise InputError("sequence", "this experiment predicts no echo at all, so there is no curve to look for")
    if (record.values == record.values.flat[0]).all():
        raise InputError("dataset_id", "the record is constant: it has neither echo nor noise")
    phase = None if options.phase_deg is None else math.radians(options.phase_deg)
    given, check = _given_noise(echoes, options, without_spins), part(progress, 0, 0)
    check(0.0)
    nominal = Match.nominal(echoes, Predicted(echoes, traces), given or echoes.noise(), phase)
    match = nominal.best(check)
    if not given and echoes.oscillates:
        noise = match.noise.lower(echoes.noise(match.fitted))
        nominal, match = replace(nominal, noise=noise), replace(match, noise=noise)
    verdict = verdict_of(match, _ratio(match))
    report = _report(nominal if verdict in NOTHING_FOUND else match, verdict)
    notes = {
        "The windows hold ring-down, which was taken out of every point. A phase cycle avoids it.": echoes.rings,
        "The noise rises towards the echo's frequencies, so it is known only roughly.": match.noise.drifts,
        "The record has one channel, which is taken to be phased on the echo.": not echoes.has_phase,
    }
    causes, warnings = [], clipping_warning(echoes.samples) + [note for note, applies in notes.items() if applies]
    if verdict == "other_shape" and options.cause_search_s and relaxation:
        try:
            causes = _causes(match, record, options, check)
        except FitRefused:
            pass  # the record does not fix that field, so it is no cause
        except InputError as error:
            warnings.append(f"No cause could be sought: {error.message}.")
        except OutOfTime:
            warnings.append("The search for a cause ran out of its cause_search_s. Calibrate with this record instead.")
    return report.model_copy(update={"likely_causes": causes, "warnings": warnings})


def _given_noise(echoes: Echoes, options: ComparisonOptions, without_spins: Record | None) -> Noise | None:
    stated = stated_noise(echoes.acquisition, without_spins)
    if without_spins is None:
        return stated
    try:
        return Echoes(echoes.compiled, measurements_of(echoes.compiled, without_spins, options)).noise()
    except InputError as error:
        raise InputError("noise_dataset_id", error.message) from None


def _per_field(match: Match) -> float:
    """The single-shot SNR of a height of 1 in the predicted field."""
    return snr_of(match.echoes.compiled.rig, match.echoes.bin_s, match.echoes.bin_s)


def _ratio(match: Match, selected: bool = True) -> Estimate:
    """Measured over predicted. A phase or a delay that was `selected` adds one variance to the size's square."""
    size = math.copysign(math.sqrt(max(match.size**2 - selected * match.searched, 0)), match.size)
    error = math.hypot(1, size * match.noise.relative_error / 2)
    return Estimate(value=size, error=error).scaled(
        1 / (match.norm * _per_field(match) * math.sqrt(match.echoes.shots))
    )


def _difference(match: Match) -> str:
    (chi2, freedom), excess = match.chi_squared, match.misfit.energy
    share = math.sqrt(excess / max(match.energy - match.freedom, excess, 1))
    return (
        f"The curve differs from the prediction by {share:.0%} of its size (reduced χ² {chi2 / freedom:.3g}). "
        "To compare the echo's shape at one point, give that point as row."
    )


def _report(match: Match, verdict: Verdict) -> Comparison:
    echoes, known, found = match.echoes, match.noise.known, verdict not in NOTHING_FOUND
    rig, scan, ratio = echoes.compiled.rig, echoes.compiled.scan, _ratio(match, selected=found)
    sized = found or (known and not match.searched)
    predicted, per_noise = match.expected * _per_field(match), echoes.shots**-0.5
    measured, errors = match.measured / match.turn * per_noise, match.spreads * per_noise
    total, (chi2, freedom), (level, level_error) = float(np.linalg.norm(predicted)), match.chi_squared, match.baseline
    along = (measured * np.exp(-1j * np.angle(predicted))).real
    top = int(np.argmax(np.abs(predicted)))
    fitted = match.factor * match.sigmas[top] * match.predicted.rows(match.delay_s)[top] + level * echoes.constant[top]
    per_gain = float(match.sigmas.max()) / match.norm / math.sqrt(rig.resonator.kappa_out)
    spread = widening(match, chi2 / freedom)
    return Comparison(
        verdict=verdict,
        summary=_difference(match) if verdict == "other_shape" else summary_of("curve", verdict, match, ratio),
        echo_found=found,
        predicted_snr=total,
        measured_snr=ratio.scaled(total) if sized else None,
        snr_upper_limit=(max(ratio.value, 0) + 2 * ratio.error) * total if verdict == "no_echo" else None,
        ratio=ratio if sized else None,
        implied_spins=ratio.scaled(rig.spins.count) if sized else None,
        gain=Estimate(value=match.size, error=spread).scaled(per_gain) if sized else None,
        phase_deg=_fitted_phase(match, spread) if found else None,
        delay_s=_fitted_delay(match, spread) if found else None,
        baseline_i=Estimate(value=level.real, error=level_error),
        baseline_q=Estimate(value=level.imag, error=level_error) if echoes.has_phase else None,
        noise_per_root_hz=math.sqrt(match.noise.level) if known else None,
        reduced_chi2=chi2 / freedom if known else None,
        degrees_of_freedom=freedom,
        echoes=[
            EchoComparison(
                start_s=start,
                stop_s=stop,
                predicted_snr=abs(predicted[k]),
                measured_snr=Estimate(value=along[k], error=errors[k]) if sized else None,
            )
            for k, (start, stop) in enumerate(echoes.windows_s)
        ],
        curve=Curve.beside(echoes.times[top], echoes.rows[top], echoes.rows[top] - fitted),
        warnings=[],
        scan=ScanCurve(
            fields=list(scan.fields),
            unit=scan.unit,
            values=list(scan.values),
            predicted=predicted.real.tolist(),
            predicted_imag=predicted.imag.tolist(),
            measured=measured.real.tolist() if known else None,
            measured_imag=measured.imag.tolist() if known else None,
            errors=errors.tolist() if known else None,
            strongest=top,
        ),
    )


def _fitted_phase(match: Match, spread: float) -> Estimate | None:
    if match.phase is not None or not match.echoes.has_phase:
        return None
    return Estimate(value=float(np.angle(match.factor)), error=spread / max(match.size, 1)).scaled(180 / math.pi)


def _fitted_delay(match: Match, spread: float) -> Estimate | None:
    """Its error is how far it can move before the size's square falls by 1, times `spread`."""
    step_s = match.echoes.bin_s
    fall = match.size**2 - sum(match.at(match.delay_s + side * step_s).size ** 2 for side in (-1, 1)) / 2
    fitted = match.echoes.acquisition.delay_s is None and fall > 0
    return Estimate(value=match.delay_s, error=spread * step_s / math.sqrt(fall)) if fitted else None


def _causes(match: Match, record: Record, options: ComparisonOptions, progress: Progress) -> list[Cause]:
    """The field that this kind of scan calibrates, if a prediction with its fitted value explains the record."""
    compiled, in_time = match.echoes.compiled, timed(progress, options.cause_search_s)
    if (kind := scan_kind(compiled)) is None or kind not in _SUSPECTS:
        return []
    changes = fit_scan(kind, compiled, record, options, progress=in_time).rig_changes
    name, value = next(iter(changes.get(_SUSPECTS[kind], {"": None}).items()))
    if value is None:
        return []
    points = predict_scan(compiled.played_on(compiled.rig.merged(changes)), progress=in_time).points
    predicted = Predicted(match.echoes, [point.trace for point in points])
    other = Match.nominal(match.echoes, predicted, match.noise, match.phase).best(in_time)
    (before, freedom), (after, _) = match.chi_squared, other.chi_squared
    if not (is_negligible(other.misfit, other.size) or other.misfit.energy < _EXPLAINED * match.misfit.energy):
        return []
    falls = f"the reduced χ² falls from {before / freedom:.3g} to {after / freedom:.3g}"
    why = f"A {kind} calibration of this record gives this value, and with it {falls}."
    return [Cause(field=f"{_SUSPECTS[kind]}.{name}", suggested=value, why=why, rig_changes=changes)]
