"""Time and memory of whole HTTP requests, beside the first release: python -m tests.benchmarks.trains

Each request runs in a fresh process, so that its peak memory is its own. The first release has only the saturated
state. It ends with an error if the default Hahn request has become slower than it was there.
"""

import sys
from contextlib import ExitStack
from statistics import median

from tests.benchmarks.peer import RIGS, TODAY, compare, first_release, measure, prepared, request
from tests.benchmarks.timing import print_machine
from tests.cases import BUMP, CASES, HAHN, SATURATED, TRAIN

ROUTE = "/v1/experiments"
HAHN_REQUESTS = 300


def one_coupling(echoes):
    body = CASES["cpmg-240"]["request"]
    return {**body, "sequence": {**body["sequence"], "echoes": echoes}}


def stepped(sequence, **more):
    return {"sequence": sequence, "solver": "stepping", **more}


DONOR_TRAIN = {"kind": "cpmg", "tau_s": 1e-4, "repetition_rate_hz": 0.2, "echoes": 12}
NV_TRAIN = {"kind": "cpmg", "tau_s": 2e-5, "repetition_rate_hz": 0.001, "echoes": 32}
STRONG_TRAIN = {**TRAIN, "echoes": 100}
MANY_NV = {"spins": {"count": 1e11}}
BESIDE_THE_FIRST_RELEASE = {  # body, rig, repeats
    "240 echoes, default rig": (stepped(TRAIN | SATURATED), None, 1),
    "1000 echoes, default rig": (stepped(TRAIN | SATURATED | {"echoes": 1000}), None, 1),
    "2400 echoes, one coupling": (one_coupling(2400) | {"solver": "stepping"}, None, 1),
    "100 echoes, strong coupling": (stepped(STRONG_TRAIN | SATURATED), "paper-strong-coupling", 2),
    "32 echoes, 10¹¹ NV centres": (stepped(NV_TRAIN | SATURATED, rig=MANY_NV), RIGS / "nv.toml", 2),
    "12 echoes, donors": (stepped(DONOR_TRAIN | SATURATED), RIGS / "donors.toml", 1),
}
AS_A_USER_ASKS = {
    "Hahn echo, default rig": ({"sequence": HAHN}, None, 20),
    "Hahn echo of 20 ms, default rig": ({"sequence": {**HAHN, "tau_s": 10e-3}}, None, 1),
    "240 echoes, default rig": ({"sequence": TRAIN}, None, 1),
    "1000 echoes, default rig": ({"sequence": {**TRAIN, "echoes": 1000}}, None, 1),
    "100 echoes, strong coupling": ({"sequence": STRONG_TRAIN}, "paper-strong-coupling", 2),
    "32 echoes, 10¹¹ NV centres": ({"sequence": NV_TRAIN, "rig": MANY_NV}, RIGS / "nv.toml", 2),
}


def default_hahn():
    """Prints the median times in both trees, and tells whether the default request's is no longer today."""

    def usual(number):
        return {"sequence": {"kind": "hahn", "tau_s": HAHN["tau_s"], **SATURATED}}

    def ever_new(number):  # no two have quite the same pulses, so that none finds its work done
        pulse = {**BUMP, "duration_s": BUMP["duration_s"] * (1 - 1e-13 * number)}
        return {"sequence": {**HAHN, **SATURATED, "excite": pulse, "refocus": pulse}}

    print("| Hahn request, saturated | First release | Today | Ratio |\n|---|---|---|---|")
    _hahn_ratio("With new pulses each time", ever_new)
    return _hahn_ratio("With the default pulses", usual) <= 1


def _hahn_ratio(name, body):
    with ExitStack() as stack:
        sides = [stack.enter_context(prepared(tree, request, ROUTE, body(0))) for tree in (first_release(), TODAY)]
        runs = [[run(body(number)) for run in sides] for number in range(HAHN_REQUESTS)]
    old, new = (median(run.seconds for run in side) for side in zip(*runs, strict=True))
    print(f"| {name} | {old * 1e3:.1f} ms | {new * 1e3:.1f} ms | {new / old:.2f} |", flush=True)
    return new / old


def cost(run):
    return f"{run.seconds:.3g} s | {run.peak_bytes / 1e6:.0f} MB"


def main():
    print_machine()
    kept_up = default_hahn()
    print("\n| Steady request | Solver | Time | Memory |\n|---|---|---|---|")
    for name, (body, rig, repeats) in AS_A_USER_ASKS.items():
        run = measure(request, ROUTE, body, rig, repeats=repeats)
        print(f"| {name} | {run.result['prediction']['solver']['method']} | {cost(run)} |", flush=True)
    print("\n| Saturated, stepped | First release | Memory | Today | Memory | Speed-up | Cores busy | Change of SNR |")
    print("|---|---|---|---|---|---|---|---|")
    for name, (body, rig, repeats) in BESIDE_THE_FIRST_RELEASE.items():
        old, new = compare(request, ROUTE, body, rig, repeats=repeats)
        gap = abs(new.result["prediction"]["snr"] / old.result["prediction"]["snr"] - 1)
        figures = f"{old.seconds / new.seconds:.1f} | {new.cpu_seconds / new.seconds:.1f} | {gap:.0e}"
        print(f"| {name} | {cost(old)} | {cost(new)} | {figures} |", flush=True)
    if not kept_up:
        sys.exit("The default Hahn request is slower than in the first release.")


if __name__ == "__main__":
    main()
