"""The last step of a tune-up: judge the design by a record that no fit has seen."""

import math
from collections.abc import Sequence

import numpy as np

from pulses.analysis.comparison.comparison import ComparisonOptions, compare
from pulses.analysis.comparison.result import Comparison
from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.compiler import Shot
from pulses.errors import InputError, rounded
from pulses.prediction import Prediction, predict
from pulses.progress import Progress
from pulses.tuneup.calibration import calibration_of
from pulses.tuneup.experiments import CYCLE_STEPS
from pulses.tuneup.losses import ALLOWED_LOSS
from pulses.tuneup.memory import Memory, as_stated
from pulses.tuneup.records import MISSING, averages_of, check_unclipped, digest_of
from pulses.tuneup.replay import SWAPPING
from pulses.tuneup.reports import plot_of, report_on
from pulses.tuneup.state import Ask, BadRecord, Ended, Finding, Report, Result
from pulses.tuneup.unknowns import along

_REFUTED, _LEAST_OVERLAP = 0.15, 0.9
"""A check that misses the predicted size by this share, or has less overlap with its shape, refutes the rig."""


def checked(
    memory: Memory, ask: Ask, records: Sequence[Record], acquisition: Acquisition, progress: Progress
) -> tuple[Report, Result | Ended]:
    """Judge the draft by the record of its sequence. Raises `BadRecord` if that cannot be the record."""
    draft, (shot,) = Result.model_validate(memory.draft), memory.points(ask.request)
    if len(records) != 1:
        raise BadRecord(f"this experiment is no scan, so it needs one row and not {len(records)}")
    digest_of(records, memory)
    shot = shot.played_on(memory.unknowns.stated.merged(draft.rig_changes))
    predicted = predict(shot, progress=progress)  # with the phase cycle, which may take a stray signal off the design's
    found = _compared(memory, shot, predicted, records[0], acquisition, ask)
    curve, ratio = found.curve, found.ratio
    turn = np.exp(-1j * np.angle(((np.array(curve.fitted_i) + 1j * np.array(curve.fitted_q)) ** 2).sum()) / 2)
    measured, fitted = (
        (turn * (np.array(i) + 1j * np.array(q))).real
        for i, q in ((curve.i, curve.q), (curve.fitted_i, curve.fitted_q))
    )
    plot = plot_of("Time (s)", "Echo (record's unit)", np.array(curve.time_s), measured, fitted)
    visible = found.predicted_snr * math.sqrt(CYCLE_STEPS * ask.averages)
    if ratio is None or (not found.echo_found and visible > MISSING):
        raise BadRecord(
            f"the record holds no echo, though one should stand {visible:.0f} times above the noise. Check that this "
            "experiment was uploaded and started, and that neither the field nor the resonator has drifted"
        )
    calibration = calibration_of(memory)
    error = math.hypot(ratio.error, ratio.value * memory.noise_error / 2)
    doubt = math.hypot(error, calibration.doubt(along(COUNT=1, COUPLING=1, GAIN=1)))
    snr = Finding(name="snr", value=ratio.value * predicted.snr, error=error * predicted.snr)
    summary = f"The echo has {ratio.value:.3f} ± {error:.2g} of the predicted SNR of {rounded(predicted.snr):g}."
    report = report_on(ask, summary, plot, (snr,))
    overlap = found.overlap if found.verdict == "other_shape" and found.overlap else 1.0
    summary += f" Its overlap with the predicted shape is only {overlap:.2f}." * (overlap < 1)
    if abs(ratio.value - 1) > max(_REFUTED, 4 * doubt) or overlap < _LEAST_OVERLAP:
        message = (
            f"The last record refutes the calibrated rig. {summary} The designed pulses are stronger and wider than "
            "the earlier ones, so check the amplifier's compression, the line's response and the shape of the spins' "
            "line, and that nothing drifted."
        )
        if memory.cooperativity > SWAPPING:
            message += (
                f" At a cooperativity of {memory.cooperativity:.2g}, the likeliest cause is that spins which the "
                "pulses invert amplify the smallest error."
            )
        return report, Ended("unexplained", message)
    short = ratio.value < 1 - ALLOWED_LOSS - 2 * doubt or overlap < 1 - ALLOWED_LOSS
    warning = f"{summary} Something that the rig lacks, such as compression or the line's shape, changes it."
    update = {"predicted_snr": predicted.snr, "measured_snr": snr.value, "measured_snr_error": snr.error}
    verdict = {"fell_short": draft.fell_short or short, "warnings": (*[warning] * short, *draft.warnings)}
    return report, draft.model_copy(update=update | verdict)


def _compared(
    memory: Memory, shot: Shot, predicted: Prediction, record: Record, acquisition: Acquisition, ask: Ask
) -> Comparison:
    """The record against the full solver's echo, with the delay and the noise that the earlier records gave."""
    averages = averages_of(ask, acquisition)
    noise = math.sqrt(memory.noise * sum(abs(weight) ** 2 for weight in shot.weights) / averages)
    options = as_stated(acquisition) | {
        "averages": averages,
        "delay_s": (acquisition.delay_s or 0.0) + memory.best.receiver.delay_s,
        "noise_per_root_hz": noise,
        "cause_search_s": 0.0,
    }
    times = np.asarray(record.time_s) + acquisition.time_offset_s - options["delay_s"]
    inside = (times > shot.windows_s[0][0]) & (times < shot.windows_s[0][1])
    if inside.any():
        check_unclipped(np.asarray(record.values)[inside])
    try:
        return compare(shot, predicted.trace, record, ComparisonOptions(**options))
    except InputError as error:
        raise BadRecord(error.message) from None
