"""Previews: what an experiment would give, ready to plot. Nothing is stored."""

import math
from typing import Literal, Self

import numpy as np

from pulses import (
    Custom,
    IdealPulse,
    InputError,
    Program,
    Rig,
    ShapedPulse,
    Shot,
    compile_shot,
    dynamics,
    predict,
)
from pulses.arrays import Complexes, Floats, Ints
from pulses.solver.solve import Progress
from pulses.spec.pulse import AnyPulse
from pulses.spec.sequence import AnySequence, Sequence, map_pulses
from service.bodies import Body, ExperimentRequest, PredictedFigures, Timing, WaveformSummary
from service.hardware.grid import awg_grid
from service.rig_file import changed_rig
from service.work.designs import Designs
from service.work.experiments import waveform_summary

MOST_POINTS = 6000
_KEPT_PER_BUCKET = 9
_BUCKETS = MOST_POINTS // _KEPT_PER_BUCKET


class Series(Body):
    """A complex signal to draw with straight lines: at most 6000 points, unevenly spaced on the waveform's clock."""

    time_s: list[float]
    real: list[float]
    imag: list[float]
    thinned: bool
    """Detail was left out. Every point is still a true one, and the extremes of each stretch are among them."""

    @classmethod
    def of(cls, times_s: Floats, values: Complexes, thinned: bool = False) -> Self:
        if len(values) > MOST_POINTS:
            kept = _extremes(times_s, values, _bucket_starts(values))
            times_s, values, thinned = times_s[kept], values[kept], True
        return cls(time_s=times_s.tolist(), real=values.real.tolist(), imag=values.imag.tolist(), thinned=thinned)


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


def preview(server: Rig, designs: Designs, request: ExperimentRequest, progress: Progress) -> Preview:
    rig, relaxation = changed_rig(server, request.rig), request.relaxation
    sequence, warnings = designs.resolved(request.sequence, rig)
    grid, notes = awg_grid(rig), []

    def compiled(sequence: AnySequence) -> Shot:
        return compile_shot(rig, sequence, grid, relaxation=relaxation, progress=progress)

    shot = compiled(sequence)
    own = _outcome(shot, relaxation, progress)
    whole = dynamics(shot, relaxation=relaxation, progress=progress)

    def baseline(shape: Literal["square", "ideal"]) -> Outcome | None:
        try:
            return _outcome(compiled(_with_shape(shot.sequence, shape)), relaxation, progress)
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


def _with_shape(sequence: AnySequence, shape: Literal["square", "ideal"]) -> AnySequence:
    """A pulse that states no angle takes the usual one of its place, if that has one."""

    def replaced(pulse: AnyPulse, field: str) -> AnyPulse:
        angle = phase = None
        if isinstance(pulse, ShapedPulse | IdealPulse):
            angle, phase = pulse.angle_deg, pulse.phase_deg
        elif isinstance(sequence, Custom) or field == "sequence.nutate":
            raise InputError(field, "this pulse states no angle for another to match")
        if shape == "ideal":
            return IdealPulse(angle_deg=angle, phase_deg=phase)
        return ShapedPulse(shape=shape, angle_deg=angle, phase_deg=phase)

    return map_pulses(sequence, replaced)


def drive_series(program: Program) -> Series:
    """Works on the stored segments, so a loop costs no more than the points that it contributes."""
    corners = {index: _corners(program, index) for index in {index for index, _ in program.steps}}
    flat = {index for index, (_, volts) in corners.items() if (volts == volts[0]).all()}
    count = sum(2 if index in flat else len(corners[index][0]) * plays for index, plays in program.steps)
    bucket = math.ceil(count / _BUCKETS) if count > MOST_POINTS else 1
    kept = {index: _extremes(at, volts, np.arange(0, len(at), bucket)) for index, (at, volts) in corners.items()}
    places, values, start = [], [], 0
    for index, plays in program.steps:
        length, (samples, volts) = len(program.segments[index]), corners[index]
        if index in flat:
            places.append(np.array([start, start + plays * length - 1]))
            values.append(volts[[0, 0]])
        else:  # plays are alike, so one stands for all those that share a bucket
            shown = np.union1d(np.arange(0, plays, max(1, bucket // len(samples))), [plays - 1])
            places.append((start + length * shown[:, None] + samples[kept[index]]).ravel())
            values.append(np.tile(volts[kept[index]], len(shown)))
        start += plays * length
    return Series.of(np.concatenate(places) / program.sample_rate_hz, np.concatenate(values), bucket > 1)


def _corners(program: Program, index: int) -> tuple[Ints, Complexes]:
    """A segment's samples and their volts, without the insides of level stretches."""
    segment = program.segments[index]
    changes = (segment.i[1:] != segment.i[:-1]) | (segment.q[1:] != segment.q[:-1])
    samples = np.flatnonzero(np.append(True, changes) | np.append(changes, True))
    volts = segment.i[samples] * program.volts_per_code + 1j * (segment.q[samples] * program.volts_per_code)
    return samples, volts


def _bucket_starts(values: Complexes) -> Ints:
    """Half of the buckets go where the signal moves, so that a pulse keeps its shape beside a long wait."""
    travel = np.cumsum(np.abs(np.diff(values, prepend=values[0])))
    way = travel / (travel[-1] or 1) + np.linspace(0, 1, len(values))
    return np.unique(np.searchsorted(way, np.linspace(0, way[-1], _BUCKETS, endpoint=False)))


def _extremes(times: Floats | Ints, values: Complexes, starts: Ints) -> Ints:
    """Of each bucket: the ends, the extremes, and both sides of the longest gap, which keeps silence flat."""
    sizes = np.diff(starts, append=len(values))

    def largest(of: Floats | Ints) -> Ints:
        tops = np.flatnonzero(of == np.repeat(np.maximum.reduceat(of, starts), sizes))
        return tops[np.searchsorted(tops, starts)]

    gaps = largest(np.diff(times, append=times[-1]))
    peaks = [largest(part) for part in (values.real, -values.real, values.imag, -values.imag, np.abs(values))]
    return np.unique(np.minimum(np.concatenate([starts, starts + sizes - 1, gaps, gaps + 1, *peaks]), len(values) - 1))
