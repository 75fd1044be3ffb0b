"""What designs gain, and the CPU time that they take: python -m tests.benchmarks.designs [PART ...]

The parts are `pairs` and `rotations` on the default rig, and `states`, which designs a pair for the steady state and
one for saturated spins on each of the six rigs, and predicts both in the steady state.
"""

import math
import sys
import time

from pulses import AwgGrid, EchoGoal, RotationGoal, compile_shot, design_pulses, predict, preset
from service import awg_grid
from tests.benchmarks.timing import print_machine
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
        found = design_pulses(unlimited, RotationGoal(max_duration_s=1e-6, **settings), AwgGrid(sample_rate_hz=2e9))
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
    design_pulses(PAPER, EchoGoal(starts=1), awg_grid(PAPER))
    for part in sys.argv[1:] or ("pairs", "rotations", "states"):
        {"pairs": pairs, "rotations": rotations, "states": states}[part]()
