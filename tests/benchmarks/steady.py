"""What the steady state costs beside the saturated one: python -m tests.benchmarks.steady

The times are CPU seconds of `predict` over all threads. The two states take turns, so that a busy machine slows both.
"""

import time
from itertools import product

from pulses import predict
from tests.benchmarks.timing import print_machine
from tests.cases import HAHN, SATURATED, STEADY_CASES, make_shot

REPEATS = 15
SHOTS = {
    "Hahn echo, default rig": (HAHN, {}),
    **{name: (case["request"]["sequence"], case["request"]["rig"]) for name, case in STEADY_CASES.items()},
}


def cpu_time(shot, method):
    start = time.process_time()
    predict(shot, method=method)
    return time.process_time() - start


def main():
    print_machine()
    print("| Shot | Solver | Saturated | Steady | Ratio |\n|---|---|---|---|---|")
    for (name, (sequence, rig)), method in product(SHOTS.items(), ("stepping", "auto")):
        shots = make_shot(sequence | SATURATED, rig), make_shot(sequence, rig)
        times = ([cpu_time(shot, method) for shot in shots] for _ in range(REPEATS))
        saturated, steady = map(min, zip(*times, strict=True))
        print(f"| {name} | {method} | {saturated * 1e3:.1f} ms | {steady * 1e3:.1f} ms | {steady / saturated:.1f} |")


if __name__ == "__main__":
    main()
