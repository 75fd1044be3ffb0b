"""Tune-ups on seeded true rigs: python -m tests.benchmarks.tuneup [GROUP[=COUNT] ...] [--processes N] [--file FILE]

A group is a preset, or the default rig with one of these: `line` and `compression` are truths that the model lacks,
and `photons` has a `max_photons`. With no group, all run: 50 rigs round the default and 10 of each other group.
A tune-up has 1200 s of spectrometer time. On the other presets, one that wants more is begun again with more. The faint
`donors` get 1e6 s and one attempt. There and on `paper-strong-coupling`, the goal gives each design 100 s.
The planner's service sees only records, and the true rig lives in a second service. Each case is added to the file as
it ends, and a case that is there already is not run again. `--processes 0` only prints the tables of the file.
"""

import argparse
import json
import math
import os
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from pulses import PRESETS, compile_shot, preset
from pulses.tuneup import USUAL_TIME_S
from service import awg_grid, create_app
from service.cli.background import serving
from service.cli.tuneup_demo import simulated_tuneup
from service.operations.experiments import waveform_summary
from service.rig.awg import suggestion_for
from service.rig.sources import true_rig
from tests.benchmarks.timing import print_machine
from tests.pulses.tuneup.truths import score, true_changes, values_of

DEFAULT, FLAWS = "paper", ("line", "compression")
COUNTS = dict.fromkeys((*PRESETS, *FLAWS, "photons"), 10) | {DEFAULT: 50}
GOOD_ENOUGH, MOST_EXPERIMENTS = 0.98, 40
MOST_ATTEMPTS, LONGER = 3, 10
FIRST_TIME_S = {"donors": 1e6}
SLOW_DESIGNS, DESIGN_BUDGET_S = ("donors", "paper-strong-coupling"), 100.0


def stated_rig(group):
    rig = preset(group if group in PRESETS else DEFAULT)
    if group != "photons":
        return rig
    first_echo = compile_shot(rig, suggestion_for(rig).sequence, awg_grid(rig))
    return rig.merged({"resonator": {"max_photons": waveform_summary(first_echo).peak_photons}})


def goal_of(group, rig):
    """None lets the tune-up choose. Where designs take minutes, it is the stated rig's rate with a shorter budget."""
    if group not in SLOW_DESIGNS:
        return None
    return {"repetition_rate_hz": suggestion_for(rig).sequence.repetition_rate_hz, "time_budget_s": DESIGN_BUDGET_S}


def time_wanted_s(tuneup):
    """The spectrometer time with which a user would begin again, or None if time was not the trouble."""
    if tuneup.result and tuneup.result.fell_short and "spectrometer_time_s" in " ".join(tuneup.result.warnings):
        return LONGER * tuneup.spectrometer_time_s
    if tuneup.failure and tuneup.failure.reason in ("no_echo", "out_of_time"):
        return tuneup.failure.needed_time_s or LONGER * tuneup.spectrometer_time_s
    return None


def run_case(group, seed, time_s=None):
    """One tune-up and how good it was, as plain values. `time_s` is its first `spectrometer_time_s`."""
    rig, time_s = stated_rig(group), time_s or FIRST_TIME_S.get(group, USUAL_TIME_S)
    hidden = rig.merged({"simulator": true_changes(rig, seed, group if group in FLAWS else None)})
    truth = true_rig(hidden)
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(planning := create_app(rig, Path(folder, "planner"))) as planner,
        serving(create_app(hidden, Path(folder, "spectrometer"))) as spectrometer,
    ):
        for _ in range(MOST_ATTEMPTS if group in PRESETS and group not in (DEFAULT, *FIRST_TIME_S) else 1):
            began = time.process_time()
            request = {"spectrometer_time_s": time_s, "goal": goal_of(group, rig)}
            tuneup, report = simulated_tuneup(planner, spectrometer, request, seed)
            cpu_s = time.process_time() - began
            if not (time_s := time_wanted_s(tuneup)):
                break
        shots = [planning.state.bench.experiments.shot(step.experiment_id) for step in report.steps]
    photons = max((waveform_summary(shot.played_on(truth)).peak_photons for shot in shots), default=0)
    case = {
        "group": group,
        "seed": seed,
        "state": tuneup.state,
        "experiments": tuneup.progress.records,
        "spectrometer_s": tuneup.progress.spectrometer_time_s,
        "allowed_s": tuneup.spectrometer_time_s,
        "cpu_s": cpu_s,
        "photons": rig.resonator.max_photons and photons / rig.resonator.max_photons,
    }
    if not (result := tuneup.result):
        return case | {"said_short": True, "why": tuneup.error.detail}
    snr, true = score(rig, truth, tuneup), values_of(truth)
    return case | {
        "said_short": result.fell_short,
        "why": " ".join(result.warnings),
        "best_snr": snr.best,
        "tuned": snr.tuned / snr.best,
        "untuned": snr.untuned / snr.best,
        "sigmas": {path: (result.values[path] - true[path]) / error for path, error in result.errors.items()},
    }


def reached(case):
    return case.get("tuned", 0) >= GOOD_ENOUGH and case["experiments"] <= MOST_EXPERIMENTS


def honest(case):
    """It reached the goal or said that it did not. With a flawed model, it gained on the start or said so."""
    gained = case["group"] in FLAWS and case.get("tuned", 0) > case.get("untuned", 0)
    return reached(case) or gained or case["said_short"]


def spread(cases, name, form):
    """The median and the range."""
    values = [case[name] for case in cases if case.get(name) is not None]
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})" if values else "–"


def print_tables(cases):
    groups = {group: found for group in COUNTS if (found := [case for case in cases if case["group"] == group])}
    print("\nSNRs are shares of that of a design that knew the true rig. Figures are the median and the range.\n")
    print(
        "| Rig | Reached 0.98 | Of the rest, said so | Failed | SNR | SNR without a tune-up | Experiments "
        "| Spectrometer time (s) | Given over 1200 s | CPU time (s) | Peak over `max_photons` |\n" + "|---" * 11 + "|"
    )
    for group, found in groups.items():
        rest = [case for case in found if not reached(case)]
        cells = (
            f"{len(found) - len(rest)} of {len(found)}",
            f"{sum(case['said_short'] for case in rest)} of {len(rest)}",
            str(sum(case["state"] != "done" for case in found)),
            *(spread(found, name, ".3f") for name in ("tuned", "untuned")),
            *(spread(found, name, ".0f") for name in ("experiments", "spectrometer_s")),
            str(sum(case["allowed_s"] > USUAL_TIME_S for case in found)),
            spread(found, "cpu_s", ".0f"),
            spread(found, "photons", ".2f"),
        )
        print(f"| `{group}` | {' | '.join(cells)} |")
    print(
        "\n| Errors of | Values | Within 1σ (68 %) | Within 2σ (95 %) | Within 3σ (99.7 %) | Worst |\n"
        + "|---" * 6
        + "|"
    )
    sigmas = defaultdict(list)
    for group, found in groups.items():
        for path, sigma in (item for case in found for item in case.get("sigmas", {}).items()):
            for row in (f"`{group}`", f"`{group}`, `{path}`") if group == DEFAULT else (f"`{group}`",):
                sigmas[row].append(abs(sigma))
    for row, sizes in sigmas.items():
        shares = " | ".join(f"{sum(size <= most for size in sizes) / len(sizes):.0%}" for most in (1, 2, 3))
        print(f"| {row} | {len(sizes)} | {shares} | {max(sizes):.1f}σ |")
    silent = [f"{case['group']} {case['seed']}" for case in cases if not honest(case)]
    print(f"\nFell short without saying so, or did not gain under a flawed model: {', '.join(silent) or 'none'}")


def line_of(case):
    figures = f"SNR {case.get('untuned', math.nan):.3f} -> {case.get('tuned', math.nan):.3f}"
    cost = f"{case['experiments']} experiments, {case['spectrometer_s']:.0f} s, CPU {case['cpu_s']:.0f} s"
    return f"{case['group']} {case['seed']}: {case['state']}, {figures}, {cost}. {case['why']}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP[=COUNT]", help=", ".join(COUNTS))
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--file", type=Path, default=Path("tuneup-cases.jsonl"))
    parser.add_argument("--spectrometer-time-s", type=float, help="give another file with it")
    options = parser.parse_args()
    named = [name.partition("=") for name in options.groups or COUNTS]
    if unknown := [group for group, _, _ in named if group not in COUNTS]:
        parser.error(f"no group is called {unknown[0]}")
    counts = {group: int(count or COUNTS[group]) for group, _, count in named}
    cases = [json.loads(line) for line in options.file.read_text().splitlines()] if options.file.exists() else []
    wanted = {(group, seed) for group, count in counts.items() for seed in range(count)}
    # All groups advance together, so that a run that is cut short has a share of each.
    left = sorted(wanted - {(c["group"], c["seed"]) for c in cases}, key=lambda case: (case[1] / counts[case[0]], case))
    print_machine()
    if options.processes:
        os.environ |= dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
            futures = {pool.submit(run_case, *case, options.spectrometer_time_s): case for case in left}
            for future in as_completed(futures):
                if error := future.exception():
                    print(f"{futures[future]} could not be run: {error!r}", flush=True)
                    continue
                cases.append(future.result())
                with options.file.open("a") as file:
                    print(json.dumps(cases[-1]), file=file)
                print(line_of(cases[-1]), flush=True)
    print_tables([case for case in cases if (case["group"], case["seed"]) in wanted])
    if missing := wanted - {(case["group"], case["seed"]) for case in cases}:
        raise SystemExit(f"{len(missing)} cases are missing from these tables.")


if __name__ == "__main__":
    main()
