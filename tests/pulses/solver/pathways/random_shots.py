"""Seeded random rigs and sequences, small enough for the stepping solver to check."""

import math

import numpy as np

from pulses import InputError
from pulses.chain import played_drive
from pulses.compiler.shot import turns_of
from pulses.solver import Ensemble
from pulses.solver.pathways import absorption
from tests.cases import make_shot

KINDS = ("hahn", "cpmg", "xy", "stimulated", "recovery", "nutation", "custom")
SHAPES = ("bump", "bump", "square", "gaussian", "ideal", "wurst", "g-robust")


def random_shot(seed, absorbed=None, with_absorption=False):
    """A shot of the kind that the seed picks. The number of spins is set to give about this absorption."""
    rng = np.random.default_rng(seed)
    absorbed = absorbed or spread(rng, 1e-4, 0.1)
    while True:
        try:
            rig, sequence = random_rig(rng), random_sequence(rng, KINDS[seed % len(KINDS)])
            rig["spins"]["count"] = 1e4 * absorbed / absorption_of(make_shot(sequence, rig))
            return make_shot(sequence, rig)
        except InputError:  # the pulses do not fit their delays, or the AWG's range
            continue


def absorption_of(shot):
    return absorption(
        Ensemble.under(shot.rig, shot.sequence), [played_drive(shot.rig, shot.program, turns_of(shot.pulses))]
    )


def spread(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_rig(rng):
    width = spread(rng, 1e4, 2e6)
    line = {"shape": str(rng.choice(["uniform", "gaussian", "lorentzian", "table"])), "width_hz": width}
    if line["shape"] == "lorentzian":
        line["width_hz"] = min(width, 3e5)
    if line["shape"] == "table":
        line = {"shape": "table", "offsets_hz": list(np.linspace(-width, width, 7)), "weights": [0, *rng.random(5), 0]}
    line["center_hz"] = rng.normal() * 3e4
    if rng.random() < 0.25:
        line["lines"] = [{"center_hz": 0, "weight": 1}, {"center_hz": rng.uniform(-3e5, 3e5), "weight": rng.random()}]
    spins = {
        "count": 1e4,
        "offsets": line,
        "coupling_hz": spread(rng, 200, 1500),
        "coupling_spread": float(rng.choice([0, 0.1, 0.3])),
        "t1_s": spread(rng, 2e-3, 3),
        "t2_s": spread(rng, 1e-4, 2e-3),
    }
    resonator = {"kappa_per_s": spread(rng, 5e5, 4e6), "detuning_hz": rng.normal() * 4e4}
    if rng.random() < 0.2:
        resonator["kerr_hz"] = -spread(rng, 1e-3, 0.3)
    chain = {"drive_per_volt": 1e10}
    if rng.random() < 0.2:
        chain["response"] = {"offsets_hz": [-2e7, 0, 2e7], "gain_db": [-3, 0, -1], "compensate": False}
    return {"spins": spins, "resonator": resonator, "line": chain}


def random_pulse(rng, shape):
    if shape == "ideal":
        return {"shape": shape}
    if shape == "wurst":
        return {"shape": shape, "duration_s": 10e-6, "sweep_hz": 1e6}
    return {"shape": shape, "duration_s": 8e-6 if shape == "g-robust" else spread(rng, 1e-6, 6e-6)}


def random_sequence(rng, kind):
    shape, tau_s = str(rng.choice(SHAPES)), spread(rng, 15e-6, 120e-6)
    one, other = random_pulse(rng, shape), random_pulse(rng, shape)
    sequence = {
        "kind": kind,
        "repetition_rate_hz": spread(rng, 3, 500),
        "initial_state": str(rng.choice(["saturated", "equilibrium", "steady", "steady"])),
    }
    if kind == "custom":
        starts = np.cumsum([0, *(spread(rng, 12e-6, 60e-6) for _ in range(rng.integers(1, 4)))])
        angles = [{"angle_deg": rng.uniform(40, 180), "phase_deg": rng.uniform(0, 360)} for _ in starts]
        pulses = [{"start_s": start, "pulse": one | angle} for start, angle in zip(starts, angles, strict=True)]
        window = {"start_s": starts[-1] + 11e-6, "duration_s": starts[-1] + 10e-6}
        return sequence | {"pulses": pulses, "windows": [window]}
    sequence |= {"tau_s": tau_s, "excite": one}
    if rng.random() < 0.25 and kind != "xy":
        sequence["phase_cycle"] = "two-step"
    if kind == "stimulated":
        return sequence | {"store": one, "recall": other, "wait_s": spread(rng, 20e-6, 3e-4)}
    sequence["refocus"] = other
    if kind in ("cpmg", "xy"):
        pattern = "cpmg" if kind == "cpmg" else str(rng.choice(["xy4", "xy8"]))
        train = {"kind": "cpmg", "tau_s": min(tau_s, 30e-6), "pattern": pattern}
        return sequence | train | {"echoes": int(rng.choice([3, 8, 20] if kind == "cpmg" else [8, 24]))}
    if kind == "recovery":
        return sequence | {"prepare": other, "wait_s": spread(rng, 30e-6, 0.02)}
    if kind == "nutation":
        return sequence | {"nutate": one | {"angle_deg": rng.uniform(30, 180)}, "wait_s": spread(rng, 30e-6, 0.02)}
    return sequence
