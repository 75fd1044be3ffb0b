"""The solver against SciPy and Diffrax on the case `bump-spread`: python -m tests.benchmarks.solver

All get the same packets and must reach the same accuracy in SNR. The peers keep no dense output, drop the
relaxation terms, need no cap on the step, and run at the loosest tolerance that reaches the accuracy.
Compilation is not timed. Our time runs from the played drive to the SNR, and includes choosing the packets and
the steps. The peers run twice:

- `played`: the held samples, which is the problem that we solve. They are restarted at each sample, with a
  cheap third-order step in SciPy, because their error control misses the accuracy if it meets the jumps.
- `smooth`: the formula of the drive, restarted at each pulse. That is an easier problem, and their best case.
"""

import math
from itertools import pairwise

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from pulses import predict
from pulses.chain.played import played_drive
from pulses.prediction.echoes import read_echoes
from pulses.solver import solve
from pulses.solver.stepping.planning.band import choose_band
from pulses.solver.stepping.run import Run
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.task import Task
from tests.benchmarks.timing import best_time, print_machine
from tests.cases import case_shot

jax.config.update("jax_enable_x64", True)

ACCURACY = 1e-4
TOLERANCES = 10.0 ** -np.arange(3, 8, 0.25)
MICROSECOND = 1e-6
"""The peers' unit of time."""


class Problem:
    """The shot as an ODE in real variables: S_x, S_y, S_z per packet, then X, Y and the window's integrals."""

    def __init__(self, shot, packets, smooth):
        rig, ensemble = shot.rig, Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz)
        task = Task(False, (np.zeros(0),), (np.zeros(0),), False, np.zeros(0), 1.0, "direct")
        drives, silent = [played_drive(rig, shot.program)], lambda _: None
        run = Run.planned(ensemble, drives, task, choose_band(ensemble, drives, 1.0, False), silent)
        grid = run.plan.grids[0]
        state, rest = run.packets(packets // grid.columns, silent)
        couplings, _ = coupling_nodes(rig.spins, len(rest))
        spins = -2 * rest.ravel()
        self.count, self.kappa = len(spins), rig.resonator.kappa * MICROSECOND
        self.g = np.repeat(couplings, rest.shape[1]) * MICROSECOND
        self.offsets = np.tile(grid.offsets, len(rest)) * MICROSECOND
        self.feed = 2 * spins * self.g
        z = np.divide(state[:, 2].ravel(), spins, out=np.zeros(self.count), where=spins != 0)
        self.start = np.concatenate([np.zeros(2 * self.count), z, np.zeros(5)])
        g0 = math.tau * rig.spins.coupling_hz * MICROSECOND
        pulses = {p.start_s: math.radians(p.pulse.angle_deg) for p in shot.pulses}
        edges = [t for p in shot.pulses for t in (p.start_s, p.stop_s)] + list(shot.windows_s[0])
        rate, samples = shot.program.sample_rate_hz, shot.program.volts().imag * rig.drive_per_volt * MICROSECOND
        self.pieces = []  # (length, height of a smooth bump, held drive, whether in the window)
        for start, stop in pairwise(edges):
            length = (stop - start) / MICROSECOND
            if start in pulses and not smooth:
                held = samples[round(start * rate) : round(stop * rate)]
                self.pieces += [(length / len(held), 0.0, value, 0.0) for value in held]
            else:
                height = pulses.get(start, 0.0) / (0.221996908 * g0 * length)
                self.pieces.append((length, height, 0.0, float(stop == edges[-1])))

    def rates(self, xp, time, state, length, height, held, recording):
        n = self.count
        x, y, z, field_x, field_y = state[:n], state[n : 2 * n], state[2 * n : 3 * n], state[-5], state[-4]
        v = 2 * time / length - 1
        inside = xp.minimum(v * v - 1, -1e-3)
        drive = held + height * xp.exp(1 / inside) * (self.kappa / 2 - 4 * v / length / inside**2)
        gx, gy = self.g * field_x, self.g * field_y
        rest = [
            -self.kappa / 2 * field_x - self.feed @ y,
            -self.kappa / 2 * field_y + self.feed @ x + drive,
            recording * field_x**2,
            recording * field_y**2,
            recording * field_x * field_y,
        ]
        return xp.concatenate([gy * z - self.offsets * y, self.offsets * x - gx * z, gx * y - gy * x, xp.array(rest)])

    def snr(self, state):
        xx, yy, xy = (float(value) for value in state[-3:])
        return math.sqrt(self.kappa * (xx + yy + math.hypot(xx - yy, 2 * xy)) / 2)


def with_scipy(problem):
    def run(tolerance):
        state = problem.start
        for piece in problem.pieces:
            state = solve_ivp(
                lambda t, y, piece=piece: problem.rates(np, t, y, *piece),
                (0, piece[0]),
                state,
                method="DOP853" if piece[0] > 0.01 else "RK23",
                first_step=min(piece[0], 0.01),
                rtol=tolerance,
                atol=tolerance / 10,
                t_eval=[piece[0]] if piece[0] > 0.01 else None,
            ).y[:, -1]
        return problem.snr(state)

    return run


def with_diffrax(problem, solver):
    term = diffrax.ODETerm(lambda t, y, piece: problem.rates(jnp, t, y, *piece))

    @jax.jit
    def final_state(tolerance):
        def one_piece(state, piece):
            control = diffrax.PIDController(rtol=tolerance, atol=tolerance / 10)
            solution = diffrax.diffeqsolve(
                term, solver, 0.0, piece[0], 0.01, state, tuple(piece), stepsize_controller=control,
                max_steps=20_000, throw=False, adjoint=diffrax.ForwardMode(),
            )  # fmt: skip
            return solution.ys[-1], None

        return jax.lax.scan(one_piece, jnp.array(problem.start), jnp.array(problem.pieces))[0]

    return lambda tolerance: problem.snr(np.asarray(final_state(tolerance)))


def loosest_tolerance(run, reference):
    """The first that reaches the accuracy together with the next, so that it is not by luck."""
    good = []
    for tolerance in TOLERANCES:
        good = [*good, tolerance] if abs(run(tolerance) / reference - 1) <= ACCURACY else []
        if len(good) == 2:
            return good[0]
    raise RuntimeError("no tolerance reaches the accuracy")


def main():
    print_machine()
    shot = case_shot("bump-spread")
    ensemble, drive = Ensemble.of(shot.rig, 10), played_drive(shot.rig, shot.program)

    def solver():
        solution = solve(ensemble, drive, relaxation=False, windows_s=shot.windows_s)
        return read_echoes(shot.rig, solution, shot.windows_s)[0][0].snr

    whole, prediction = best_time(lambda: predict(shot, relaxation=False), 100)
    ours, snr = best_time(solver, 300)
    problem, smooth = (Problem(shot, prediction.solver.packets, flag) for flag in (False, True))
    reference = with_scipy(smooth)(1e-10)
    if (error := abs(snr / reference - 1)) > ACCURACY:
        raise SystemExit(f"echodrive misses the accuracy: {error:.1e}")
    print(f"{problem.count} packets; converged SNR {reference:.6f}; wanted within {ACCURACY:g}\n")
    print(f"{'solver':24}{'rtol':>9}{'error':>9}{'time':>11}{'ratio':>7}")
    print(f"{'echodrive':24}{'':9}{error:9.1e}{ours * 1e3:8.2f} ms    (all of `predict`: {whole * 1e3:.2f} ms)")
    peers = {}
    for drive_name, posed in (("played", problem), ("smooth", smooth)):
        peers[f"SciPy DOP853, {drive_name}"] = with_scipy(posed)
        peers[f"Diffrax Tsit5, {drive_name}"] = with_diffrax(posed, diffrax.Tsit5())
    for name, run in peers.items():
        tolerance = loosest_tolerance(run, reference)
        seconds, snr = best_time(lambda run=run, tolerance=tolerance: run(tolerance), 3)
        print(f"{name:24}{tolerance:9.1e}{abs(snr / reference - 1):9.1e}{seconds * 1e3:8.0f} ms{seconds / ours:7.0f}")


if __name__ == "__main__":
    main()
