"""Large requests to a service under a cap of 2 GB, on Linux: python -m tests.benchmarks.memory

The cap is that of `ulimit -v`. It ends with an error unless each request is served or is refused within 2 s, the
service still predicts an echo after each, and no request ran into the cap itself.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
import psutil

from service.operations.datasets import MAX_DATASET_BYTES
from tests.benchmarks.large_files import send, write_csv, write_json
from tests.benchmarks.timing import print_machine
from tests.cases import BUMP, HAHN
from tests.service.support import experiment, launched

CAP_BYTES = 2_000_000_000
REFUSED_WITHIN_S = 2.0

STEPPED = {"solver": "stepping"}  # the pathways would serve these long delays in little memory
LONG_DELAY = {**HAHN, "tau_s": 0.4, "repetition_rate_hz": 1}
LONG_WAIT = {**HAHN, "kind": "recovery", "wait_s": 30, "repetition_rate_hz": 0.01}
MANY_PULSES = {
    "kind": "custom",
    "repetition_rate_hz": 1,
    "pulses": [
        {"start_s": k * 8e-4, "pulse": {**BUMP, "angle_deg": 90 + k / 1000, "duration_s": 7e-4}} for k in range(1000)
    ],
}


def cases(client, folder):
    """Each is a name, and the requests to make at the same time."""

    def predicting(sequence, **options):
        return partial(client.post, "/v1/experiments", json={"sequence": sequence} | STEPPED, **options)

    def abandoned_sweep():
        axes = [{"fields": "sequence.repetition_rate_hz", "values": list(range(1, 1001))}]
        with suppress(httpx.ReadTimeout):
            sweep = {"sequence": LONG_DELAY | {"tau_s": 2e-3}, "axes": axes}
            client.post("/v1/sweeps", json=sweep | STEPPED, timeout=1)
            sys.exit("A sweep was answered before it could be abandoned.")

    yield "tau_s 0.4", [predicting(LONG_DELAY)]
    within_the_solvers_limits = predicting(LONG_DELAY | {"tau_s": 0.3})
    yield "tau_s 0.3", [within_the_solvers_limits]
    yield "tau_s 0.3, four at once", [within_the_solvers_limits] * 4
    yield "1000 different pulses", [predicting(MANY_PULSES)]
    key = experiment(client, LONG_WAIT)["id"]
    yield "/waveform with a wait of 30 s", [partial(client.get, f"/v1/experiments/{key}/waveform")]
    yield "/export with a wait of 30 s", [partial(client.get, f"/v1/experiments/{key}/export")]
    with ThreadPoolExecutor(4) as pool:
        for sweep in [pool.submit(abandoned_sweep) for _ in range(4)]:
            sweep.result()
    yield "An echo after four abandoned sweeps", [predicting(HAHN)]
    yield "JSON dataset of 231 MB", [partial(send, client.request, write_json(folder / "a.json", 231_000_000))]
    yield "CSV dataset of 240 MB", [partial(send, client.request, write_csv(folder / "a.csv", 240_000_000))]
    yield "CSV dataset of 256 MB", [partial(send, client.request, write_csv(folder / "a.csv", MAX_DATASET_BYTES - 999))]


def timed(request):
    began = time.perf_counter()
    return request(), time.perf_counter() - began


def resident_bytes(process):
    """Of the service and the processes that it has started."""
    with suppress(psutil.Error):
        return sum(one.memory_info().rss for one in [process, *process.children(recursive=True)])
    return 0


def run_cases(folder):
    """Prints a row for each case, and gives the names of those that failed."""
    capped = partial(resource.setrlimit, resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    with (
        launched(folder, preexec_fn=capped) as (process, address),
        httpx.Client(base_url=address, trust_env=False, timeout=300) as client,
        ThreadPoolExecutor(4) as pool,
    ):
        print("| Request | Status | Time | Peak memory | Refusal |\n|---|---|---|---|---|")
        for name, requests in cases(client, folder):
            running, peak = [pool.submit(timed, request) for request in requests], 0
            while True:
                peak = max(peak, resident_bytes(psutil.Process(process.pid)))
                if not wait(running, 0.02).not_done:
                    break
            answers = [one.result() for one in running]
            shown = ", ".join(str(answer.status_code) for answer, _ in answers)
            times = ", ".join(f"{time_s:.2f}" for _, time_s in answers)
            refusals = [(answer, time_s) for answer, time_s in answers if not answer.is_success]
            reason = refusals[0][0].json()["detail"] if refusals else ""
            print(f"| {name} | {shown} | {times} s | {peak / 1e6:.0f} MB | {reason} |", flush=True)
            if peak > CAP_BYTES or not all(is_sound(*refusal) for refusal in refusals):
                yield name
            experiment(client)


def is_sound(refusal, time_s):
    """A refusal for memory names its `limit`. One that comes from running into the cap has none."""
    foreseen = refusal.status_code == 429 or (refusal.status_code == 422 and "limit" in refusal.json())
    return foreseen and time_s <= REFUSED_WITHIN_S


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        if failed := list(run_cases(Path(name))):
            sys.exit(f"Neither served nor refused in good time: {'; '.join(failed)}.")
