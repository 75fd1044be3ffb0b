"""The outputs are on within a `playing` block and never outside it, as read from the emulator itself."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import closing, contextmanager
from pathlib import Path
from unittest.mock import Mock

import httpx
import pytest

import echodrive_client
from echodrive_client import PlaybackInterrupted, ServiceError, ServiceWarning, StopFailed, Unreachable
from tests.client.support import SHORT, emulator_of
from tests.drivers.support import Client as Panel
from tests.service.support import post, until

START, STOP = "/v1/awg/start", "/v1/awg/stop"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def awg(service, monkeypatch):
    """The emulator, which must be off again when the test ends."""
    monkeypatch.setattr("echodrive_client.playback._PAUSE_S", 0.01)
    emulator = emulator_of(service)
    driver = service.bench.owner.awg
    monkeypatch.setattr(driver, "start", Mock(wraps=driver.start))
    monkeypatch.setattr(emulator, "switching_on", driver.start, raising=False)
    yield emulator
    emitting = emulator.emitting
    post(service, STOP, status=200)
    assert not emitting


def runs(awg):
    return awg.switching_on.call_count


def is_renewal(send):
    return b"renew_only" in send.body


def lose(send):
    raise httpx.ReadError("lost")


def test_it_plays_for_longer_than_its_lease_in_one_run_and_the_simulator_works_meanwhile(client, hahn, awg):
    with client.playing(hahn.id, stop_after_s=2) as playback:
        assert playback.status.experiment_id == hahn.id
        end = time.monotonic() + 2.5
        while time.monotonic() < end:
            assert 0 < client.awg().stops_in_s <= 2
            client.simulate(start_s=100e-6, duration_s=1e-6)
            time.sleep(0.1)
        assert awg.emitting
    assert runs(awg) == 1
    with pytest.raises(PlaybackInterrupted, match="has ended"):
        playback.check()


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_it_stops_on_any_exception_even_if_the_client_is_closed(client, hahn, awg, kind):
    def acquire():
        assert awg.emitting
        client.close()
        raise kind

    with pytest.raises(kind), client.playing(hahn):
        acquire()


@pytest.mark.parametrize(
    ("mishap", "raised"), [(httpx.ReadTimeout(""), Unreachable), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_start_whose_answer_is_lost_is_stopped_and_not_repeated(client, hahn, awg, intercept, mishap, raised):
    def unanswered(send):
        assert send().json()["outputs_on"]
        raise mishap

    intercept(START, unanswered)
    with pytest.raises(raised), client.playing(hahn):
        pytest.fail("the block ran")
    assert runs(awg) == 1


def test_what_another_uploads_before_the_start_is_not_played(client, service, hahn, awg, intercept):
    other = client.experiment({**SHORT, "tau_s": 40e-6}, predict=False)
    intercept(START, lambda send: post(service, f"/v1/experiments/{other.id}/upload", status=200) and send())
    with pytest.raises(ServiceError, match=other.id), client.playing(hahn):
        pytest.fail("the block ran")
    assert runs(awg) == 0


def test_the_digitiser_is_armed_after_the_upload_and_a_stop_meanwhile_holds(client, service, hahn, awg):
    seen = []
    with client.playing(hahn, arm=lambda: seen.append((client.awg().experiment_id, awg.emitting))):
        assert seen == [(hahn.id, False)]
    with pytest.raises(PlaybackInterrupted, match="armed"), client.playing(hahn, arm=lambda: service.post(STOP)):
        pytest.fail("the block ran")
    assert runs(awg) == 1


def stop_at_the_panel(service, hahn):
    with closing(Panel(emulator_of(service))) as panel:
        panel.do("AWGC:STOP")


def stop_and_start_again(service, hahn):
    post(service, STOP, status=200)
    post(service, START, {"experiment_id": hahn.id, "stop_after_s": 100}, 200)


@pytest.mark.parametrize("stop_after_s", [3, 100], ids=["found by a renewal", "found at the end"])
@pytest.mark.parametrize(
    "deed",
    [
        lambda service, hahn: post(service, STOP, status=200),
        lambda service, hahn: post(service, f"/v1/experiments/{hahn.id}/upload", status=200),
        stop_at_the_panel,
        stop_and_start_again,
    ],
)
def test_an_interruption_is_raised_and_never_undone(client, service, hahn, awg, deed, stop_after_s):
    def acquire(playback):
        deed(service, hahn)
        if stop_after_s == 3:
            until(lambda: playback._loss)

    with pytest.raises(PlaybackInterrupted, match="somebody"), client.playing(hahn, stop_after_s=stop_after_s) as one:
        acquire(one)
    assert runs(awg) == 1 + (deed is stop_and_start_again)


def test_the_digitisers_own_error_does_not_hide_the_stop_that_caused_it(client, service, hahn, awg):
    def acquire(playback):
        post(service, STOP, status=200)
        until(lambda: playback._loss)
        raise TimeoutError("no trigger")

    with pytest.raises(PlaybackInterrupted) as raised, client.playing(hahn, stop_after_s=3) as playback:
        acquire(playback)
    assert isinstance(raised.value.__cause__, TimeoutError)


def test_a_renewal_that_arrives_after_its_block_starts_nothing_and_spares_the_next(client, hahn, awg, intercept):
    held, release, late = threading.Event(), threading.Event(), []

    def hold(send):
        if is_renewal(send):
            late.append(send.body)
            held.set()
            release.wait(60)
        return send()

    intercept(START, hold)
    with client.playing(hahn, stop_after_s=2):
        assert held.wait(60)
    address = f"{client._connection.url}{START}"
    with httpx.Client(trust_env=False) as network:
        assert network.send(httpx.Request("POST", address, content=late[0])).status_code == 409
        assert not awg.emitting
        with client.playing(hahn, stop_after_s=100):
            assert network.send(httpx.Request("POST", address, content=late[0])).status_code == 409
            assert client.awg().stops_in_s > 2
    release.set()
    until(lambda: "echodrive-renewal" not in [thread.name for thread in threading.enumerate()])


def test_one_lost_renewal_does_no_harm(client, hahn, awg, intercept):
    seen = []

    def lose_the_first(send):
        seen.append(is_renewal(send))
        return lose(send) if seen == [False, True] else send()

    intercept(START, lose_the_first)
    with client.playing(hahn, stop_after_s=3):
        until(lambda: len(seen) > 2)


def test_a_lease_that_runs_out_is_named_as_the_cause(client, hahn, awg, intercept):
    intercept(START, lambda send: lose(send) if is_renewal(send) else send())
    with pytest.raises(PlaybackInterrupted, match="raise stop_after_s"), client.playing(hahn, stop_after_s=0.2):
        until(lambda: not awg.emitting and time.sleep(0.3) is None)


def test_a_run_that_cannot_be_confirmed_does_not_pass(client, hahn, awg, intercept):
    intercept("/v1/awg", lose)
    with pytest.raises(PlaybackInterrupted, match="may have gone off"), client.playing(hahn):
        pass


@pytest.mark.parametrize("mishap", [httpx.ReadError("lost"), KeyboardInterrupt()])
def test_a_stop_is_sent_again_even_after_ctrl_c(client, hahn, awg, intercept, mishap):
    mishaps, interrupted = [mishap], False

    def stumble(send):
        if mishaps:
            raise mishaps.pop()
        return send()

    intercept(STOP, stumble)
    try:
        with client.playing(hahn):
            pass
    except KeyboardInterrupt:
        interrupted = True
    assert interrupted == isinstance(mishap, KeyboardInterrupt)


def test_a_stop_that_fails_is_raised_over_any_other_error_and_the_lease_ends_the_run(client, hahn, awg, intercept):
    intercept(STOP, lose)
    with pytest.raises(StopFailed, match="MAY STILL BE ON") as raised, client.playing(hahn, stop_after_s=0.5):
        raise ZeroDivisionError
    assert isinstance(raised.value.__context__, ZeroDivisionError)
    until(lambda: not awg.emitting)


@pytest.mark.long
def test_a_stop_that_the_instrument_does_not_confirm_is_raised(serve):
    service = serve({"awg": {"profile": {"timeout_s": 0.3}}})
    with echodrive_client.Client(str(service.base_url)) as client:
        experiment = client.experiment(SHORT, predict=False)
        with pytest.raises(StopFailed, match="echodrive off"), client.playing(experiment):
            emulator_of(service).inject("drop", repeat=True)
        emulator_of(service).clear_faults()
        until(lambda: not emulator_of(service).emitting)


def test_a_warning_of_the_start_that_is_made_an_error_still_stops(client, hahn, awg, intercept):
    intercept(START, lambda send: httpx.Response(200, json=send().json() | {"warnings": ["Mind the trigger."]}))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ServiceWarning)
        with pytest.raises(ServiceWarning, match="Mind"), client.playing(hahn):
            pytest.fail("the block ran")


@pytest.mark.parametrize("stop_after_s", [None, 0, -1, float("nan"), float("inf")])
def test_it_never_plays_without_a_lease(client, hahn, awg, stop_after_s):
    with pytest.raises((TypeError, ValueError)), client.playing(hahn, stop_after_s=stop_after_s):
        pytest.fail("the block ran")
    assert runs(awg) == 0


PROGRAM = """
import signal, sys
from echodrive_client import Client
signal.signal(signal.SIGINT, signal.default_int_handler)
with Client(sys.argv[1]).playing(sys.argv[2], stop_after_s=float(sys.argv[3])):
    print("playing", flush=True)
    input()
"""


@contextmanager
def player(service, hahn, stop_after_s):
    """A process that is within its block, until it is sent a line."""
    command = [sys.executable, "-c", PROGRAM, str(service.base_url), hahn.id, str(stop_after_s)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=Path(echodrive_client.__file__).parents[1], text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "playing\n", process.stderr.read()
            assert emulator_of(service).emitting
            yield process
        finally:
            process.kill()


def test_the_outputs_go_off_when_the_process_is_killed(service, hahn, awg):
    with player(service, hahn, 1.5) as process:
        process.kill()
        until(lambda: not awg.emitting)
    assert service.get("/v1/awg/log").json()["items"][0]["reason"] == "stop_after_s ran out"


@posix
@pytest.mark.long
def test_ctrl_c_stops_at_once(service, hahn, awg):
    with player(service, hahn, 1000) as process:
        process.send_signal(signal.SIGINT)
        process.wait(60)
        assert "KeyboardInterrupt" in process.stderr.read()


@posix
@pytest.mark.long
def test_a_process_that_wakes_after_its_lease_does_not_switch_on_again(service, hahn, awg):
    with player(service, hahn, 1.5) as process:
        process.send_signal(signal.SIGSTOP)
        until(lambda: not awg.emitting)
        process.send_signal(signal.SIGCONT)
        time.sleep(0.5)
        assert not awg.emitting
        assert "PlaybackInterrupted" in process.communicate("\n", 60)[1]
    assert runs(awg) == 1
