"""The CPMG train, and its XY patterns."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import ClassVar

from pulses.compiler.chirps import echo_spread_s
from pulses.compiler.kinds.base import Cycles, Plan, Rotation, check_delay
from pulses.compiler.kinds.hahn import HahnKind
from pulses.errors import si
from pulses.program.grid import nearest_sample
from pulses.spec.rig import Rig
from pulses.spec.sequence import PATTERNS_DEG, Cpmg


class CpmgKind(HahnKind[Cpmg]):
    """Excite about y, then refocus every 2τ. That period is a whole number of samples, so that it can loop."""

    # Turning the refocusing pulses by 90°, as a Hahn echo's four steps do, would undo what makes it a CPMG train.
    cycles: ClassVar[Cycles] = HahnKind.cycles | {
        "four-step": [(1, {}), (-1, {"excite": 180}), (1, {"refocus": 180}), (-1, {"excite": 180, "refocus": 180})]
    }

    def check(self, rate: float) -> None:
        """Refuse an overlong train."""
        train_s, first_s = 2 * self.sequence.tau_s * self.sequence.echoes, self.sequence.first_tau_s or 0
        if first_s > train_s:
            check_delay("first_tau_s", first_s, first_s + train_s, rate)
        check_delay("tau_s", self.sequence.tau_s, train_s, rate)

    def rotations(self) -> dict[str, Rotation]:
        """The refocusing pulses turn about x, along the excited spins, before a pattern adds to their phases."""
        return super().rotations() | {"refocus": Rotation(180.0, 0.0)}

    def plan(self, rate: float) -> Plan:
        """The exciting pulse, then a refocusing pulse and a window for each echo."""
        count, tau_s, first_s = self.sequence.echoes, self.sequence.tau_s, self.sequence.first_tau_s
        if count == 1 and not first_s:
            return super().plan(rate)
        self.check_room("first_tau_s" if first_s else "tau_s", first_s or tau_s, rate)
        tau = nearest_sample(2 * tau_s * rate) / 2 if count > 1 else tau_s * rate
        return self._patterned(self.echoes(count, first_s * rate if first_s else tau, tau, rate), round(2 * tau))

    def _patterned(self, plan: Plan, spacing: int) -> Plan:
        """The plan with the pattern's phases added to its refocusing pulses, which are `spacing` samples apart."""
        pattern, refocus = PATTERNS_DEG[self.sequence.pattern], self.sequence.refocus
        if len(pattern) == 1:
            return plan
        about = {
            turn: refocus.model_copy(update={"phase_deg": ((refocus.phase_deg or 0) + turn) % 360}) for turn in pattern
        }
        exciting, *refocusing = plan.slots
        slots = [replace(slot, pulse=about[turn]) for slot, turn in zip(refocusing, cycle(pattern))]
        return replace(plan, slots=[exciting, *slots], period=len(pattern) * spacing)

    def spread_s(self) -> float:
        """Two refocusing chirps undo each other's delays, which leaves every even echo with the exciting pulse's."""
        even_s = echo_spread_s(self.sequence.excite) if self.sequence.echoes > 1 else 0.0
        return max(super().spread_s(), even_s)

    def warnings(self, rig: Rig, tau_s: float | None, rate: float) -> Iterator[str]:
        """Warn if rounding the period moves the last echo by over a sample, or if the last pattern is cut short."""
        if self.sequence.echoes == 1:  # in a train, chirps spread every other echo at best
            yield from super().warnings(rig, tau_s, rate)
        moved_s = 2 * self.sequence.echoes * ((tau_s or 0) - self.sequence.tau_s)
        if self.sequence.echoes > 1 and abs(moved_s) * rate > 1:
            yield (
                f"tau_s is realised as {tau_s:.9g} s, so that a period is a whole number of samples; "
                f"this moves the last echo by {si(moved_s, 's')}."
            )
        length = len(PATTERNS_DEG[self.sequence.pattern])
        if played := self.sequence.echoes % length:
            yield (
                f"The train ends after {played} of the {length} pulses of an {self.sequence.pattern} pattern. Errors "
                f"of the pulses cancel best over whole patterns, so make echoes a multiple of {length} if the last "
                "echo matters most."
            )


KIND = CpmgKind
