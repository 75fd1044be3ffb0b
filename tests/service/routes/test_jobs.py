"""Predictions as jobs, and the service while it computes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import service.operations.experiments
from tests.cases import HAHN, TRAIN
from tests.service.support import experiment, job_when, post, running

ASYNC = {"headers": {"Prefer": "respond-async"}}
LONG = {"sequence": {**TRAIN, "echoes": 2000}, "solver": "stepping"}


def submit(client, body):
    return post(client, "/v1/experiments", body, 202, **ASYNC)["id"]


def test_a_job_ends_with_the_experiment(shared):
    job = job_when(shared, submit(shared, {"sequence": HAHN}))
    assert (job["state"], job["progress"]["fraction"], job["error"]) == ("done", 1, None)
    assert shared.get(f"/v1/experiments/{job['result']['id']}").json() == job["result"]
    assert shared.delete(f"/v1/jobs/{job['id']}").json() == job


def test_bad_input_is_refused_before_it_becomes_a_job(shared):
    post(shared, "/v1/experiments", {"sequence": {**HAHN, "tau_s": 1e-6}}, 422, **ASYNC)


def test_a_job_that_fails_says_why(shared):
    job = job_when(shared, submit(shared, {"sequence": {**HAHN, "tau_s": 0.45}, "solver": "stepping"}))
    assert (job["state"], job["error"]["status"]) == ("failed", 422)
    assert "limit" in job["error"]["detail"]


@pytest.mark.long
def test_running_and_queued_jobs_can_be_cancelled(client):
    keys = [submit(client, LONG) for _ in range(3)]
    job_when(client, keys[0], lambda job: job["progress"]["fraction"] > 0)
    assert client.delete(f"/v1/jobs/{keys[2]}").json()["state"] == "cancelled"
    for key in keys[:2]:
        client.delete(f"/v1/jobs/{key}")
    assert [job_when(client, key)["state"] for key in keys] == ["cancelled"] * 3


def test_jobs_cut_off_by_a_restart_show_as_failed(tmp_path):
    with running(tmp_path) as client:
        keys = [submit(client, LONG) for _ in range(3)]
    with running(tmp_path) as client:
        jobs = [client.get(f"/v1/jobs/{key}").json() for key in keys]
    assert all(job["state"] == "failed" and "stopped before" in job["error"]["detail"] for job in jobs)


@pytest.mark.parametrize(("method", "path"), [("GET", "/health"), ("POST", "/v1/awg/stop")])
def test_the_service_answers_in_the_middle_of_a_prediction(client, monkeypatch, method, path):
    entered, release, predict = threading.Event(), threading.Event(), service.operations.experiments.predict

    def held(*arguments, **options):
        entered.set()
        release.wait(60)
        return predict(*arguments, **options)

    monkeypatch.setattr(service.operations.experiments, "predict", held)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(experiment, client)
        assert entered.wait(60)
        assert client.request(method, path).status_code == 200
        assert not slow.done()
        release.set()
        assert slow.result()["prediction"]["snr"] > 5
