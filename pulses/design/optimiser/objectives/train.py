"""The total SNR of a long CPMG train."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.design.optimiser.channel import Channel, Wiring, play, play_back
from pulses.design.optimiser.descent import Point, descent_of
from pulses.design.optimiser.objectives.echo import echo_loss
from pulses.design.optimiser.packets import EchoPackets
from pulses.design.optimiser.problem import Compiled
from pulses.design.optimiser.propagators import Spins, kicks_back, spins_of, turn, turn_back
from pulses.design.optimiser.steady import Repeated, before_train, table_of
from pulses.kernels import inlined, kernel
from pulses.solver import emit, emit_back

_UNLOCKED = 3e-3
"""Where a period's rotation has sin²(θ/2) below this, its axis means little and nothing counts as locked."""

_Vector = tuple[float, float, float]


class _Locking(NamedTuple):
    """What lies between the rotations and the locked spins."""

    repeated: Floats
    """The `table_of` the packets."""
    couplings: Floats
    """g for each row, in rad/s."""
    drifts: Complexes
    """exp(iΔt) for each offset, over the gap between the exciting pulse and the first period."""


class _Receiver(NamedTuple):
    """What lies between the spins' emission and the loss."""

    ringing: Complexes
    """A row for each scenario, from `_ringing`."""
    window: Floats
    """For each step of a period, the time in s that is recorded."""
    unit_snrs: Floats
    ideal_snrs: Floats


class _Model(NamedTuple):
    wirings: tuple[Wiring, Wiring]
    spins: tuple[Spins, Spins]
    locking: _Locking
    receiver: _Receiver


@dataclass(frozen=True, eq=False)
class TrainObjective:
    """The worst scenario's total SNR over a train.

    The second channel spans one period of the train, from the start of a refocusing pulse. That period turns a spin
    by an angle θ about an axis n. After a few echoes, the spins' parts across n have dephased, and only the part that
    is locked along n still adds up. With m the spin's direction after the exciting pulse, that part is

        (v · m) v / |v|²,    where v = n sin(θ/2) = (−Im b, Re b, −Im a).

    It repeats every period, and so does the field that its Σ n g S feeds.
    """

    packets: EchoPackets
    gap_s: float
    """The time from the end of the exciting pulse to the start of the first period."""
    window: slice
    """Which steps of a period are recorded."""
    echoes: float
    """The number of echoes, each weighted by the share of its energy that T2 leaves."""
    repeated: Repeated | None
    """How the train repeats, for the steady state. If None, the packets start as they are."""

    def compiled(self, channels: Sequence[Channel]) -> Compiled:
        """The objective for the exciting channel and the one that spans a period."""
        (excite, period), packets = channels, self.packets
        grid, window = (packets.couplings, packets.offsets), np.zeros(period.wiring.steps)
        window[self.window] = period.step_s
        couplings, drifts = np.tile(packets.couplings, len(period.decays)), np.exp(1j * packets.offsets * self.gap_s)
        ringing = np.array([_ringing(decay, period.step_s, len(window)) for decay in period.decays.tolist()])
        arrays = _Model(
            (excite.wiring, period.wiring),
            (spins_of(excite, *grid), spins_of(period, *grid, ring_down=False)),
            _Locking(table_of(packets, self.repeated), couplings, drifts),
            _Receiver(ringing, window, math.sqrt(self.echoes) * packets.unit_snrs, packets.ideal_snrs),
        )
        return Compiled(_descend, arrays, 2 * len(packets.offsets))


def _ringing(decay: complex, step_s: float, steps: int) -> list[complex]:
    """The numbers with which `_field` steps dE/dt = s − decay · E, exactly if s is a cubic through four of its values.

    Returns:
        The share of E that a step keeps; 1 / (1 − the share that a period keeps); and the weights of s at the steps
        k − 2 to k + 1 in E at step k.
    """
    nodes, weights = np.polynomial.legendre.leggauss(16)
    span = min(1.0, 20 / (decay.real * step_s))  # the resonator has forgotten all that is more steps ago than this
    ages = span * (nodes + 1) / 2
    moments = span * step_s / 2 * (weights * model.ring_down(decay, ages * step_s)) @ np.vander(ages, 4)
    taps = moments @ np.linalg.inv(np.vander([2.0, 1.0, 0.0, -1.0]))
    return [model.ring_down(decay, step_s), 1 / (1 - model.ring_down(decay, steps * step_s)), *taps]


@kernel
def _field(ringing: Complexes, source: Complexes) -> Complexes:
    """The field that a source gives if it repeats for ever. A first pass finds the field that a period starts with."""
    steps, field, now = len(source), np.zeros(len(source), np.complex128), 0j
    for k in range(steps):
        for tap in range(4):
            field[k] += ringing[2 + tap] * source[k + tap - 2 - steps * (k + tap - 2 >= steps)]
        now = ringing[0] * now + field[k]
    now *= ringing[1]
    for k in range(steps):
        field[k] = now = ringing[0] * now + field[k]
    return field


@kernel
def _mirrored(values: Complexes) -> Complexes:
    """Backwards in time and conjugated. Between two of these, a filter becomes its adjoint."""
    mirrored = np.zeros(len(values), np.complex128)
    for k in range(len(values)):
        mirrored[k] = values[-1 - k].conjugate()
    return mirrored


@kernel
def _score(receiver: _Receiver, sums: Complexes) -> tuple[float, float, Complexes]:
    """The loss, the worst SNR, and the loss's gradient at each row's Σ n g S in each step."""
    (rows, steps), scenarios = sums.shape, len(receiver.ringing)
    couplings, worst = rows // scenarios, math.inf
    echo, recorded = np.zeros((scenarios, steps), np.complex128), np.zeros((scenarios, steps), np.complex128)
    for scenario in range(scenarios):
        for row in range(scenario * couplings, (scenario + 1) * couplings):
            for k in range(steps):
                echo[scenario, k] += sums[row, k]
        field = _field(receiver.ringing[scenario], echo[scenario])
        for k in range(steps):
            echo[scenario, k], recorded[scenario, k] = field[k], receiver.window[k] * field[k]
    loss, snrs, g_echo = echo_loss(echo, recorded, recorded, receiver.unit_snrs, receiver.ideal_snrs)
    g_sums = np.zeros((rows, steps), np.complex128)
    for scenario in range(scenarios):
        worst = min(worst, snrs[scenario])
        g = _mirrored(_field(receiver.ringing[scenario], _mirrored(g_echo[scenario])))
        for row in range(scenario * couplings, (scenario + 1) * couplings):
            for k in range(steps):
                g_sums[row, k] = g[k]
    return loss, worst, g_sums


@inlined
def _axes(a1: complex, b1: complex, a2: complex, b2: complex, drift: complex) -> tuple[_Vector, _Vector, float, float]:
    """One packet's m and v, then (v · m) / |v|² and |v|²."""
    transverse = 2 * drift * a1.conjugate() * b1
    m, v = (transverse.real, transverse.imag, model.squared(a1) - model.squared(b1)), (-b2.imag, b2.real, -a2.imag)
    size = v[0] * v[0] + v[1] * v[1] + v[2] * v[2] + _UNLOCKED
    return m, v, (v[0] * m[0] + v[1] * m[1] + v[2] * m[2]) / size, size


@kernel
def _lock(locking: _Locking, a1: Complexes, b1: Complexes, a2: Complexes, b2: Complexes) -> tuple[Floats, Floats]:
    """The locked n g p (v · m) v / |v|² with shape (rows, 3, offsets), and `before_train` with its slopes."""
    rows, offsets = a1.shape
    state, polarized = np.zeros((rows, 3, offsets)), np.zeros((rows, offsets, 4))
    for row in range(rows):
        for j in range(offsets):
            _, v, along, size = _axes(a1[row, j], b1[row, j], a2[row, j], b2[row, j], locking.drifts[j])
            found = before_train(locking.repeated, row, j, along, v[2], size)
            for n in range(4):
                polarized[row, j, n] = found[n]
            for n in range(3):
                state[row, n, j] = found[0] * locking.couplings[row] * along * v[n]
    return state, polarized


@kernel
def _lock_back(
    locking: _Locking, a1: Complexes, b1: Complexes, a2: Complexes, b2: Complexes, polarized: Floats, g_state: Floats
) -> Complexes:
    """The adjoint of `_lock`: the gradients at a₁, b₁, a₂ and b₂ along the first axis of one array."""
    rows, offsets = a1.shape
    gradients = np.zeros((4, rows, offsets), np.complex128)
    for row in range(rows):
        for j in range(offsets):
            a, b, g, coupling = a1[row, j], b1[row, j], g_state[row], locking.couplings[row]
            m, v, along, size = _axes(a, b, a2[row, j], b2[row, j], locking.drifts[j])
            weight, g_length = coupling * polarized[row, j, 0], g[0, j] * v[0] + g[1, j] * v[1] + g[2, j] * v[2]
            g_polarized = coupling * along * g_length
            g_overlap = (weight * g_length + g_polarized * polarized[row, j, 1]) / size  # at v · m
            outwards = 2 * (g_polarized * polarized[row, j, 3] - g_overlap * along)  # through |v|²
            g_x = weight * along * g[0, j] + g_overlap * m[0] + outwards * v[0]
            g_y = weight * along * g[1, j] + g_overlap * m[1] + outwards * v[1]
            g_z = weight * along * g[2, j] + g_overlap * m[2] + outwards * v[2] + g_polarized * polarized[row, j, 2]
            g_transverse = 2 * g_overlap * complex(v[0], v[1]) * locking.drifts[j].conjugate()
            g_height = g_overlap * v[2]
            gradients[0, row, j] = g_transverse.conjugate() * b + 2 * g_height * a
            gradients[1, row, j] = g_transverse * a - 2 * g_height * b
            gradients[2, row, j], gradients[3, row, j] = complex(0.0, -g_z), complex(g_y, -g_x)
    return gradients


def _evaluate(train: _Model, x: Floats) -> Point:
    cut, g_x = train.wirings[0].size, np.zeros(len(x))
    parts, g_parts = (x[:cut], x[cut:]), (g_x[:cut], g_x[cut:])
    played = play(train.wirings[0], parts[0]), play(train.wirings[1], parts[1])
    one, period = turned = turn(train.spins[0], played[0]), turn(train.spins[1], played[1])
    state, polarized = _lock(train.locking, one.a, one.b, period.a, period.b)
    loss, value, g_sums = _score(train.receiver, emit(period.kicks, train.spins[1].angles, state))
    g_kicks, g_state = emit_back(period.kicks, train.spins[1].angles, state, g_sums)
    g = _lock_back(train.locking, one.a, one.b, period.a, period.b, polarized, g_state)
    for n in range(2):
        g_middles, g_ends = turn_back(train.spins[n], played[n], turned[n], g[2 * n], g[2 * n + 1])
        if n == 1:
            kicks_back(train.spins[1].areas, g_kicks, g_middles)
        play_back(train.wirings[n], parts[n], played[n], g_middles, g_ends, g_parts[n])
    return Point(x, loss + played[0].penalty + played[1].penalty, g_x, value)


_descend = descent_of(_evaluate)
