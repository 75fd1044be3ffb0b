"""A shot as bursts of samples and marker intervals, before it is cut into segments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pulses.arrays import Complexes
from pulses.spec.rig import Rig
from pulses.waveform.grid import AwgGrid
from pulses.waveform.layout import Layout
from pulses.waveform.sampling import sample_pulse, whole_samples

Interval = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Burst:
    """I + iQ before quantisation. Equal bursts share one array."""

    start: int
    volts: Complexes

    @property
    def stop(self) -> int:
        return self.start + len(self.volts)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each list is in order, and its items do not overlap."""

    samples: int
    bursts: list[Burst]
    gates: list[Interval]
    triggers: list[Interval]


def sample_layout(rig: Rig, layout: Layout, grid: AwgGrid) -> list[Burst]:
    sampled: dict[object, Complexes] = {}
    by_identity: dict[tuple[int, float], Complexes] = {}  # hashing a long table for every echo would be slow
    bursts = []
    for slot in layout.slots:
        if slot.stop > slot.start:
            start = math.floor(slot.start)
            delay = round(slot.start - start, 6)
            if (id(slot.pulse), delay) not in by_identity:
                if (slot.pulse, delay) not in sampled:
                    sampled[slot.pulse, delay] = sample_pulse(rig, slot.pulse, grid.sample_rate_hz, delay)
                by_identity[id(slot.pulse), delay] = sampled[slot.pulse, delay]
            bursts.append(Burst(start, by_identity[id(slot.pulse), delay]))
    return superpose(bursts)


def superpose(bursts: Iterable[Burst]) -> list[Burst]:
    """Bursts in order, with those that share samples added into one."""
    groups: list[list[Burst]] = []
    reach = 0
    for burst in sorted(bursts, key=lambda burst: burst.start):
        if not groups or burst.start >= reach:
            groups.append([])
        groups[-1].append(burst)
        reach = max(reach, burst.stop)
    return [group[0] if len(group) == 1 else _sum(group) for group in groups]


def _sum(bursts: list[Burst]) -> Burst:
    start = bursts[0].start
    volts = np.zeros(max(burst.stop for burst in bursts) - start, complex)
    for burst in bursts:
        volts[burst.start - start : burst.stop - start] += burst.volts
    return replace(bursts[0], volts=volts)


def with_markers(rig: Rig, layout: Layout, bursts: list[Burst], grid: AwgGrid) -> Timeline:
    """The gate is high round every burst, and the trigger during every window."""
    lead, lag = (whole_samples(time * grid.sample_rate_hz) for time in (rig.awg.gate_lead_s, rig.awg.gate_lag_s))
    gates: list[Interval] = []
    for burst in bursts:
        start = gates.pop()[0] if gates and burst.start - lead <= gates[-1][1] else burst.start - lead
        gates.append((start, burst.stop + lag))
    # Windows that touch still get a rising edge each.
    triggers = [(start, min(stop, later - 1)) for (start, stop), (later, _) in pairwise(layout.windows)]
    triggers += layout.windows[-1:]
    ends = [whole_samples(layout.slots[-1].stop), *(stop for _, stop in gates[-1:] + triggers[-1:])]
    samples = max(max(ends) + (grid.max_code is not None), grid.min_length)
    return Timeline(-(-samples // grid.granularity) * grid.granularity, bursts, gates, triggers)
