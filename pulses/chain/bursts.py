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
    added = []
    for group in groups:
        start = group[0].start
        if (key := tuple((id(burst.volts), burst.start - start) for burst in group)) not in sums:
            sums[key] = group[0].volts if len(group) == 1 else _sum(group)
        added.append(Burst(start, sums[key]))
    return added


def _sum(bursts: list[Burst]) -> Complexes:
    start = bursts[0].start
    volts = np.zeros(max(burst.stop for burst in bursts) - start, complex)
    for burst in bursts:
        volts[burst.start - start : burst.stop - start] += burst.volts
    return volts
