"""A start happens now and is recorded, or does not happen. What it switched on goes off when nobody wants it."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from drivers import AWG_MODELS
from service import load_rig
from tests.cases import HAHN
from tests.drivers.support import Client
from tests.service.instrument.support import QUICK, eventually, locked_store
from tests.service.support import experiment, play, post

START, STOP = "/v1/awg/start", "/v1/awg/stop"
SHORT = {"kind": "hahn", "tau_s": 50e-6}
DEPLOY = Path(__file__).parents[3] / "deploy"


def loaded(serve, model="tek-awg5014", profile=None, **line):
    """A service with an upload, its emulator, and the experiment's id."""
    rig = load_rig(DEPLOY / f"{model}.toml").merged({"awg": {"profile": profile or {}}, "line": line})
    client = serve(rig.merged({"spins": {"coupling_spread": 0}}).model_dump(exclude_none=True))
    key = experiment(client, SHORT)["id"]
    post(client, f"/v1/experiments/{key}/upload", status=200)
    return client, client.bench.owner.awg.emulator, key


def log(client):
    return client.get("/v1/awg/log").json()["items"]


def state(client):
    return client.get("/v1/awg").json().get("state")


def test_a_start_that_cannot_be_recorded_is_refused_and_logged_later(serve, monkeypatch):
    client, emulator, _ = loaded(serve)
    monkeypatch.setattr("service.instrument.owner._BEGIN_WITHIN_S", 1.0)
    with locked_store(client.bench.database.path.parent):
        assert "could not be recorded" in post(client, START, status=507)["detail"]
        assert post(client, STOP, status=200)["outputs_on"] is False
    assert [(item["action"], item["outcome"]) for item in log(client)[:2]] == [("stop", "done"), ("start", "failed")]
    assert not any("RUN" in command for command in emulator.log)


def test_a_start_whose_mark_cannot_be_written_is_refused(serve, emulate):
    emulator = emulate()
    client = serve({"awg": {"resource": emulator.resource}})
    post(client, f"/v1/experiments/{experiment(client)['id']}/upload", status=200)
    client.bench.database.path.with_name("outputs-on").write_text("a file where the folder should be")
    assert "could not be recorded" in post(client, START, status=507)["detail"]
    assert not emulator.emitting


@pytest.mark.parametrize("model", AWG_MODELS)
@pytest.mark.long
def test_a_run_that_comes_too_late_never_leaves_the_awg_playing(serve, model):
    client, emulator, _ = loaded(serve, model, QUICK)
    emulator.inject("slow_run", delay_s=3600)
    assert client.post(START).status_code in (502, 503)
    assert state(client) == "unknown" or not emulator.emitting
    emulator.clear_faults()  # now the run takes effect
    eventually(lambda: state(client) == "stopped")
    assert not emulator.emitting
    assert client.get("/v1/awg").json()["outputs_on"] is False


def test_off_is_sent_until_a_silent_awg_confirms_it(serve):
    client, emulator, _ = loaded(serve, profile=QUICK)
    post(client, START, status=200)
    emulator.inject("drop", repeat=True)
    post(client, STOP, status=503)
    status = client.get("/v1/awg").json()
    assert (status["state"], status["outputs_on"], emulator.emitting) == ("unknown", None, True)
    assert "keeps trying" in status["error"]
    assert "keeps trying" in post(client, START, status=409)["detail"]
    emulator.clear_faults()
    eventually(lambda: not emulator.emitting)  # with no further request
    eventually(lambda: state(client) == "stopped")
    assert next(item for item in log(client) if item["action"] == "stop")["outcome"] == "done"


def test_a_stop_breaks_off_an_earlier_stop_that_hangs(serve):
    client, emulator, _ = loaded(serve, profile={"timeout_s": 3000})
    post(client, START, status=200)
    for _ in range(2):  # the old connection, and the new one that the driver tries next
        emulator.inject("stall")
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(post, client, STOP, status=200)
        eventually(lambda: not emulator.faults.waiting)
        assert post(client, STOP, status=200)["outputs_on"] is first.result()["outputs_on"] is False


def test_a_start_whose_client_has_gone_is_undone(serve):
    client, emulator, _ = loaded(serve, profile={"timeout_s": 3000, "run_timeout_s": 3000})
    emulator.inject("slow_run", delay_s=3600)
    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        connection.sendall(f"POST {START} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        eventually(lambda: not emulator.faults.waiting)
    eventually(lambda: any("client left" in (item["reason"] or "") for item in log(client)))
    emulator.clear_faults()
    eventually(lambda: state(client) == "stopped")
    assert not emulator.emitting


def test_a_start_plays_only_the_experiment_that_it_names(serve):
    client, emulator, mine = loaded(serve)
    theirs = experiment(client, {**SHORT, "tau_s": 40e-6})["id"]
    post(client, f"/v1/experiments/{theirs}/upload", status=200)
    assert theirs in post(client, START, {"experiment_id": mine}, 409)["detail"]
    assert not emulator.emitting
    post(client, START, {"experiment_id": theirs}, 200)
    post(client, START, {"experiment_id": mine}, 409)
    assert emulator.emitting


def test_the_outputs_go_off_when_the_time_is_not_renewed(serve):
    client, emulator, key = loaded(serve)
    assert 0 < post(client, START, {"stop_after_s": 100}, 200)["stops_in_s"] <= 100
    assert 100 < post(client, START, {"stop_after_s": 1000, "renew_only": True}, 200)["stops_in_s"] <= 1000
    assert 100 < post(client, START, status=200)["stops_in_s"] <= 1000  # a bare start does not lift the limit
    assert sum("RUN" in command for command in emulator.log) == 1  # and no renewal interrupts the shots
    post(client, START, {"stop_after_s": 0.2}, 200)
    eventually(lambda: not emulator.emitting)
    assert "ran out" in post(client, START, {"experiment_id": key, "renew_only": True}, 409)["detail"]
    assert "stop_after_s ran out" in [item["reason"] for item in log(client)]
    assert post(client, START, status=200)["stops_in_s"] is None


def test_an_old_deadline_does_not_end_a_later_start(serve):
    client, emulator, _ = loaded(serve)
    post(client, START, {"stop_after_s": 0.5}, 200)
    post(client, STOP, status=200)
    play(client, experiment(client, {**SHORT, "tau_s": 40e-6}))
    time.sleep(0.7)
    assert emulator.emitting


def test_a_renewal_does_not_undo_a_stop_at_the_instrument(serve):
    client, emulator, _ = loaded(serve)
    post(client, START, {"stop_after_s": 1000}, 200)
    with closing(Client(emulator)) as panel:
        panel.do("AWGC:STOP")
    post(client, START, {"renew_only": True}, 409)
    assert not emulator.emitting


def test_a_renewal_that_names_its_run_leaves_a_later_run_alone(serve):
    client, emulator, _ = loaded(serve)
    mine = {"run_id": post(client, START, {"stop_after_s": 100}, 200)["run_id"], "stop_after_s": 1000}
    assert post(client, START, mine, 200)["run_id"] == client.get("/v1/awg").json()["run_id"] == mine["run_id"]
    assert post(client, STOP, status=200)["run_id"] is None
    post(client, START, mine, 409)
    assert not emulator.emitting
    assert post(client, START, {"stop_after_s": 100}, 200)["run_id"] not in (None, mine["run_id"])
    assert "has ended" in post(client, START, mine, 409)["detail"]
    assert emulator.emitting
    assert client.get("/v1/awg").json()["stops_in_s"] <= 100


def test_a_renewal_needs_no_store_and_turns_nobody_away(serve, tmp_path):
    client, _, _ = loaded(serve)
    post(client, START, {"stop_after_s": 100}, 200)
    with locked_store(tmp_path / "data-0"), ThreadPoolExecutor(2) as pool:
        renewals = [pool.submit(post, client, START, {"renew_only": True}, 200) for _ in range(10)]
        assert {state(client) for _ in range(10)} == {"running"}
        assert all(renewal.result()["outputs_on"] for renewal in renewals)
    assert [item["action"] for item in log(client)] == ["start", "upload"]


def test_the_body_of_a_start_may_be_empty_in_any_way_but_not_mistyped(serve):
    client, emulator, _ = loaded(serve)
    for wrong, field in (({"stop_after": 5}, "stop_after"), ({"stop_after_s": 0}, "stop_after_s")):
        assert post(client, START, wrong, 422)["field"] == field
    assert client.post(START, content=rb'{"experiment_id": "\ud800"}').status_code == 422
    assert not emulator.emitting
    for empty in (b"", b"{}", b"[]", b"null"):
        assert client.post(START, content=empty, headers={"Content-Type": "text/plain"}).status_code == 200


OWN_TIMER = {
    "tek-awg5014": "TRIG:SOUR INT;:TRIG:TIM {period}",
    "tek-awg5200": "SOUR1:TINP ITR;:SOUR2:TINP ITR;:TRIG:INT {period}",
    "keysight-m8190a": "ARM:TRIG:SOUR INT;:ARM:TRIG:FREQ {rate}",
}


@pytest.mark.parametrize("model", OWN_TIMER)
def test_the_duty_cycle_holds_for_the_awgs_own_timer(serve, model):
    client, emulator, key = loaded(serve, model, max_duty_cycle=1e-3)
    upload = f"/v1/experiments/{key}/upload"

    def set_timer(rate):
        with closing(Client(emulator)) as panel:
            panel.do(OWN_TIMER[model].format(rate=rate, period=1 / rate))

    set_timer(5000)
    refusal = post(client, upload, status=422)
    assert (refusal["field"], refusal["value"]) == ("rig.awg.trigger", pytest.approx(5000))
    assert "max_duty_cycle" in refusal["detail"]
    post(client, START, status=409)
    set_timer(20)
    assert "timer triggers a shot at 20 Hz" in post(client, upload, status=200)["warnings"][-1]
    set_timer(5000)
    assert "max_duty_cycle" in post(client, START, status=409)["detail"]
    assert not emulator.emitting


def test_with_an_external_trigger_the_duty_cycle_is_said_to_rest_on_the_stated_rate(serve):
    client = serve({"line": {"max_duty_cycle": 1e-3}, "awg": {"trigger": "external"}})
    for path in (f"/v1/experiments/{experiment(client, HAHN)['id']}/upload", START):
        assert "stated repetition rate of 10 Hz" in post(client, path, status=200)["warnings"][0]
