"""Previews: what an experiment would give, ready to plot. Nothing is stored."""

from typing import Literal, cast

from pulses import (
    Custom,
    IdealPulse,
    InputError,
    PlacedPulse,
    Rig,
    ShapedPulse,
    Shot,
    compile_shot,
    dynamics,
    predict,
)
from pulses.compiler import duration_of, with_durations
from pulses.progress import Progress
from pulses.spec import AnyPulse, AnySequence, Sequence, map_pulses
from service.bodies import Body, ExperimentRequest, PredictedFigures, Timing, WaveformSummary
from service.operations.experiments import Experiments, waveform_summary
from service.operations.series import Series, drive_series


class Outcome(Body):
    """The figures that an experiment with this sequence would have, and its echo."""

    warnings: list[str]
    waveform: WaveformSummary
    timing: Timing
    prediction: PredictedFigures
    sequence: Sequence
    """With every default filled in."""
    echo: Series
    """The echo field X + iY in the windows. Of a phase cycle, the receiver's sum."""


class Preview(Outcome):
    """A sequence's outcome, beside that of the same sequence with other pulses."""

    drive: Series
    """I + iQ at the AWG, in volts. Of a phase cycle, the first shot."""
    field: Series
    """The whole intra-cavity field X + iY. Of a phase cycle, the first shot."""
    square: Outcome | None
    """With the shortest square pulses within the limits."""
    ideal: Outcome | None
    """With instantaneous, perfect rotations. Unlike `ideal_snr`, it has every echo, relaxation and back-action."""
    notes: list[str]
    """Why `square` or `ideal` is null."""
    rig: Rig
    """The server's rig with the request's changes."""
    relaxation: bool


def preview(experiments: Experiments, request: ExperimentRequest, progress: Progress) -> Preview:
    shot, warnings = experiments.compiled(request, progress)
    rig, relaxation, notes = shot.rig, request.relaxation, []
    own = _outcome(shot, relaxation, progress)
    whole = dynamics(shot, relaxation=relaxation, progress=progress)

    def baseline(shape: Literal["square", "ideal"]) -> Outcome | None:
        try:
            sequence = _with_shape(shot, shape)
            other = compile_shot(rig, sequence, shot.grid, relaxation=relaxation, progress=progress)
            return _outcome(other, relaxation, progress)
        except InputError as error:
            notes.append(f"There is no comparison with {shape} pulses: {error}.")
            return None

    square, ideal = baseline("square"), baseline("ideal")
    return Preview(
        **dict(own) | {"warnings": [*warnings, *own.warnings]},
        drive=drive_series(shot.program.shots()[0]),
        field=Series.of(whole.time_s, whole.field),
        square=square,
        ideal=ideal,
        notes=notes,
        rig=rig,
        relaxation=relaxation,
    )


def _outcome(shot: Shot, relaxation: bool, progress: Progress) -> Outcome:
    prediction = predict(shot, relaxation=relaxation, progress=progress)
    return Outcome(
        warnings=list(prediction.warnings),
        waveform=waveform_summary(shot),
        timing=Timing.model_validate(shot),
        prediction=PredictedFigures.model_validate(prediction),
        sequence=shot.sequence,
        echo=Series.of(prediction.trace.time_s, prediction.trace.field),
    )


def _with_shape(shot: Shot, shape: Literal["square", "ideal"]) -> AnySequence:
    """A pulse that states no angle takes the usual one of its place, if that has one. Each keeps its centre."""
    sequence = shot.sequence

    def replaced(pulse: AnyPulse, field: str) -> AnyPulse:
        angle = phase = None
        if isinstance(pulse, ShapedPulse | IdealPulse):
            angle, phase = pulse.angle_deg, pulse.phase_deg
        elif isinstance(sequence, Custom) or field == "sequence.nutate":
            raise InputError(field, "this pulse states no angle for another to match")
        if shape == "ideal":
            return IdealPulse(angle_deg=angle, phase_deg=phase)
        return ShapedPulse(shape=shape, angle_deg=angle, phase_deg=phase)

    other = map_pulses(sequence, replaced)
    if not (isinstance(sequence, Custom) and isinstance(other, Custom)):
        return other
    timed = cast(Custom, with_durations(shot.rig, other, shot.grid, 1.0))
    placed = [
        PlacedPulse(
            start_s=max(0.0, old.start_s + (duration_of(old.pulse) - duration_of(new.pulse)) / 2), pulse=new.pulse
        )
        for old, new in zip(sequence.pulses, timed.pulses, strict=True)
    ]
    return timed.model_copy(update={"pulses": tuple(placed)})
