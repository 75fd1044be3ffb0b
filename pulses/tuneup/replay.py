"""A fast model of the tune-up's own experiments, which a fit can call thousands of times.

It steps the equations of `pulses.model`, with back-action, the Purcell rate and the steady state of the whole program.
Three things make it faster than the solver, and right to a few parts in a thousand:

- A Hahn echo does not depend on τ but through relaxation. Most of each delay is therefore cut out, and only relaxes.
- The packets and steps are fixed, which also makes the result smooth in the rig's fields.
- Spins that no pulse reaches only shift and slow the resonator, so they need no packets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain import Drive, played_drive
from pulses.compiler import Shot
from pulses.kernels import kernel
from pulses.solver import Ensemble, coupling_nodes, coupling_range, empty_field, line_density, nodes_for, purcell_rate
from pulses.spec.rig import Rig

STEPS_PER_PULSE = 24
"""At least. The field is then smooth from one step to the next."""
_SUBSTEPS = 3
"""The drive is held over this share of a step."""
_BAND, _SMALL_ANGLE = 20.0, 8.0
"""A smooth pulse of length T reaches spins within 20/T rad/s, and further by the root of any angle over 8 rad."""
_PHASE_PER_STEP, _LARGEST_ANGLE = 1.0, 30.0
"""Radians: the most that a step turns a packet by, and the angle of a whole pulse up to which that is kept to."""
_MOST_COUPLINGS, _COUPLING_TOLERANCE = 20, 3e-3
_PERIOD_IN_TAU = {False: 5.5, True: 9.5}
"""The grid of offsets repeats a signal after this long, which keeps the echoes of earlier shots out of the window.
Spins with a cooperativity above `SWAPPING` make echoes of their echoes, and need the longer time."""
_ECHO_RING_DOWNS, _LINE_DECAYS, _PROBE_RING_DOWNS = 5.5, 1.5, 18.0
"""An echo reaches 5.5/κ beyond 1.5 pulse lengths on either side, or 1.5 over the width of a narrow line. A ring-down is
followed for 18/κ."""
_LATE, _LATE_LEAD = 10.0, 3.0
"""A receiver that is blind for over 10/κ sees under 1 % of a ring-down, which small errors of the model would outweigh.
So the grid's repeat of the spins' free decay is put further off, and the output begins only 3/κ before the receiver
sees, since its filter would spread some of the pulse over the whole record."""
_NO_BACK_ACTION, _RINGING = 1e-4, 0.6
"""A cooperativity under which the spins do not show in a ring-down; and one from which they outlast it."""
SWAPPING, _SWAP_PER_STEP = 2.0, 0.05
"""From this cooperativity on, a short pulse leaves the spins and the resonator swapping their energy many times. To
keep the phase of that, a step takes only so many radians of it."""
_SETTLED, _MOST_PASSES = 2e-3, 12
"""The search for the steady state ends when a pass changes the echo by less than this share."""
_SWINGING = 0.4
"""Under strong back-action a step can overshoot. Where the next undoes over this share of it, steps are shortened."""
_SAME_FIELD = 0.03
"""Spins that saturate load the resonator less. Once the field has changed by this share, `kept` is found anew."""
_FAR = np.geomspace(1, 1000, 40)
"""The edges of the cells for the spins beyond the band, in half widths of the band."""


def echo_reach_s(rig: Rig, pulse_s: float) -> float:
    """How far the echo of two pulses of this length reaches from its centre."""
    line = rig.spins.offsets
    width_hz = line.offsets_hz[-1] - line.offsets_hz[0] if line.shape == "table" else line.width_hz
    return 1.5 * pulse_s + max(_ECHO_RING_DOWNS / rig.resonator.kappa, _LINE_DECAYS / width_hz)


def apart_tau_s(rig: Rig, pulse_s: float) -> float:
    """The τ from which the echoes of earlier shots, at τ and 3τ, stay clear of that reach."""
    return 2 * echo_reach_s(rig, pulse_s) + 0.6 * pulse_s


def recovery_s(rig: Rig, offset_hz: float) -> float:
    """T1 of a spin with the nominal coupling at this offset, with the Purcell effect."""
    purcell = purcell_rate(rig, np.array([math.tau * rig.spins.coupling_hz]), np.array([math.tau * offset_hz]))
    return 1 / float(model.recovery_rate(model.rate_of(rig.spins.t1_s), purcell[0, 0]))


def collective_coupling(rig: Rig) -> float:
    """√(Σ n g² p) of the spins at rest, in rad/s."""
    return math.sqrt(Ensemble.at_rest(rig).absorbing.sum())


def frame_hz(points: Sequence[Shot]) -> float:
    """The mean frequency of the pulses, from the carrier. Fields and records are taken in a frame that turns so."""
    return float(np.mean([point.pulses[0].pulse.offset_hz for point in points]))


def spread_of(points: Sequence[Shot]) -> float:
    """How far the furthest pulse's frequency lies from that, in rad/s."""
    return math.tau * max(abs(point.pulses[0].pulse.offset_hz - frame_hz(points)) for point in points)


@dataclass(frozen=True, eq=False)
class Steady:
    """Each packet's S_z at the start of the program, and the share of a change in it that one pass keeps."""

    z: Floats
    kept: Floats


class _Packets(NamedTuple):
    """Arrays of shape (couplings, offsets), after one for the shots where a name says so."""

    couplings: Floats
    weights: Floats
    """n g"""
    cosines: Floats
    sines: Floats
    """One step's precession, with its decay."""
    keeps: Floats
    """What a step leaves of S_z's distance from equilibrium."""
    shots_cut_xy: Complexes
    shots_cut_z: Floats
    shots_rest_z: Floats


class Replay:
    """The output of a scan of Hahn echoes, or of one pulse, on any rig near the one that it was laid out for.

    Attributes:
        step_s: The length of a step.
        starts_s: When the first step of each point's output begins, on the waveform's clock.
        frame_hz: The output turns by so much more slowly than the field.
    """

    def __init__(self, points: Sequence[Shot], rig: Rig, cooperativity: float) -> None:
        first, kappa = points[0], rig.resonator.kappa
        self.frame_hz, self.is_echo = frame_hz(points), first.tau_s is not None
        self._weights, self._period_s = np.array(first.weights), 1 / first.sequence.repetition_rate_hz
        self._has_spins = self.is_echo or cooperativity > _NO_BACK_ACTION
        self._has_ring_down = not self.is_echo or cooperativity > _RINGING  # such spins' own field cancels most of it
        self._drives = [played_drive(p.rig, program) for p in points for program in p.program.shots()]
        self._volts_per_drive = 1 / first.rig.drive_per_volt
        pulse_s = first.pulses[0].stop_s - first.pulses[0].start_s
        low, high = coupling_range(rig.spins)
        areas = [abs(empty_field(rig.resonator, d, self._pulse_edges(p)).area[1:]) for p, d in self._each(points)]
        per_coupling = rig.drive_per_volt * self._volts_per_drive * np.array(areas).reshape(len(areas), -1, 16).sum(2)
        angle = min(high * per_coupling.max(), _LARGEST_ANGLE)
        spread = spread_of(points)
        self._band = _BAND / pulse_s * math.sqrt(max(1, angle / _SMALL_ANGLE)) + spread
        self._band += min(2 * cooperativity, 2) * 3 * kappa  # spins that act back matter further out
        self.step_s = min(pulse_s / STEPS_PER_PULSE, _PHASE_PER_STEP / max(self._band, 2 * angle / pulse_s, 3 * spread))
        if (strong := cooperativity > SWAPPING) and not self.is_echo:
            self.step_s = min(self.step_s, _SWAP_PER_STEP / collective_coupling(rig))
        times, recurs_s = (
            self._lay_echoes(points, rig, pulse_s, strong)
            if self.is_echo
            else self._lay_probe(first, rig, cooperativity)
        )
        reach = math.ceil(self._band * recurs_s / math.tau)
        self._edges = (np.arange(-reach, reach + 2) - 0.5) * math.tau / recurs_s
        turns = (high - low) / 2 * per_coupling.sum(axis=1).max()
        self._nodes = min(max(nodes_for(turns, _COUPLING_TOLERANCE), 2 + self.is_echo), _MOST_COUPLINGS)
        fine_s = self.step_s / _SUBSTEPS
        volts = [
            np.diff(d.integral(t)) / fine_s * self._volts_per_drive for d, t in zip(self._drives, times, strict=True)
        ]
        turning = np.exp(-2j * np.pi * self.frame_hz * fine_s * (np.arange(len(volts[0])) + 0.5))
        self._volts = np.array(volts) * turning / np.sinc(self.frame_hz * fine_s)

    def _each(self, points: Sequence[Shot]) -> list[tuple[Shot, Drive]]:
        return list(zip((point for point in points for _ in self._weights), self._drives, strict=True))

    @staticmethod
    def _pulse_edges(point: Shot) -> Floats:
        """Time 0, and sixteen times in each pulse and its ring-down, for the angle that it turns the spins by."""
        spans = [np.linspace(p.start_s, p.stop_s + (p.stop_s - p.start_s) / 2, 17)[1:] for p in point.pulses]
        return np.concatenate([[0.0], *spans])

    def _lay_echoes(self, points: Sequence[Shot], rig: Rig, pulse_s: float, strong: bool) -> tuple[Floats, float]:
        """The real time of each substep's edge in each shot, and the time after which the offsets may recur."""
        taus = np.array([point.tau_s for point in points], float)
        tau_s, step_s = min(apart_tau_s(rig, pulse_s), taus.min()), self.step_s
        lead_s = min(2 * step_s, (tau_s - pulse_s) / 4)  # a line's response spreads a pulse a little
        centre_s, reach_s = lead_s + pulse_s / 2, min(echo_reach_s(rig, pulse_s), tau_s - pulse_s / 2)
        self._cuts = int((tau_s - step_s / 2) / step_s), int((centre_s + 2 * tau_s - reach_s) / step_s) + 1
        steps, self._from = math.ceil((centre_s + 2 * tau_s + reach_s) / step_s), self._cuts[1]
        cuts_s, origins_s = taus - tau_s, points[0].pulses[0].start_s - lead_s
        self.starts_s = origins_s + self._from * step_s + 2 * cuts_s
        self._cuts_s = np.repeat(cuts_s, len(self._weights))
        # With the delays cut, points of different τ would see each other's pattern of S_z. A turn about z at both cuts
        # leaves the true echo alone and turns that false one, so it cancels in the mean over runs with other turns.
        remembers = strong or self._period_s < recovery_s(rig, self.frame_hz) / 2
        runs = 1 if not np.ptp(taus) else len(taus) + 1 if remembers else 2
        places = np.repeat(np.arange(len(taus)), len(self._weights))
        self._turns = list(np.exp(2j * np.pi / runs * np.outer(np.arange(runs), places)))
        substeps = np.arange(steps * _SUBSTEPS + 1)
        passed = sum((substeps >= cut * _SUBSTEPS).astype(int) for cut in self._cuts)
        return origins_s + substeps * step_s / _SUBSTEPS + np.outer(self._cuts_s, passed), _PERIOD_IN_TAU[
            strong
        ] * tau_s

    def _lay_probe(self, shot: Shot, rig: Rig, cooperativity: float) -> tuple[Floats, float]:
        """The same for one pulse and its ring-down."""
        pulse, origin_s = shot.pulses[0], shot.pulses[0].start_s - 2 * self.step_s
        seen_s = max([pulse.stop_s, *shot.blind_s[:, 1]])
        length_s = seen_s - origin_s + max(_PROBE_RING_DOWNS / rig.resonator.kappa, echo_reach_s(rig, 0))
        if cooperativity > _RINGING:
            length_s = shot.windows_s[-1][1] - origin_s
        late = (seen_s - pulse.stop_s) * rig.resonator.kappa > _LATE
        self._from = int((seen_s - _LATE_LEAD / rig.resonator.kappa - origin_s) / self.step_s) if late else 0
        self._cuts, self.starts_s = (-1, -1), np.array([origin_s + self._from * self.step_s])
        self._cuts_s, self._turns = np.zeros(len(self._weights)), [np.ones(len(self._weights), complex)]
        times = origin_s + np.arange(math.ceil(length_s / self.step_s) * _SUBSTEPS + 1) * self.step_s / _SUBSTEPS
        return np.tile(times, (len(self._weights), 1)), (2.0 if late else 1.2) * length_s

    def drive_area(self, rig: Rig, times_s: Floats) -> Complexes:
        """The receiver's sum of ∫ω dt up to each time, for one pulse, at the carrier. One port reflects it."""
        areas = sum(w * drive.integral(times_s) for w, drive in zip(self._weights, self._drives, strict=True))
        return np.asarray(areas * rig.drive_per_volt * self._volts_per_drive, complex)

    def field(
        self, rig: Rig, near: Sequence[Steady] = (), *, settle: bool = True
    ) -> tuple[Complexes, Sequence[Steady]]:
        """The receiver's sum of the field in the resonator, as means over steps, with shape (points, steps).

        A faint echo comes without the ring-down. The second result is the steady state, which a later call may start
        from as `near`. Without `settle`, one Newton step from there is all, which does for a derivative.
        """
        line, frame = line_density(rig.spins), math.tau * self.frame_hz
        couplings, shares = coupling_nodes(rig.spins, self._nodes)
        far = np.outer([-1, 1], self._edges[-1] * _FAR)
        pull = np.abs(_shares_between(*line, frame + far)) * self._has_spins
        pull *= rig.spins.count * rig.spins.polarization * (shares @ couplings**2)
        distances = np.sqrt(far[:, 1:] * far[:, :-1]) * np.array([[-1], [1]])
        # Spins at Δ add i Σ n g² p / (Δ − ω) to the decay, which is a shift and an inertia where |ω| ≪ |Δ|.
        inertia = 1 + float((pull / distances**2).sum())
        decay = (rig.resonator.decay + 1j * (frame + (pull / distances).sum())) / inertia
        driven = self._driven(rig, decay, inertia)
        if not self._has_spins:
            return self._summed(driven), ()
        spins = rig.spins.count * np.outer(shares, _shares_between(*line, frame + self._edges)) / inertia
        offsets, fields, states = (self._edges[1:] + self._edges[:-1]) / 2, [], []
        for k, turns in enumerate(self._turns):
            packets = self._packets(rig, couplings, offsets, spins, turns)
            start = near[k] if near and near[k].z.shape == spins.shape else None
            echo, state = self._steady(packets, driven, decay, -rig.spins.polarization / 2, start, settle)
            fields.append(self._summed(echo + driven if self._has_ring_down else echo))
            states.append(state)
        return np.mean(fields, axis=0), states

    def _driven(self, rig: Rig, decay: complex, inertia: float) -> Complexes:
        """∫E dt over each step of each shot, without the packets."""
        resonator = rig.resonator.model_copy(
            update={"kappa_per_s": 2 * decay.real, "detuning_hz": -decay.imag / math.tau}
        )
        substeps = self._volts.shape[1]
        edges, areas = self.step_s * np.arange(1, substeps // _SUBSTEPS + 1), []
        for volts in self._volts:
            drive = Drive.of_samples(volts * (rig.drive_per_volt / inertia), _SUBSTEPS / self.step_s)
            areas.append(empty_field(resonator, drive, edges).area)
        return np.array(areas)

    def _summed(self, areas: Complexes) -> Complexes:
        cycles = areas[:, self._from :].reshape(len(self.starts_s), len(self._weights), -1)
        turned = np.exp(-4j * np.pi * self.frame_hz * self._cuts_s[:: len(self._weights), None])  # the frame is not cut
        return np.asarray(self._weights @ cycles * turned / self.step_s, complex)

    def _packets(self, rig: Rig, couplings: Floats, offsets: Floats, spins: Floats, turns: Complexes) -> _Packets:
        purcell = purcell_rate(rig, couplings, offsets + math.tau * self.frame_hz)
        recovery = model.recovery_rate(model.rate_of(rig.spins.t1_s), purcell)
        dephasing = model.dephasing_rate(model.rate_of(rig.spins.t2_s), purcell)
        turn, cuts_s = np.exp((1j * offsets - dephasing) * self.step_s), self._cuts_s[:, None, None]
        rests_s = np.maximum(self._period_s - 2 * cuts_s - self._volts.shape[1] / _SUBSTEPS * self.step_s, 0)
        return _Packets(
            couplings,
            spins * couplings[:, None],
            turn.real.copy(),
            turn.imag.copy(),
            np.exp(-recovery * self.step_s),
            turns[:, None, None] * np.exp(-dephasing * cuts_s),
            np.exp(-recovery * cuts_s),
            np.exp(-recovery * rests_s),
        )

    def _steady(
        self, packets: _Packets, driven: Complexes, decay: complex, rest: float, near: Steady | None, settle: bool
    ) -> tuple[Complexes, Steady]:
        """The echo's areas in the steady state, by Newton steps on each packet's S_z."""
        ring = (np.exp(-decay * self.step_s), *model.ring_up(decay, self.step_s))
        z, last = near.z if near else np.full(packets.weights.shape, rest), None
        kept, under = near.kept if near and not settle else None, driven
        share, moved, size = 1.0, 0 * z, 1.0
        for _ in range(_MOST_PASSES if settle else 2):
            after = z.copy()
            echo = _play(packets, driven, self._cuts, ring, rest, after)
            changed = np.linalg.norm(driven + echo - under) > _SAME_FIELD * np.linalg.norm(under)
            if kept is None or (settle and changed):
                kept, under = np.ones_like(z), driven + echo
                _play(packets._replace(weights=0 * z), under, self._cuts, ring, 0.0, kept)
            if last is not None and np.linalg.norm(echo - last) <= _SETTLED * np.linalg.norm(echo):
                break
            move = np.clip(z + (after - z) / np.maximum(1 - kept, 1e-12), rest, -rest) - z
            if last is not None and (swing := np.vdot(packets.weights * moved, move) / size) < -_SWINGING:
                share /= 1 - swing
            moved, size = move, float(np.vdot(packets.weights * move, move)) or 1.0
            z, last = z + share * move, echo
        assert kept is not None
        return echo, Steady(z, kept)


def _shares_between(knots: Floats, density: Floats, edges: Floats) -> Floats:
    """The integral of a density that is linear between the knots, from each edge to the next."""
    edges = np.clip(edges, knots[0], knots[-1])
    below = np.clip(np.searchsorted(knots, edges) - 1, 0, None)
    part = (edges - knots[below]) * (density[below] + np.interp(edges, knots, density)) / 2
    return np.asarray(np.diff(cumulative_trapezoid(density, knots, initial=0)[below] + part), float)


@kernel
def _play(
    packets: _Packets, driven: Complexes, cuts: tuple[int, int], ring: tuple[complex, complex, complex], rest: float,
    z: Floats,
) -> Complexes:  # fmt: skip
    """Take S_z through all the shots in place, and return the area of the spins' own field e in each step.

    A step is a precession, then a kick by g (`driven` + ∫e dt), with de/dt = −decay · e + 2i Σ n g S. The sum is held
    at its mean over the kick. `ring` is exp(−decay · step) followed by `model.ring_up`, and `rest` the thermal S_z.
    """
    (shots, steps), (rows, columns), (fade, rise, rise_area) = driven.shape, z.shape, ring
    areas = np.empty_like(driven)
    for shot in range(shots):
        x, y, field = np.zeros_like(z), np.zeros_like(z), 0j
        source, stiffness = 0j, 0.0
        for step in range(steps):
            area = (field * rise + (model.spin_drive(source) + stiffness * driven[shot, step]) * rise_area) / (
                1 - stiffness * rise_area
            )
            kick = area + driven[shot, step]
            areas[shot, step], field = area, field * fade + (model.spin_drive(source) + stiffness * kick) * rise
            if step == cuts[0] or step == cuts[1]:
                for row in range(rows):
                    for j in range(columns):
                        turned = complex(x[row, j], y[row, j]) * packets.shots_cut_xy[shot, row, j]
                        x[row, j], y[row, j] = turned.real, turned.imag
                        z[row, j] = rest + (z[row, j] - rest) * packets.shots_cut_z[shot, row, j]
            source, stiffness = 0j, 0.0
            for row in range(rows):
                g = packets.couplings[row]
                r = model.rotation(g * kick.real, g * kick.imag, 0.0)
                u, v, w, n = x[row], y[row], z[row], packets.weights[row]
                c, s, keep = packets.cosines[row], packets.sines[row], packets.keeps[row]
                sum_x = sum_y = sum_z = 0.0
                for j in range(columns):
                    p, q, t = model.rotate(r, u[j], v[j], w[j])
                    p, q, t = c[j] * p - s[j] * q, c[j] * q + s[j] * p, rest + (t - rest) * keep[j]
                    u[j], v[j], w[j] = p, q, t
                    sum_x, sum_y, sum_z = sum_x + n[j] * p, sum_y + n[j] * q, sum_z + n[j] * t
                source, stiffness = source + complex(sum_x, sum_y), stiffness + g * sum_z
        for row in range(rows):
            for j in range(columns):
                z[row, j] = rest + (z[row, j] - rest) * packets.shots_rest_z[shot, row, j]
    return areas
