"""The record of a scan against its predicted curve."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulses.analysis.comparison.comparison import ComparisonOptions
from pulses.analysis.comparison.examination import MISFIT_BY_CHANCE, SAME_SHAPE, SIGNAL_BY_CHANCE
from pulses.analysis.comparison.result import Cause, Comparison, EchoComparison, Estimate, ScanCurve, Verdict
from pulses.analysis.comparison.verdict import same_size, unmeasured_summary
from pulses.analysis.fits.samples import FitRefused
from pulses.analysis.records.curve import Curve
from pulses.analysis.records.digitiser import Record
from pulses.analysis.records.noise_shape import Noise
from pulses.analysis.scans.echoes import Echoes
from pulses.analysis.scans.fits import fit_scan, scan_kind
from pulses.analysis.scans.matching import Match
from pulses.analysis.scans.segments import measurements_of
from pulses.compiler import CompiledScan
from pulses.errors import InputError
from pulses.prediction import Trace, predict_scan, snr_of
from pulses.progress import OutOfTime, Progress, part, timed

_FOUND = 5
"""Standard deviations. Pure noise stays under this at the best of all phases and delays."""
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
    nominal = Match.nominal(echoes, echoes.predicted(traces), given or echoes.noise(), phase)
    match = nominal.best(check)
    if not given and echoes.oscillates:
        noise = min(match.noise, echoes.noise(match.fitted), key=lambda one: (not one.known, one.level))
        nominal, match = replace(nominal, noise=noise), replace(match, noise=noise)
    verdict = _verdict(match)
    report = _report(nominal if verdict in ("no_echo", "cannot_tell") else match, verdict)
    notes = {
        "The windows hold ring-down, which was taken out of every point. A phase cycle avoids it.": echoes.rings,
        "The noise rises towards the echo's frequencies, so it is known only roughly.": match.noise.drifts,
        "The record has one channel, which is taken to be phased on the echo.": not echoes.has_phase,
    }
    causes, warnings = [], [note for note, applies in notes.items() if applies]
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
    stated = echoes.acquisition.noise_per_root_hz
    if without_spins is None:
        return Noise(stated**2) if stated else None
    if stated:
        raise InputError("noise_per_root_hz", "give either this or a record without spins, not both")
    try:
        return Echoes(echoes.compiled, measurements_of(echoes.compiled, without_spins, options)).noise()
    except InputError as error:
        raise InputError("noise_dataset_id", error.message) from None


def _searched(match: Match) -> int:
    """How many of the phase and the delay were fitted."""
    return (match.phase is None and match.echoes.has_phase) + (match.echoes.acquisition.delay_s is None)


def _misfit(match: Match) -> tuple[float, int]:
    """χ² of the heights against the predicted curve at its best size, and its degrees of freedom."""
    return max(match.energy - match.size**2, 0), max(match.freedom - 1 - _searched(match), 1)


def _fits(match: Match) -> bool:
    chi2, freedom = _misfit(match)
    slight = chi2 - freedom < (SAME_SHAPE * match.size) ** 2
    return slight or match.noise.chance_of(chi2 / freedom, freedom) > MISFIT_BY_CHANCE


def _per_field(match: Match) -> float:
    """The single-shot SNR of a height of 1 in the predicted field."""
    return snr_of(match.echoes.compiled.rig, match.echoes.bin_s, match.echoes.bin_s)


def _ratio(match: Match, selected: bool = True) -> Estimate:
    """Measured over predicted. A phase or a delay that was `selected` adds one variance to the size's square."""
    size = math.copysign(math.sqrt(max(match.size**2 - selected * _searched(match), 0)), match.size)
    error = math.hypot(1, size * match.noise.relative_error / 2)
    return Estimate(value=size, error=error).scaled(
        1 / (match.norm * _per_field(match) * math.sqrt(match.echoes.shots))
    )


def _verdict(match: Match) -> Verdict:
    if not match.noise.known:
        return "cannot_tell"
    any_curve = match.noise.chance_of(match.energy / match.freedom, match.freedom) < SIGNAL_BY_CHANCE
    if abs(match.size) < _FOUND and not any_curve:
        return "no_echo"
    if not _fits(match):
        return "other_shape"
    return "agrees" if same_size(ratio := _ratio(match)) else "weaker" if ratio.value < 1 else "stronger"


def _summary(match: Match, verdict: Verdict, ratio: Estimate) -> str:
    if verdict in ("no_echo", "cannot_tell"):
        return unmeasured_summary(verdict, ratio)
    size, (chi2, freedom) = f"{ratio.value:.3f} ± {ratio.error:.2g} of the predicted SNR", _misfit(match)
    if verdict == "other_shape":
        share = math.sqrt(max(chi2 - freedom, 0) / max(match.energy - match.freedom, chi2 - freedom, 1))
        return (
            f"The curve differs from the prediction by {share:.0%} of its size (reduced χ² {chi2 / freedom:.3g}). "
            "To compare the echo's shape at one point, give that point as row."
        )
    if verdict == "agrees":
        return f"The curve agrees with the prediction: it has the same shape, and {size}."
    return f"The curve has the predicted shape, but {size}. Check averages and the added noise."


def _report(match: Match, verdict: Verdict) -> Comparison:
    echoes, known, found = match.echoes, match.noise.known, verdict not in ("no_echo", "cannot_tell")
    rig, scan, ratio = echoes.compiled.rig, echoes.compiled.scan, _ratio(match, selected=found)
    sized = found or (known and not _searched(match))
    predicted, per_noise = match.expected * _per_field(match), echoes.shots**-0.5
    measured, errors = match.measured / match.turn * per_noise, match.spreads * per_noise
    total, (chi2, freedom), (level, level_error) = float(np.linalg.norm(predicted)), _misfit(match), match.baseline
    along = (measured * np.exp(-1j * np.angle(predicted))).real
    top, gain = int(np.argmax(np.abs(predicted))), match.factor * float(match.sigmas.max())
    fitted = match.factor * match.sigmas[top] * match.predicted.rows(match.delay_s)[top] + level * echoes.constant[top]
    per_gain = float(match.sigmas.max()) / match.norm / math.sqrt(rig.resonator.kappa_out)
    return Comparison(
        verdict=verdict,
        summary=_summary(match, verdict, ratio),
        echo_found=found,
        predicted_snr=total,
        measured_snr=ratio.scaled(total) if sized else None,
        snr_upper_limit=(max(ratio.value, 0) + 2 * ratio.error) * total if verdict == "no_echo" else None,
        ratio=ratio if sized else None,
        implied_spins=ratio.scaled(rig.spins.count) if sized else None,
        gain=Estimate(value=match.size, error=1).scaled(per_gain) if sized else None,
        phase_deg=_fitted_phase(match, gain) if found else None,
        delay_s=_fitted_delay(match) if found else None,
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


def _fitted_phase(match: Match, gain: complex) -> Estimate | None:
    if match.phase is not None or not match.echoes.has_phase:
        return None
    return Estimate(value=float(np.angle(gain)), error=1 / max(match.size, 1)).scaled(180 / math.pi)


def _fitted_delay(match: Match) -> Estimate | None:
    """Its error is how far it can move before the size's square falls by 1."""
    step_s = match.echoes.bin_s
    fall = match.size**2 - sum(match.at(match.delay_s + side * step_s).size ** 2 for side in (-1, 1)) / 2
    fitted = match.echoes.acquisition.delay_s is None and fall > 0
    return Estimate(value=match.delay_s, error=step_s / math.sqrt(fall)) if fitted else None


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
    predicted = match.echoes.predicted([point.trace for point in points])
    other = Match.nominal(match.echoes, predicted, match.noise, match.phase).best(in_time)
    (before, freedom), (after, _) = _misfit(match), _misfit(other)
    if not (_fits(other) or after - freedom < _EXPLAINED * (before - freedom)):
        return []
    falls = f"the reduced χ² falls from {before / freedom:.3g} to {after / freedom:.3g}"
    why = f"A {kind} calibration of this record gives this value, and with it {falls}."
    return [Cause(field=f"{_SUSPECTS[kind]}.{name}", suggested=value, why=why, rig_changes=changes)]
