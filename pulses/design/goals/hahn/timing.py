"""The delay and the window of a Hahn echo, for pulses of a given length."""

import math
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.compiler import ROUNDING_SAMPLES, rounded_down
from pulses.design.optimiser.hardware import Hardware
from pulses.design.optimiser.packets import EchoPackets
from pulses.errors import rounded
from pulses.spec.goals import EchoGoal

_QUIET = 28.0
"""In units of 1/κ: by then a square pulse's ring-down is gone."""
_PRICE_OF_QUIET = 0.01
"""The share of the echo that may decay while the window waits for that."""
_MOST_WAITING = 0.7
"""The share of a stated τ that the window may lose to the ring-down. Beyond it, the ring-down earns a warning."""
_PRICE_OF_ROOM = 0.003
"""The share of the echo that may be given up for a longer window, one in which the pulses can move and stretch it."""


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

    Args:
        goal: Its `tau_s` and `window_s` are kept, where it gives them.
        hardware: It gives the resonator, the gate and the receiver's dead time.
        decay_per_s: The rate at which the echo decays.
        widest_s: The longest window to consider.
        packets: Spins on a grid that is fine enough for that window.
    """

    def __init__(
        self, goal: EchoGoal, hardware: Hardware, *, decay_per_s: float, widest_s: float, packets: EchoPackets
    ) -> None:
        resonator = hardware.rig.resonator
        self._goal, self._hardware, self._decay, self._widest_s = goal, hardware, decay_per_s, widest_s
        affordable = _PRICE_OF_QUIET / 2 / decay_per_s if decay_per_s else math.inf
        self._rounding_s = ROUNDING_SAMPLES / hardware.grid.sample_rate_hz
        self._blind_s = max(hardware.after_s, goal.dead_time_s)
        self._gap_s = max(min(_QUIET / resonator.kappa, affordable), self._blind_s + self._rounding_s)
        self._windows = widest_s * np.geomspace(1, 0.02, 24)
        self._heights = _held(packets, resonator.decay, self._windows) if decay_per_s else np.ones(len(self._windows))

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
