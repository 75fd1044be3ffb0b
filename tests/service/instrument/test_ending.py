"""The outputs go off however the service ends, or the next one switches them off, or they say that they cannot."""

import json
import os
import re
import signal
import subprocess
import sys

import httpx
import pytest
from typer.testing import CliRunner

from drivers import AWG_MODELS, open_awg
from pulses import InputError
from service.cli.commands import app
from service.store.database import FILE_NAME, Database
from tests.service.instrument.support import Service, eventually, locked_store, write_rig
from tests.service.support import experiment, play, post, running

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
SHORT = {"kind": "hahn", "tau_s": 50e-6}


class Lab:
    """An AWG, its rig file and a data folder."""

    def __init__(self, folder, emulator, model="tek-awg5014"):
        self.awg, self.data = emulator, folder / "data"
        self.rig = write_rig(folder / "rig.toml", model, emulator.resource)

    def playing(self):
        service = Service(self.rig, self.data)
        play(service.client, experiment(service.client, SHORT, rig={"spins": {"coupling_spread": 0}}))
        assert self.awg.emitting
        return service

    def crash(self):
        self.playing().kill()
        assert self.awg.emitting


@pytest.fixture
def lab(tmp_path, emulate):
    return Lab(tmp_path, emulate())


@posix
@pytest.mark.parametrize("signals", [["SIGTERM"], ["SIGINT"], ["SIGHUP"], ["SIGINT", "SIGINT"]], ids="+".join)
@pytest.mark.long
def test_a_signal_switches_off_and_ends_the_service_though_the_store_is_locked(lab, signals):
    with lab.playing() as service, locked_store(lab.data):
        lab.awg.inject("late", delay_s=0.3)  # so that a second signal comes while it is switching off
        for name in signals:
            os.kill(service.process.pid, getattr(signal, name))
            eventually(lambda: not lab.awg.faults.waiting)
        assert service.ended() == 0
    assert not lab.awg.emitting
    assert "Traceback" not in service.said


@posix
@pytest.mark.long
def test_a_service_that_cannot_switch_off_says_so_and_leaves_it_to_the_next(lab):
    with lab.playing() as service:
        lab.awg.inject("drop", repeat=True)
        service.process.terminate()
        assert service.ended() == 1
        assert "MAY STILL BE ON" in service.said
    lab.awg.clear_faults()
    with running(lab.data):
        eventually(lambda: not lab.awg.emitting)


@posix
@pytest.mark.long
def test_stop_and_shutdown_work_while_nobody_reads_the_output(lab):
    command = [sys.executable, "-m", "service", "serve", "--port", "0", "--rig", lab.rig, "--data-dir", lab.data]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            address = next(found[1] for line in process.stdout if (found := re.search(r"running on (\S+)", line)))
            with httpx.Client(base_url=address, trust_env=False, timeout=30) as client:
                body = play(client, experiment(client, SHORT))
                for _ in range(100):  # 200 kB of log lines, and a pipe holds 64 kB
                    client.get("/health", params={"padding": "x" * 2000})
                assert post(client, "/v1/awg/stop", status=200)["outputs_on"] is False
                play(client, body)
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert not lab.awg.emitting


def test_the_next_service_switches_off_though_its_rig_names_another_awg(lab):
    lab.crash()
    with running(lab.data) as client:
        eventually(lambda: not lab.awg.emitting)
        stop = client.get("/v1/awg/log").json()["items"][0]
    assert (stop["action"], stop["resource"]) == ("stop", lab.awg.resource)
    assert not list(lab.data.glob("outputs-on/*"))


@pytest.mark.parametrize("broken", ["rig file", "store"])
def test_a_service_that_cannot_start_still_switches_off_or_says_so(lab, broken):
    lab.crash()
    (lab.rig if broken == "rig file" else lab.data / FILE_NAME).write_text("spoilt " * 100)
    lab.awg.inject("drop", repeat=True)
    with Service(lab.rig, lab.data) as service:
        assert service.ended() == 2
        assert f"{lab.awg.resource} MAY STILL BE ON" in service.said
    lab.awg.clear_faults()
    with Service(lab.rig, lab.data) as service:
        assert service.ended() == 2
        assert "Switched off" in service.said
    assert not lab.awg.emitting


@pytest.mark.long
def test_an_awg_that_is_silent_at_the_restart_is_tried_until_it_answers(lab):
    lab.crash()
    lab.awg.inject("drop", repeat=True)
    with running(lab.data) as other:  # a service with another rig reports it, and does not forget it
        assert post(other, "/v1/awg/stop", status=200)["state"] == "stopped"
        assert lab.awg.resource in other.get("/v1/awg").json()["error"]
    with Service(lab.rig, lab.data) as service:
        assert service.client.get("/v1/awg").json()["state"] == "unknown"
        assert "may be on" in service.said
        lab.awg.clear_faults()
        eventually(lambda: not lab.awg.emitting)
        eventually(lambda: service.client.get("/v1/awg").json()["error"] is None)


def test_a_second_service_on_the_folder_leaves_the_first_ones_awg_alone(lab, tmp_path):
    (tmp_path / "broken.toml").write_text("spoilt")
    with lab.playing():
        for rig in (lab.rig, tmp_path / "broken.toml"):
            with Service(rig, lab.data) as second:
                assert second.ended() == 2
        assert lab.awg.emitting


def test_a_damaged_mark_is_reported(tmp_path):
    (tmp_path / "outputs-on").mkdir()
    (tmp_path / "outputs-on/mark.json").write_text("{")
    with running(tmp_path) as client:
        assert "mark.json is damaged" in client.get("/v1/awg").json()["error"]


def test_a_start_that_a_release_without_marks_logged_is_switched_off(lab, tmp_path):
    lab.crash()
    summary = json.dumps({"action": "start", "experiment_id": "a", "outcome": "done"})
    Database(tmp_path / "old").put("actions", id="a", created="2026-01-01T00:00:00.000+00:00", summary=summary)
    with running(tmp_path / "old", {"awg": {"resource": lab.awg.resource}}):
        eventually(lambda: not lab.awg.emitting)


def off(*arguments):
    return CliRunner().invoke(app, ["off", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("model", AWG_MODELS)
def test_off_needs_only_an_address_and_a_model(tmp_path, emulate, model):
    lab = Lab(tmp_path, emulate(model), model)
    with lab.playing():
        assert off("--resource", lab.awg.resource, "--model", model).exit_code == 0
        assert not lab.awg.emitting
        with open_awg(model, lab.awg.resource) as awg:
            assert (awg.running(), awg.outputs_on()) == (False, False)


def test_off_reads_a_faulty_rig_file_or_the_marks_and_fails_loudly(lab):
    lab.crash()
    lab.rig.write_text(lab.rig.read_text("utf-8").replace("[spins]", "[spinz]"), "utf-8")
    lab.awg.inject("drop", repeat=True)
    failed = off("--rig", lab.rig)
    assert failed.exit_code == 1
    assert "MAY STILL BE ON" in failed.output
    lab.awg.clear_faults()
    assert off("--data-dir", lab.data).exit_code == 0
    assert not lab.awg.emitting


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--rig", "paper"], "simulated"),
        (["--model", "tek-awg5014"], "--resource: it is missing"),
        (["--model", "tek", "--resource", "nowhere"], "unknown AWG model"),
        ([], "has marked an AWG"),
    ],
)
def test_off_never_claims_success_without_an_instrument(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        off(*arguments, "--data-dir", tmp_path)
