"""A shot as bursts of samples and marker intervals, before it is cut into segments."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pulses.arrays import Complexes
from pulses.chain.bursts import Burst, superpose
from pulses.chain.chain import chain_of
from pulses.chain.receiver import Margins, gate_margins, protect_margins
from pulses.compiler.kinds import Slot
from pulses.compiler.layout import Interval, Layout, resting_samples
from pulses.compiler.offsets import turns_at
from pulses.compiler.sampling import sample_pulse
from pulses.program.grid import AwgGrid, whole_samples
from pulses.progress import Progress
from pulses.spec.pulse import AnyPulse
from pulses.spec.rig import Rig


@dataclass(frozen=True, eq=False)
class Timeline:
    """One shot of `samples`: the AWG's volts and its markers. Each list is in order, without overlaps."""

    samples: int
    bursts: list[Burst]
    gates: list[Interval]
    triggers: list[Interval]
    protects: list[Interval]
    idle: complex
    """The volts between bursts."""
    period: int | None
    """If the bursts after the first repeat as a group of several, the samples from one group to the next."""

    def peak_volts(self, grid: AwgGrid) -> float:
        """The largest sqrt(I² + Q²) after quantisation."""
        arrays = {id(burst.volts): burst.volts for burst in self.bursts}.values()
        return max(float(np.abs(grid.quantise(volts)).max()) for volts in (*arrays, np.array([self.idle])))


class Sampler:
    """Turns pulses into bursts. Equal ones share one array, also from one shot of a program to the next."""

    def __init__(self, rig: Rig, grid: AwgGrid, progress: Progress) -> None:
        self._rig, self._grid, self._progress = rig, grid, progress
        self._chain = chain_of(rig.line, grid.sample_rate_hz)
        self._sampled: dict[tuple[AnyPulse, float], Complexes] = {}
        self._derived: dict[tuple[int, str, float], tuple[Complexes, Complexes]] = {}

    def wanted(self, slots: list[Slot]) -> list[Burst]:
        """The pulses as wanted volts. Those that share a sample are added."""
        by_identity: dict[tuple[int, float], Complexes] = {}  # hashing a long table for every echo would be slow
        rate, bursts = self._grid.sample_rate_hz, []
        for slot in slots:
            if slot.stop > slot.start:
                start = math.floor(slot.start)
                delay = round(slot.start - start, 6)
                if (id(slot.pulse), delay) not in by_identity:
                    if (slot.pulse, delay) not in self._sampled:
                        self._progress(0.0)
                        self._sampled[slot.pulse, delay] = sample_pulse(self._rig, slot.pulse, rate, delay)
                    by_identity[id(slot.pulse), delay] = self._sampled[slot.pulse, delay]
                volts, turns = by_identity[id(slot.pulse), delay], turns_at(slot.pulse.offset_hz, start, rate)
                bursts.append(Burst(start, self._once(_turned, volts, turns) if turns else volts))
        return superpose(bursts)

    def prepared(self, bursts: list[Burst]) -> list[Burst]:
        """Turn bursts of wanted volts into the AWG's own volts, by undoing the signal chain."""
        if reach := self._chain.reach:  # bursts whose tails meet go through together, as the amplifier is not linear
            bursts = superpose(Burst(b.start - reach, self._once(self._padded, b.volts)) for b in bursts)
        return [Burst(b.start, self._once(self._undone, b.volts, self._chain.turns_at(b.start))) for b in bursts]

    def _once(self, change: Callable[[Complexes, float], Complexes], volts: Complexes, turns: float = 0) -> Complexes:
        """`volts` is kept with its result, so that no other array can take its id."""
        if (key := (id(volts), change.__name__, turns)) not in self._derived:
            self._progress(0.0)
            self._derived[key] = volts, change(volts, turns)
        return self._derived[key][1]

    def _padded(self, volts: Complexes, _: float) -> Complexes:
        return np.pad(volts, self._chain.reach)

    def _undone(self, padded: Complexes, turns: float) -> Complexes:
        volts = self._chain.prepare(padded[self._chain.reach : len(padded) - self._chain.reach], turns)
        return self._grid.rounded_within(volts, self._rig.awg.max_volts)


def _turned(volts: Complexes, turns: float) -> Complexes:
    return volts * cmath.exp(1j * math.tau * turns)


def with_markers(rig: Rig, layout: Layout, bursts: list[Burst], grid: AwgGrid) -> Timeline:
    """Complete the shot: the gate is high round every burst, any protection round the gate, the trigger in windows."""
    gates = _widened([(burst.start, burst.stop) for burst in bursts], gate_margins(rig, grid.sample_rate_hz))
    guarded = gates if rig.awg.protect_marker else []
    protects = _widened(guarded, protect_margins(rig, grid.sample_rate_hz), grid.protect_step)
    # Windows that touch still get a rising edge each.
    triggers = [(start, min(stop, later - 1)) for (start, stop), (later, _) in pairwise(layout.windows)]
    triggers += layout.windows[-1:]
    ends = [whole_samples(layout.slots[-1].stop), *(stop for _, stop in gates[-1:] + triggers[-1:] + protects[-1:])]
    samples = max(max(ends) + resting_samples(rig, grid), grid.min_length)
    return Timeline(
        -(-samples // grid.granularity) * grid.granularity,
        bursts,
        gates,
        triggers,
        protects,
        chain_of(rig.line, grid.sample_rate_hz).idle,
        layout.period,
    )


def _widened(intervals: list[Interval], margins: Margins, step: int = 1) -> list[Interval]:
    """Ordered intervals with their margins, taken outwards to multiples of `step`, and joined where they meet."""
    wide: list[Interval] = []
    for first, last in intervals:
        start, stop = (first - margins.before) // step * step, -(-(last + margins.after) // step) * step
        wide.append((wide.pop()[0] if wide and start <= wide[-1][1] else start, stop))
    return wide
