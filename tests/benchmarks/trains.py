"""Time and memory of whole HTTP requests as trains grow: python -m tests.benchmarks.trains

Each request runs in a fresh process, so that its peak memory is its own. The peer is the same solver with
nested grids switched off, where that ends within minutes.
"""

import multiprocessing
import tempfile
import threading
import time
from pathlib import Path

import psutil

from pulses.prediction.prediction import solve_shot
from pulses.solver.system.ensemble import Ensemble
from tests.benchmarks.timing import best_time, print_machine
from tests.cases import CASES, HAHN, SATURATED, TRAIN, make_shot
from tests.service.support import post, running


def cpmg(echoes):
    request = CASES["cpmg-240"]["request"]
    return {**request, "sequence": {**request["sequence"], "echoes": echoes}}


REQUESTS = {
    "Hahn, default rig": ({"sequence": HAHN}, 20, False),
    "24 echoes": (cpmg(24), 5, True),
    "240 echoes (cpmg-240)": (cpmg(240), 3, True),
    "2400 echoes": (cpmg(2400), 1, False),
    "240 echoes, default rig": ({"sequence": TRAIN}, 1, False),
    "the same, saturated": ({"sequence": {**TRAIN, **SATURATED}}, 1, False),
    "1000 echoes, saturated": ({"sequence": {**TRAIN, **SATURATED, "echoes": 1000}}, 1, False),
    "20 ms Hahn, default rig": ({"sequence": {**HAHN, "tau_s": 10e-3}}, 1, False),
}


def measure(request, repeats, with_peer):
    peak, done, process = [0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.01):
            peak[0] = max(peak[0], process.memory_info().rss)

    with tempfile.TemporaryDirectory() as folder, running(Path(folder)) as client:
        threading.Thread(target=watch).start()
        seconds, body = best_time(lambda: post(client, "/v1/experiments", request), repeats)
        done.set()
    line = f"{seconds:9.3f} s{peak[0] / 1e6:6.0f} MB{body['prediction']['solver']['packets']:10}"
    if with_peer:
        shot = make_shot(request["sequence"], request["rig"])
        start = time.perf_counter()
        solve_shot(shot, Ensemble.of(shot.rig, 10), relaxation=True, method="direct")
        line += f"{(time.perf_counter() - start) / seconds:10.1f}"
    return line


def main():
    print_machine()
    print(f"{'request':26}{'time':>11}{'memory':>9}{'packets':>10}{'direct/it':>10}")
    for name, arguments in REQUESTS.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(f"{name:26}{pool.apply(measure, arguments)}", flush=True)


if __name__ == "__main__":
    main()
