"""The fast model against the full solver."""

import math

import numpy as np
import pytest

from pulses import Hahn, Scan, ShapedPulse, compile_scan, derive, preset
from pulses.compiler import shortest_duration
from pulses.prediction.prediction import solve_cycles
from pulses.solver import Ensemble
from pulses.tuneup.replay import Replay, echo_reach_s
from service.rig.awg import awg_grid

ANGLES = ("sequence.excite.angle_deg", "sequence.refocus.angle_deg")
long = pytest.mark.long


@pytest.mark.parametrize(
    ("name", "more_spins", "rate_hz", "scanned"),
    [
        ("paper", 15, 20.0, "angle"),
        ("x-band", 1, 700.0, "angle"),
        ("dielectric", 1, 30.0, "tau"),
        pytest.param("paper", 15, 20.0, "tau", marks=long),
        pytest.param("q-band", 1, 700.0, "angle", marks=long),
        pytest.param("nv", 1, 0.1, "angle", marks=long),
        pytest.param("paper-strong-coupling", 1, 300.0, "angle", marks=long),
    ],
)
def test_the_fast_model_gives_the_solvers_echoes_on_a_detuned_resonator(name, more_spins, rate_hz, scanned):
    rig = preset(name).in_base_units()
    kappa, grid = rig.resonator.kappa, awg_grid(rig)
    offset_hz = kappa / math.tau
    rig = rig.merged({"spins": {"count": more_spins * rig.spins.count}, "resonator": {"detuning_hz": offset_hz}})
    strongest = ShapedPulse(angle_deg=250.0, phase_deg=0.0, offset_hz=offset_hz)
    pulse = ShapedPulse(duration_s=max(5 / kappa, shortest_duration(rig, strongest, grid, "")), offset_hz=offset_hz)
    reach_s = echo_reach_s(rig, pulse.duration_s)
    sequence = Hahn(
        tau_s=3 * reach_s,
        window_s=2 * reach_s,
        excite=pulse,
        refocus=pulse,
        phase_cycle="two-step",
        repetition_rate_hz=rate_hz,
    )
    scans = {"angle": (ANGLES, (70.0, 230.0)), "tau": ("sequence.tau_s", (3 * reach_s, 7.3 * reach_s))}
    points = compile_scan(rig, sequence, Scan(fields=scans[scanned][0], values=scans[scanned][1]), grid).points

    replay = Replay(points, rig, derive(rig).cooperativity)
    fast, exact = replay.field(rig)[0], []
    solved = solve_cycles(points, Ensemble.under(rig, sequence), relaxation=True)
    for (_, solution), start_s in zip(solved, replay.starts_s, strict=True):
        times = start_s + replay.step_s * (np.arange(8 * fast.shape[1]) + 0.5) / 8
        turned = solution.echo_curve()(times) * np.exp(-2j * np.pi * replay.frame_hz * times)
        exact.append(turned.reshape(-1, 8).mean(axis=1))

    factor = np.vdot(fast, exact) / np.vdot(fast, fast)
    assert abs(factor) == pytest.approx(1, abs=0.015)
    # Under strong back-action the sharp edges of a uniform line ring on, with a phase that a cut in τ changes.
    allowed = 0.04 if derive(rig).cooperativity > 2 else 0.015
    assert np.linalg.norm(exact - factor * fast) < allowed * np.linalg.norm(exact)
