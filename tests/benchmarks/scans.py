"""How well a scanned decay gives back T2: python -m tests.benchmarks.scans [RIG ...]

The stated rig's T2 is 1.4 times the true one. The model's share of the rate comes from the first seed's calibration, so
that the other seeds need no solver.
"""

import sys
import time
from functools import cache
from unittest.mock import patch

import numpy as np

from pulses import Acquisition, Hahn, Scan, compile_scan, fit_scan, predict_scan, simulate_scan
from service import awg_grid
from tests.rigs import REQUESTS, rig_named

SEEDS, PASSES_SNR = 100, 50
"""Records, each with so high an SNR at its first point."""


def measure(name, points):
    request = REQUESTS["hahn", name]
    true = rig_named(name).merged(request.get("rig", {}))
    t2_s, hahn = true.spins.t2_s, Hahn(**request["sequence"], phase_cycle="two-step")
    stated = true.merged({"spins": {"t2_s": 1.4 * t2_s}})
    scan = Scan(fields="sequence.tau_s", values=np.linspace(hahn.tau_s, hahn.tau_s + t2_s / 2, points).tolist())
    began = time.process_time()
    compiled = compile_scan(stated, hahn, scan, awg_grid(stated))
    compiling_s, signal = time.process_time() - began, simulate_scan(compiled.played_on(true))
    simulating_s = time.process_time() - began - compiling_s
    snr = np.linalg.norm(signal.field[0]) / np.std(
        (signal.record(1, 0).values - signal.record(1, 1).values).real / 2**0.5
    )
    acquisition = Acquisition(averages=max(1, round((PASSES_SNR / snr) ** 2)))
    first = {}
    once = cache(lambda: predict_scan(first["scan"]))

    def predicted(scan, **_):
        first.setdefault("scan", scan)
        return once()

    with patch("pulses.analysis.scans.heights.predict_scan", predicted):
        fits = [fit_scan("t2", compiled, signal.record(acquisition.averages, k), acquisition) for k in range(SEEDS)]
    found, error = (part["intrinsic_t2_s"] for part in (fits[0].values, fits[0].errors))
    added = 1 / fits[0].values["t2_s"] - 1 / found
    pulls = np.array([(one.values["t2_s"] - 1 / (1 / t2_s + added)) / one.errors["t2_s"] for one in fits])
    print(
        f"{name}: {points} points, compiled in {compiling_s:.2f} s and simulated in {simulating_s:.1f} s of CPU. "
        f"T2 / true = {found / t2_s:.4f} ± {error / t2_s:.4f}, with {added * t2_s:.1%} taken off the rate. Over "
        f"{SEEDS} seeds the mean miss is {pulls.mean():+.2f} σ; {np.mean(abs(pulls) < 1):.0%} are within 1 σ and "
        f"{np.mean(abs(pulls) < 2):.0%} within 2 σ."
    )


if __name__ == "__main__":
    for rig in sys.argv[1:] or ["paper"]:
        measure(rig, 100 if rig == "paper" else 20)
