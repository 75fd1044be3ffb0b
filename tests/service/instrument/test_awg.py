"""From a request to the emulated instrument."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from service.instrument.bodies import StartRequest
from service.refusals.exceptions import Conflict
from tests.cases import BUMP, HAHN, TRAIN
from tests.effort import long
from tests.service.support import experiment, post

NO_SPREAD = {"spins": {"coupling_spread": 0}}


def upload(client, body, status=200):
    return post(client, f"/v1/experiments/{body['id']}/upload", status=status)


@pytest.mark.parametrize(("sequence", "memory_share"), [(HAHN, 1), long(TRAIN, 0.05)])
def test_the_emulator_would_play_the_waveform_sample_for_sample(client, sequence, memory_share):
    body = experiment(client, sequence, rig=NO_SPREAD)
    upload(client, body)
    waveform, emulator = client.get(f"/v1/experiments/{body['id']}/waveform").json(), client.bench.owner.awg.emulator
    played = emulator.playback()
    for name, values in waveform.items():
        np.testing.assert_array_equal(getattr(played, name), values)
    assert len(played.i_volts) == body["waveform"]["samples"]
    assert np.hypot(played.i_volts, played.q_volts).max() == body["waveform"]["peak_volts"]
    assert emulator.memory_used == body["waveform"]["stored_samples"] < memory_share * len(played.i_volts)


def test_outputs_come_on_only_with_start(client):
    emulator, body = client.bench.owner.awg.emulator, experiment(client)
    assert not emulator.log
    post(client, "/v1/awg/start", status=409)
    loaded = upload(client, body)
    assert (loaded["experiment_id"], loaded["running"], loaded["simulated"]) == (body["id"], False, True)
    assert not emulator.emitting
    assert post(client, "/v1/awg/start", status=200)["running"] is True
    assert emulator.emitting
    assert upload(client, experiment(client))["running"] is False
    assert not emulator.emitting
    post(client, "/v1/awg/start", status=200)
    assert post(client, "/v1/awg/stop", status=200)["running"] is False
    assert not emulator.emitting
    assert "AWG5014C" in client.get("/v1/awg").json()["identity"]


SHORT = {**HAHN, "refocus": {**BUMP, "duration_s": 3e-6}}
NOT_CLEARED = {
    "more volts": (SHORT, {"awg": {"max_volts": 2.0}}, "max_volts"),
    "a wider range": (HAHN, {"awg": {"max_volts": 2.0}}, "range"),
    "more photons": (HAHN, {"resonator": {"max_photons": None}}, "max_photons"),
    "a weaker line on paper": ({**HAHN, "excite": {}, "refocus": {}}, {"line": {"drive_per_volt": 3e8}}, "max_photons"),
    "a longer gate": (HAHN, {"awg": {"gate_lag_s": 1e-3}}, "gate_lag_s"),
    "the ideal AWG": (HAHN, {"awg": {"model": "ideal"}}, "predictions only"),
    "an ideal pulse": ({**HAHN, "excite": {"shape": "ideal"}}, {}, "predictions only"),
    "another DAC": (HAHN, {"awg": {"profile": {"max_code": 127}}}, "another AWG"),
    "shorter segments": (
        {"kind": "custom", "pulses": [{"start_s": 0, "pulse": {"shape": "square", "angle_deg": 1}}]},
        {"awg": {"profile": {"min_length": 1}}},
        "250",
    ),
}


@pytest.mark.parametrize("name", NOT_CLEARED)
def test_no_request_lifts_a_limit_of_the_servers_rig(serve, name):
    sequence, changes, words = NOT_CLEARED[name]
    client = serve({"resonator": {"max_photons": 5e4}} if words == "max_photons" else {})
    assert words in upload(client, experiment(client, sequence, rig=changes), 422)["detail"]
    assert not client.bench.owner.awg.emulator.log


def test_an_upload_made_for_another_resonator_says_so(client):
    assert "resonator" in upload(client, experiment(client, rig={"resonator": {"detuning_hz": 1e4}}))["warnings"][0]


def test_a_busy_instrument_refuses_all_but_stop_which_cancels_the_upload(client):
    body, owner = experiment(client), client.bench.owner
    entered, real_upload = threading.Event(), owner.awg.upload

    def until_stopped(playlist, cancelled):
        entered.set()
        while not cancelled():
            threading.Event().wait(0.005)
        real_upload(playlist, cancelled=cancelled)

    owner.awg.upload = until_stopped
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(upload, client, body, 409)
        assert entered.wait(60)
        refusals = [
            client.post(f"/v1/experiments/{body['id']}/upload"),
            client.post("/v1/awg/start"),
            client.get("/v1/awg"),
        ]
        stopped = post(client, "/v1/awg/stop", status=200)
        assert "cancel" in first.result()["detail"]
    assert [response.status_code for response in refusals] == [409] * 3
    assert (stopped["running"], stopped["experiment_id"]) == (False, None)


def test_an_instrument_that_is_off_leaves_predictions_working_and_its_state_unknown(serve):
    with socket.socket() as reserved:  # ours, but not listening
        reserved.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET"
        client = serve({"awg": {"resource": resource, "profile": {"timeout_s": 0.5}}})
        assert resource in upload(client, experiment(client), 503)["detail"]
        status = client.get("/v1/awg").json()
    assert (status["state"], status["running"], status["simulated"]) == ("unknown", None, False)


def test_a_server_with_the_ideal_awg_only_predicts(serve):
    client = serve({"awg": {"model": "ideal"}})
    upload(client, experiment(client), 422)
    post(client, "/v1/awg/start", status=409)
    assert post(client, "/v1/awg/stop", status=200)["running"] is False


def test_a_start_that_a_later_stop_overtakes_does_nothing(client):
    upload(client, experiment(client))
    owner = client.bench.owner
    ticket = owner.ticket()
    post(client, "/v1/awg/stop", status=200)
    with pytest.raises(Conflict, match="a stop came in first"):
        owner.start(StartRequest(), ticket)
    assert not owner.awg.emulator.emitting
