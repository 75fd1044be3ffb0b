"""Following jobs, here with work that the test controls."""

import pickle
import threading

import httpx
import pytest

from echodrive_client import JobFailed, Unreachable
from pulses import InputError
from service.operations.jobs import JobProgress
from tests.client.support import connect
from tests.service.support import job_when


def submit(service, work):
    return service.bench.jobs.submit("sweep", lambda: None, work).id


def until_cancelled(control):
    control.cancel.wait(60)
    control.end_if_cancelled()


def test_progress_is_printed_without_repeats_and_the_result_is_returned(service, intercept, capsys):
    seen = threading.Semaphore(0)

    def work(control):
        control.checkpoint(0.5)
        for _ in range(3):
            seen.acquire(timeout=60)
        return JobProgress(fraction=0.25)

    def count(send):
        answer = send()
        if answer.json()["progress"]["fraction"] == 0.5:
            seen.release()
        return answer

    key = submit(service, work)
    intercept(key, count)
    assert connect(service, progress=True).wait(key)["fraction"] == 0.25
    lines = capsys.readouterr().err.splitlines()
    assert (lines.count("[ 50%] The sweep is running."), lines[-1]) == (1, "[100%] The sweep is done.")


def test_ctrl_c_cancels_the_job(service):
    def press(progress):
        raise KeyboardInterrupt

    key = submit(service, until_cancelled)
    with pytest.raises(KeyboardInterrupt):
        connect(service, progress=press).wait(key)
    assert job_when(service, key)["state"] == "cancelled"


def test_a_broken_connection_leaves_the_job_to_be_taken_up_again(client, service, intercept):
    key, mishaps = submit(service, until_cancelled), [httpx.ReadError("lost")]

    def stumble(send):
        if mishaps:
            raise mishaps.pop()
        return send()

    intercept(key, stumble)
    with pytest.raises(Unreachable, match=f"client.wait\\('{key}'\\)"):
        client.wait(key)
    assert client.call("GET", f"/v1/jobs/{key}")["state"] in ("queued", "running")
    client.call("DELETE", f"/v1/jobs/{key}")
    with pytest.raises(JobFailed, match="was cancelled"):
        client.wait(key)


def test_a_failed_job_raises_its_problem_with_what_it_had_found(client, service):
    def work(control):
        control.partial = JobProgress(fraction=0.25)
        raise InputError("min_snr", "it is out of reach", value=9, limit=7)

    with pytest.raises(JobFailed, match="out of reach") as raised:
        client.wait(submit(service, work))
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.field, error.value, error.limit, error.job.result["fraction"]) == ("min_snr", 9, 7, 0.25)
