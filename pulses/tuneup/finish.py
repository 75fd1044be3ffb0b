"""The end of a tune-up: design for the calibrated rig, and ask for the record that checks the design."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

from pulses.chain import protect_lag_s
from pulses.design import Design, design_pulses
from pulses.errors import InputError, OverLimit, rounded, si
from pulses.progress import Progress, part, stage
from pulses.spec.goals import EchoGoal
from pulses.spec.rig import Rig
from pulses.studies import suggest
from pulses.tuneup.calibration import calibration_of
from pulses.tuneup.experiments import CYCLE_STEPS, brightest_hz, check_playable, protecting, worst_rig
from pulses.tuneup.losses import ALLOWED_LOSS, Losses, bearing
from pulses.tuneup.memory import Memory
from pulses.tuneup.state import Ask, Ended, Result

_UNEXPLAINED, _DOUBTFUL = 0.15, 0.03
"""The share of a record that the rig may miss before the tune-up fails, and before it warns."""
_CHECK_SIZE = 100.0
"""How far above the noise the last record should stand."""
_DESIGNS = 4
"""Attempts at a design that the server's rig accepts too."""
_WORTH_A_SECOND, _SECOND_BUDGET = ALLOWED_LOSS / 2, 0.3
"""The loss from which a robust design is tried too; and its share of the goal's time, since it only refines."""
_TRYING = 0.1
"""The share of a design's progress for playing it on the rigs that may be true."""


class _Found(NamedTuple):
    goal: EchoGoal
    design: Design
    request: dict[str, Any]
    """The experiment that checks it."""
    limited: float
    """The share of the drive that it uses, if the server's rig held it back, and else 0."""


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
    rig, misfit = stated.merged(calibration.changes), memory.misfit
    warnings = [_misfit_warning(misfit)] * (misfit > _DOUBTFUL)
    safe = memory.unknowns.changes(calibration.values | protecting(memory))
    if safe != calibration.changes and protect_lag_s(rig) < protect_lag_s(memory.server):
        warnings.append(
            "The resonator rings for less long than the server's rig says, so the server protects the receiver for "
            "longer. Serve the calibrated rig file before playing the sequence with the new fields."
        )
    try:
        goal = EchoGoal.model_validate(memory.goal) if memory.goal is not None else _usual_goal(memory, rig, left_s)
        found, cost, losses = _best_design(memory, rig, goal, safe, progress)
    except InputError as error:
        raise Ended("no_design", f"The rig was calibrated, but no pulses meet the goal on it. {error}.") from None
    design, limited = found.design, found.limited
    if cost > ALLOWED_LOSS:
        remedy, shown = losses.remedy(total_s, part(progress, 1, 0)), min(math.ceil(1000 * cost) / 1000, 1)
        warnings.insert(0, f"The errors that remain may cost {shown:.1%} of the SNR. {remedy}")
    if limited:
        warnings.append(
            f"The pulses use only {limited:.0%} of the drive that this rig allows, because the server judges "
            "max_photons by its own rig. Serve the calibrated rig file and design again."
        )
    assert design.sequence
    assert design.figures.snr
    pass_s = CYCLE_STEPS / design.sequence.repetition_rate_hz
    if pass_s > left_s:
        needed_s = rounded(1.1 * (total_s - left_s + pass_s) / 0.9, 2)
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
        robust=found.goal.robust,
        sequence=design.sequence,
        inseparable=calibration.inseparable,
        predicted_snr=design.figures.snr,
        measured_snr=0.0,
        measured_snr_error=0.0,
        fell_short=bool(limited) or cost > ALLOWED_LOSS or misfit > _DOUBTFUL,
        warnings=(*warnings, *design.warnings),
    )
    why = "These are the designed pulses. Their echo checks the calibrated rig, since no fit has seen it."
    ask = Ask(name="check", request=found.request, averages=averages, why=why, spectrometer_time_s=averages * pass_s)
    return memory.changed(draft=draft.model_dump(mode="json")), ask


def _usual_goal(memory: Memory, rig: Rig, left_s: float) -> EchoGoal:
    """The most SNR from one echo, at the rate and with the pulse length that suit the calibrated rig."""
    tuned = rig.in_base_units().merged({"resonator": {"detuning_hz": 0.0}})
    slowest_hz = max(1 / (memory.grid.max_period_s or math.inf), 1.5 * CYCLE_STEPS / left_s)
    suggestion = suggest(tuned, memory.grid, slowest_hz)
    return EchoGoal(repetition_rate_hz=suggestion.sequence.repetition_rate_hz, max_duration_s=suggestion.max_duration_s)


def _best_design(
    memory: Memory, rig: Rig, goal: EchoGoal, changes: dict[str, Any], progress: Progress
) -> tuple[_Found, float, Losses]:
    """The design that the remaining errors cost least, that cost, and what they cost a design that ignores them."""
    robust = bearing(goal, memory, rig)
    stages = [stage(progress, k, 1 if robust == goal else 2) for k in (0, 1)]

    def tried(goal: EchoGoal, earlier: Design | None, progress: Progress) -> tuple[_Found, Losses]:
        found = _design(memory, rig, goal, changes, earlier, part(progress, 0, 1 - _TRYING))
        (shot,) = memory.points(found.request)
        return found, Losses.of(memory, shot.played_on(rig), part(progress, 1 - _TRYING, _TRYING))

    plain, losses = tried(goal, None, stages[0])
    if robust != goal and losses.likely > _WORTH_A_SECOND:
        brief = robust.model_copy(update={"time_budget_s": _SECOND_BUDGET * goal.time_budget_s})
        with suppress(InputError):  # too little time, or a floor of the goal that no robust pulses reach
            sturdy, left = tried(brief, plain.design, stages[1])
            kept = min((sturdy.design.figures.snr or 0) / (plain.design.figures.snr or 1), 1.0)
            if (cost := 1 - kept * (1 - left.likely)) < losses.likely:
                return sturdy, cost, losses
    return plain, losses.likely, losses


def _design(
    memory: Memory, rig: Rig, goal: EchoGoal, changes: dict[str, Any], earlier: Design | None, progress: Progress
) -> _Found:
    """A design that is safe on every rig that may be true."""
    rig, share, first = rig.in_base_units(), 1.0, 1.0
    if rig.awg.protect_marker:
        rig = rig.merged({"awg": {"protect_lag_s": protect_lag_s(memory.unknowns.stated.merged(changes))}})
    if photons := rig.resonator.max_photons:
        worst = worst_rig(memory, brightest_hz(rig))
        share = first = min(rig.drive_per_volt / worst.drive_per_volt * worst.resonator.kappa / rig.resonator.kappa, 1)
    for attempt in range(_DESIGNS):
        limits = {"resonator": {"max_photons": photons * share**2}} if photons else {}
        limits = limits or ({"awg": {"max_volts": rig.awg.max_volts * share}} if share < 1 else {})
        design = design_pulses(
            rig.merged(limits), goal, memory.grid, start_from=earlier, watch=lambda state: progress(state.fraction)
        )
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
    return _Found(goal, design, request, share if share < 0.9 * first else 0.0)


def _misfit_warning(misfit: float) -> str:
    return (
        f"The rig misses up to {misfit:.0%} of a record, so it lacks something, such as the line's true shape or "
        "the amplifier's compression. The errors allow for that only roughly."
    )
