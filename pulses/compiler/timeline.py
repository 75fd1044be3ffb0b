"""A shot as bursts of samples and marker intervals, before it is cut into segments."""

import cmath
import math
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


def sample_layout(rig: Rig, slots: list[Slot], grid: AwgGrid, progress: Progress) -> list[Burst]:
    """Sample the pulses, as wanted volts. Equal pulses share one array, and pulses that share a sample are added."""
    sampled: dict[object, Complexes] = {}
    by_identity: dict[tuple[int, float], Complexes] = {}  # hashing a long table for every echo would be slow
    turned: dict[tuple[int, float], Complexes] = {}
    bursts = []
    for slot in slots:
        if slot.stop > slot.start:
            start = math.floor(slot.start)
            delay = round(slot.start - start, 6)
            if (id(slot.pulse), delay) not in by_identity:
                if (slot.pulse, delay) not in sampled:
                    progress(0.0)
                    sampled[slot.pulse, delay] = sample_pulse(rig, slot.pulse, grid.sample_rate_hz, delay)
                by_identity[id(slot.pulse), delay] = sampled[slot.pulse, delay]
            volts = by_identity[id(slot.pulse), delay]
            if turns := turns_at(slot.pulse.offset_hz, start, grid.sample_rate_hz):
                if (id(volts), turns) not in turned:
                    progress(0.0)
                    turned[id(volts), turns] = volts * cmath.exp(1j * math.tau * turns)
                volts = turned[id(volts), turns]
            bursts.append(Burst(start, volts))
    return superpose(bursts)


def prepared(rig: Rig, bursts: list[Burst], grid: AwgGrid, progress: Progress) -> list[Burst]:
    """Turn bursts of wanted volts into the AWG's own volts, by undoing the signal chain."""
    chain = chain_of(rig.line, grid.sample_rate_hz)
    if chain.reach:  # bursts whose tails would meet go through together, since the amplifier is not linear
        distinct = {id(burst.volts): burst.volts for burst in bursts}
        padded = {key: np.pad(volts, chain.reach) for key, volts in distinct.items()}
        bursts = superpose(Burst(burst.start - chain.reach, padded[id(burst.volts)]) for burst in bursts)
    done: dict[tuple[int, float], Complexes] = {}
    for burst in bursts:
        if (key := (id(burst.volts), chain.turns_at(burst.start))) not in done:
            progress(0.0)
            volts = chain.prepare(burst.volts[chain.reach : len(burst.volts) - chain.reach], key[1])
            done[key] = grid.rounded_within(volts, rig.awg.max_volts)
    return [Burst(burst.start, done[id(burst.volts), chain.turns_at(burst.start)]) for burst in bursts]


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
