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


class Reference:
    """Packets that keep their S_z from one shot to the next. They start as the saturated state does."""

    def __init__(self, rig, repetition_rate_hz, relaxation=True, offsets=300, couplings=5, reach_hz=None):
        spins, resonator = rig.spins, rig.resonator
        offset, line_share = line_points(spins.offsets, offsets, reach_hz)
        g, g_share = coupling_points(spins, couplings)
        self.rig, self.period, self.relaxation = rig, 1 / repetition_rate_hz, relaxation
        self.n = spins.count * np.outer(g_share, line_share).ravel()
        self.g, self.offset = math.tau * np.repeat(g, len(offset)), math.tau * np.tile(offset, len(g))
        kappa, delta = resonator.kappa, math.tau * resonator.detuning_hz
        purcell = kappa * self.g**2 / ((self.offset - delta) ** 2 + kappa**2 / 4)
        self.rate1, self.rate2 = purcell + 1 / (spins.t1_s or np.inf), purcell / 2 + 1 / (spins.t2_s or np.inf)
        self.z = self.recovered(0.0, self.period)

    def recovered(self, z, time):
        thermal = -self.rig.spins.polarization / 2
        return thermal + (z - thermal) * np.exp(-self.rate1 * time)

    def rates(self, _, state, drive):
        n, g, resonator = self.n, self.g, self.rig.resonator
        s, z, fields = state[: len(n)], state[len(n) : -2].real, state[-2:]  # the whole field and the empty one
        shift = math.tau * (resonator.detuning_hz + resonator.kerr_hz * np.abs(fields) ** 2 / 4)
        field_rates = (1j * shift - resonator.kappa / 2) * fields + drive
        field_rates[0] += 2j * np.sum(n * g * s)
        s_rate = (1j * self.offset - self.rate2 * self.relaxation) * s - 1j * g * fields[0] * z
        z_rate = g * (fields[0].conjugate() * s).imag
        z_rate -= self.rate1 * self.relaxation * (z + self.rig.spins.polarization / 2)
        return np.concatenate([s_rate, z_rate, field_rates])

    def play(self, program, times_s, rtol=1e-8):
        """The echo field and Σ n S_z at rising times of one shot, after which the spins rest for what is left."""
        drive, rate, n = program.volts() * self.rig.drive_per_volt, program.sample_rate_hz, self.n
        state, echo, total_z = np.concatenate([0 * self.z, self.z, [0, 0]]).astype(complex), [], []
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(drive)) + 1), len(drive)]):
            low, high = start / rate, stop / rate
            wanted = times_s[(times_s > low) & (times_s <= high)]
            options = {"args": (drive[start],), "rtol": rtol, "atol": rtol / 100}
            found = solve_ivp(self.rates, (low, high), state, "DOP853", np.union1d(wanted, [high]), **options).y
            state = found[:, -1]
            echo += list(found[-2, : len(wanted)] - found[-1, : len(wanted)])
            total_z += list(n @ found[len(n) : -2, : len(wanted)].real)
        self.z = self.recovered(state[len(n) : -2].real, self.period - self.relaxation * len(drive) / rate)
        return np.array(echo), np.array(total_z)


def reference_echo(shot, times_s, **options):
    """The echo field and Σ n S_z at rising times of one shot from the saturated state."""
    return Reference(shot.rig, shot.sequence.repetition_rate_hz, **options).play(shot.program, times_s)


def shot_after_shot(shot, times_s, **options):
    """The receiver's sum over the phase cycle once another cycle changes it by under 1e-4, and how many that took."""
    spins, before = Reference(shot.rig, shot.sequence.repetition_rate_hz, **options), 0
    for cycles in range(1, 200):
        echoes = [spins.play(program, times_s, rtol=1e-6)[0] for program in shot.program.shots()]
        echo = np.dot(shot.weights, echoes)
        if np.abs(echo - before).max() < 1e-4 * np.abs(echo).max():
            return echo, cycles
        before = echo
    raise AssertionError("the reference does not settle")
