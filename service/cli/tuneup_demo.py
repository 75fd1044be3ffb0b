"""`echodrive demo --tune-up`: a tune-up through the real service, on a simulated spectrometer that is mistuned."""

import tempfile
import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import httpx

from pulses import Prediction, Rig, compile_shot, design_pulses, predict, preset
from pulses.spec import AnySequence
from service.app import create_app
from service.cli.background import serving
from service.operations.tuneup.bodies import NextExperiment, Tuneup, TuneupReport, TuneupResult
from service.rig.awg import awg_grid
from service.rig.mistuned import mistuned
from service.rig.sources import changed_rig, true_rig

_POLL_S = 0.05


def run_tuneup_demo(say: Callable[[str], None]) -> bool:
    """Pass each step and the outcome to `say`, line by line, and return whether the tune-up ended with a result."""
    say("Starting the service. The first start compiles the solver, which can take a minute.")
    say("The simulated spectrometer differs from the rig `paper`, and the tune-up sees only its records.\n")
    server = mistuned(preset("paper"))
    with tempfile.TemporaryDirectory() as folder, serving(create_app(server, folder)) as client:
        tuneup, _ = simulated_tuneup(client, client, say=say)
    if not (result := tuneup.result):
        say(f"\nThe tune-up ended without a result: {tuneup.error and tuneup.error.detail}")
        return False
    truth = true_rig(server).in_base_units()
    say(f"\n{'':28}{'stated':>12}{'measured':>12}{'error':>10}{'true':>12}")
    for path, error in result.errors.items():
        stated, value, true = (
            "-" if number is None else f"{number:.6g}"
            for number in (result.start_values[path], result.values[path], attrgetter(path)(truth))
        )
        say(f"{path:28}{stated:>12}{value:>12}{error:>10.2g}{true:>12}")
    for remark in result.remarks:
        say(remark)
    say(f"\nIt took {tuneup.progress.records} experiments and {tuneup.progress.spectrometer_time_s:.0f} s of shots.")
    before, after = before_and_after(server, result)
    say(f"Single-shot SNR of a pair designed for the stated rig: {before.snr:.2f}")
    say(f"Single-shot SNR after the tune-up:                     {after.snr:.2f}")
    return True


def simulated_tuneup(
    planner: httpx.Client,
    spectrometer: httpx.Client,
    request: dict[str, Any] | None = None,
    seed: int = 0,
    say: Callable[[str], None] = lambda _: None,
) -> tuple[Tuneup, TuneupReport]:
    """Run a tune-up to its end, or to a record that it refuses.

    Args:
        planner: The service that runs the tune-up.
        spectrometer: The service whose simulator takes the records. It may be the same.
        request: The tune-up's.
        seed: Of the noise.
        say: Is told each step.
    """
    path = f"/v1/tuneups/{_post(planner, '/v1/tuneups', request)['id']}"
    while True:
        while (tuneup := Tuneup.model_validate_json(planner.get(path).content)).state == "computing":
            time.sleep(_POLL_S)
        report = TuneupReport.model_validate_json(planner.get(f"{path}/report").content)
        if report.steps and not (tuneup.next and tuneup.error):
            say(f"    {report.steps[-1].summary}")
        if tuneup.error or not (asked := tuneup.next):
            return tuneup, report
        say(f"{asked.number:2}. {asked.why}")
        key = asked.experiment_id
        if spectrometer is not planner:
            key = _post(spectrometer, "/v1/experiments", asked.request)["id"]
        dataset = _post(planner, "/v1/datasets", simulated_record(spectrometer, key, asked, seed))
        _post(planner, f"{path}/records", {"dataset_id": dataset["id"], "experiment_id": asked.experiment_id})


def simulated_record(spectrometer: httpx.Client, key: str, asked: NextExperiment, seed: int) -> Any:
    """Play the experiment with the id `key`, and record it as asked. Each seed and step has noise of its own."""
    _post(spectrometer, f"/v1/experiments/{key}/upload")
    try:
        _post(spectrometer, "/v1/awg/start", {"experiment_id": key})
        noise = {"averages": asked.averages, "seed": (seed << 16) + asked.number}
        return _post(spectrometer, "/v1/simulator/acquire", noise)
    finally:
        _post(spectrometer, "/v1/awg/stop")


def before_and_after(server: Rig, result: TuneupResult) -> tuple[Prediction, Prediction]:
    """On the server's simulated spectrometer, the echo of a design for the stated rig, and that of the tune-up's."""

    def played(believed: Rig, sequence: AnySequence | None) -> Prediction:
        assert sequence
        return predict(compile_shot(believed, sequence, awg_grid(believed)).played_on(true_rig(server)))

    stated = changed_rig(server, {})
    untuned = design_pulses(stated, result.goal, awg_grid(stated)).sequence
    return played(stated, untuned), played(changed_rig(server, result.rig_changes), result.sequence)


def _post(client: httpx.Client, path: str, body: Any = None) -> Any:
    response = client.post(path, json=body)
    if not response.is_success:
        raise RuntimeError(f"POST {path} was refused: {response.json()['detail']}")
    return response.json()
