"""The solver against SciPy and Diffrax, on a narrow line and on a wide one: python -m tests.benchmarks.solver

All get the same packets and must reach the same accuracy in SNR. The peers keep no dense output, drop the
relaxation terms, need no cap on the step, and run at the loosest tolerance that reaches the accuracy.
Compilation is not timed. Our time runs from the played drive to the SNR, and includes choosing the packets and
the steps. The peers get the drive in one of two forms:

- `played`: the held samples, which is the problem that we solve. They are restarted wherever the drive jumps, with a
  cheap third-order step in SciPy, because their error control misses the accuracy if it meets the jumps.
- `smooth`: the formula of a bump, restarted at each pulse. That is an easier problem, and their best case.

The wide line has square pulses, which jump only at their ends, so there `played` is their best case too.
"""

import math
from itertools import groupby, pairwise

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from pulses import AwgGrid, Hahn, compile_shot
from pulses.chain.played import played_drive
from pulses.prediction.echoes import read_echoes
from pulses.prediction.snr import snr_of
from pulses.solver import solve
from pulses.solver.stepping.run import Run
from pulses.solver.system.band import choose_band
from pulses.solver.system.couplings import coupling_nodes
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.task import Task
from tests.benchmarks.timing import best_time, print_machine
from tests.cases import SATURATED, case_shot
from tests.rigs import rig_named

jax.config.update("jax_enable_x64", True)

ACCURACY = 1e-4
TOLERANCES = 10.0 ** -np.append(np.arange(1, 3, 0.5), np.arange(3, 8, 0.25))
LOOSEST = {"SciPy": 0.11, "Diffrax": 1.1e-3}
"""Where the search for a tolerance begins. On the wide line, Tsit5 only just reaches the accuracy at 1e-3."""
MICROSECOND = 1e-6
"""The peers' unit of time."""
X_BAND_HAHN = {
    "kind": "hahn",
    "tau_s": 1e-6,
    "repetition_rate_hz": 1000,
    "excite": {"shape": "square", "duration_s": 15e-9},
    "refocus": {"shape": "square", "duration_s": 30e-9},
    **SATURATED,
}


class Problem:
    """The shot as an ODE in real variables: S_x, S_y, S_z per packet, then X, Y and the window's integrals."""

    def __init__(self, shot, packets, smooth=False):
        rig, ensemble = shot.rig, Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz)
        task = Task(False, (np.zeros(0),), (np.zeros(0),), False, np.zeros(0), 1.0, "direct")
        drives, silent = [played_drive(rig, shot.program)], lambda _: None
        run = Run.planned(ensemble, drives, task, choose_band(ensemble, drives, 1.0, False), silent)
        grid = run.plan.grids[0]
        state, rest = run.packets(packets // grid.columns, silent)
        couplings, _ = coupling_nodes(rig.spins, len(state))
        spins = -2 * np.outer(*rest).ravel()
        self.rig, self.count, self.kappa = rig, len(spins), rig.resonator.kappa * MICROSECOND
        self.g = np.repeat(couplings, grid.columns) * MICROSECOND
        self.offsets = np.tile(grid.offsets, len(state)) * MICROSECOND
        self.feed = 2 * spins * self.g
        z = np.divide(state[:, 2].ravel(), spins, out=np.zeros(self.count), where=spins != 0)
        self.start = np.concatenate([np.zeros(2 * self.count), z, np.zeros(5)])
        g0 = math.tau * rig.spins.coupling_hz * MICROSECOND
        pulses = {p.start_s: math.radians(p.pulse.angle_deg) for p in shot.pulses}
        (opens, closes), rate = shot.windows_s[0], shot.program.sample_rate_hz
        self.pieces = []  # (length, height of a smooth bump, held drive, whether in the window)
        if smooth:
            for start, stop in pairwise([*(t for p in shot.pulses for t in (p.start_s, p.stop_s)), opens]):
                length = (stop - start) / MICROSECOND
                self.pieces.append((length, pulses.get(start, 0.0) / (0.221996908 * g0 * length), 0.0, 0.0))
        else:
            samples = np.trim_zeros(shot.program.volts().imag * rig.drive_per_volt * MICROSECOND, "b")
            for value, held in groupby(np.trim_zeros(samples, "f")):
                self.pieces.append((len(list(held)) / rate / MICROSECOND, 0.0, value, 0.0))
            self.pieces.append(((opens - len(samples) / rate) / MICROSECOND, 0.0, 0.0, 0.0))
        self.pieces.append(((closes - opens) / MICROSECOND, 0.0, 0.0, 1.0))
        self.first_step = min(0.01, 1 / np.abs(self.offsets).max())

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
        return snr_of(self.rig, (xx + yy) * MICROSECOND, complex(xx - yy, 2 * xy) * MICROSECOND)


def with_scipy(problem):
    def run(tolerance):
        state = problem.start
        for piece in problem.pieces:
            solved = solve_ivp(
                lambda t, y, piece=piece: problem.rates(np, t, y, *piece),
                (0, piece[0]),
                state,
                method="DOP853" if piece[0] > problem.first_step else "RK23",
                first_step=min(piece[0], problem.first_step),
                rtol=tolerance,
                atol=tolerance / 10,
                t_eval=[piece[0]] if piece[0] > problem.first_step else None,
            )
            if not solved.success:
                return math.nan
            state = solved.y[:, -1]
        return problem.snr(state)

    return run


def with_diffrax(problem, solver):
    term = diffrax.ODETerm(lambda t, y, piece: problem.rates(jnp, t, y, *piece))

    @jax.jit
    def final_state(tolerance):
        def one_piece(state, piece):
            control = diffrax.PIDController(rtol=tolerance, atol=tolerance / 10)
            solution = diffrax.diffeqsolve(
                term, solver, 0.0, piece[0], problem.first_step, state, tuple(piece), stepsize_controller=control,
                max_steps=20_000, throw=False, adjoint=diffrax.ForwardMode(),
            )  # fmt: skip
            return solution.ys[-1], None

        return jax.lax.scan(one_piece, jnp.array(problem.start), jnp.array(problem.pieces))[0]

    return lambda tolerance: problem.snr(np.asarray(final_state(tolerance)))


@np.errstate(all="ignore")  # the loosest tolerances overflow
def loosest_tolerance(run, reference, loosest):
    """The first that reaches the accuracy together with the next, so that it is not by luck."""
    good = []
    for tolerance in TOLERANCES[loosest >= TOLERANCES]:
        good = [*good, tolerance] if abs(run(tolerance) / reference - 1) <= ACCURACY else []
        if len(good) == 2:
            return good[0]
    raise RuntimeError("no tolerance reaches the accuracy")


def compare(name, shot, peers):
    """`peers` gives the general solvers by name, for a number of packets. The first must be SciPy's."""
    ensemble, drive = Ensemble.under(shot.rig, shot.sequence), played_drive(shot.rig, shot.program)

    def ours(method):
        solution = solve(ensemble, drive, relaxation=False, windows_s=shot.windows_s, method=method)
        return read_echoes(shot.rig, solution, shot.windows_s)[0][0].snr, solution

    packets = ours("direct")[1].packets
    reference, runs = next(iter((peers := peers(packets)).values()))(1e-10), {}
    print(f"{name}: {packets} packets; converged SNR {reference:.6f}; wanted within {ACCURACY:g}\n")
    print("| Solver | rtol | Error | Time | Ratio |\n|---|---|---|---|---|")
    for method in ("stepping", "auto"):
        runs[method], (snr, solution) = best_time(lambda method=method: ours(method), 100)
        error, ratio = abs(snr / reference - 1), runs[method] / runs["stepping"]
        print(
            f"| echodrive, {method} ({solution.method}) | | {error:.1e} | {runs[method] * 1e3:.2f} ms | {ratio:.2g} |"
        )
        if method == "stepping" and error > ACCURACY:
            raise SystemExit("The stepping solver misses the accuracy.")
    for peer, run in peers.items():
        tolerance = loosest_tolerance(run, reference, LOOSEST[peer.split()[0]])
        seconds, snr = best_time(lambda run=run, tolerance=tolerance: run(tolerance), 2)
        error, ratio = abs(snr / reference - 1), seconds / runs["stepping"]
        print(f"| {peer} | {tolerance:.1e} | {error:.1e} | {seconds * 1e3:.0f} ms | {ratio:.0f} |", flush=True)
    print()


def main():
    print_machine()
    narrow, rig = case_shot("bump-spread"), rig_named("x-band")
    wide = compile_shot(rig, Hahn.model_validate(X_BAND_HAHN), AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz))

    def on_narrow(packets):
        peers = {}
        for form in ("smooth", "played"):
            problem = Problem(narrow, packets, form == "smooth")
            peers[f"SciPy DOP853, {form}"] = with_scipy(problem)
            peers[f"Diffrax Tsit5, {form}"] = with_diffrax(problem, diffrax.Tsit5())
        return peers

    def on_wide(packets):
        problem = Problem(wide, packets)
        return {
            "SciPy DOP853, played": with_scipy(problem),
            "Diffrax Tsit5, played": with_diffrax(problem, diffrax.Tsit5()),
        }

    compare("Narrow line", narrow, on_narrow)
    compare("X band", wide, on_wide)


if __name__ == "__main__":
    main()
