"""Compile the kernels, or load them from their cache, before the first request."""

from pulses import AwgGrid, Cpmg, Hahn, compile_shot, predict, preset


def warm_up() -> None:
    rig, grid = preset("paper").merged({"spins": {"coupling_spread": 0}}), AwgGrid(sample_rate_hz=5e7)
    for sequence in (Hahn(tau_s=20e-6), Cpmg(tau_s=20e-6, echoes=24)):  # the direct and the nested solver
        predict(compile_shot(rig, sequence, grid))
