"""The Hahn echo, on which the other named kinds build."""

from collections.abc import Iterator
from typing import ClassVar, TypeVar

from pulses.compiler.chirps import echo_spread_s, response_s, spread_warnings
from pulses.compiler.kinds.base import Cycles, Kind, Plan, Rotation, check_delay
from pulses.errors import InputError, rounded, si
from pulses.program.grid import TOUCHING, nearest_sample
from pulses.spec.pulse import duration_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import EchoSequence

E = TypeVar("E", bound=EchoSequence)

_ECHO_RING_DOWNS = 30
"""In 1/κ. An echo's field falls as exp(−κ|t|/2), so a window this long ends where it is under 0.1 % of its peak."""
_ECHO_WIDTHS = 6
"""In 1 / (the line's width). A narrow line's echo lasts longer than the resonator rings."""
_ECHO_PULSES = 4
"""In pulse lengths. A long pulse excites a narrow band, and so gives a long echo."""
_WINDOW_SHARE = 0.8
"""Of the time between two refocusing pulses. The rest keeps a default window clear of their ring-down."""


class HahnKind(Kind[E]):
    """Excite, refocus after τ, and record after 2τ."""

    cycles: ClassVar[Cycles] = {
        "two-step": [(1, {}), (-1, {"excite": 180})],
        "four-step": [(1, {}), (-1, {"refocus": 90}), (1, {"refocus": 180}), (-1, {"refocus": 270})],
    }
    echo_places = ("excite", "refocus", "refocus")

    def check(self, rate: float) -> None:
        """Refuse an overlong τ."""
        check_delay("tau_s", self.sequence.tau_s, 2 * self.sequence.tau_s, rate)

    def rotations(self) -> dict[str, Rotation]:
        """Both pulses turn about y."""
        return {"excite": Rotation(90.0, 90.0), "refocus": Rotation(180.0, 90.0)}

    def defaults(self, rig: Rig) -> dict[str, object]:
        """A window that holds the echo, if there is room for it."""
        return {"window_s": self.usual_window_s(rig, self.spread_s())}

    def usual_window_s(self, rig: Rig, spread_s: float) -> float:
        """The default window, for an echo that chirps spread over `spread_s`."""
        pair, refocus_s = (self.sequence.excite, self.sequence.refocus), duration_of(self.sequence.refocus)
        wanted_s = whole_echo_s(rig, max(map(response_s, pair))) + spread_s
        return rounded(min(wanted_s, _WINDOW_SHARE * (2 * self.sequence.tau_s - refocus_s)))

    def spread_s(self) -> float:
        """How far apart chirps put the echoes of different spins."""
        return echo_spread_s(*self.echo_pulses())

    def warnings(self, rig: Rig, tau_s: float | None, rate: float) -> Iterator[str]:
        """Warn of chirps that spread the echo."""
        return spread_warnings(*self.echo_pulses())

    def plan(self, rate: float) -> Plan:
        """Two pulses and one window."""
        self.check_room("tau_s", self.sequence.tau_s, rate)
        return self.echoes(1, self.sequence.tau_s * rate, None, rate)

    def echoes(self, count: int, first_tau: float, tau: float | None, rate: float) -> Plan:
        """The exciting pulse, then `count` refocusing pulses with a window after each.

        Args:
            count: How many echoes.
            first_tau: Samples from the centre of the exciting pulse to that of the first refocusing pulse.
            tau: Samples from the centre of a refocusing pulse to its echo. None means `first_tau` as realised.
            rate: The sample rate in Hz.
        """
        exciting = self.slot("excite", 0.0, rate)
        excite, refocus = exciting.stop, duration_of(self.sequence.refocus) * rate
        window = (self.sequence.window_s or 0) * rate
        first = max(excite, nearest_sample((excite - refocus) / 2 + first_tau))
        tau = first + (refocus - excite) / 2 if tau is None else tau
        starts = [first + 2 * tau * k for k in range(count)]
        windows = [(start + (refocus - window) / 2 + tau, start + (refocus + window) / 2 + tau) for start in starts]
        return Plan([exciting, *(self.slot("refocus", start, rate) for start in starts)], windows, tau)

    def check_room(self, name: str, first_s: float, rate: float) -> None:
        """Raise `InputError` if pulses or windows overlap. The field `name` parts the first two pulses by `first_s`."""
        sequence = self.sequence
        excite_s, refocus_s = duration_of(sequence.excite), duration_of(sequence.refocus)
        shortest = max((excite_s + refocus_s) / 2, 1 / rate)
        if (shortest - first_s) * rate > TOUCHING:
            raise InputError(
                f"sequence.{name}",
                f"pulses of {si(excite_s, 's')} and {si(refocus_s, 's')} overlap when their centres are "
                f"{si(first_s, 's')} apart; {name} must be at least {si(shortest, 's')}, plus room for the window",
                value=first_s,
                limit=shortest,
            )
        room, window_s = 2 * sequence.tau_s - refocus_s, sequence.window_s or 0
        if room <= 0:
            message = f"refocusing pulses of {si(refocus_s, 's')} leave no time between them; lengthen tau_s"
            raise InputError("sequence.tau_s", message, value=sequence.tau_s, limit=refocus_s / 2)
        if (window_s - room) * rate > TOUCHING:
            raise InputError(
                "sequence.window_s",
                f"a window of {si(window_s, 's')} overlaps the refocusing pulse; "
                f"make it at most {si(room, 's')}, or lengthen tau_s",
                value=window_s,
                limit=room,
            )


def echo_length_s(rig: Rig) -> float:
    """How long an echo or a free induction lasts after short pulses, as the resonator or the line sets it."""
    line = rig.spins.offsets
    width_hz = line.offsets_hz[-1] - line.offsets_hz[0] if line.shape == "table" else line.width_hz
    return max(_ECHO_RING_DOWNS / rig.resonator.kappa, _ECHO_WIDTHS / width_hz)


def whole_echo_s(rig: Rig, pulse_s: float) -> float:
    """The length of a window that holds the whole echo of pulses of this length."""
    return max(echo_length_s(rig), _ECHO_PULSES * pulse_s)


KIND = HahnKind
