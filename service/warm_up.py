"""Compile the kernels, or load them from their cache, before the first request."""

from functools import cache

import numpy as np

from pulses import AwgGrid, Cpmg, EchoGoal, Hahn, RotationGoal, compile_shot, predict, preset
from pulses.design import pursuit_of
from pulses.tuneup import begin


@cache
def warm_up() -> None:
    """Run a small Hahn echo, a small train, and a step of each kind of design and of a tune-up, once a process."""
    rig, grid = preset("paper").merged({"spins": {"coupling_spread": 0}}), AwgGrid(sample_rate_hz=5e7)
    for sequence in (Hahn(tau_s=20e-6), Cpmg(tau_s=20e-6, echoes=24)):  # the direct and the nested solver
        predict(compile_shot(rig, sequence, grid), method="stepping")
    predict(compile_shot(rig, Hahn(tau_s=20e-6), grid), method="pathways")
    for goal in (EchoGoal(), EchoGoal(objective="train"), RotationGoal()):
        (start,) = pursuit_of(rig, goal, grid).random_starts(1, np.random.default_rng(0))
        start.problem(start.x)
    begin(rig, grid)
