"""Sixteen clients on loopback: python -m tests.benchmarks.load [SECONDS]

For 45 s they predict, download and upload while a design runs. Meanwhile another process sends datasets of the largest
size, as CSV and as JSON, and a third times `stop`. Those two go on until one dataset of each kind has been stored and
deleted. Each client's waveforms have a level of their own, so a mix-up shows. It ends with an error after any 5xx or
mix-up, or if the 99th percentile of `stop` is over 200 ms, under the load or after it.
"""

import io
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count, cycle
from multiprocessing import get_context
from pathlib import Path

import httpx
import numpy as np
import psutil

from service.operations.datasets import MAX_DATASET_BYTES
from tests.benchmarks.large_files import send, write_csv, write_json
from tests.benchmarks.timing import print_machine
from tests.cases import HAHN, TRAIN
from tests.service.support import launched

CLIENTS = 16
STOP_WITHIN_MS = 200


def time_stops(address, pid, end_mark):
    """For each stop until the file `end_mark` exists: when it was sent, how long it took, and the service's memory."""
    service, rows = psutil.Process(pid), []
    with httpx.Client(base_url=address, trust_env=False, timeout=120) as client:
        while not end_mark.exists():
            sent, began = time.time(), time.perf_counter()
            client.post("/v1/awg/stop").raise_for_status()
            rows.append((sent, time.perf_counter() - began, service.memory_info().rss))
            time.sleep(0.1)
    return np.array(rows).T


def send_datasets(address, files, until):
    """Store and delete each file at least once, and go on until the time `until`."""
    with httpx.Client(base_url=address, trust_env=False, timeout=300) as client:
        for done, file in enumerate(cycle(files)):
            if done >= len(files) and time.time() > until:
                return
            began = time.perf_counter()
            while (stored := send(client.request, file)).status_code == 429:
                pass
            client.delete(f"/v1/datasets/{stored.raise_for_status().json()['id']}").raise_for_status()
            print(f"{file.name}, {file.stat().st_size / 1e6:.0f} MB: {time.perf_counter() - began:.0f} s", flush=True)


class Load:
    """The clients. Each method is one of them, and runs until `ended` is set."""

    def __init__(self, client):
        self.client, self.ended, self.statuses, self.mixed = client, threading.Event(), [], []

    def call(self, method, path, **options):
        response = self.client.request(method, path, **options)
        self.statuses.append(response.status_code)
        return response

    def experiment(self, number):
        for turn in count(1):
            if self.ended.is_set():
                return
            code = 1000 + 400 * number + turn % 400
            excite = {"shape": "drive", "duration_s": 1e-6, "i_volts": [code * 0.5 / 8191]}
            sequence = {**({**TRAIN, "echoes": 8} if turn % 8 == 0 else HAHN), "excite": excite}
            made = self.call("POST", "/v1/experiments", json={"sequence": sequence})
            if made.status_code != 201:
                continue
            path = f"/v1/experiments/{made.json()['id']}"
            played = np.load(io.BytesIO(self.call("GET", f"{path}/waveform?format=npz").content))["i_volts"][1]
            upload = self.call("POST", f"{path}/upload") if turn % 3 == 0 else None
            wrong = upload is not None and upload.is_success and upload.json()["experiment_id"] != made.json()["id"]
            if wrong or round(played / 0.5 * 8191) != code:
                self.mixed.append(path)

    def design(self):
        for seed in count():
            job = self.call("POST", "/v1/designs", json={"goal": "echo", "seed": seed}).raise_for_status().json()
            while job["state"] in ("queued", "running"):
                if self.ended.wait(0.5):
                    self.call("DELETE", f"/v1/jobs/{job['id']}")
                    return
                job = self.call("GET", f"/v1/jobs/{job['id']}").json()


def run_load(folder, seconds):
    """Gives the `Load`, the time at which it ended, and what `time_stops` gave."""
    largest, end_mark = MAX_DATASET_BYTES - 1000, folder / "ended"  # the form around a file counts too
    files = write_csv(folder / "record.csv", largest), write_json(folder / "record.json", largest)
    with (
        launched(folder) as (process, address),
        httpx.Client(base_url=address, trust_env=False, timeout=300) as client,
        ProcessPoolExecutor(2, get_context("spawn")) as apart,
        ThreadPoolExecutor(CLIENTS + 1) as pool,
    ):
        list(apart.map(time.sleep, [1, 1]))  # both processes start before the load does
        load, until = Load(client), time.time() + seconds
        stops = apart.submit(time_stops, address, process.pid, end_mark)
        datasets = apart.submit(send_datasets, address, files, until)
        clients = [pool.submit(load.design), *(pool.submit(load.experiment, number) for number in range(CLIENTS))]
        try:
            time.sleep(seconds)
            load.ended.set()
            for task in (*clients, datasets):
                task.result()
        finally:
            load.ended.set()
            end_mark.touch()
        return load, until, stops.result()


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        load, until, (sent, times_s, memory_bytes) = run_load(Path(name), float(sys.argv[1]) if sys.argv[1:] else 45)
    print(f"Answers: {dict(sorted(Counter(load.statuses).items()))}; mixed-up waveforms: {len(load.mixed)}")
    failed = load.mixed or max(load.statuses) >= 500
    for when, part_s in (("under the load", times_s[sent <= until]), ("after it", times_s[sent > until])):
        if len(part_s):
            median, most, worst = np.percentile(part_s, [50, 99, 100]) * 1e3
            print(
                f"{len(part_s)} stops {when}: median {median:.0f} ms, 99 % within {most:.0f} ms, longest {worst:.0f} ms"
            )
            failed = failed or most > STOP_WITHIN_MS
    quarters = ", ".join(f"{np.median(part) / 1e6:.0f} MB" for part in np.array_split(memory_bytes, 4))
    print(f"Memory by quarter of the run: {quarters}; at most {memory_bytes.max() / 1e6:.0f} MB")
    if failed:
        sys.exit("The service failed under load.")
