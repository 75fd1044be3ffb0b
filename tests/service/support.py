"""Ways to talk to a running service."""

import io
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

from pulses import preset
from service import create_app
from service.cli.background import serving
from tests.cases import HAHN


@contextmanager
def running(folder, changes=None, **options):
    """A real service on loopback. The client's `bench` is the service's own state."""
    app = create_app(preset("paper").merged(changes or {}), folder, **options)
    with serving(app) as client:
        client.bench = app.state.bench
        yield client


@contextmanager
def launched(folder, *arguments, **options):
    """`echodrive serve` in a process of its own, with its data and log in the folder. Gives it and its address.

    `options` are those of `Popen`.
    """
    command = [sys.executable, "-m", "service", "serve", "--port", "0", "--data-dir", "data", *arguments]
    with (
        (folder / "log.txt").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, **options) as process,
    ):
        try:
            while not (found := re.search(r"running on (https?://[\d.:]+)", text := (folder / "log.txt").read_text())):
                assert process.poll() is None, text
                time.sleep(0.05)
            yield process, found[1]
        finally:
            process.terminate()


def post(client, path, body=None, status=201, **options):
    response = client.post(path, json=body, **options)
    assert response.status_code == status, response.text
    return response.json()


def experiment(client, sequence=HAHN, **more):
    return post(client, "/v1/experiments", {"sequence": sequence, **more})


def waveform_of(client, key):
    """Its columns by name. JSON would take many times as long."""
    return np.load(io.BytesIO(client.get(f"/v1/experiments/{key}/waveform?format=npz").raise_for_status().content))


def until(ready, patience_s=60):
    """Waits for what another thread does."""
    deadline = time.monotonic() + patience_s
    while not ready():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.005)


def job_when(client, key, ready=lambda job: job["state"] not in ("queued", "running")):
    for _ in range(12_000):
        job = client.get(f"/v1/jobs/{key}").json()
        if ready(job):
            return job
        time.sleep(0.02)
    raise AssertionError(f"the job stayed at {job}")


def settled(client, key):
    """A tune-up, once it is no longer computing."""
    for _ in range(30_000):
        if (tuneup := client.get(f"/v1/tuneups/{key}").raise_for_status().json())["state"] != "computing":
            return tuneup
        time.sleep(0.02)
    raise AssertionError(f"the tune-up stayed at {tuneup}")


def play(client, body):
    post(client, f"/v1/experiments/{body['id']}/upload", status=200)
    post(client, "/v1/awg/start", status=200)
    return body


def acquired(client, **request):
    """The id of a dataset with a simulated record."""
    return post(client, "/v1/datasets", post(client, "/v1/simulator/acquire", request, 200))["id"]
