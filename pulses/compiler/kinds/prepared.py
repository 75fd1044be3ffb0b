"""What recovery and nutation share: pulses that prepare the spins, a wait, and a Hahn echo that reads S_z."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from pulses.compiler.kinds.base import Plan, Slot, check_delay, decayed_s
from pulses.compiler.kinds.hahn import HahnKind
from pulses.limits import MAX_WAIT_S
from pulses.program.grid import nearest_sample, whole_samples
from pulses.spec.rig import Rig
from pulses.spec.sequence import PreparedSequence

P = TypeVar("P", bound=PreparedSequence)


class PreparedKind(HahnKind[P]):
    """A Hahn echo that starts `wait_s` after the end of a preparation."""

    @abstractmethod
    def preparation(self, rate: float) -> list[Slot]:
        """The preparing pulses, from sample 0."""

    def check(self, rate: float) -> None:
        """Refuse an overlong τ or wait."""
        super().check(rate)
        check_delay("wait_s", self.sequence.wait_s, self.sequence.wait_s, rate, MAX_WAIT_S)

    def plan(self, rate: float) -> Plan:
        """The preparation, and the Hahn echo moved to its place after it."""
        echo, before = super().plan(rate), self.preparation(rate)
        shift = max(nearest_sample(before[-1].stop + self.sequence.wait_s * rate), whole_samples(before[-1].stop))
        after = [replace(slot, start=slot.start + shift, stop=slot.stop + shift) for slot in echo.slots]
        return Plan(before + after, [(start + shift, stop + shift) for start, stop in echo.windows], echo.tau)

    def warnings(self, rig: Rig, tau_s: float | None, rate: float) -> Iterator[str]:
        """Warn if the preparation's own echoes can reach the window."""
        yield from super().warnings(rig, tau_s, rate)
        read_s = 2 * self.sequence.tau_s + (self.sequence.window_s or 0)
        if self.sequence.wait_s < min(read_s, decayed_s(rig)):
            yield "wait_s is so short that echoes of the preparing pulse can fall in the window. Lengthen it."
