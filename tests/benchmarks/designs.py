"""What designs gain, and the time that they take: python -m tests.benchmarks.designs [PART ...]

seeds       A pair on the default rig from ten seeds, beside the first release.
broadband   A broadband rotation, with its fidelity worked out again from the waveform, at random offsets and couplings.
presets     Each goal with its defaults on each preset: against the best ordinary pulse, and against its budget.
hurried     The same with budgets of 2 s.
looser      One rotation under ever looser limits on its duration.
pairs, rotations
            Designs on the default rig.
states      A pair for the steady state and one for saturated spins on each of six rigs, both in the steady state.
"""

import math
import sys
import time

from pulses import (
    AwgGrid,
    DesignFailed,
    EchoGoal,
    InputError,
    RotationGoal,
    compile_shot,
    design_pulses,
    predict,
    preset,
)
from pulses.design import pursuit_of
from pulses.spec.presets import PRESETS
from service import awg_grid
from service.warm_up import warm_up
from tests.benchmarks.peer import TODAY, first_release, prepared
from tests.benchmarks.timing import print_machine
from tests.pulses.design.waveforms import fidelity_of, of_full_length, requested
from tests.rigs import REQUESTS, RIG_NAMES, rig_named

PAPER = preset("paper")
OFFSETS, COUPLINGS = {"offset_range_hz": 30e6 / math.tau, "coupling_spread": 0}, {"offset_range_hz": 0, "order": 2}
PAIRS = {
    "pair": (PAPER, EchoGoal()),
    "saturated pair without relaxation": (PAPER, EchoGoal(initial_state="saturated", relaxation=False)),
    "pair at 100 Hz": (PAPER, EchoGoal(repetition_rate_hz=100)),
    "robust": (PAPER, EchoGoal(robust={"kappa_fraction": 0.05, "detuning_hz": 1e4})),
    "max_photons": (PAPER.merged({"resonator": {"max_photons": 63000}}), EchoGoal()),
    "bandwidth": (PAPER, EchoGoal(bandwidth_hz=1e6)),
    "min_spins at SNR 3": (PAPER, EchoGoal(objective="min_spins", min_snr=3)),
    "strong coupling": (preset("paper-strong-coupling"), EchoGoal(repetition_rate_hz=1000)),
    "train": (PAPER, EchoGoal(objective="train")),
}
ROTATIONS = [
    {"angle_deg": 90, "max_amplitude": 94.81, **OFFSETS},
    {"angle_deg": 180, "max_amplitude": 95.09, **OFFSETS},
    {"angle_deg": 90, "max_amplitude": 36.04, "harmonics": 4, **COUPLINGS},
    {"angle_deg": 180, "max_amplitude": 36.34, "harmonics": 5, **COUPLINGS},
    {"angle_deg": 180, "max_amplitude": 50, "harmonics": 5, **COUPLINGS},
]
REPEATED = [
    ("paper", 10),
    ("paper", 100),
    *((name, REQUESTS["hahn", name]["sequence"]["repetition_rate_hz"]) for name in RIG_NAMES[1:]),
]
LONGEST_S = {"donors": 200e-6}
"""Where the usual 10 µs is too short for the resonator."""


def seeded_pair():
    """Work for `prepared`: a whole design, judging and baselines included. The first release knows no other state."""
    from pulses import AwgGrid, EchoGoal, design_pulses, preset

    state = {"initial_state": "saturated"} if "initial_state" in EchoGoal.model_fields else {}
    grid = AwgGrid(sample_rate_hz=2.5e8)

    def design(seed, starts=None):
        goal = EchoGoal(relaxation=False, max_duration_s=10e-6, seed=seed, starts=starts, **state)
        figures = design_pulses(preset("paper"), goal, grid).figures
        return figures.snr / figures.ideal_snr

    design(0, 1)
    yield design


def seeds(count=10):
    print("A pair of 10 us, saturated and without relaxation: share of the ideal echo, seconds, CPU seconds")
    print(f"{'seed':4}{'first release':>24}{'today':>24}{'times faster':>16}{'in CPU time':>14}")
    rows = []
    with prepared(first_release(), seeded_pair) as before, prepared(TODAY, seeded_pair) as today:
        for seed in range(count):
            old, new = before(seed), today(seed)
            rows.append((new.result, old.seconds / new.seconds, old.cpu_seconds / new.cpu_seconds))
            runs = "".join(f"{run.result:10.4f}{run.seconds:7.2f}{run.cpu_seconds:7.2f}" for run in (old, new))
            print(f"{seed:4}{runs}{rows[-1][1]:16.1f}{rows[-1][2]:14.1f}", flush=True)
    print("At worst {:.4f}, {:.1f} times faster, and {:.1f} in CPU time".format(*map(min, zip(*rows, strict=True))))


def broadband():
    rig, goal = requested("design-broadband", "paper")
    start = time.perf_counter()
    found = design_pulses(rig, goal, awg_grid(rig))
    print(
        f"Broadband rotation: F = {found.figures.fidelity:.5f} in {time.perf_counter() - start:.1f} s, and "
        f"{fidelity_of(rig, found.pulse, goal, spins=5000):.5f} from its waveform at 5000 random spins"
    )


def looser():
    for longest_s in (30e-6, 60e-6, 110e-6, 796e-6, 1.0):
        goal = RotationGoal(angle_deg=90, offset_range_hz=4e5, coupling_spread=0.05, max_duration_s=longest_s)
        found = design_pulses(PAPER, goal, awg_grid(PAPER))
        print(f"Within {longest_s:g} s: F = {found.figures.fidelity:.5f} in {found.pulse.duration_s:.3g} s", flush=True)


def presets(names=PRESETS, **budget):
    print(f"{'':36}{'design':>10}{'best ordinary':>24}{'ratio':>8}{'seconds':>9}{'of budget':>11}")
    for name in names:
        rig = preset(name)
        echo_snr = _against_ordinary(name, "snr", rig, EchoGoal(**budget))
        for objective in ("train", "sensitivity"):
            _against_ordinary(name, objective, rig, EchoGoal(objective=objective, **budget))
        if echo_snr:  # this objective has no default for its floor
            _against_ordinary(name, "min_spins", rig, EchoGoal(objective="min_spins", min_snr=echo_snr / 2, **budget))
        _against_ordinary(name, "rotation", rig, RotationGoal(**budget))


def _against_ordinary(name, kind, rig, goal):
    """Prints one row, by the merit that ranks designs: 1 / `min_spins` for that objective. Returns the design's SNR."""
    start, note = time.perf_counter(), ""
    try:
        found = design_pulses(rig, goal, awg_grid(rig))
    except InputError as error:
        found, note = error.best if isinstance(error, DesignFailed) else None, f"failed: {error}"
    seconds, figures = time.perf_counter() - start, f"{'':42}"
    if found:
        merit = pursuit_of(rig, goal, awg_grid(rig)).merit
        rivals = [(merit(rival.figures), shape) for shape, rival in found.baselines.items()]
        (best, shape), own = max(rivals, default=(math.nan, "none")), merit(found.figures)
        figures, note = f"{own:10.5g}{shape:>12}{best:12.5g}{own / best:8.3f}", note or found.stopped or ""
    print(f"{name:23}{kind:13}{figures}{seconds:9.2f}{seconds / goal.time_budget_s:11.2f}  {note}", flush=True)
    return found and found.figures.snr


def hurried():
    presets(time_budget_s=2)


def pairs(cases=PAIRS):
    for name, (rig, goal) in cases.items():
        start = time.process_time()
        found = design_pulses(rig, goal, awg_grid(rig))
        print(f"{name}, {goal.initial_state}: {time.process_time() - start:.1f} s", *found.warnings)
        for shape, judged in {"design": found, **found.baselines}.items():
            figures, sequence = judged.figures, judged.sequence
            print(
                f"  {shape:7} SNR {figures.snr:.3f}, share {figures.snr / figures.ideal_snr:.4f}, "
                f"worst {figures.worst_share_of_ideal or 0:.4f}, min_spins {figures.min_spins:.1f}, "
                f"tau {sequence.tau_s * 1e6:.3g} us, echoes {getattr(sequence, 'echoes', 1)}",
                flush=True,
            )


def rotations():
    unlimited = PAPER.merged({"line": {"drive_per_volt": 1e13}})
    for settings in ROTATIONS:
        found = of_full_length(unlimited, RotationGoal(max_duration_s=1e-6, **settings), AwgGrid(sample_rate_hz=2e9))
        print(f"{settings}: F = {found.figures.fidelity:.5f} at amplitude {found.pulse.amplitude:.1f}")


def states(cases=REPEATED, starts=None):
    for name, rate_hz in cases:
        rig, snrs = rig_named(name), []
        for state in ("steady", "saturated"):
            goal = EchoGoal(
                repetition_rate_hz=rate_hz,
                initial_state=state,
                starts=starts,
                max_duration_s=LONGEST_S.get(name, 10e-6),
            )
            sequence = design_pulses(rig, goal, awg_grid(rig)).sequence.model_copy(update={"initial_state": "steady"})
            snrs.append(predict(compile_shot(rig, sequence, awg_grid(rig))).snr)
        print(f"{name} at {rate_hz:g} Hz: SNR {snrs[0]:.5g} against {snrs[1]:.5g}, {snrs[0] / snrs[1]:.4f}", flush=True)


if __name__ == "__main__":
    print_machine()
    warm_up()
    parts = {part.__name__: part for part in (seeds, broadband, looser, hurried, presets, pairs, rotations, states)}
    for name in sys.argv[1:] or parts:
        parts[name]()
