"""The stimulated echo."""

from collections.abc import Iterator
from typing import ClassVar

from pulses.compiler.chirps import echo_spread_s, spread_warnings
from pulses.compiler.kinds.base import Cycles, Kind, Plan, Rotation, check_delay, decayed_s
from pulses.compiler.kinds.hahn import HahnKind
from pulses.errors import InputError, si
from pulses.limits import MAX_WAIT_S
from pulses.program.grid import TOUCHING, nearest_sample
from pulses.spec.pulse import duration_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import Hahn, Stimulated


class StimulatedKind(Kind[Stimulated]):
    """Excite, store along z after τ, recall after the wait, and record τ later."""

    # The stimulated echo changes sign with each pulse. Each other echo does so with only one of the first two.
    cycles: ClassVar[Cycles] = {
        "two-step": [(1, {}), (-1, {"store": 180})],
        "four-step": [(1, {}), (-1, {"excite": 180}), (-1, {"store": 180}), (1, {"excite": 180, "store": 180})],
    }
    echo_places = Stimulated.places

    def check(self, rate: float) -> None:
        """Refuse an overlong τ or wait."""
        check_delay("tau_s", self.sequence.tau_s, 2 * self.sequence.tau_s, rate)
        check_delay("wait_s", self.sequence.wait_s, self.sequence.wait_s, rate, MAX_WAIT_S)

    def rotations(self) -> dict[str, Rotation]:
        """Every pulse turns by 90° about y, which gives the echo the sign of a Hahn echo."""
        return dict.fromkeys(Stimulated.places, Rotation(90.0, 90.0))

    def defaults(self, rig: Rig) -> dict[str, object]:
        """The window of a Hahn echo, whose refocusing pulse the last two pulses stand for."""
        sequence = self.sequence
        hahn = HahnKind(Hahn(tau_s=sequence.tau_s, excite=sequence.excite, refocus=sequence.recall))
        return {"window_s": hahn.usual_window_s(rig, echo_spread_s(*self.echo_pulses()))}

    def plan(self, rate: float) -> Plan:
        """Three pulses, and a window that follows the third as the second follows the first."""
        sequence = self.sequence
        excite, store, recall = (duration_of(getattr(sequence, name)) * rate for name in Stimulated.places)
        window = (sequence.window_s or 0) * rate
        self._check_apart("tau_s", (excite + store) / 2, "the first two pulses", rate)
        self._check_apart("wait_s", (store + recall) / 2, "the last two pulses", rate)
        self._check_apart("tau_s", (recall + window) / 2, "the last pulse and the window of window_s", rate)
        second = max(excite, nearest_sample((excite - store) / 2 + sequence.tau_s * rate))
        third = max(second + store, nearest_sample(second + (store - recall) / 2 + sequence.wait_s * rate))
        tau = second + (store - excite) / 2
        slots = [self.slot(*placed, rate) for placed in zip(Stimulated.places, (0.0, second, third), strict=True)]
        echo = third + recall / 2 + tau
        return Plan(slots, [(echo - window / 2, echo + window / 2)], tau)

    def warnings(self, rig: Rig, tau_s: float | None, rate: float) -> Iterator[str]:
        """Warn if another echo of the three pulses falls in the window, and the cycle does not remove it."""
        yield from spread_warnings(*self.echo_pulses())
        tau, wait, cycle = self.sequence.tau_s, self.sequence.wait_s, self.sequence.phase_cycle
        # Each echo's time after the third pulse, and how much longer than the stimulated one it decays with T2.
        last_two = [(wait, 2 * (wait - tau))]
        every = [*last_two, (tau - wait, 0.0), (wait - tau, 2 * (wait - tau)), (wait + tau, 2 * wait)]
        left = every if cycle is None else last_two if cycle == "two-step" else []
        # An echo is about as long as the window, so it reaches into it from twice as far as its edges.
        reach_s, gone_s = self.sequence.window_s or 0, decayed_s(rig)
        if any(after_s > 0 and abs(after_s - tau) < reach_s and longer_s < gone_s for after_s, longer_s in left):
            yield (
                "At this wait_s another echo of the three pulses reaches into the window, and the figures count it. "
                'The phase_cycle "four-step" removes it.'
            )

    def _check_apart(self, name: str, fewest: float, parts: str, rate: float) -> None:
        """Raise `InputError` if the delay `name`, between the centres of `parts`, is under `fewest` samples."""
        value_s, shortest_s = getattr(self.sequence, name), max(fewest, 1) / rate
        if (shortest_s - value_s) * rate > TOUCHING:
            message = (
                f"{parts} overlap when their centres are {si(value_s, 's')} apart; "
                f"make {name} at least {si(shortest_s, 's')}, or shorten them"
            )
            raise InputError(f"sequence.{name}", message, value=value_s, limit=shortest_s)


KIND = StimulatedKind
