"""Experiments: compile, predict, keep, and fetch again."""

import json
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from pulses import CompiledScan, InputError, Prediction, Rig, Trace, compile_scan, compile_shot, predict, predict_scan
from pulses.chain import duty_cycle, played_drive
from pulses.compiler import Compiled, points_of
from pulses.prediction import b1_mt, power_w, waveform_cautions
from pulses.progress import Progress, part
from pulses.solver import peak_photons
from service.bodies import VERSION, dump_in_steps, parse_in_steps
from service.operations.budget import checkpoint, hold, while_wanted
from service.operations.designs import Designs
from service.operations.experiment_bodies import (
    CycleShot,
    Experiment,
    ExperimentRequest,
    PredictedFigures,
    ScanFigures,
    ScanPoint,
    Timing,
    WaveformSummary,
)
from service.refusals import Conflict
from service.rig.awg import awg_grid
from service.rig.sources import changed_rig
from service.store import (
    Database,
    StoredFile,
    lacks_initial_state,
    new_id,
    now,
    pack_shot,
    pack_trace,
    unpack_shot,
    unpack_traces,
    with_initial_state,
)

_COMPENSATING = 0.6  # the share of the work that compensating back-action takes
_ADVICE = "use fewer different pulses, or shorter ones"
_BYTES_PER_POINT, _BYTES_PER_WINDOW = 40_000, 2000  # of a scan: its traces and figures, and their copies for the store
_Item = TypeVar("_Item")
_NO_TRACE = Trace(np.zeros(0), np.zeros(0, complex))


class Experiments:
    """The experiments in a store, for the server's rig. A `key` is an id, and an unknown one raises `NotFound`."""

    def __init__(self, rig: Rig, database: Database, designs: Designs) -> None:
        self._rig, self._database, self._designs = rig, database, designs

    def check(self, request: ExperimentRequest) -> None:
        """Raise whatever can be found without running the solver."""
        plain = request.sequence.model_copy(update={"compensate_back_action": False})
        self.compiled(request.model_copy(update={"sequence": plain}), checkpoint())

    def compiled(self, request: ExperimentRequest, progress: Progress | None = None) -> tuple[Compiled, list[str]]:
        """The request's shot or scan, and warnings about the designs in it. Nothing is stored."""
        rig = changed_rig(self._rig, request.rig)
        (sequence, warnings), grid = self._designs.resolved(request.sequence, rig), awg_grid(rig)
        options: dict[str, Any] = {"relaxation": request.relaxation, "progress": progress}
        if request.scan:
            return compile_scan(rig, sequence, request.scan, grid, **options), warnings
        return compile_shot(rig, sequence, grid, **options), warnings

    def create(self, request: ExperimentRequest, progress: Progress) -> Experiment:
        """Compile, predict if asked, and store. A request that cannot be carried out raises `InputError`."""
        compiling = _COMPENSATING if request.sequence.compensate_back_action else 0.0
        compiled, warnings = self.compiled(request, part(progress, 0, compiling))
        program_bytes = sum(one.i.nbytes + one.q.nbytes + one.markers.nbytes for one in compiled.program.segments)
        hold(2 * program_bytes, "sequence", _ADVICE)  # it is copied once on its way to the store
        waveform, shot = waveform_summary(compiled), points_of(compiled)[0]
        predictions, cautions = predicted(compiled, request, part(progress, compiling, 1 - compiling))
        experiment = Experiment(
            id=new_id(),
            created=now(),
            echodrive_version=VERSION,
            warnings=[*warnings, *cautions],
            waveform=waveform,
            timing=Timing.model_validate(shot),
            cycle=[
                CycleShot(
                    first_sample=k * shot.program.samples // len(shot.weights), weight_real=w.real, weight_imag=w.imag
                )
                for k, w in enumerate(np.round(shot.weights, 15))
            ],
            prediction=PredictedFigures.model_validate(predictions[0]) if predictions else None,
            sequence=shot.sequence,
            rig=shot.rig,
            relaxation=request.relaxation,
            scan=scan_figures(compiled, predictions),
        )
        snr = max((prediction.snr for prediction in predictions), default=None)
        summary = {"kind": shot.sequence.kind, "snr": snr, "duration_s": compiled.duration_s}
        progress(1.0)
        self._database.put(
            "experiments",
            id=experiment.id,
            created=experiment.created,
            summary=json.dumps(summary),
            request=dump_in_steps(request, exclude_unset=True),
            body=dump_in_steps(experiment),
            shot=pack_shot(compiled),
            trace=pack_trace(*([prediction.trace for prediction in predictions] or [_NO_TRACE])),
        )
        return experiment

    def body(self, key: str) -> str:
        """The JSON that was answered when it was made."""
        return with_initial_state(self._database.get("experiments", key, "body"))

    def request(self, key: str) -> str:
        """The JSON of its request, without the fields that were left out. Posted again, it asks for the same."""
        request = str(self._database.get("experiments", key, "request"))
        from_format_1 = lacks_initial_state(self._database.get("experiments", key, "body"))
        return with_initial_state(request) if from_format_1 else request

    def shot(self, key: str) -> Compiled:
        """Its shot or its scan: the program, with all that it came from. Its memory is held until the request ends."""
        return unpack_shot(self._open(key, "shot"))

    def traces(self, key: str) -> list[Trace]:
        """The predicted echo of each point, or `Conflict` without any. Its memory is held until the request ends."""
        if json.loads(self._database.get("experiments", key, "summary"))["snr"] is None:
            raise Conflict(
                f'experiment {key} was made with "predict": false, so it has no predicted echo; '
                "post its request again without that"
            )
        return unpack_traces(self._open(key, "trace"))

    def relaxation(self, key: str) -> bool:
        """Whether it was predicted with relaxation during the shot."""
        return bool(parse_in_steps(self.body(key))["relaxation"])

    def _open(self, key: str, column: str) -> StoredFile:
        file = self._database.open("experiments", key, column)
        hold(file.size, "id", _ADVICE)
        return file


def predicted(
    compiled: Compiled, request: ExperimentRequest, progress: Progress | None
) -> tuple[Sequence[Prediction], Sequence[str]]:
    """The prediction of each point, or none if the request wants none, and the warnings.

    What has been compiled is refused only for its cost, so a refusal names the way round.
    """
    options: dict[str, Any] = {"relaxation": request.relaxation, "method": request.solver, "progress": progress}
    try:
        if not isinstance(compiled, CompiledScan):
            if not request.predict:
                return [], waveform_cautions(compiled)
            prediction = predict(compiled, **options)
            return [prediction], prediction.warnings
        if not request.predict:
            return [], compiled.gathered(map(waveform_cautions, while_wanted(compiled.points)))
        size = sum(_BYTES_PER_POINT + _BYTES_PER_WINDOW * len(point.windows_s) for point in compiled.points)
        hold(size, "scan.values", "use fewer points")
        found = predict_scan(compiled, **options)
        return found.points, found.warnings
    except InputError as error:
        message = f'{error.message}. To play it without a prediction, post it as an experiment with "predict": false'
        raise InputError(error.field, message, value=error.value, limit=error.limit) from None


def scan_figures(compiled: Compiled, predictions: Sequence[Prediction]) -> ScanFigures | None:
    """The points of a scan, with their figures if there are `predictions`. A single shot gives None."""
    if not isinstance(compiled, CompiledScan):
        return None
    scan, shots, points = compiled.scan, len(compiled.program.waits), []
    for k, (shot, first_sample) in enumerate(zip(compiled.points, compiled.first_samples, strict=True)):
        echo = predictions[k].echoes[scan.echo_index] if predictions and shot.windows_s else None
        points.append(
            ScanPoint(
                value=scan.values[k],
                first_sample=first_sample,
                duration_s=shot.duration_s,
                tau_s=shot.tau_s,
                windows_s=list(shot.windows_s),
                snr=predictions[k].snr if predictions else None,
                echo_x=echo.echo_x if echo else None,
                echo_y=echo.echo_y if echo else None,
            )
        )
    pass_s = shots / compiled.sequence.repetition_rate_hz
    return ScanFigures(**scan.model_dump(exclude={"values"}), unit=scan.unit, shots=shots, pass_s=pass_s, points=points)


def at_point(items: Sequence[_Item], point: int | None, field: str = "point") -> _Item:
    """Of what each point of an experiment has, that of one. Only a scan needs to be told which, at `field`."""
    if (point is None and len(items) > 1) or (point or 0) >= len(items):
        has = f"is a scan of {len(items)} points; choose one from 0 to {len(items) - 1}"
        message = f"this experiment {has if len(items) > 1 else 'has a single point; leave this out'}"
        raise InputError(field, message, value=point, limit=len(items) - 1)
    return items[point or 0]


def waveform_summary(shot: Compiled) -> WaveformSummary:
    """The size and the peaks of the waveform of a shot or a scan."""
    program, rig, photons, strongest = shot.program, shot.rig, 0.0, 0.0
    for drive in (played_drive(rig, one) for one in program.distinct_shots()):
        photons = max(photons, peak_photons(rig.resonator, drive))
        strongest = max(strongest, float(np.abs(drive.values).max(initial=0)))
    return WaveformSummary(
        sample_rate_hz=program.sample_rate_hz,
        samples=program.samples,
        peak_volts=program.peak_volts,
        peak_photons=photons,
        peak_b1_mt=b1_mt(rig, photons),
        peak_power_w=power_w(rig, strongest),
        duty_cycle=duty_cycle(program, shot.sequence.repetition_rate_hz),
        stored_samples=program.stored_samples,
        steps=len(program.steps),
    )
