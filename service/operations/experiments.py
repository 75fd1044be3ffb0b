"""Experiments: compile, predict, keep, and fetch again."""

import json

import numpy as np

from pulses import Rig, Shot, Trace, compile_shot, predict
from pulses.chain import duty_cycle, played_drive
from pulses.progress import Progress, part
from pulses.solver import peak_photons
from service.bodies import VERSION, CycleShot, Experiment, ExperimentRequest, PredictedFigures, Timing, WaveformSummary
from service.operations.designs import Designs
from service.rig.awg import awg_grid
from service.rig.sources import changed_rig
from service.store import blobs
from service.store.database import Database, new_id, now


class Experiments:
    def __init__(self, rig: Rig, database: Database, designs: Designs) -> None:
        self._rig, self._database, self._designs = rig, database, designs

    def check(self, request: ExperimentRequest) -> None:
        """Raise whatever can be found without running the solver."""
        plain = request.sequence.model_copy(update={"compensate_back_action": False})
        self.compiled(request.model_copy(update={"sequence": plain}))

    def compiled(self, request: ExperimentRequest, progress: Progress | None = None) -> tuple[Shot, list[str]]:
        """The request's shot, and warnings about the designs in it. Nothing is stored."""
        rig = changed_rig(self._rig, request.rig)
        sequence, warnings = self._designs.resolved(request.sequence, rig)
        return compile_shot(rig, sequence, awg_grid(rig), relaxation=request.relaxation, progress=progress), warnings

    def create(self, request: ExperimentRequest, progress: Progress) -> Experiment:
        compiling = 0.6 if request.sequence.compensate_back_action else 0.0
        shot, warnings = self.compiled(request, part(progress, 0, compiling))
        prediction = predict(shot, relaxation=request.relaxation, progress=part(progress, compiling, 1 - compiling))
        experiment = Experiment(
            id=new_id(),
            created=now(),
            echodrive_version=VERSION,
            warnings=[*warnings, *prediction.warnings],
            waveform=waveform_summary(shot),
            timing=Timing.model_validate(shot),
            cycle=[
                CycleShot(
                    first_sample=k * shot.program.samples // len(shot.weights), weight_real=w.real, weight_imag=w.imag
                )
                for k, w in enumerate(np.round(shot.weights, 15))
            ],
            prediction=PredictedFigures.model_validate(prediction),
            sequence=shot.sequence,
            rig=shot.rig,
            relaxation=request.relaxation,
        )
        summary = {"kind": shot.sequence.kind, "snr": prediction.snr, "duration_s": shot.duration_s}
        self._database.put(
            "experiments",
            id=experiment.id,
            created=experiment.created,
            summary=json.dumps(summary),
            request=request.model_dump_json(exclude_unset=True),
            body=experiment.model_dump_json(),
            shot=blobs.pack_shot(shot),
            trace=blobs.pack_trace(prediction.trace),
        )
        return experiment

    def body(self, key: str) -> str:
        """The JSON that was answered when it was made."""
        return str(self._database.get("experiments", key, "body"))

    def shot(self, key: str) -> Shot:
        return blobs.unpack_shot(self._database.get("experiments", key, "shot"))

    def trace(self, key: str) -> Trace:
        return blobs.unpack_trace(self._database.get("experiments", key, "trace"))

    def relaxation(self, key: str) -> bool:
        return bool(json.loads(self.body(key))["relaxation"])


def waveform_summary(shot: Shot) -> WaveformSummary:
    program = shot.program
    return WaveformSummary(
        sample_rate_hz=program.sample_rate_hz,
        samples=program.samples,
        peak_volts=program.peak_volts,
        peak_photons=max(peak_photons(shot.rig.resonator, played_drive(shot.rig, one)) for one in program.shots()),
        duty_cycle=duty_cycle(program, shot.sequence.repetition_rate_hz),
        stored_samples=program.stored_samples,
        steps=len(program.steps),
    )
