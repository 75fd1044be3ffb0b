"""The optimiser against JAX and qutip-qtrl: python -m tests.benchmarks.control

First, fidelity and gradient of 200 steps on 61 offsets × 5 couplings. JAX differentiates three forms: the textbook
product of 2×2 matrices, the same on their first column only, and our own splitting, in which a step's rotation is
worked out once per coupling. Then the time to reach F = 0.999 on one ensemble, with the same steps, bound on the
field, starts and L-BFGS-B.
"""

import math
import statistics
import time

import jax
import jax.numpy as jnp
import numpy as np
import qutip
from qutip_qtrl import pulseoptim
from scipy.linalg import block_diag
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from pulses.solver import propagate, pull_back
from tests.benchmarks.timing import best_time, print_machine

jax.config.update("jax_enable_x64", True)


def our_fidelity(field, couplings, offsets):
    """Of a π rotation about y in unit time, and its gradient."""
    step = 1 / len(field)
    kicks = np.outer(couplings * step, field)
    a, b = propagate(kicks, offsets * step)
    gradient = pull_back(kicks, offsets * step, a, b, np.zeros_like(a), np.full_like(b, 1 / b.size))
    return b.real.mean(), (couplings * step) @ gradient


def jax_fidelity(couplings, offsets, steps, split):
    couplings, offsets = jnp.array(couplings)[:, None] / steps, jnp.array(offsets) / steps

    def fidelity(parts):
        half = jnp.exp(-0.25j * offsets)

        def step(state, kick):
            z = 0.0 if split else offsets
            angle = jnp.sqrt(kick.real**2 + kick.imag**2 + z**2)
            scale = jnp.sin(angle / 2) / angle
            p, q = jnp.cos(angle / 2) - 1j * scale * z, -1j * scale * kick
            a, b = (state[0] * half, state[1] * half.conj()) if split else state
            a, b = p * a - q.conj() * b, q * a + p.conj() * b
            return ((a * half, b * half.conj()) if split else (a, b)), None

        ones = jnp.ones((len(couplings), len(offsets)), complex)
        kicks = (parts[:, 0] + 1j * parts[:, 1])[:, None, None] * couplings
        return jax.lax.scan(step, (ones, 0 * ones), kicks)[0][1].real.mean()

    return jax.jit(jax.value_and_grad(fidelity))


def jax_matrix_fidelity(couplings, offsets, steps):
    paulis = jnp.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    couplings, offsets = (jnp.array(axis).ravel() / steps for axis in np.meshgrid(couplings, offsets))

    def one_packet(parts, coupling, offset):
        def step(propagator, part):
            vector = jnp.append(coupling * part, offset)
            angle = jnp.linalg.norm(vector)
            turn = jnp.cos(angle / 2) * jnp.eye(2) - 1j * jnp.sin(angle / 2) * jnp.tensordot(vector / angle, paulis, 1)
            return turn @ propagator, None

        return jax.lax.scan(step, jnp.eye(2, dtype=complex), parts)[0][1, 0].real

    return jax.jit(
        jax.value_and_grad(lambda parts: jax.vmap(one_packet, (None, 0, 0))(parts, couplings, offsets).mean())
    )


def gradients():
    couplings, offsets = np.linspace(0.7, 1.3, 5), np.linspace(-30, 30, 61)
    parts = np.random.default_rng(0).normal(size=(200, 2)) * 20
    ours, (_, gradient) = best_time(lambda: our_fidelity(parts.view(complex).ravel(), couplings, offsets), 2000)
    print(f"Fidelity and gradient, 200 steps x 305 packets\n{'echodrive':34}{ours * 1e3:8.3f} ms")
    peers = {
        "JAX, 2x2 matrices per packet": jax_matrix_fidelity(couplings, offsets, 200),
        "JAX, one column per packet": jax_fidelity(couplings, offsets, 200, split=False),
        "JAX, the same splitting": jax_fidelity(couplings, offsets, 200, split=True),
    }
    for name, peer in peers.items():
        seconds, (_, theirs) = best_time(lambda peer=peer: jax.block_until_ready(peer(parts)), 100)
        gap = np.abs(np.asarray(theirs).ravel() - gradient.view(float)).max() / np.abs(gradient).max()
        print(f"{name:34}{seconds * 1e3:8.3f} ms{seconds / ours:7.0f} times; gradients differ by {gap:.0e}")


COUPLINGS, OFFSETS, STEPS, BOUND, TARGET = np.array([0.9, 1.0, 1.1]), np.linspace(-6, 6, 5), 100, 20.0, 0.999
PATIENCE_S = 60


def our_search(start):
    def loss(x):
        fidelity, gradient = our_fidelity(x.view(complex), COUPLINGS, OFFSETS)
        return 1 - fidelity, -gradient.view(float)

    def stop(intermediate_result):
        if intermediate_result.fun < 0.95 * (1 - TARGET):  # a margin for the splitting
            raise StopIteration

    bounds, options = [(-BOUND, BOUND)] * start.size, {"gtol": 1e-12, "ftol": 1e-15}
    found = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, callback=stop, options=options)
    return found.x.reshape(-1, 2)


def grape_search(start):
    """The ensemble is one block-diagonal system, which is how qutip-qtrl takes it."""
    packets = [(g, offset) for g in COUPLINGS for offset in OFFSETS]
    x, y, z = (pauli.full() / 2 for pauli in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()))

    def blocks(matrix):
        return qutip.Qobj(block_diag(*(matrix(*packet) for packet in packets)))

    optimizer = pulseoptim.create_pulse_optimizer(
        blocks(lambda g, offset: offset * z),
        [blocks(lambda g, offset: g * x), blocks(lambda g, offset: g * y)],
        blocks(lambda *_: np.eye(2)),
        blocks(lambda *_: -2j * y),
        num_tslots=STEPS, evo_time=1.0, amp_lbound=-BOUND, amp_ubound=BOUND, fid_err_targ=1 - TARGET, min_grad=1e-12,
        max_iter=5000, max_wall_time=PATIENCE_S, dyn_type="UNIT", fid_params={"phase_option": "PSU"},
    )  # fmt: skip
    optimizer.dynamics.initialize_controls(start.copy())
    return optimizer.run_optimization().final_amps


def searches():
    print(f"\nTime to F = {TARGET}, {STEPS} steps x {COUPLINGS.size * OFFSETS.size} packets, 3 starts")
    starts = [np.random.default_rng(seed).normal(size=(STEPS, 2)) * 3 + [0, math.pi] for seed in range(3)]
    exact, medians = jax_fidelity(COUPLINGS, OFFSETS, STEPS, split=False), []
    our_search(starts[0])
    for name, search in (("echodrive's kernels", our_search), ("qutip-qtrl GRAPE", grape_search)):
        runs = []
        for start in starts:
            began = time.perf_counter()
            field = search(start)
            runs.append((time.perf_counter() - began, float(exact(field)[0])))
        medians.append(statistics.median(seconds for seconds, _ in runs))
        reached = ", ".join(f"{fidelity:.5f}" for _, fidelity in runs)
        print(f"{name:34}{medians[-1]:8.3f} s {medians[-1] / medians[0]:7.0f} times; F = {reached}", flush=True)


if __name__ == "__main__":
    print_machine()
    gradients()
    with threadpool_limits(1, "blas"):  # both are faster so
        searches()
