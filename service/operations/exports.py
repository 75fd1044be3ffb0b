"""An experiment as a zip of files for a system that echodrive does not drive. The server's own limits hold."""

import io
import zipfile
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from drivers.exports import EXPORT_MODELS, Export, Exporter
from pulses import CompiledScan, InputError, Program, Rig
from pulses.chain import check_amplifier_limits
from pulses.compiler import Compiled
from pulses.program import GATE, Segment
from service.bodies import VERSION
from service.instrument.clearance import other_rig_warnings, playlist_within_limits
from service.operations.budget import checkpoint, hold
from service.operations.experiments import Experiments
from service.rig.awg import exporter_for, settings_of
from service.rig.sources import changed_rig

_BYTES_PER_STORED, _BYTES_PER_DRIVEN = 24, 100
"""To write the files: for each stored sample, and for each in a pulse, which may become text."""
_ADVICE = "use fewer different pulses, or shorter ones"


def exported(server: Rig, key: str, experiments: Experiments) -> tuple[str, memoryview]:
    """The name and the bytes of the zip. Their memory is held until the request ends.

    Raises:
        InputError: The experiment is for another kind of AWG, or breaks a limit of the server's rig.
        PlaylistRefused: The system's files cannot hold it.
    """
    shot = experiments.shot(key)
    model, program = shot.rig.awg.model, shot.program
    if not (exporter := exporter_for(shot.rig)):
        message = f"this experiment is for the model {model}; post it with one of {', '.join(EXPORT_MODELS)}"
        raise InputError("rig.awg.model", f"{message} to get files", value=model, limit=list(EXPORT_MODELS))
    if isinstance(shot, CompiledScan) and not shot.grid.loops_shots:
        message = (
            f"the files for the {model} hold shapes and no program, so they cannot step through a scan; export one "
            f"point without scan, and step the delay or the amplitude in {exporter.software}"
        )
        raise InputError("scan", message)
    own = changed_rig(server, {"awg": {"model": model}})  # with the server's wiring and facts, if it has this model
    _check_facts(exporter, own)
    playlist = playlist_within_limits(server, shot, exporter.grid(server.awg.max_volts).range_volts)
    driven = sum(np.count_nonzero(segment.markers & GATE) for segment in program.segments)
    hold(_BYTES_PER_STORED * program.stored_samples + _BYTES_PER_DRIVEN * int(driven), "id", _ADVICE)
    try:
        export = exporter.export(playlist, settings_of(own), own.awg.trigger or "internal")
    except ValueError as error:  # the server's wiring has changed since, and no longer suits this experiment
        raise InputError("rig.awg", f"{error}. Post the experiment again") from None
    _check_own_gate(server, shot, export, exporter)
    note = export.note(list(_opening(own, key, shot, exporter)))
    files = {"README.txt": note, **export.files, "experiment.json": experiments.body(key).encode()}
    memory, progress = io.BytesIO(), checkpoint()
    with zipfile.ZipFile(memory, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            progress(0.0)
            archive.writestr(name, content)
    return f"{model}-{key}.zip", memory.getbuffer()


def _check_facts(exporter: Exporter, own: Rig) -> None:
    """A fact that sets the real level or timing could lift a limit, so only the server's rig file may change it."""
    for name in exporter.guarded:
        if (asked := getattr(exporter, name)) != (has := getattr(exporter_for(own), name)):
            raise InputError(
                f"rig.awg.profile.{name}",
                f"this experiment has {asked}, but the server has {has}, and the amplifier's limits rest on it; "
                f"set it in the server's rig file, with the model {exporter.model}, and post the experiment again",
                value=asked,
                limit=has,
            )


def _check_own_gate(server: Rig, shot: Compiled, export: Export, exporter: Exporter) -> None:
    """A system that gates its own pulses keeps the gate open over their padding too, so check that longer gate."""
    if not export.gated_pulses:
        return
    rate = shot.program.sample_rate_hz
    more = round((server.awg.gate_lead_s + server.awg.gate_lag_s) * rate)
    edges = np.maximum.accumulate([0, *chain(*((start, stop + more) for start, stop in export.gated_pulses))])
    end = max(int(edges[-1]), round(shot.duration_s * rate))
    steps = tuple((k % 2, b - a) for k, (a, b) in enumerate(pairwise([*edges.tolist(), end])) if b > a)
    closed_and_open = tuple(Segment(np.zeros(1), np.zeros(1), np.full(1, level, np.uint8)) for level in (0, GATE))
    try:
        check_amplifier_limits(server, Program(rate, 1.0, closed_and_open, steps), shot.sequence.repetition_rate_hz)
    except InputError as error:
        message = f"with the pulses padded to the time steps of {exporter.software}, {error.message}"
        raise InputError(error.field, message, value=error.value, limit=error.limit) from None


def _opening(own: Rig, key: str, shot: Compiled, exporter: Exporter) -> Iterator[str]:
    """The paragraphs with which the note begins."""
    rate_hz, weights = shot.sequence.repetition_rate_hz, np.round(shot.weights, 9) + 0
    yield f"Experiment {key} ({shot.sequence.kind}) for the {exporter.title}, written by echodrive {VERSION}."
    yield (
        "NO SUCH FILE HAS BEEN TRIED ON AN INSTRUMENT. Check the outputs before you connect an amplifier. echodrive "
        "cannot stop this system."
    )
    yield (
        f"The drive reaches {shot.program.peak_volts:.4g} V, and a shot lasts up to {shot.duration_s:.6g} s. The "
        f"limits of the server's rig were checked for {rate_hz:.9g} shots per second, so never repeat or trigger them "
        "faster. experiment.json holds the rig, the windows and the prediction, which was made from these very samples."
    )
    if len(weights) > 1:
        listed = ", ".join(f"{weight.real:g}" if not weight.imag else f"{weight:g}" for weight in weights)
        yield f"The phase cycle has {len(weights)} shots. Add their records, as I + iQ, with these weights: {listed}."
    if isinstance(shot, CompiledScan):
        yield (
            f"This is a scan of {' and '.join(shot.scan.fields)}. Each of its {len(shot.points)} points plays "
            f"{shot.scan.repeats} time(s) before the next, which makes {len(shot.program.waits)} shots, and then it "
            "starts again. experiment.json lists the points' values and windows under scan."
        )
    yield from other_rig_warnings(own, shot)
