"""Every AWG model behind the service, its faults, and the commands round it."""

import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from drivers import AWG_MODELS, FAULTS, open_awg, start_emulator
from pulses import InputError
from service import load_rig
from service.cli.check import run_check
from service.cli.init import write_rig
from tests.cases import HAHN, TRAIN
from tests.service.support import acquired, experiment, play, post, waveform_of

DEPLOY = Path(__file__).parents[3] / "deploy"
STRONG = {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0}}
MIXER = {"if_hz": 20e6, "mixer": {"offset_i_volts": 0.008, "offset_q_volts": -0.006, "skew_deg": 3}}
SHOTS = {
    "Hahn echo": (HAHN, {}),
    "phase-cycled train": ({**TRAIN, "echoes": 9, "phase_cycle": "four-step"}, {}),
    "compensated shot": ({**HAHN, "repetition_rate_hz": 1000, "compensate_back_action": True}, STRONG),
}


def rig_of(model):
    return load_rig(DEPLOY / f"{model}.toml").model_dump(exclude_none=True)


def assert_plays_the_waveform(client, body):
    post(client, f"/v1/experiments/{body['id']}/upload", status=200)
    played = client.bench.owner.awg.emulator.playback()
    for name, values in waveform_of(client, body["id"]).items():
        np.testing.assert_array_equal(getattr(played, name), values, name)
    assert list(played.shot_starts) == [shot["first_sample"] for shot in body["cycle"]]


@pytest.mark.parametrize("model", AWG_MODELS)
@pytest.mark.long
def test_each_model_would_play_the_waveform_with_its_markers(serve, model):
    client = serve(rig_of(model))
    for sequence, changes in SHOTS.values():
        assert_plays_the_waveform(client, experiment(client, sequence, rig=changes))


@pytest.mark.parametrize("model", AWG_MODELS)
def test_each_model_plays_through_a_mixer_on_swapped_channels(serve, model):
    rig = rig_of(model)
    wiring = {"i_channel": 2, "q_channel": 1, "trigger": "internal", "marker_high_volts": 1.0, "gate_lead_s": 1e-7}
    client = serve(rig | {"line": rig["line"] | MIXER, "awg": rig["awg"] | wiring})
    body = experiment(client, {"kind": "hahn", "tau_s": 50e-6, "phase_cycle": "two-step", "repetition_rate_hz": 20})
    assert_plays_the_waveform(client, body)
    play(client, body)
    request = {"dataset_id": acquired(client, averages=2000, seed=0), "averages": 2000}
    assert post(client, f"/v1/experiments/{body['id']}/comparisons", request)["verdict"] == "agrees"


def test_no_request_lifts_the_amplifiers_limits(serve):
    client = serve({"line": {"max_duty_cycle": 1e-3}})
    body = experiment(client, {**HAHN, "repetition_rate_hz": 200}, rig={"line": {"max_duty_cycle": None}})
    assert "max_duty_cycle" in post(client, f"/v1/experiments/{body['id']}/upload", status=422)["detail"]


def test_no_request_leaves_an_offset_on_the_outputs_or_rewires_the_awg(client):
    body = experiment(client, {"kind": "hahn", "tau_s": 50e-6}, rig={"line": {"mixer": {"offset_i_volts": 0.2}}})
    assert post(client, f"/v1/experiments/{body['id']}/upload", status=422)["field"] == "rig.line.mixer"
    assert (
        post(client, "/v1/experiments", {"sequence": HAHN, "rig": {"awg": {"i_channel": 3}}}, 422)["field"]
        == "rig.awg.i_channel"
    )


def test_the_same_upload_again_skips_the_transfer_and_all_is_logged(client):
    key = experiment(client)["id"]
    post(client, "/v1/awg/start", status=409)
    assert [post(client, f"/v1/experiments/{key}/upload", status=200)["transferred"] for _ in range(2)] == [True, False]
    post(client, "/v1/awg/start", status=200)
    post(client, "/v1/awg/stop", status=200)
    log = [
        (item["action"], item["outcome"], item["experiment_id"]) for item in client.get("/v1/awg/log").json()["items"]
    ]
    assert log[::-1] == [
        ("start", "failed", None),
        *((action, "done", key) for action in ("upload", "upload", "start", "stop")),
    ]


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault != "slow_run"])
def test_after_a_fault_nothing_is_claimed_and_the_next_upload_works(serve, fault):
    client = serve({"awg": {"profile": {"timeout_s": 0.5}}})
    play(client, experiment(client, {**HAHN, "tau_s": 40e-6}))
    body, emulator = experiment(client), client.bench.owner.awg.emulator
    emulator.inject(fault, after_commands=25)
    refusal = client.post(f"/v1/experiments/{body['id']}/upload")
    emulator.clear_faults()
    assert refusal.status_code in (502, 503)
    assert not emulator.emitting
    assert client.get("/v1/awg").json()["experiment_id"] is None
    post(client, "/v1/awg/start", status=409)
    uploads = [item for item in client.get("/v1/awg/log").json()["items"] if item["action"] == "upload"]
    assert uploads[0]["error"] == refusal.json()["detail"]
    assert_plays_the_waveform(client, body)


@pytest.mark.parametrize("stalled", ["GET /v1/awg", "POST /v1/experiments/{id}/upload"])
def test_stop_gets_through_a_call_that_hangs(serve, stalled):
    client = serve({"awg": {"profile": {"timeout_s": 3000}}})  # so only the stop can end the call
    body, emulator = play(client, experiment(client)), client.bench.owner.awg.emulator
    emulator.inject("stall")
    with ThreadPoolExecutor(1) as pool:
        hanging = pool.submit(client.request, *stalled.format(id=body["id"]).split())
        while emulator.faults.waiting:
            time.sleep(0.005)
        assert post(client, "/v1/awg/stop", status=200)["outputs_on"] is False
        answer = hanging.result()
    assert not emulator.emitting
    assert answer.status_code == 409 or answer.json()["state"] == "unknown"


@pytest.mark.parametrize("model", AWG_MODELS)
def test_init_writes_the_example_rig_and_check_passes_it_with_every_option_on(tmp_path, model):
    write_rig(tmp_path / "rig.toml", model)
    text = (tmp_path / "rig.toml").read_text("utf-8")
    assert text == (DEPLOY / f"{model}.toml").read_text("utf-8")
    with pytest.raises(InputError, match="new file"):
        write_rig(tmp_path / "rig.toml", model)
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert run_check(load_rig(tmp_path / "all.toml"), print)


def test_check_only_asks_and_reports_the_wrong_instrument(serve):
    with start_emulator("tek-awg5014") as emulator:
        client = serve({"awg": {"resource": emulator.resource}})
        play(client, experiment(client))
        said, before = [], len(emulator.log)
        assert run_check(client.bench.rig, said.append)
        assert any("outputs ON" in line for line in said)
        assert any("trigger" in line for line in said[-3:])
        assert "All is well" not in said[-1]
        assert emulator.emitting
        assert all("?" in command for command in emulator.log[before:])
        assert not run_check(client.bench.rig.merged({"awg": {"model": "tek-awg5200", "max_volts": 0.25}}), said.append)
        assert "AWG5014C" in said[-1]
        post(client, "/v1/awg/stop", status=200)


@pytest.mark.long
def test_emulate_serves_any_client():
    with subprocess.Popen(
        [sys.executable, "-m", "service", "emulate", "keysight-m8190a"], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            with open_awg("keysight-m8190a", process.stdout.readline().split()[-1]) as awg:
                assert "M8190A" in awg.identity()
        finally:
            process.terminate()
