"""Work is bounded, and ends when nobody waits for it."""

import gc
import json
import os
import signal
import socket
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import psutil
import pytest

import service.operations.experiments
import service.operations.maps
import service.routes.experiments
from pulses.memory import reserved
from pulses.studies import SweepPlan
from service.operations.jobs import MAX_JOBS
from service.routes.guards import supervision
from service.routes.guards.admission import MAX_RUNNING
from tests.benchmarks.large_files import send, write_csv
from tests.cases import BUMP, HAHN
from tests.service.support import experiment, job_when, launched, post, running, until

ASYNC = {"headers": {"Prefer": "respond-async"}}
SWEEP = {"sequence": HAHN, "axes": [{"fields": "sequence.repetition_rate_hz", "values": [1, 10]}]}
MAP = {"pulse": {**BUMP, "angle_deg": 90}}


@contextmanager
def sent(client, method, path, body=None, missing_bytes=0):
    """A request whose client goes away on leaving. Gives the connection."""
    data = b"" if body is None else json.dumps(body).encode()
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    with socket.create_connection((client.base_url.host, client.base_url.port)) as connection:
        connection.sendall(f"{head}Content-Length: {len(data) + missing_bytes}\r\n\r\n".encode() + data)
        connection.settimeout(60)
        yield connection


class Endless:
    """Stands in for a computation, and runs until its `progress` raises."""

    def __init__(self):
        self.begun, self.ended = [], []

    def __call__(self, *arguments, progress=None, **_):
        self.begun.append(None)
        try:
            for _ in range(6000):
                (progress or arguments[-1])(0.0)
                time.sleep(0.01)
        finally:
            self.ended.append(None)


@pytest.mark.parametrize(
    ("owner", "name", "method", "path", "body"),
    [
        (service.operations.experiments, "predict", "POST", "/v1/experiments", {"sequence": HAHN}),
        (service.operations.experiments, "compile_shot", "POST", "/v1/previews", {"sequence": HAHN}),
        (service.operations.maps, "pulse_map", "POST", "/v1/maps", MAP),
        (service.routes.experiments, "dynamics", "GET", "/v1/experiments/{id}/dynamics", None),
    ],
    ids=["experiment", "preview", "map", "dynamics"],
)
def test_a_request_ends_when_its_client_goes(shared, monkeypatch, caplog, owner, name, method, path, body):
    path, endless = path.format(id=experiment(shared)["id"]), Endless()
    monkeypatch.setattr(owner, name, endless)
    with sent(shared, method, path, body):
        until(lambda: endless.begun)
        assert shared.get("/v1/jobs").is_success  # another client's coming and going does not end it
        assert not endless.ended
    until(lambda: endless.ended, 20)
    assert "ERROR" not in caplog.text


@pytest.mark.long
def test_four_sweeps_leave_room_for_jobs_and_the_instrument_and_lock_nobody_out_once_abandoned(client, monkeypatch):
    endless = Endless()
    monkeypatch.setattr(SweepPlan, "run", endless)
    with ExitStack() as clients:
        for _ in range(MAX_RUNNING):
            clients.enter_context(sent(client, "POST", "/v1/sweeps", SWEEP))
        until(lambda: len(endless.begun) == MAX_RUNNING)
        refused = client.post("/v1/experiments", json={"sequence": HAHN})
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        post(client, "/v1/awg/stop", status=200)
        job = post(client, "/v1/experiments", {"sequence": HAHN}, 202, **ASYNC)
        assert job_when(client, job["id"])["state"] == "done"
    until(lambda: len(endless.ended) == MAX_RUNNING, 20)
    assert experiment(client)["id"]


def test_a_client_that_falls_silent_loses_its_place_and_its_memory(shared, monkeypatch):
    sequence = {**HAHN, "kind": "recovery", "wait_s": 0.5, "repetition_rate_hz": 0.01}
    key = experiment(shared, sequence, rig={"spins": {"coupling_spread": 0}})["id"]
    monkeypatch.setattr(supervision, "SILENCE_S", 0.3)
    for path in ("/v1/datasets", "/v1/experiments"):
        with sent(shared, "POST", path, {}, missing_bytes=1) as connection:
            assert connection.recv(100).startswith(b"HTTP/1.1 408")
    with sent(shared, "GET", f"/v1/experiments/{key}/waveform") as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 200")
        until(lambda: shared.bench.budget.held_bytes == 0)
        assert not connection.makefile("rb").read().endswith(b"0\r\n\r\n")  # it must not pass for complete


def test_the_job_queue_takes_exactly_its_limit(client, monkeypatch):
    monkeypatch.setattr(SweepPlan, "run", Endless())
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda _: client.post("/v1/sweeps", json=SWEEP, **ASYNC), range(MAX_JOBS + 3))
        assert sorted(answer.status_code for answer in answers) == [202] * MAX_JOBS + [429] * 3


def test_requests_and_jobs_share_one_budget(tmp_path, monkeypatch):
    holding, release, run = threading.Event(), threading.Event(), SweepPlan.run

    def hungry(plan, progress):
        with reserved(int(plan.axes[0].values[0] * 1e6), "axes", "use fewer values"):
            holding.set()
            release.wait(60)
        return run(plan, progress)

    def taking(megabytes):
        return {"sequence": HAHN, "axes": [{"fields": "rig.spins.count", "values": [megabytes]}]}

    monkeypatch.setattr(SweepPlan, "run", hungry)
    with running(tmp_path, memory_bytes=500_000_000) as client, ThreadPoolExecutor(1) as pool:
        never = post(client, "/v1/sweeps", taking(600), 422)
        assert (never["field"], never["limit"], "use fewer values" in never["detail"]) == ("axes", 500_000_000, True)
        first = pool.submit(post, client, "/v1/sweeps", taking(300), 200)
        assert holding.wait(60)
        job = post(client, "/v1/sweeps", taking(300), 202, **ASYNC)
        assert "run it as a job" in post(client, "/v1/sweeps", taking(300), 429)["detail"]
        release.set()
        assert job_when(client, job["id"])["result"]["snr"] == first.result()["snr"]
        until(lambda: client.bench.budget.held_bytes == 0)


def test_the_services_own_large_things_are_within_the_budget(tmp_path):
    record = {"time_s": list(range(50_000)), "i": [0] * 50_000, "q": [1] * 50_000}
    table = {"shape": "drive", "duration_s": 1e-6, "i_volts": [0.0] * 50_000}
    points = {"fields": "sequence.repetition_rate_hz", "values": list(range(1, 1001))}
    with running(tmp_path) as client:
        dataset = post(client, "/v1/datasets", record)["id"]
    with running(tmp_path, memory_bytes=1_000_000) as client:
        refusals = [
            post(client, "/v1/datasets", record, 422),
            post(client, "/v1/experiments", {"sequence": {**HAHN, "excite": table}}, 422),
            post(client, "/v1/sweeps", {"sequence": HAHN, "axes": [points]}, 422),
            post(client, "/v1/maps", MAP, 422),
            client.get(f"/v1/datasets/{dataset}/data").json(),
        ]
        assert [found["field"] for found in refusals] == ["body", "body", "axes", "offsets_hz", "dataset_id"]
        assert {found["limit"] for found in refusals} == {1_000_000}
        assert client.get(f"/v1/datasets/{dataset}/files/0").json() == record  # it is streamed, and needs none


def test_a_shot_that_cannot_fit_is_refused_before_its_memory_is_taken(shared, monkeypatch):
    monkeypatch.setattr(shared.bench.budget, "limit_bytes", 1_000_000_000)
    tracemalloc.start()
    request = {"sequence": {**HAHN, "tau_s": 0.3, "repetition_rate_hz": 1}, "solver": "stepping"}
    found = post(shared, "/v1/experiments", request, 422)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found["field"], found["limit"], "--memory-gb" in found["detail"]) == ("sequence", 1e9, True)
    assert peak_bytes < 50e6


def test_running_out_of_memory_is_a_refusal_with_its_cause(shared, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(service.operations.experiments, "predict", exhausted)
    job = job_when(shared, post(shared, "/v1/experiments", {"sequence": HAHN}, 202, **ASYNC)["id"])
    assert "ran out of memory" in job["error"]["detail"]
    assert post(shared, "/v1/experiments", {"sequence": HAHN}, 422)["detail"] == job["error"]["detail"]


def test_the_waveform_of_a_long_wait_is_refused_for_the_export_with_loops(shared):
    sequence = {**HAHN, "kind": "recovery", "wait_s": 30, "repetition_rate_hz": 0.01}
    path = f"/v1/experiments/{experiment(shared, sequence, rig={'spins': {'coupling_spread': 0}})['id']}"
    with shared.stream("GET", f"{path}/waveform?format=npz") as response:
        assert response.status_code == 422
        assert "/export" in json.loads(response.read())["detail"]
    assert len(shared.get(f"{path}/export").raise_for_status().content) < 20e6


def test_a_collection_of_garbage_passes_over_the_libraries_while_the_service_runs(client):
    assert not any(found is vars(json) for found in gc.get_objects())


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
def test_the_command_sets_the_budget_and_ctrl_c_during_a_large_upload_ends_it_quietly(tmp_path):
    table = write_csv(tmp_path / "a.csv", 30_000_000)
    with (
        launched(tmp_path, "--memory-gb", "0.3", start_new_session=True) as (process, address),
        httpx.Client(base_url=address, trust_env=False, timeout=120) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        assert post(client, "/v1/datasets", None, 422, files={"files": ("a.csv", b"1,2\n" * 4_000_000)})["limit"] == 3e8
        answer, server = pool.submit(send, client.request, table), psutil.Process(process.pid)
        until(lambda: any(child.memory_info().rss > 60e6 for child in server.children()))
        children = server.children()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
        process.wait(60)
        assert answer.exception() or answer.result().status_code in (201, 409)
    assert not psutil.wait_procs(children, 20)[1]
    assert "Traceback" not in (tmp_path / "log.txt").read_text()
