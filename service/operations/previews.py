"""Previews: what an experiment would give, ready to plot. Nothing is stored."""

from typing import Literal

from pulses import InputError, Rig, compile_shot, dynamics
from pulses.compiler import Compiled, points_of, with_shape
from pulses.model import photons
from pulses.prediction import b1_mt
from pulses.progress import Progress
from pulses.spec import Sequence
from service.bodies import Body
from service.operations.experiment_bodies import (
    ExperimentRequest,
    PredictedFigures,
    ScanFigures,
    Timing,
    WaveformSummary,
)
from service.operations.experiments import Experiments, predicted, scan_figures, waveform_summary
from service.operations.series import Series, drive_series


class Outcome(Body):
    """The figures that an experiment with this sequence would have, and its echo."""

    warnings: list[str]
    waveform: WaveformSummary
    timing: Timing
    prediction: PredictedFigures | None
    """Null if the request's `predict` was false. So are `echo`, `field`, `square` and `ideal`."""
    sequence: Sequence
    """With every default filled in."""
    echo: Series | None
    """The echo field X + iY in the windows. Of a phase cycle, the receiver's sum."""
    scan: ScanFigures | None = None
    """The curve of a scan. `waveform` is then its whole program, and all else is of its first point."""


class Preview(Outcome):
    """A sequence's outcome, beside that of the same sequence with other pulses."""

    drive: Series
    """I + iQ at the AWG, in volts. Of a phase cycle, the first shot."""
    field: Series | None
    """The whole intra-cavity field X + iY. Of a phase cycle, the first shot."""
    blind_s: list[tuple[float, float]]
    """The start and the stop of each time in which the receiver is blind."""
    b1_mt_per_field: float
    """Multiply `field` by this for B1 in the rotating frame, for the nominal coupling."""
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
    """Compile and predict a request, and the same sequence with square and with ideal pulses."""
    compiled, warnings = experiments.compiled(request, progress)
    shot = points_of(compiled)[0]
    rig, relaxation, notes = shot.rig, request.relaxation, []
    own = _outcome(compiled, request, progress)
    whole = dynamics(shot, relaxation=relaxation, progress=progress) if request.predict else None

    def baseline(shape: Literal["square", "ideal"]) -> Outcome | None:
        try:
            sequence = with_shape(rig, shot.sequence, shot.grid, shape)
            other = compile_shot(rig, sequence, shot.grid, relaxation=relaxation, progress=progress)
            return _outcome(other, request, progress)
        except InputError as error:
            notes.append(f"There is no comparison with {shape} pulses: {error}.")
            return None

    square, ideal = (baseline("square"), baseline("ideal")) if request.predict else (None, None)
    return Preview(
        **dict(own) | {"warnings": [*warnings, *own.warnings]},
        drive=drive_series(shot.program.shots()[0]),
        field=Series.of(whole.time_s, whole.field) if whole else None,
        blind_s=shot.blind_s.tolist(),
        b1_mt_per_field=b1_mt(rig, float(photons(1.0))),
        square=square,
        ideal=ideal,
        notes=notes,
        rig=rig,
        relaxation=relaxation,
    )


def _outcome(compiled: Compiled, request: ExperimentRequest, progress: Progress) -> Outcome:
    (predictions, warnings), shot = predicted(compiled, request, progress), points_of(compiled)[0]
    prediction = predictions[0] if predictions else None
    return Outcome(
        warnings=list(warnings),
        waveform=waveform_summary(compiled),
        scan=scan_figures(compiled, predictions),
        timing=Timing.model_validate(shot),
        prediction=PredictedFigures.model_validate(prediction) if prediction else None,
        sequence=shot.sequence,
        echo=Series.of(prediction.trace.time_s, prediction.trace.field) if prediction else None,
    )
