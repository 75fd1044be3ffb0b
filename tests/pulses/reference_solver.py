"""The model's equations on a plain grid with SciPy's DOP853. It shares no numerics with the package."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def line_points(line, count, reach_hz):
    """Gauss-Legendre points in Hz and their shares of the spins, within `reach_hz` of the line's centre."""
    if line.shape == "table":
        edges = np.array(line.offsets_hz)
    else:
        edges = np.array([-1, 1]) * (line.width_hz / 2 if line.shape == "uniform" else reach_hz)
    nodes, weights = np.polynomial.legendre.leggauss(count // (len(edges) - 1))
    offsets = np.concatenate([(a + b) / 2 + (b - a) / 2 * nodes for a, b in pairwise(edges)])
    widths = np.concatenate([(b - a) / 2 * weights for a, b in pairwise(edges)])
    if line.shape == "table":
        density = np.interp(offsets, edges, line.weights) / np.trapezoid(line.weights, edges)
    elif line.shape == "uniform":
        density = 1 / line.width_hz
    elif line.shape == "gaussian":
        sigma = line.width_hz / 2.354820045
        density = np.exp(-((offsets / sigma) ** 2) / 2) / sigma / math.sqrt(math.tau)
    else:
        density = line.width_hz / math.tau / (offsets**2 + line.width_hz**2 / 4)
    return offsets + line.center_hz, widths * density


def coupling_points(spins, count):
    spread = spins.coupling_spread
    if not isinstance(spread, float):
        return np.array(spread.couplings_hz), np.array(spread.weights) / sum(spread.weights)
    nodes, weights = np.polynomial.legendre.leggauss(count if spread else 1)
    return spins.coupling_hz * (1 + spread * nodes), weights / 2


def reference_echo(shot, times_s, relaxation=True, offsets=300, couplings=5, reach_hz=None):
    """The echo field and Σ n S_z at rising times, integrating sample by sample where the drive changes."""
    rig, spins, resonator = shot.rig, shot.rig.spins, shot.rig.resonator
    (offset, line_share), (g, g_share) = (
        line_points(spins.offsets, offsets, reach_hz),
        coupling_points(spins, couplings),
    )
    n = spins.count * np.outer(g_share, line_share).ravel()
    g, offset = math.tau * np.repeat(g, len(offset)), math.tau * np.tile(offset, len(g))
    kappa, delta, kerr = resonator.kappa, math.tau * resonator.detuning_hz, math.tau * resonator.kerr_hz
    purcell = kappa * g**2 / ((offset - delta) ** 2 + kappa**2 / 4)
    rate1, rate2 = purcell + 1 / (spins.t1_s or np.inf), purcell / 2 + 1 / (spins.t2_s or np.inf)
    z = -spins.polarization / 2 * (1 - np.exp(-rate1 / shot.sequence.repetition_rate_hz))
    rate1, rate2 = rate1 * relaxation, rate2 * relaxation

    def rates(_, state, drive):
        s, z, fields = state[: len(n)], state[len(n) : -2].real, state[-2:]  # the whole field and the empty one
        field_rates = (1j * delta + 1j * kerr * np.abs(fields) ** 2 / 4 - kappa / 2) * fields + drive
        field_rates[0] += 2j * np.sum(n * g * s)
        s_rate = (1j * offset - rate2) * s - 1j * g * fields[0] * z
        z_rate = g * (fields[0].conjugate() * s).imag - rate1 * (z + spins.polarization / 2)
        return np.concatenate([s_rate, z_rate, field_rates])

    drive, rate = shot.program.volts() * rig.drive_per_volt, shot.program.sample_rate_hz
    state, echo, total_z = np.concatenate([0 * z, z, [0, 0]]).astype(complex), [], []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(drive)) + 1), len(drive)]):
        low, high = start / rate, stop / rate
        wanted = times_s[(times_s > low) & (times_s <= high)]
        found = solve_ivp(
            rates, (low, high), state, "DOP853", np.union1d(wanted, [high]), args=(drive[start],), rtol=1e-8, atol=1e-10
        ).y
        state = found[:, -1]
        echo += list(found[-2, : len(wanted)] - found[-1, : len(wanted)])
        total_z += list(n @ found[len(n) : -2, : len(wanted)].real)
    return np.array(echo), np.array(total_z)
