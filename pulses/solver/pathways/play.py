"""The packets of a plan, and their way through its shots."""

import math
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.linalg import circulant

from pulses import model
from pulses.arrays import Complexes, Floats, Ints
from pulses.chain.drive import Turn
from pulses.kernels import side_by_side
from pulses.progress import Progress, part, stage
from pulses.solver.pathways import kernels
from pulses.solver.pathways.kernels import LANES, NEAR, UNMOVED, VECTOR, Z, blocked
from pulses.solver.pathways.plan import Plan
from pulses.solver.pathways.points import Part, Points, Propagator, propagator
from pulses.solver.pathways.record import Record
from pulses.solver.pathways.script import Driven, Free, Mark, Move, Silence
from pulses.solver.system.ensemble import polarization
from pulses.solver.system.projection import project
from pulses.solver.system.solution import Solution

_LEAK_EVERY = 0.12
"""Of the orders. No pathway then gets through the fading ones unweakened."""
_TOGETHER, _WORTH_SHARING = 20_000, 8
"""About so many packets move at once, to stay in the processor's cache. More such groups go to several cores."""
_SPANS_KEPT = 16
"""Distinct times whose factors are kept. A train repeats fewer."""
_TICKS = 2.0**20
"""In a step. Times are rounded to these, so that equal delays of a train share their factors."""


class Player:
    """Plays the shots of a plan. In the steady state each call of `play` starts nearer to that state."""

    def __init__(self, plan: Plan) -> None:
        program, points = plan.program, plan.points
        ensemble, rig, couplings = program.ensemble, program.ensemble.rig, np.array(points.couplings)
        self._plan, self._decay, self._tick_s = plan, rig.resonator.decay, program.pace.step_s / _TICKS
        line = ensemble.line_between(program.band.low, program.band.high)
        spins = rig.spins.count * np.outer(plan.shares, project(*line, points.first, points.spacing, points.columns))
        self._weights = blocked(-rig.spins.polarization / 2 * spins)
        self._couplings = np.repeat(couplings, points.columns // LANES)
        kept = ensemble.initial_state == "equilibrium"
        start = polarization(rig, ensemble.repetition_rate_hz, couplings, points.offsets, kept)
        start = start / (rig.spins.polarization or 1.0)
        emitting = (plan.shares * couplings)[:, None] * start + 1e-300
        self._dephasing = np.average(points.dephasing, axis=0, weights=emitting)
        self._lag = blocked(points.dephasing - self._dephasing)
        count = math.prod(plan.phases.tolist())
        self._angles = math.tau * np.indices(plan.phases.tolist()).reshape(len(plan.phases), count).T / plan.phases
        precessed = np.exp(1j * np.outer(plan.near.times_s, points.offsets))
        picks = np.exp(-1j * self._angles @ plan.near.orders.T) @ precessed
        self._nearness = np.ascontiguousarray((picks.real / count).reshape(count, -1, LANES).swapaxes(0, 1))
        self._start = np.repeat(blocked(start)[:, None], count if program.band.steady else 1, axis=1)
        self._packets = np.empty((len(self._weights), count, VECTOR))
        # Further packets find the line q → gain · q + added of the steady state. Where pathways leak, that needs two.
        self._probes = [
            (np.empty_like(self._packets), one) for one in (0.0, 1.0)[: program.band.steady * (1 + plan.leaking)]
        ]
        self._frame, self._tips = np.empty((len(self._weights), 5 * VECTOR)), np.empty((len(self._weights), VECTOR))
        self._sums, self._tip = np.empty((len(self._nearness), VECTOR)), np.empty((len(self._nearness), 2 * LANES))
        self._no_tip, self._unleaked = np.zeros_like(self._tip), 0 * plan.phases
        self._propagators: dict[Part, Propagator] = {}
        self._kept, self._precession, self._steps = (
            lru_cache(_SPANS_KEPT)(lambda ticks, of=of, tick_s=self._tick_s: of(points, ticks * tick_s))
            for of in (_kept, _precession, lambda points, step_s, mean=self._dephasing: _steps(points, mean, step_s))
        )
        self._echo = self._left = 0j
        self._far = 0.0

    def play(self, progress: Progress) -> list[Solution]:
        """The solution of each shot."""
        program, task = self._plan.program, self._plan.program.task
        if not self._probes:
            self._begin(self._start)
            return [self._shot(0, progress)]
        solutions, slope, q, shots = list[Solution](), np.ones(1), self._start, len(program.drives)
        size = task.cycle if task.repeats > 1 else shots
        for first in range(0, shots, size):
            run, report = range(first, first + size), stage(progress, first // size, shots // size)
            found, gain, added = self._run(run, q, part(report, 0, 1 if task.repeats == 1 else 0))
            if task.repeats > 1:  # what the receiver adds up is the run from its mean start
                _, _, mean_gain, mean_added = model.repeated_run(gain, added, task.repeats)
                found, gain, added = self._run(run, mean_gain * q + mean_added, report)
                gain, added, _, _ = model.repeated_run(gain, added, task.repeats)
            solutions, slope, q = solutions + found, gain * slope, gain * q + added
        self._start = model.repeated(slope, q - slope * self._start)
        return solutions

    def _begin(self, start: Floats) -> None:
        self._packets[..., :Z], self._packets[..., Z:], self._frame[:, :NEAR] = 0.0, start, UNMOVED
        for probe, constant in self._probes:
            probe[..., :Z], probe[..., Z:] = 0.0, 1 - constant
        self._move(0 * self._plan.phases)

    def _run(self, shots: range, start: Floats, progress: Progress) -> tuple[list[Solution], Floats, Floats]:
        """Play shots with their rests. Under the fields that they had, they take S_z from q to gain · q + added."""
        program, solutions = self._plan.program, []
        self._begin(start)
        for k, shot in enumerate(shots):
            solutions.append(self._shot(shot, stage(progress, k, len(shots))))
            rest_s = program.ensemble.rest_s(program.drives[shot], program.task.relaxation)
            along = np.exp(-self._plan.points.recovery * rest_s / 2)
            kernels.wait(self._frame, blocked(0 * along, along), self._precession(0), self._no_tip, self._couplings)
            self._move(0 * self._plan.phases)
        gain, *added = (probe[..., Z:].copy() for probe, _ in self._probes)
        return solutions, gain, added[0] if added else self._packets[..., Z:] - gain * start

    def _shot(self, shot: int, progress: Progress) -> Solution:
        program, script, record = self._plan.program, self._plan.scripts[shot], Record()
        self._echo, self._left, self._far = 0j, 0j, program.band.far_polarized
        for k, act in enumerate(script):
            match act:
                case Move(orders):
                    progress(k / len(script))
                    self._move(orders)
                case Silence(span_s, precession_s):
                    self._echo *= model.ring_down(self._decay, span_s)
                    self._wait(span_s, self._ticks(precession_s), self._no_tip)
                case Free(start_s, span_s, steps):
                    record.add(start_s, span_s, self._free(span_s, steps))
                case Driven(start_s, stretch, last):
                    progress(k / len(script))
                    echo = self._driven(stretch, last, part(progress, k / len(script), 0))
                    record.add(start_s, stretch.stop_s - stretch.start_s, echo)
                case Turn(_, rotation):
                    matrix = np.reshape(model.rotation(rotation.real, rotation.imag, 0.0), (3, 3))
                    vectors = self._frame.reshape(-1, 5, 3, LANES)
                    vectors[:] = matrix @ vectors
                    self._far *= math.cos(abs(rotation))
                case Mark(time_s, silent):
                    near = self._frame[:, NEAR:].reshape(-1, 3, LANES)
                    totals = np.einsum("bvj,bj->bv", near, self._weights) * [not silent, not silent, 1]
                    spin = totals.sum(axis=0) - [0, 0, self._far / 2]
                    record.marks[time_s] = spin, complex(*(self._couplings @ totals[:, :2])), self._pull
        drive, windows_s = program.drives[shot], program.task.windows_s[shot]
        return record.solution(program.ensemble.rig, drive, windows_s, self._plan.packets)

    @cached_property
    def _leak(self) -> Floats:
        """A low-pass filter in the phases. It keeps the lower half of the orders, and fades out the upper half."""
        whole = np.ones((1, 1))
        for count in self._plan.phases.tolist():
            fading = np.clip(4 * np.abs(np.fft.fftfreq(count)) - 1, 0, 1)
            whole = np.asarray(np.kron(whole, circulant(np.fft.ifft(np.cos(np.pi / 2 * fading) ** 2).real)), float)
        return whole

    @property
    def _pull(self) -> float:
        """The far spins' shift of the resonator, in rad/s."""
        band = self._plan.program.band
        return band.far_pull * self._far / (band.far_polarized or 1.0)

    def _ticks(self, time_s: float) -> int:
        return round(time_s / self._tick_s)

    def _move(self, orders: Ints) -> None:
        turns = np.exp(1j * (self._angles @ orders))
        self._unleaked = self._unleaked + np.abs(orders)
        if leaks := self._plan.leaking and bool((self._unleaked >= _LEAK_EVERY * self._plan.phases).any()):
            self._unleaked = 0 * orders
        leak, blocks = self._leak if leaks else None, len(self._nearness)

        def move(some: slice) -> None:
            for every, constant in (*self._probes, (self._packets, 1.0)):  # the last fills the frame
                packets = every[some]
                kernels.move(packets.reshape(len(packets), -1), self._frame[some], turns, self._nearness, constant)
                if leak is not None and every is self._packets:
                    packets[:] = leak @ packets

        size = blocks * math.ceil(_TOGETHER / (blocks * LANES * len(turns)))  # whole couplings
        shares = [partial(move, slice(first, first + size)) for first in range(0, len(self._frame), size)]
        side_by_side(shares, None if len(shares) > _WORTH_SHARING else 1)
        self._frame[:, :NEAR] = UNMOVED

    def _wait(self, span_s: float, precession_ticks: int, tips: Floats) -> None:
        kernels.wait(
            self._frame, self._kept(self._ticks(span_s)), self._precession(precession_ticks), tips, self._couplings
        )
        self._pass(span_s)

    def _pass(self, span_s: float) -> None:
        """What time does to the rest of the ring-down, and to the far spins."""
        band, points = self._plan.program.band, self._plan.points
        self._left *= complex(model.ring_down(self._decay, span_s))
        rate = points.relaxation * model.recovery_rate(points.rate1, band.far_purcell)
        thermal = self._plan.program.ensemble.rig.spins.polarization * band.far_spins
        self._far = float(model.recovered(self._far, thermal, rate, span_s))

    def _free(self, span_s: float, steps: int) -> Complexes:
        step_s, echo = span_s / steps, np.empty(steps + 1, complex)
        echo[0], ticks = self._echo, self._ticks(span_s)
        kernels.gather(self._frame, self._weights, self._couplings, self._lag, span_s, self._sums)
        cavity = np.array(
            [model.ring_down(self._decay, step_s), 1j * self._pull * model.ring_up(self._decay, step_s)[0]]
        )
        kernels.radiate(self._sums, self._steps(ticks / steps), step_s, cavity, self._left, echo, self._tip)
        self._wait(span_s, ticks, self._tip)
        self._echo = echo[-1]
        return echo

    def _driven(self, stretch: Part, last: bool, progress: Progress) -> Complexes:
        if stretch not in self._propagators:
            self._propagators[stretch] = propagator(self._plan.points, stretch, progress)
        found, span_s = self._propagators[stretch], stretch.stop_s - stretch.start_s
        interval_s = span_s / stretch.intervals
        band, rise = self._plan.program.band, model.ring_up(self._decay, interval_s)[0]
        inertia = band.far_inertia * self._far / (band.far_polarized or 1.0)
        echo = np.append(self._echo, 1j * self._pull * found.driven - inertia * found.changed)
        acts = self._plan.program.acting or self._left != 0
        cavity = np.array([model.ring_down(self._decay, interval_s), 1j * self._pull * rise, acts * interval_s / rise])
        kernels.radiate_in_pulse(
            self._frame, found.feeds, self._weights, self._couplings, cavity, self._left, echo, self._tips
        )
        kernels.pulse(self._frame, self._tips, found.maps)
        self._pass(span_s)
        self._echo, self._left = echo[-1], self._left + last * found.left
        return echo


def _kept(points: Points, span_s: float) -> Floats:
    return blocked(np.exp(-points.dephasing * span_s / 2), np.exp(-points.relaxation * points.recovery * span_s / 2))


def _precession(points: Points, span_s: float) -> Floats:
    angles = points.offsets * span_s
    return blocked(np.cos(angles), np.sin(angles))


def _steps(points: Points, dephasing: Floats, step_s: float) -> Floats:
    angles = points.offsets * step_s
    return blocked(*points.stepped(dephasing, step_s), np.cos(angles), np.sin(angles))
