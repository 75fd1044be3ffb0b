"""Long delays and long trains beside the first release: python -m tests.benchmarks.pathways [--alone] [--steady]

Each figure is a whole request to a service in its own process. The first release takes some minutes in all, and
`--alone` leaves it out. It knows only the saturated state. `--steady` adds today's times in the steady state, which are
minutes for the donors. Today's propagators are forgotten before every request.
"""

import json
import sys
from contextlib import contextmanager

from tests.benchmarks.peer import RIGS, TODAY, best, first_release, prepared, request
from tests.benchmarks.timing import print_machine

ROWS = {(row["name"], row["rig"]): row["body"] for row in json.loads((RIGS / "requests.json").read_text("utf-8"))}
LONG_TAU, X_TRAIN, DONORS = ("slow-long-tau", "x-band"), ("slow-train", "x-band"), ("slow-train", "donors")
CASES = {"τ = 1 ms, X-band": LONG_TAU, "256 echoes, X-band": X_TRAIN, "32 echoes, Q-band": ("slow-train", "q-band")}
CASES |= {"50 echoes, donors": DONORS}
GROWTH = {
    "τ from 1 to 10 ms, X-band": (LONG_TAU, {"tau_s": 1e-3}, {"tau_s": 1e-2}),
    "256 to 2560 echoes, X-band": (X_TRAIN, {"echoes": 256}, {"echoes": 2560, "repetition_rate_hz": 2}),
    "50 to 500 echoes, donors": (DONORS, {"echoes": 50}, {"echoes": 500}),
}


def body(case, **changes):
    return ROWS[case] | {"sequence": ROWS[case]["sequence"] | {"initial_state": "saturated"} | changes}


def afresh(*arguments, **options):
    """Work: `request`, with the cache of propagators emptied before each run."""
    from pulses.solver.pathways.points import forget
    from tests.benchmarks.peer import request

    for post in request(*arguments, **options):

        def run(body, post=post):
            forget()
            return post(body)

        yield run


@contextmanager
def service(tree, case):
    """Gives a function from changes of the case's sequence to the best of some runs."""
    warm = body(case, **({"echoes": 24} if "echoes" in ROWS[case]["sequence"] else {"tau_s": 2e-5}))
    work = afresh if tree == TODAY else request
    with prepared(tree, work, "/v1/experiments", warm, RIGS / f"{case[1]}.toml", warm_with=warm) as run:

        def measured(**changes):
            runs = [run(body(case, **changes))]
            while len(runs) < 5 and sum(one.seconds for one in runs) < 3:
                runs.append(run(body(case, **changes)))
            return best(runs)

        yield measured


def described(run):
    prediction = run.result["prediction"]
    times = f"{run.seconds:8.3f} s, {run.cpu_seconds:8.3f} CPU s"
    return f"{times}, SNR {prediction['snr']:.5g}, {prediction['solver']['method']}"


def main():
    print_machine()
    for name, case in CASES.items():
        with service(TODAY, case) as measured:
            print(f"{name}\n  today         {described(new := measured())}", flush=True)
            if "--steady" in sys.argv:
                print(f"  today, steady {described(measured(initial_state='steady'))}", flush=True)
        if "--alone" not in sys.argv:
            with service(first_release(), case) as measured:
                old = measured()
            change = new.result["prediction"]["snr"] / old.result["prediction"]["snr"] - 1
            ratios = (
                f"{old.seconds / new.seconds:.0f} times faster, {old.cpu_seconds / new.cpu_seconds:.0f} in CPU time"
            )
            print(f"  first release {described(old)}\n  {ratios}; the SNR differs by {change:+.2%}", flush=True)
    for name, (case, *sizes) in GROWTH.items():
        runs = []
        for changes in sizes:  # a process for each, so that its peak memory is its own
            with service(TODAY, case) as measured:
                runs.append(measured(**changes))
        small, large = runs
        memory = f"{large.peak_bytes / small.peak_bytes:.2f} times the memory ({large.peak_bytes / 1e6:.0f} MB)"
        print(f"{name}\n  the larger    {described(large)}", flush=True)
        times = f"{large.seconds / small.seconds:.2f} times the time, {large.cpu_seconds / small.cpu_seconds:.2f}"
        print(f"  {times} in CPU time; {memory}")


if __name__ == "__main__":
    main()
