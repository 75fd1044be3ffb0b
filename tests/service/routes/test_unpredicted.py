"""Experiments with `predict: false`."""

import io

import h5py
import pytest

from tests.cases import BUMP, HAHN, TRAIN
from tests.service.support import acquired, experiment, job_when, play, post

COSTLY = {"sequence": HAHN | {"tau_s": 0.2, "repetition_rate_hz": 1}, "rig": {"spins": {"offsets": {"width_hz": 1e9}}}}
COSTLY["rig"]["resonator"] = {"kappa_per_s": 1e8}
COSTLY["rig"]["line"] = {"drive_per_volt": 1e12}
COSTLY["solver"] = "stepping"


def test_a_refusal_for_cost_names_the_option_with_which_the_shot_plays(client):
    for route in ("experiments", "previews"):
        assert '"predict": false' in post(client, f"/v1/{route}", COSTLY, 422)["detail"]
    body = post(client, "/v1/experiments", COSTLY | {"predict": False})
    assert body["prediction"] is None
    assert "the limit is" in client.get(f"/v1/experiments/{body['id']}/dynamics").json()["detail"]
    assert post(client, f"/v1/experiments/{body['id']}/upload", status=200)["verified"]


def test_it_has_the_waveform_and_the_windows_of_the_predicted_one(shared):
    sequence = HAHN | {"repetition_rate_hz": 1e4, "initial_state": "saturated"}
    whole, bare = experiment(shared, sequence), experiment(shared, sequence, predict=False)
    assert [name for name in whole if whole[name] != bare[name] and name not in ("id", "created", "warnings")] == [
        "prediction"
    ]
    assert bare["timing"]["windows_s"] == [[echo["start_s"], echo["stop_s"]] for echo in whole["prediction"]["echoes"]]
    assert ["cannot repeat that fast" in text for text in bare["warnings"]] == [True]
    waveforms = [shared.get(f"/v1/experiments/{body['id']}/waveform").json() for body in (whole, bare)]
    assert waveforms[0] == waveforms[1]


@pytest.mark.parametrize(
    ("sequence", "rig", "words"),
    [
        (HAHN | {"refocus": BUMP | {"duration_s": 1e-6}}, {}, "max_volts"),
        (HAHN, {"resonator": {"max_photons": 10}}, "max_photons"),
        (TRAIN, {"line": {"max_duty_cycle": 1e-3}}, "max_duty_cycle"),
        (HAHN, {"line": {"max_pulse_s": 1e-6}}, "max_pulse_s"),
        (HAHN, {"awg": {"profile": {"memory_samples": 1000}}}, "AWG memory"),
    ],
)
def test_every_limit_is_still_checked(shared, sequence, rig, words):
    detail = post(shared, "/v1/experiments", {"sequence": sequence, "rig": rig, "predict": False}, 422)["detail"]
    assert words in detail
    assert '"predict"' not in detail


def test_every_route_works_or_names_the_cause(client):
    request = {"sequence": HAHN, "predict": False}
    job = job_when(client, post(client, "/v1/experiments", request, 202, headers={"Prefer": "respond-async"})["id"])
    body = play(client, job["result"])
    path = f"/v1/experiments/{body['id']}"
    assert client.get(path).json() == body
    assert client.get("/v1/experiments").json()["items"][0]["snr"] is None
    assert client.get(f"{path}/dynamics").is_success
    with h5py.File(io.BytesIO(client.get(f"{path}/export").content)) as file:
        assert ("waveform/i_volts" in file, "prediction" in file) == (True, False)
    compared = client.post(f"{path}/comparisons", json={"dataset_id": acquired(client)})
    for answer in (client.get(f"{path}/trace"), compared):
        assert (answer.status_code, '"predict": false' in answer.json()["detail"]) == (409, True)
    axes = {"axes": [{"fields": "sequence.tau_s", "values": [50e-6]}]}
    assert "made of predictions" in post(client, "/v1/sweeps", request | axes, 422)["detail"]
    shown = post(client, "/v1/previews", request, 200)
    assert [shown[name] for name in ("prediction", "echo", "field", "square", "ideal")] == [None] * 5
    assert (shown["waveform"], max(shown["drive"]["imag"])) == (body["waveform"], body["waveform"]["peak_volts"])


def test_a_prediction_brings_its_figures_to_the_answer_the_export_and_a_sweep(shared):
    body = experiment(shared)
    figures, echo = body["prediction"], body["prediction"]["echoes"][0]
    assert figures["snr_per_root_s"] == pytest.approx(figures["snr"] * 10**0.5)
    with h5py.File(io.BytesIO(shared.get(f"/v1/experiments/{body['id']}/export").content)) as file:
        assert file["prediction/echoes/echo_y"][0] == echo["echo_y"]
        assert file["prediction"].attrs["spins_per_root_hz"] == figures["spins_per_root_hz"]
    axes = [{"fields": "sequence.tau_s", "values": [50e-6]}]
    swept = post(shared, "/v1/sweeps", {"sequence": HAHN, "axes": axes, "echo_index": -1}, 200)
    assert (swept["echo_y"], swept["snr_per_root_s"]) == ([echo["echo_y"]], [figures["snr_per_root_s"]])
