"""The pulse lengths to try for a Hahn echo, and the delay and the window that suit each."""

import math
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.compiler import ROUNDING_SAMPLES, rounded_down
from pulses.design.goals.pair import PairPursuit
from pulses.design.optimiser.hardware import ROUGH
from pulses.design.optimiser.packets import MOST_OFFSETS, EchoPackets
from pulses.errors import InputError, rounded, si
from pulses.solver import purcell_rate

_QUIET = 28.0
"""In units of 1/κ: by then a square pulse's ring-down is gone."""
_PRICE_OF_QUIET = 0.01
"""The share of the echo that may decay while the window waits for that."""
_MOST_WAITING = 0.7
"""The share of a stated τ that the window may lose to the ring-down. Beyond it, the ring-down earns a warning."""
_PRICE_OF_ROOM = 0.003
"""The share of the echo that may be given up for a longer window, one in which the pulses can move and stretch it."""
SHORTER, _MOST_DURATIONS = 1.5, 5
"""The search tries up to five pulse lengths, each 1.5 times shorter than the last."""
WORTH_TRYING, _HOPELESS = 1.015, 3.0
"""Shorter pulses are tried while relaxation would leave the shortest ones this many times more of the echo. A length
that loses the second factor is not tried at all."""
_ECHO_RING_DOWNS, _ECHO_WIDTHS, _ECHO_DECAYS = 30.0, 8.0, 4.0
"""An ideal echo has ended after 30/κ or 8 over the band's width, whichever is later. After four decay times, too
little of it would be left."""
_LONGEST_USEFUL = 16.0
"""In units of 1 over the band's width. Unless the limits make it slow, a longer pulse gains only tenths of a per cent,
which is worth a search only if relaxation takes less."""
_RECURRENCE = 3.3
"""The model's offsets must make no false echo within about this many pulse lengths. That bounds the longest pulse."""


@dataclass(frozen=True)
class HahnTiming:
    """The times of a Hahn echo."""

    duration_s: float
    """The duration of the longer pulse."""
    tau_s: float
    window_s: float
    haste: float = 1.0
    """Where the rate is free, the shot repeats about this many times as fast as would suit saturating pulses."""


class Timings:
    """Chooses τ and the window. A longer window holds more of the echo, but needs a longer τ, in which it decays.

    The goal's `tau_s` and `window_s` are kept, where it gives them.
    """

    def __init__(self, pursuit: PairPursuit) -> None:
        goal, hardware, band, rig = pursuit.goal, pursuit.hardware, pursuit.band, pursuit.rig
        self._goal, self._hardware, self._band, kappa = goal, hardware, band, rig.resonator.kappa
        purcell = float(purcell_rate(rig, np.array([hardware.coupling]), np.array([band.centre]))[0, 0])
        self._decay = decay = goal.relaxation * model.dephasing_rate(model.rate_of(rig.spins.t2_s), purcell)
        ended_s = max(_ECHO_RING_DOWNS / kappa, _ECHO_WIDTHS / band.width)
        self._widest_s = min(ended_s, _ECHO_DECAYS / decay if decay else math.inf)
        affordable = _PRICE_OF_QUIET / 2 / decay if decay else math.inf
        self._rounding_s = ROUNDING_SAMPLES / hardware.grid.sample_rate_hz
        self._blind_s = max(hardware.after_s, goal.dead_time_s)
        self._gap_s = max(min(_QUIET / kappa, affordable), self._blind_s + self._rounding_s)
        self._windows = self._widest_s * np.geomspace(1, 0.02, 24)
        packets = pursuit.packets(self._widest_s, ROUGH)
        self._heights = _held(packets, rig.resonator.decay, self._windows) if decay else np.ones(len(self._windows))

    def survival(self, timing: HahnTiming) -> float:
        """The share of the echo that relaxation leaves."""
        return math.exp(-min(2 * timing.tau_s * self._decay, 200))

    def room_s(self, tau_s: float, quiet_s: float = 0.0) -> float:
        """How long the refocusing pulse and the window can be together, if the window is to open clear of it.

        It also waits `quiet_s` for the ring-down, unless that would take most of τ and so leave little echo.
        """
        after_s = max(self._blind_s, quiet_s if quiet_s < _MOST_WAITING * tau_s else 0.0)
        return 2 * (tau_s - (after_s + self._rounding_s if after_s else 0.0))

    def is_seen(self, timing: HahnTiming) -> bool:
        """Whether the receiver sees the whole window."""
        return not self._hardware.rig.goes_blind or timing.duration_s + timing.window_s <= self.room_s(timing.tau_s)

    def of(self, duration_s: float, quiet_s: float) -> HahnTiming:
        """The timing for pulses of that duration, which ring for `quiet_s`. What is left open gets two digits."""
        goal = self._goal
        if goal.tau_s:
            room = 0.8 * (2 * goal.tau_s - duration_s)  # the rest keeps the window clear of the refocusing pulse
            window_s = goal.window_s or rounded(min(max(self._widest_s, 3 * duration_s), room), 2)
            for wait_s in () if goal.window_s else (0.0, quiet_s):
                if 2 * self._rounding_s <= (clear_s := self.room_s(goal.tau_s, wait_s) - duration_s):
                    window_s = min(window_s, rounded_down(clear_s))
            return HahnTiming(duration_s, goal.tau_s, window_s)
        window_s = goal.window_s or rounded(self._window_s(duration_s, quiet_s), 2)
        # Rounding takes off at most 5 %.
        return HahnTiming(duration_s, rounded(1.05 * self._tau_s(duration_s, window_s, quiet_s), 2), window_s)

    def raced(self, quiet_s: float) -> list[HahnTiming]:
        """The timing of the longest pulses that gain anything, then of shorter ones that relaxation may favour.

        The pulses ring for `quiet_s`. Raises `InputError` if the goal's τ leaves no room for any.
        """
        goal, hardware = self._goal, self._hardware
        turn, spline = hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s
        least, useful = max(turn, spline), _LONGEST_USEFUL / self._band.width
        lossless = math.tau * MOST_OFFSETS / (self._band.high - self._band.low) / _RECURRENCE
        if self.survival(self.of(lossless, quiet_s)) * WORTH_TRYING > 1:
            useful = max(useful, lossless)
        longest = min(max(useful, 4 * turn, 3 * spline), goal.tau_s or math.inf)
        if goal.tau_s and goal.window_s:
            longest = min(longest, 2 * goal.tau_s - goal.window_s)
        if goal.tau_s:  # An open gate in the window only earns a warning, but a blind receiver loses the echo.
            rooms = (self.room_s(goal.tau_s, wait_s) for wait_s in (0.0, quiet_s))
            clear, quiet = (room - (goal.window_s or room / 2) for room in rooms)
            longest = min(longest, max(quiet, 2 * least), clear if hardware.rig.goes_blind else math.inf)
        if goal.tau_s:  # the amplifier may need the pulses shorter still
            fitting = (one for one in np.linspace(longest, 0, 1000) if hardware.allows_pair(one, goal.tau_s))
            longest = float(next(fitting, 0.0))
        longest = hardware.whole_samples(max(longest, 0.0) - 0.5 / hardware.grid.sample_rate_hz)
        if longest < least * (1 - 1e-9):
            causes = "the window, the gate and the dead time" if hardware.rig.goes_blind else "the window and the gate"
            message = f"{causes} leave under the {si(least, 's')} that a pulse needs; lengthen tau_s"
            raise InputError("tau_s", message, value=goal.tau_s, limit=least)
        durations = longest / SHORTER ** np.arange(max(1, math.log(longest / least / 1.1, SHORTER)))
        timings = [self.of(hardware.whole_samples(duration), quiet_s) for duration in durations.tolist()]
        losses = [self.survival(timings[-1]) / self.survival(timing) for timing in timings]
        hopeless = sum(loss > _HOPELESS for loss in losses)
        timings = timings[hopeless : 1 + sum(loss > WORTH_TRYING for loss in losses)]
        return [timings[k] for k in np.unique(np.linspace(0, len(timings) - 1, _MOST_DURATIONS).round().astype(int))]

    def echo_s(self, timing: HahnTiming) -> float:
        """The part of the window that any echo of such pulses can fill."""
        return min(timing.window_s, 3 * timing.duration_s + 2 * self._widest_s)

    def _window_s(self, duration_s: float, quiet_s: float) -> float:
        # A pulse that is long beside the ideal echo narrows its band, and so lengthens it.
        windows = np.maximum(self._windows + duration_s / 2, duration_s) if self._decay else self._windows
        taus_s = np.array([self._tau_s(duration_s, window, quiet_s) for window in windows])
        scores = np.log(self._heights) - 2 * self._decay * taus_s
        best = float(windows[np.argmax(scores >= scores.max() - _PRICE_OF_ROOM)])
        return best if self._decay else max(best, 3 * duration_s)

    def _tau_s(self, duration_s: float, window_s: float, quiet_s: float) -> float:
        tau_s = max(duration_s, (duration_s + window_s) / 2 + max(self._gap_s, quiet_s + self._rounding_s))
        if self._hardware.allows_stretch(1.11 * tau_s + duration_s):  # rounding lengthens τ by less than that
            return tau_s
        return max(tau_s, duration_s + self._hardware.parting_s(duration_s))


def _held(packets: EchoPackets, decay: complex, windows_s: Floats) -> Floats:
    """The root of the ideal echo's energy within each window, on any scale."""
    spectrum = (packets.couplings @ packets.polarized[0]) * model.response(decay, packets.offsets)
    pairs = np.correlate(spectrum, spectrum, "full").real
    beats = np.arange(1 - len(spectrum), len(spectrum)) * (packets.offsets[1] - packets.offsets[0])
    energies: Floats = windows_s * (np.sinc(np.outer(windows_s, beats) / math.tau) @ pairs)
    return np.asarray(np.sqrt(np.maximum(energies, 1e-300)), float)
