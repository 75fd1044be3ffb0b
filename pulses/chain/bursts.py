"""Stretches of samples at their places in a shot."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes


@dataclass(frozen=True, eq=False)
class Burst:
    """Volts I + iQ that begin at the sample `start`. Equal bursts share one array."""

    start: int
    volts: Complexes

    @property
    def stop(self) -> int:
        """The sample after the last."""
        return self.start + len(self.volts)


def superpose(bursts: Iterable[Burst]) -> list[Burst]:
    """Bursts in order, with those that share samples added into one. Equal sums share one array."""
    groups: list[list[Burst]] = []
    reach = 0
    for burst in sorted(bursts, key=lambda burst: burst.start):
        if not groups or burst.start >= reach:
            groups.append([])
        groups[-1].append(burst)
        reach = max(reach, burst.stop)
    sums: dict[tuple[tuple[int, int], ...], Complexes] = {}

    def added(group: list[Burst]) -> Burst:
        if (key := tuple((id(burst.volts), burst.start - group[0].start) for burst in group)) not in sums:
            sums[key] = _sum(group)
        return Burst(group[0].start, sums[key])

    return [group[0] if len(group) == 1 else added(group) for group in groups]


def _sum(bursts: list[Burst]) -> Complexes:
    start = bursts[0].start
    volts = np.zeros(max(burst.stop for burst in bursts) - start, complex)
    for burst in bursts:
        volts[burst.start - start : burst.stop - start] += burst.volts
    return volts
