"""The custom sequence."""

from itertools import pairwise
from typing import cast

from pulses.compiler.kinds.base import Kind, Plan, Slot, check_delay
from pulses.errors import InputError, si
from pulses.program.grid import TOUCHING
from pulses.spec.pulse import duration_of
from pulses.spec.sequence import Custom, PlacedPulse, PulseChange, map_pulses


class CustomKind(Kind[Custom]):
    """Pulses and windows at the times that the user gives."""

    def check(self, rate: float) -> None:
        """Refuse an overlong shot, and any overlap that the given durations already show."""
        pulses, windows = enumerate(self.sequence.pulses), enumerate(self.sequence.windows)
        ends = [(p.start_s + duration_of(p.pulse), p.start_s, f"pulses.{k}.start_s") for k, p in pulses]
        ends += [(w.start_s + w.duration_s, w.start_s, f"windows.{k}") for k, w in windows]
        end_s, start_s, name = max(ends)
        check_delay(name, start_s, end_s, rate)
        self.plan(rate)  # there may be thousands of pulses to fit, so find an overlap first

    def plan(self, rate: float) -> Plan:
        """The pulses and windows, sorted by time."""
        slots = [
            Slot(p.pulse, p.start_s * rate, (p.start_s + duration_of(p.pulse)) * rate, f"sequence.pulses.{k}")
            for k, p in enumerate(self.sequence.pulses)
        ]
        windows = [(w.start_s * rate, (w.start_s + w.duration_s) * rate) for w in self.sequence.windows]
        spans = [(slot.start, slot.stop, slot.field) for slot in slots]
        spans += [(start, stop, f"sequence.windows.{k}") for k, (start, stop) in enumerate(windows)]
        for (_, stop, earlier), (start, _, later) in pairwise(sorted(spans, key=lambda span: span[:2])):
            if stop - start > TOUCHING:
                raise InputError(
                    f"{later}.start_s",
                    f"it starts at {si(start / rate, 's')} and so overlaps {earlier}, which lasts until "
                    f"{si(stop / rate, 's')}; move or shorten one of them",
                    value=start / rate,
                    limit=stop / rate,
                )
        return Plan(sorted(slots, key=lambda slot: (slot.start, slot.stop)), sorted(windows))

    def with_pulses(self, change: PulseChange, fit: PulseChange) -> Custom:
        """A custom sequence gives starts, so each must move to keep the pulse's centre."""
        other = cast(Custom, map_pulses(map_pulses(self.sequence, change), fit))
        placed = []
        for old, new in zip(self.sequence.pulses, other.pulses, strict=True):
            start_s = old.start_s + (duration_of(old.pulse) - duration_of(new.pulse)) / 2
            placed.append(PlacedPulse(start_s=max(0.0, start_s), pulse=new.pulse))
        return other.model_copy(update={"pulses": tuple(placed)})


KIND = CustomKind
