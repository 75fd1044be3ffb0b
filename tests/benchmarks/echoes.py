"""What echo designs reach: python -m tests.benchmarks.echoes [PART ...]

`losses` splits up what a Hahn pair loses against the ideal echo. `limits` eases the limits that cause those losses.
`sensitivity` runs that objective on every preset. `tests.benchmarks.designs presets` runs every goal there.
"""

import math
import sys
import time
from dataclasses import replace

import numpy as np

from pulses import EchoGoal, compile_shot, design_pulses, model, predict, preset
from pulses.chain import Drive, drive_of
from pulses.compiler import sample_pulse
from pulses.solver import coupling_nodes, empty_field, polarization, propagate
from service import awg_grid
from tests.benchmarks.timing import print_machine

PAPER = preset("paper")
GRID = awg_grid(PAPER)
PRESETS = ("paper", "paper-strong-coupling", "x-band", "q-band", "dielectric", "donors", "nv")
CORE_HZ = 100e3
EASED = {
    "as it is": {},
    "one coupling": {"spins": {"coupling_spread": 0}},
    "twice the drive": {"line": {"drive_per_volt": 2.6e9}},
    "four times the drive": {"line": {"drive_per_volt": 5.2e9}},
}


def as_in_the_paper(longest_s, changes=None, **goal):
    goal = EchoGoal(initial_state="saturated", relaxation=False, max_duration_s=longest_s, **goal)
    return design_pulses(PAPER.merged(changes or {}), goal, GRID)


def share_of_ideal(rig, sequence, grid):
    found = predict(compile_shot(rig, sequence, grid), relaxation=False)
    return found.snr / found.ideal_snr


def rotations(pulse, couplings, offsets, steps=2000):
    drive = Drive.of_samples(drive_of(PAPER, sample_pulse(PAPER, pulse, GRID.sample_rate_hz)), GRID.sample_rate_hz)
    step_s = pulse.duration_s / steps
    field = empty_field(PAPER.resonator, drive, (np.arange(steps) + 0.5) * step_s).field
    return propagate(np.outer(couplings, field * step_s), offsets * step_s)


def losses_of(sequence):
    """The shares of the ideal SNR that a pair on the default rig loses, by cause.

    The first three are differences between predictions. The others come from each packet's rotations and Parseval's
    theorem, without the solver, so that nothing forces them all to add up.
    """
    exact, few = replace(GRID, max_code=None), PAPER.merged({"spins": {"count": 1e-3}})
    wide = sequence.model_copy(update={"tau_s": 3 * sequence.tau_s, "window_s": 3 * sequence.window_s})
    cases = [(PAPER, sequence, GRID), (PAPER, sequence, exact), (few, sequence, exact), (few, wide, exact)]
    gains = np.diff([share_of_ideal(*case) for case in cases])

    offsets = np.linspace(-math.pi, math.pi, 1521) * PAPER.spins.offsets.width_hz
    couplings, shares = coupling_nodes(PAPER.spins, 16)
    weights = (shares * couplings)[:, None] * polarization(PAPER, sequence.repetition_rate_hz, couplings, offsets)
    response = model.response(PAPER.resonator.decay, offsets)
    (a1, b1), (_, b2) = (rotations(pulse, couplings, offsets) for pulse in (sequence.excite, sequence.refocus))
    echoing, core = 2 * a1 * b1.conj() * b2**2, np.abs(offsets) < math.tau * CORE_HZ

    def snr(packets, *, one_quadrature=False):
        spectrum = (weights * packets).sum(axis=0) * response
        energy = np.vdot(spectrum, spectrum).real
        return math.sqrt((energy + abs(spectrum @ spectrum[::-1])) / 2 if one_quadrature else energy)

    steps = [snr(echoing, one_quadrature=True), snr(echoing), snr(abs(echoing))]
    steps += [snr(np.where(core, 1, abs(echoing))), snr(1)]
    causes = ["rounded samples", "back-action", "window", "other quadrature", "phases that differ with the coupling"]
    causes += ["incomplete turns in the core", "incomplete turns in the wings"]
    return dict(zip(causes, [*gains, *np.diff(steps) / snr(1)], strict=True))


def losses():
    for longest_s in (10e-6, 40e-6):
        found = as_in_the_paper(longest_s)
        parts = losses_of(found.sequence)
        print(f"{longest_s:g} s: loses {1 - found.figures.snr / found.figures.ideal_snr:.5f}")
        for cause, loss in (parts | {"sum": sum(parts.values())}).items():
            print(f"  {cause:40}{loss:9.5f}", flush=True)


def limits():
    cases = [(name, longest_s) for name in EASED for longest_s in (10e-6, 40e-6)] + [("as it is", 1e-3)]
    for name, longest_s in cases:
        figures = as_in_the_paper(longest_s, EASED[name]).figures
        print(f"{name}, {longest_s:g} s: {figures.snr / figures.ideal_snr:.4f}", flush=True)


def sensitivity(names=PRESETS):
    for name in names:
        rig, goal = preset(name), EchoGoal(objective="sensitivity")
        start, cpu = time.perf_counter(), time.process_time()
        found = design_pulses(rig, goal, awg_grid(rig))
        took, cpu = time.perf_counter() - start, time.process_time() - cpu
        print(f"{name}: {took / goal.time_budget_s:.2f} of the budget, {cpu:.1f} CPU s")
        for shape, judged in {"design": found, **found.baselines}.items():
            figures, sequence = judged.figures, judged.sequence
            print(
                f"  {shape:7} SNR {figures.snr:.4g}, in 1 s {figures.snr_per_root_s or 0:.4g}, min_spins "
                f"{figures.min_spins or 0:.4g}, per root Hz {figures.spins_per_root_hz or 0:.3g}, "
                f"{sequence.repetition_rate_hz:g} Hz, echoes {getattr(sequence, 'echoes', 1)}",
                *(warning[:40] for warning in judged.warnings),
                flush=True,
            )


if __name__ == "__main__":
    print_machine()
    parts = {part.__name__: part for part in (losses, limits, sensitivity)}
    for name in sys.argv[1:] or parts:
        parts[name]()
