"""Experiments: compile, predict, keep, and fetch again."""

import json

import numpy as np

from pulses import InputError, Prediction, Rig, Shot, Trace, compile_shot, predict
from pulses.chain import duty_cycle, played_drive
from pulses.prediction import b1_mt, power_w, waveform_cautions
from pulses.progress import Progress, part
from pulses.solver import Choice, peak_photons
from service.bodies import VERSION, dump_in_steps, parse_in_steps
from service.operations.budget import checkpoint, hold
from service.operations.designs import Designs
from service.operations.experiment_bodies import (
    CycleShot,
    Experiment,
    ExperimentRequest,
    PredictedFigures,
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
    unpack_trace,
    with_initial_state,
)

_COMPENSATING = 0.6  # the share of the work that compensating back-action takes
_ADVICE = "use fewer different pulses, or shorter ones"
_NO_TRACE = Trace(np.zeros(0), np.zeros(0, complex))


class Experiments:
    """The experiments in a store, for the server's rig. A `key` is an id, and an unknown one raises `NotFound`."""

    def __init__(self, rig: Rig, database: Database, designs: Designs) -> None:
        self._rig, self._database, self._designs = rig, database, designs

    def check(self, request: ExperimentRequest) -> None:
        """Raise whatever can be found without running the solver."""
        plain = request.sequence.model_copy(update={"compensate_back_action": False})
        self.compiled(request.model_copy(update={"sequence": plain}), checkpoint())

    def compiled(self, request: ExperimentRequest, progress: Progress | None = None) -> tuple[Shot, list[str]]:
        """The request's shot, and warnings about the designs in it. Nothing is stored."""
        rig = changed_rig(self._rig, request.rig)
        sequence, warnings = self._designs.resolved(request.sequence, rig)
        return compile_shot(rig, sequence, awg_grid(rig), relaxation=request.relaxation, progress=progress), warnings

    def create(self, request: ExperimentRequest, progress: Progress) -> Experiment:
        """Compile, predict if asked, and store. A request that cannot be carried out raises `InputError`."""
        compiling = _COMPENSATING if request.sequence.compensate_back_action else 0.0
        shot, warnings = self.compiled(request, part(progress, 0, compiling))
        program_bytes = sum(part.i.nbytes + part.q.nbytes + part.markers.nbytes for part in shot.program.segments)
        hold(2 * program_bytes, "sequence", _ADVICE)  # it is copied once on its way to the store
        waveform, rest = waveform_summary(shot), part(progress, compiling, 1 - compiling)
        prediction = predicted(shot, request.relaxation, rest, request.solver) if request.predict else None
        experiment = Experiment(
            id=new_id(),
            created=now(),
            echodrive_version=VERSION,
            warnings=[*warnings, *(prediction.warnings if prediction else waveform_cautions(shot))],
            waveform=waveform,
            timing=Timing.model_validate(shot),
            cycle=[
                CycleShot(
                    first_sample=k * shot.program.samples // len(shot.weights), weight_real=w.real, weight_imag=w.imag
                )
                for k, w in enumerate(np.round(shot.weights, 15))
            ],
            prediction=PredictedFigures.model_validate(prediction) if prediction else None,
            sequence=shot.sequence,
            rig=shot.rig,
            relaxation=request.relaxation,
        )
        summary = {"kind": shot.sequence.kind, "snr": prediction and prediction.snr, "duration_s": shot.duration_s}
        progress(1.0)
        self._database.put(
            "experiments",
            id=experiment.id,
            created=experiment.created,
            summary=json.dumps(summary),
            request=dump_in_steps(request, exclude_unset=True),
            body=dump_in_steps(experiment),
            shot=pack_shot(shot),
            trace=pack_trace(prediction.trace if prediction else _NO_TRACE),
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

    def shot(self, key: str) -> Shot:
        """Its program, with all that it was compiled from. Its memory is held until the request ends."""
        return unpack_shot(self._open(key, "shot"))

    def trace(self, key: str) -> Trace:
        """Its predicted echo, or `Conflict` if it has none. Its memory is held until the request ends."""
        if json.loads(self._database.get("experiments", key, "summary"))["snr"] is None:
            raise Conflict(
                f'experiment {key} was made with "predict": false, so it has no predicted echo; '
                "post its request again without that"
            )
        return unpack_trace(self._open(key, "trace"))

    def relaxation(self, key: str) -> bool:
        """Whether it was predicted with relaxation during the shot."""
        return bool(parse_in_steps(self.body(key))["relaxation"])

    def _open(self, key: str, column: str) -> StoredFile:
        file = self._database.open("experiments", key, column)
        hold(file.size, "id", _ADVICE)
        return file


def predicted(shot: Shot, relaxation: bool, progress: Progress, solver: Choice = "auto") -> Prediction:
    """The prediction of a compiled shot. Such a shot is refused only for its cost, so a refusal names the way round."""
    try:
        return predict(shot, relaxation=relaxation, method=solver, progress=progress)
    except InputError as error:
        message = f'{error.message}. To play it without a prediction, post it as an experiment with "predict": false'
        raise InputError(error.field, message, value=error.value, limit=error.limit) from None


def waveform_summary(shot: Shot) -> WaveformSummary:
    """The size and the peaks of a shot's waveform."""
    program, rig, photons, strongest = shot.program, shot.rig, 0.0, 0.0
    for drive in (played_drive(rig, one) for one in program.shots()):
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
