"""What designs gain on the default rig, and how long they take: python -m tests.benchmarks.designs"""

import math
import time

from pulses import AwgGrid, EchoGoal, RotationGoal, design_pulses, preset
from service import awg_grid
from tests.benchmarks.timing import print_machine

PAPER = preset("paper")
OFFSETS, COUPLINGS = {"offset_range_hz": 30e6 / math.tau, "coupling_spread": 0}, {"offset_range_hz": 0, "order": 2}
PAIRS = {
    **{f"seed {seed}": (PAPER, EchoGoal(seed=seed, relaxation=False)) for seed in range(5)},
    "robust": (PAPER, EchoGoal(relaxation=False, robust={"kappa_fraction": 0.05, "detuning_hz": 1e4})),
    "max_photons 63000": (PAPER.merged({"resonator": {"max_photons": 63000}}), EchoGoal(relaxation=False)),
    "bandwidth 1 MHz": (PAPER, EchoGoal(relaxation=False, bandwidth_hz=1e6)),
    "train": (PAPER, EchoGoal(objective="train")),
    "min_spins at SNR 3": (PAPER, EchoGoal(objective="min_spins", min_snr=3)),
    "strong coupling": (preset("paper-strong-coupling"), EchoGoal(repetition_rate_hz=1000)),
}
ROTATIONS = [
    {"angle_deg": 90, "max_amplitude": 94.81, **OFFSETS},
    {"angle_deg": 180, "max_amplitude": 95.09, **OFFSETS},
    {"angle_deg": 90, "max_amplitude": 36.04, "harmonics": 4, **COUPLINGS},
    {"angle_deg": 180, "max_amplitude": 36.34, "harmonics": 5, **COUPLINGS},
    {"angle_deg": 180, "max_amplitude": 50, "harmonics": 5, **COUPLINGS},
]


def main():
    print_machine()
    design_pulses(PAPER, EchoGoal(starts=1), awg_grid(PAPER))
    for name, (rig, goal) in PAIRS.items():
        start = time.perf_counter()
        found = design_pulses(rig, goal, awg_grid(rig))
        print(f"{name}: {time.perf_counter() - start:.1f} s")
        for shape, judged in {"design": found, **found.baselines}.items():
            figures, sequence = judged.figures, judged.sequence
            print(
                f"  {shape:7} SNR {figures.snr:.3f}, share {figures.snr / figures.ideal_snr:.4f}, "
                f"worst {figures.worst_share_of_ideal or 0:.4f}, min_spins {figures.min_spins:.1f}, "
                f"refocus {sequence.refocus.duration_s * 1e6:.2f} us, echoes {getattr(sequence, 'echoes', 1)}"
            )
    unlimited = PAPER.merged({"line": {"drive_per_volt": 1e13}})
    for settings in ROTATIONS:
        found = design_pulses(unlimited, RotationGoal(max_duration_s=1e-6, **settings), AwgGrid(sample_rate_hz=2e9))
        print(f"{settings}: F = {found.figures.fidelity:.5f} at amplitude {found.pulse.amplitude:.1f}")


if __name__ == "__main__":
    main()
