"""The end of a tune-up: design for the calibrated rig, and check the design on one more record."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pulses.analysis.comparison.comparison import ComparisonOptions, compare
from pulses.analysis.comparison.result import Comparison
from pulses.analysis.records.alignment import Acquisition
from pulses.analysis.records.digitiser import Record
from pulses.chain import protect_lag_s
from pulses.compiler import Shot
from pulses.design import Design, design_pulses
from pulses.errors import InputError, OverLimit, si
from pulses.prediction import predict
from pulses.progress import Progress
from pulses.spec.goals import EchoGoal, Robustness
from pulses.spec.rig import Rig
from pulses.studies import suggest
from pulses.tuneup.calibration import Calibration, calibration_of
from pulses.tuneup.experiments import CYCLE_STEPS, brightest_hz, check_playable, protecting, typed, worst_rig
from pulses.tuneup.fit import Joint
from pulses.tuneup.memory import Memory, as_stated
from pulses.tuneup.records import check_unclipped, digest_of
from pulses.tuneup.reports import plot_of, report_on
from pulses.tuneup.state import Ask, BadRecord, Ended, Finding, Report, Result
from pulses.tuneup.unknowns import NUTATION, along

_UNEXPLAINED, _DOUBTFUL = 0.15, 0.03
"""The share of a record that the rig may miss before the tune-up fails, and before it warns."""
_LOSS_PER_ERROR = 3.7
"""Pulses that are too strong by a share ε lose 3.7 ε² of a Hahn echo: cos(πε/2) cos²(πε/2)."""
_ALLOWED_LOSS = 0.02
_LONGER = 2.0 ** np.arange(1, 25)
"""The factors on the time for which the errors are foreseen."""
_WORTH_BEARING = 0.04
"""An error, at two standard deviations, from which the design is made robust to it. A smaller one costs under 0.6 %."""
_CHECK_SIZE = 100.0
"""How far above the noise the last record should stand."""
_REFUTED, _LEAST_OVERLAP = 0.15, 0.9
"""A check that misses the predicted size by this share, or has less overlap with its shape, refutes the rig."""
_DESIGNS = 4
"""Attempts at a design that the server's rig accepts too."""
_ANGLE = NUTATION - along(KAPPA=1)
"""`_ANGLE @ x` is the logarithm of the angle by which a given waveform turns a resonant spin."""


def check_explained(memory: Memory) -> None:
    """Raise `Ended` if the best rig does not explain a record."""
    worst = max(memory.taken, key=lambda taken: taken.misfit)
    if worst.misfit > _UNEXPLAINED:
        strong = (
            f" The cooperativity is {memory.cooperativity:.2g}, at which echoes depend on every detail of the line."
        )
        raise Ended(
            "unexplained",
            f"No rig explains the records: the best misses {worst.misfit:.0%} of the {worst.ask.name} record. "
            "Check the line's shape and the spread of couplings, that line.amplifier describes any compression, "
            "the receiver's bandwidth_hz, and that nothing drifted." + strong * (memory.cooperativity > 1),
        )


def designed(memory: Memory, left_s: float, total_s: float, progress: Progress) -> tuple[Memory, Ask]:
    """Design for the calibrated rig, and ask for the record that checks it. Raises `Ended` if there is no design."""
    calibration, stated = calibration_of(memory), memory.unknowns.stated
    rig, warnings = stated.merged(calibration.changes), list(_warnings(memory, calibration, total_s, progress))
    safe = memory.unknowns.changes(calibration.values | protecting(memory))
    if safe != calibration.changes and protect_lag_s(rig) < protect_lag_s(memory.server):
        warnings.append(
            "The resonator rings for less long than the server's rig says, so the server protects the receiver for "
            "longer. Serve the calibrated rig file before playing the sequence with the new fields."
        )
    try:
        goal = EchoGoal.model_validate(memory.goal) if memory.goal is not None else _usual_goal(memory, rig, left_s)
        robust = _robust(goal, calibration, rig)
        design, request, limited = _design(memory, rig, robust, safe, progress)
    except InputError as error:
        raise Ended("no_design", f"The rig was calibrated, but no pulses meet the goal on it. {error}.") from None
    if limited:
        warnings.append(
            f"The pulses use only {limited:.0%} of the drive that this rig allows, because the server judges "
            "max_photons by its own rig. Serve the calibrated rig file and design again."
        )
    assert design.sequence
    assert design.figures.snr
    pass_s = CYCLE_STEPS / design.sequence.repetition_rate_hz
    if pass_s > left_s:
        needed_s = typed(1.1 * (total_s - left_s + pass_s) / 0.9, 2)
        message = (
            f"One check at the goal's repetition rate takes {si(pass_s, 's')}, and only {si(left_s, 's')} is left."
        )
        raise Ended("out_of_time", f"{message} Allow {si(needed_s, 's')}, or a higher rate.", needed_s)
    averages = min(math.ceil((_CHECK_SIZE / design.figures.snr) ** 2 / CYCLE_STEPS), math.floor(left_s / pass_s))
    draft = Result(
        rig_changes=calibration.changes,
        values=calibration.values,
        errors=calibration.errors,
        goal=goal,
        robust=robust.robust,
        sequence=design.sequence,
        inseparable=calibration.inseparable,
        predicted_snr=design.figures.snr,
        measured_snr=0.0,
        measured_snr_error=0.0,
        fell_short=bool(limited) or _likely_loss(calibration) > _ALLOWED_LOSS or _worst_misfit(memory) > _DOUBTFUL,
        warnings=(*warnings, *design.warnings),
    )
    why = "These are the designed pulses. Their echo checks the calibrated rig, since no fit has seen it."
    ask = Ask(name="check", request=request, averages=averages, why=why, spectrometer_time_s=averages * pass_s)
    return memory.changed(draft=draft.model_dump(mode="json")), ask


def _usual_goal(memory: Memory, rig: Rig, left_s: float) -> EchoGoal:
    """The most SNR from one echo, at the rate and with the pulse length that suit the calibrated rig."""
    tuned = rig.in_base_units().merged({"resonator": {"detuning_hz": 0.0}})
    slowest_hz = max(1 / (memory.grid.max_period_s or math.inf), 1.5 * CYCLE_STEPS / left_s)
    suggestion = suggest(tuned, memory.grid, slowest_hz)
    return EchoGoal(repetition_rate_hz=suggestion.sequence.repetition_rate_hz, max_duration_s=suggestion.max_duration_s)


def _robust(goal: EchoGoal, calibration: Calibration, rig: Rig) -> EchoGoal:
    """The goal, made to bear those of the remaining errors that matter."""
    doubts = [2 * calibration.doubt(direction) for direction in (along(KAPPA=1), along(DETUNING=1), NUTATION)]
    kappa, detuning, drive = (min(doubt, 0.3) if doubt > _WORTH_BEARING else 0.0 for doubt in doubts)
    robust = Robustness(
        kappa_fraction=max(goal.robust.kappa_fraction, kappa),
        detuning_hz=max(goal.robust.detuning_hz, detuning * rig.resonator.kappa / math.tau),
        drive_fraction=max(goal.robust.drive_fraction, drive),
    )
    return goal.model_copy(update={"robust": robust})


def _design(
    memory: Memory, rig: Rig, goal: EchoGoal, changes: dict[str, Any], progress: Progress
) -> tuple[Design, dict[str, Any], float]:
    """A design that is safe on every rig that may be true, its request, and the share of the drive if it is limited."""
    rig, share, first = rig.in_base_units(), 1.0, 1.0
    if rig.awg.protect_marker:
        rig = rig.merged({"awg": {"protect_lag_s": protect_lag_s(memory.unknowns.stated.merged(changes))}})
    if photons := rig.resonator.max_photons:
        worst = worst_rig(memory, brightest_hz(rig))
        share = first = min(rig.drive_per_volt / worst.drive_per_volt * worst.resonator.kappa / rig.resonator.kappa, 1)
    for attempt in range(_DESIGNS):
        limits = {"resonator": {"max_photons": photons * share**2}} if photons else {}
        limits = limits or ({"awg": {"max_volts": rig.awg.max_volts * share}} if share < 1 else {})
        design = design_pulses(rig.merged(limits), goal, memory.grid, watch=lambda state: progress(state.fraction))
        assert design.sequence
        sequence = design.sequence.model_dump(mode="json", exclude_none=True) | {"phase_cycle": "two-step"}
        request = {"rig": changes, "sequence": sequence}
        try:
            check_playable(memory, memory.points(request), design.sequence.repetition_rate_hz, brightest_hz(rig))
        except OverLimit as error:
            if attempt == _DESIGNS - 1:
                raise
            used = math.sqrt(design.figures.peak_photons / photons) if photons else share
            share = min(share, used) * 0.98 / error.ratio
        else:
            break
    return design, request, share if share < 0.9 * first else 0.0


def _likely_loss(calibration: Calibration) -> float:
    """The share of the SNR that the remaining errors cost, at two standard deviations."""
    directions = (_ANGLE, along(KAPPA=0.5), along(DETUNING=1))
    return _LOSS_PER_ERROR * sum((2 * calibration.doubt(direction)) ** 2 for direction in directions)


def _worst_misfit(memory: Memory) -> float:
    return max(taken.misfit for taken in memory.taken)


def _remedy(memory: Memory, total_s: float, progress: Progress) -> str:
    """The time that would make the errors harmless, or their cause if no time would."""
    covariances = Joint(memory, progress).foreseen(np.array(memory.x), _LONGER)
    losses = [_likely_loss(calibration_of(memory.changed(covariance=one.tolist()))) for one in covariances]
    if losses[-1] < _ALLOWED_LOSS and any(taken.ask.ample_averages for taken in memory.taken):
        aim = (_ALLOWED_LOSS + losses[-1]) / 2  # with room to spare, since the next records will differ
        longer = next(longer for longer, loss in zip(_LONGER, losses, strict=True) if loss <= aim)
        return (
            f"A spectrometer_time_s of {si(typed(longer * total_s, 2), 's')} should bring that under "
            f"{_ALLOWED_LOSS:.0%}."
        )
    if not memory.has_ring_down:
        cause = (
            "the receiver is blind while the resonator rings, and echoes alone hardly tell κ from the drive's scale. "
            "A shorter dead time would"
        )
    elif any(taken.misfit for taken in memory.taken):
        cause = "the rig misses a part of the records, so they count for less. A rig that describes more would"
    else:
        cause = "on this rig, the experiments do not tell the resonator, the drive and the spins apart any better"
    return f"More time would not mend that: {cause}."


def _warnings(memory: Memory, calibration: Calibration, total_s: float, progress: Progress) -> Iterator[str]:
    if (loss := _likely_loss(calibration)) > _ALLOWED_LOSS:
        cost = min(math.ceil(1000 * loss) / 1000, 1)
        yield f"The errors that remain may cost {cost:.1%} of the SNR. {_remedy(memory, total_s, progress)}"
    if (misfit := _worst_misfit(memory)) > _DOUBTFUL:
        yield (
            f"The rig misses up to {misfit:.0%} of a record, so it lacks something, such as the line's true shape or "
            "the amplifier's compression. The errors allow for that only roughly."
        )


def checked(
    memory: Memory, ask: Ask, records: Sequence[Record], acquisition: Acquisition, progress: Progress
) -> tuple[Report, Result | Ended]:
    """Judge the draft by the record of its sequence. Raises `BadRecord` if that cannot be the record."""
    draft, (shot,) = Result.model_validate(memory.draft), memory.points(ask.request)
    if len(records) != 1:
        raise BadRecord(f"this experiment is no scan, so it needs one row and not {len(records)}")
    digest_of(records, memory)
    found = _compared(memory, draft, shot, records[0], acquisition, ask, progress)
    curve, ratio = found.curve, found.ratio
    turn = np.exp(-1j * np.angle(((np.array(curve.fitted_i) + 1j * np.array(curve.fitted_q)) ** 2).sum()) / 2)
    measured, fitted = (
        (turn * (np.array(i) + 1j * np.array(q))).real
        for i, q in ((curve.i, curve.q), (curve.fitted_i, curve.fitted_q))
    )
    plot = plot_of("Time (s)", "Echo (record's unit)", np.array(curve.time_s), measured, fitted)
    visible = found.predicted_snr * math.sqrt(CYCLE_STEPS * ask.averages)
    if ratio is None or (not found.echo_found and visible > 12):
        raise BadRecord(
            f"the record holds no echo, though one should stand {visible:.0f} times above the noise. Check that this "
            "experiment was uploaded and started, and that neither the field nor the resonator has drifted"
        )
    calibration = calibration_of(memory)
    error = math.hypot(ratio.error, ratio.value * memory.noise_error / 2)
    doubt = math.hypot(error, calibration.doubt(along(COUNT=1, COUPLING=1, GAIN=1)))
    snr = Finding(name="snr", value=ratio.value * draft.predicted_snr, error=error * draft.predicted_snr)
    summary = f"The echo has {ratio.value:.3f} ± {error:.2g} of the predicted SNR of {draft.predicted_snr:.3g}."
    report = report_on(ask, summary, plot, (snr,))
    overlap = found.overlap if found.verdict == "other_shape" and found.overlap else 1.0
    if abs(ratio.value - 1) > max(_REFUTED, 4 * doubt) or overlap < _LEAST_OVERLAP:
        message = (
            f"The last record refutes the calibrated rig. {summary} Its overlap with the predicted shape is "
            f"{overlap:.2f}. The designed pulses are stronger and wider than the earlier ones, so check the "
            "amplifier's compression, the line's response and the shape of the spins' line, and that nothing drifted."
        )
        return report, Ended("unexplained", message)
    short = ratio.value < 1 - _ALLOWED_LOSS - 2 * doubt or overlap < 1 - _ALLOWED_LOSS
    warning = f"{summary} Something that the rig lacks, such as the amplifier's compression, changes it."
    update = {"measured_snr": snr.value, "measured_snr_error": snr.error, "fell_short": draft.fell_short or short}
    return report, draft.model_copy(update=update | {"warnings": (*[warning] * short, *draft.warnings)})


def _compared(
    memory: Memory, draft: Result, shot: Shot, record: Record, acquisition: Acquisition, ask: Ask, progress: Progress
) -> Comparison:
    """The record against the full solver's echo, with the delay and the noise that the earlier records gave."""
    shot = shot.played_on(memory.unknowns.stated.merged(draft.rig_changes))
    averages = acquisition.averages if "averages" in acquisition.model_fields_set else ask.averages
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
        return compare(shot, predict(shot, progress=progress).trace, record, ComparisonOptions(**options))
    except InputError as error:
        raise BadRecord(error.message) from None
