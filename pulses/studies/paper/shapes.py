"""Figures 2 and 3: fields and their drives, in the paper's units, where g0 = 1 and κ = 4."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pulses.arrays import Complexes, Floats
from pulses.chain import drive_of, played_drive
from pulses.compiler import compile_pulse
from pulses.prediction import pulse_map
from pulses.program import AwgGrid
from pulses.solver import empty_field
from pulses.spec.pulse import IdealPulse, ShapedPulse
from pulses.studies.paper.conditions import SPREAD, pulse, weak_rig
from pulses.studies.paper.result import Quantity, Result, stacked

_UNIT_S = 1e-6
"""Stands for the paper's unit of time. No result depends on it."""
_UNIT_HZ = 1 / (math.tau * _UNIT_S)
_GRID = AwgGrid(sample_rate_hz=3000 / _UNIT_S)
_RIG = weak_rig().merged({"resonator": {"kappa_per_s": 4 / _UNIT_S}, "spins": {"coupling_hz": _UNIT_HZ}})
_OFFSET_RANGE = 30.0
_PRINTED_FIDELITIES = {
    ("offset-robust", 90): 0.9993,
    ("offset-robust", 180): 0.9997,
    ("g-robust", 90): 0.999,
    ("g-robust", 180): 0.999,
}


def bump_pulses() -> Result:
    """The bumps d_k of unit area and duration 2/k, and the drives that make them."""
    curves: list[dict[str, ArrayLike]] = []
    for k in range(1, 5):
        time, field, drive = _played(_bump(k))
        curves.append({"k": k, "time": time - 1 / k, "x": field.real, "drive_x": drive.real})
    # d_1 peaks at exp(−1) over the integral of exp(1/(t² − 1)).
    integral = math.exp(-1) / float(np.max(curves[0]["x"]))
    return Result(stacked(curves), [Quantity("integral of exp(1/(t^2 - 1)), printed as A", 0.44399, integral)])


def robust_pulses() -> Result:
    """The four printed rotations about y, of duration 1, and their mean fidelities over the paper's ranges."""
    curves: list[dict[str, ArrayLike]] = []
    comparisons, peaks = [], []
    for (name, angle), printed in _PRINTED_FIDELITIES.items():
        rotation = pulse(name, _UNIT_S, angle_deg=angle, phase_deg=90)
        time, field, drive = _played(rotation)
        labels: dict[str, ArrayLike] = {"pulse": name, "angle_deg": angle, "time": time}
        curves.append({**labels, "x": field.real, "y": field.imag, "drive_x": drive.real, "drive_y": drive.imag})
        comparisons.append(Quantity(f"fidelity, {name} {angle} deg", printed, _mean_fidelity(name, rotation)))
        peaks.append(float(np.abs(drive).max()))
    ratio = min(peaks) / float(np.abs(_played(_bump(4))[2]).max())
    comparisons.append(Quantity("weakest peak drive / figure 2's strongest (paper: over)", 10, ratio))
    return Result(stacked(curves), comparisons)


def _bump(k: int) -> ShapedPulse | IdealPulse:
    return pulse("bump", 2 / k * _UNIT_S, angle_deg=math.degrees(1))


def _played(rotation: ShapedPulse | IdealPulse) -> tuple[Floats, Complexes, Complexes]:
    """The time, the field in the resonator and the drive, at the middle of each sample."""
    program = compile_pulse(_RIG, rotation, _GRID).program
    time = (np.arange(program.samples) + 0.5) / program.sample_rate_hz
    field = empty_field(_RIG.resonator, played_drive(_RIG, program), time).field
    return time / _UNIT_S, field, drive_of(_RIG, program.volts()) * _UNIT_S


def _mean_fidelity(name: str, rotation: ShapedPulse | IdealPulse) -> float:
    nodes, weights = np.polynomial.legendre.leggauss(64)
    offsets, couplings = (0.0, 1 + SPREAD * nodes) if name == "g-robust" else (_OFFSET_RANGE * nodes, 1.0)
    found = pulse_map(_RIG, rotation, _GRID, offsets * _UNIT_HZ, couplings * _UNIT_HZ)
    return float(found.fidelity.ravel() @ weights / 2)
