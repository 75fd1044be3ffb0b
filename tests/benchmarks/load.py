"""Sixteen clients on loopback for 45 seconds: python -m tests.benchmarks.load [SECONDS]

They predict, download and upload while a design runs and datasets of the largest size arrive, and another client times
`stop`. Each client's waveforms have a level of their own, so a mix-up shows. It ends with an error after any 5xx or
mix-up, if no dataset was stored, or if the 99th percentile of `stop` is over 200 ms.
"""

import io
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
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


def run_load(seconds):
    statuses, mixed, latencies, memory, datasets, lock = Counter(), [], [], [], [], threading.Lock()
    with tempfile.TemporaryDirectory() as folder, launched(Path(folder)) as (process, address):
        largest = MAX_DATASET_BYTES - 1000  # the form around the file counts too
        files = write_csv(Path(folder, "a.csv"), largest), write_json(Path(folder, "a.json"), largest - 2_000_000)
        deadline = time.monotonic() + seconds

        def until_the_end(step, pause_s=0.0):
            def call(method, path, **options):
                response = client.request(method, path, **options)
                with lock:
                    statuses[response.status_code] += 1
                return response

            with httpx.Client(base_url=address, trust_env=False, timeout=120) as client:
                count = 0
                while time.monotonic() < deadline:
                    step(call, count := count + 1)
                    time.sleep(pause_s)

        def work(number):
            def step(call, count):
                code = 1000 + 400 * number + count % 400
                excite = {"shape": "drive", "duration_s": 1e-6, "i_volts": [code * 0.5 / 8191]}
                sequence = {**({**TRAIN, "echoes": 8} if count % 8 == 0 else HAHN), "excite": excite}
                made = call("POST", "/v1/experiments", json={"sequence": sequence})
                if made.status_code != 201:
                    return
                path = f"/v1/experiments/{made.json()['id']}"
                played = np.load(io.BytesIO(call("GET", f"{path}/waveform?format=npz").content))["i_volts"][1]
                upload = call("POST", f"{path}/upload") if count % 3 == 0 else None
                wrong = upload is not None and upload.is_success and upload.json()["experiment_id"] != made.json()["id"]
                if wrong or round(played / 0.5 * 8191) != code:
                    mixed.append(path)

            return step

        jobs = []

        def design(call, count):
            if not jobs or call("GET", f"/v1/jobs/{jobs[-1]}").json()["state"] not in ("queued", "running"):
                started = call("POST", "/v1/designs", json={"goal": "echo", "seed": count})
                jobs.extend([started.json()["id"]] if started.is_success else [])

        def measure(call, _):
            file, began = files[len(datasets) % 2], time.perf_counter()
            if (stored := send(call, file)).is_success:
                datasets.append(
                    f"{file.stat().st_size / 1e6:.0f} MB of {file.suffix} in {time.perf_counter() - began:.0f} s"
                )
                call("DELETE", f"/v1/datasets/{stored.json()['id']}")

        def stop(call, _):
            began = time.perf_counter()
            call("POST", "/v1/awg/stop").raise_for_status()
            latencies.append(time.perf_counter() - began)
            memory.append(psutil.Process(process.pid).memory_info().rss / 1e6)

        with ThreadPoolExecutor(CLIENTS + 3) as pool:
            tasks = [pool.submit(until_the_end, work(number)) for number in range(CLIENTS)]
            tasks += [pool.submit(until_the_end, design, 0.5), pool.submit(until_the_end, stop, 0.1)]
            tasks.append(pool.submit(until_the_end, measure))
            for task in tasks:
                task.result()
    return statuses, mixed, np.array(latencies), memory, datasets


if __name__ == "__main__":
    print_machine()
    statuses, mixed, latencies, memory, datasets = run_load(float(sys.argv[1]) if sys.argv[1:] else 45)
    print(f"Answers: {dict(sorted(statuses.items()))}; mixed-up waveforms: {len(mixed)}")
    median, most, worst = np.percentile(latencies, [50, 99, 100]) * 1e3
    print(f"{len(latencies)} stops: median {median:.0f} ms, 99 % within {most:.0f} ms, longest {worst:.0f} ms")
    print("Memory by quarter of the run:", ", ".join(f"{np.median(part):.0f} MB" for part in np.array_split(memory, 4)))
    print("Datasets stored and deleted:", ", ".join(datasets))
    if mixed or max(statuses) >= 500 or not datasets or most > STOP_WITHIN_MS:
        sys.exit("The service failed under load.")
