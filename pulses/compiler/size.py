"""How large a program will be, worked out before any pulse is sampled, so that a refusal comes at once."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes
from pulses.chain.bursts import Burst
from pulses.chain.chain import chain_of
from pulses.compiler.back_action import compensated_samples
from pulses.compiler.cycle import CycleStep, cycle_of
from pulses.compiler.headroom import fitted, needs_more_than
from pulses.compiler.kinds import Slot
from pulses.compiler.layout import Layout, check_length
from pulses.compiler.offsets import check_band, turns_at
from pulses.compiler.packing import check_memory, check_packing
from pulses.compiler.timeline import with_markers
from pulses.errors import InputError, si
from pulses.limits import MAX_PULSE_SAMPLES
from pulses.program.grid import AwgGrid, whole_samples
from pulses.progress import Progress
from pulses.spec.pulse import AnyPulse, Stretchable, duration_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence, map_pulses, pulse_path, pulses_of

_PROBES = 8
"""Fitting this many pulses takes about 0.1 s, and shows how long the others are likely to be."""
_PROVEN = 0.98
"""The share of the probed length that the others are tested at. The quick test can miss 2 % of a peak."""
_QUICK_PULSES, _QUICK_SAMPLES = 100, 1_000_000
"""Up to so many different pulses and samples are sampled in about 0.1 s. A refusal after that is early enough."""
_BYTES_KEPT, _BYTES_THROUGH_CHAIN, _BYTES_IN_WORK, _BYTES_PER_PULSE = 32, 64, 300, 2000
"""For each sample that is kept, on a clean chain or on another; for each of the burst in work; and for each pulse."""


def check_pulses(rig: Rig, sequence: AnySequence, cycle: list[CycleStep], grid: AwgGrid, progress: Progress) -> None:
    """Raise `InputError` for a pulse that is overlong or out of band, or for what those yet to be fitted show.

    Fitting thousands of pulses takes many seconds, so a few are fitted first. They may overlap their neighbours. If
    they promise more samples than the AWG can store, a quick test on the others proves it.
    """
    rate, placed = grid.sample_rate_hz, pulses_of(sequence)
    for pulse, field in placed:
        check_band(rig, pulse, rate, pulse_path(field))
        if duration_of(pulse) * rate > MAX_PULSE_SAMPLES:
            raise _too_long(pulse, field, rate)
    unfitted = [(p, field) for p, field in placed if isinstance(p, Stretchable) and p.duration_s is None]
    if len(unfitted) <= _PROBES:
        return
    shapes = _Shapes()
    copies = Counter(shape for shape, _ in {shapes.key(p, f, step) for step in cycle for p, f in unfitted})
    distinct = list({shapes.of(pulse): (pulse, field) for pulse, field in unfitted}.items())
    probes: dict[AnyPulse, AnyPulse] = {
        p: fitted(rig, p, grid, pulse_path(f)) for _, (p, f) in distinct[:: math.ceil(len(distinct) / _PROBES)]
    }
    check_length(map_pulses(sequence, lambda pulse, _: probes.get(pulse, pulse)), grid)
    probed = sorted(round(duration_of(pulse) * rate) for pulse in probes.values())
    promised, length = max((length * (1 - k / len(probed)), length) for k, length in enumerate(probed))
    if promised * copies.total() <= grid.usable_samples:
        return
    proven, length = 0, math.floor(_PROVEN * length)
    for shape, (pulse, _) in distinct:
        progress(0.0)
        if length and needs_more_than(rig, pulse, grid, length):
            proven += length * copies[shape]
            check_memory(proven, grid)


def check_layout(
    rig: Rig, sequence: AnySequence, layouts: list[Layout], repeats: int, grid: AwgGrid, progress: Progress
) -> int:
    """Raise `InputError` if the AWG cannot hold the sequence's phase cycle so many times in each of the layouts.

    Returns:
        An upper estimate of the bytes that sampling the program takes.
    """
    chain, shapes = chain_of(rig.line, grid.sample_rate_hz), _Shapes()
    cycle, grouped = cycle_of(sequence), [_groups(one.slots, chain.reach, grid.sample_rate_hz) for one in layouts]
    blanks: dict[Hashable, Complexes] = {}  # as long as the bursts, and shared as theirs are, but holding nothing
    shots, stored, kept = [], 0, 0
    for step in cycle:
        lengths: dict[int, int] = {}
        for layout, groups in zip(layouts, grouped, strict=True):
            progress(0.0)
            bursts = []
            for group in groups:
                members = [(shapes.key(s.pulse, s.field, step), round(s.start - group.start, 6)) for s in group.slots]
                if (key := (chain.turns_at(group.start), *group.turns, *members)) not in blanks:
                    blanks[key] = np.broadcast_to(0j, group.stop - group.start)
                    stored += group.stop - group.start
                bursts.append(Burst(group.start, blanks[key]))
            check_memory(stored, grid)
            shots.append((layout, bursts))
            lengths |= {id(burst.volts): len(burst.volts) for burst in bursts}
        kept += sum(lengths.values())
    longest = max(map(len, blanks.values()), default=0)
    if sequence.compensate_back_action:
        compensated = compensated_samples(layouts, cycle, grid)
        kept += 2 * len(cycle) * (len(layouts) * longest + sum(compensated))
        longest += max(compensated)
    elif len(blanks) > _QUICK_PULSES or stored > _QUICK_SAMPLES:
        check_packing([with_markers(rig, layout, bursts, grid) for layout, bursts in shots], repeats, grid, progress)
    pulses = len(cycle) * sum(len(layout.slots) for layout in layouts)
    per_sample = _BYTES_KEPT if chain.clean else _BYTES_THROUGH_CHAIN
    return per_sample * kept + _BYTES_IN_WORK * longest + _BYTES_PER_PULSE * pulses


@dataclass
class _Group:
    """Pulses that share samples, and so become one burst."""

    start: int
    stop: int
    slots: list[Slot]
    turns: list[float]
    """The phase that each one's offset has reached at its start."""


def _groups(slots: Iterable[Slot], reach: int, rate: float) -> list[_Group]:
    """`reach` is how many samples the line's compensation adds at either end of a pulse."""
    groups: list[_Group] = []
    for slot in slots:
        if slot.stop > slot.start:
            start = math.floor(slot.start)
            stop = start + max(1, whole_samples(duration_of(slot.pulse) * rate + round(slot.start - start, 6)))
            if not groups or start - reach >= groups[-1].stop:
                groups.append(_Group(start - reach, 0, [], []))
            groups[-1].stop = max(groups[-1].stop, stop + reach)
            groups[-1].slots.append(slot)
            groups[-1].turns.append(turns_at(slot.pulse.offset_hz, start, rate))
    return groups


class _Shapes:
    """Numbers pulses so that those which differ only in phase get the same number."""

    def __init__(self) -> None:
        self._by_value: dict[AnyPulse, int] = {}
        self._by_identity: dict[int, int] = {}  # hashing a long table for every echo would be slow

    def of(self, pulse: AnyPulse) -> int:
        """The pulse's number."""
        if id(pulse) not in self._by_identity:
            unturned = pulse.model_copy(update={"phase_deg": 0.0})
            self._by_identity[id(pulse)] = self._by_value.setdefault(unturned, len(self._by_value))
        return self._by_identity[id(pulse)]

    def key(self, pulse: AnyPulse, field: str, step: CycleStep) -> tuple[int, float]:
        """The pulse's number, and its phase in that step of the cycle."""
        return self.of(pulse), ((pulse.phase_deg or 0) + step.turns_deg.get(field, 0)) % 360


def _too_long(pulse: AnyPulse, field: str, rate: float) -> InputError:
    return InputError(
        f"{pulse_path(field)}.duration_s",
        f"{si(duration_of(pulse), 's')} is over the limit of {MAX_PULSE_SAMPLES} samples, or "
        f"{si(MAX_PULSE_SAMPLES / rate, 's')} at this rate; times are in seconds, so 4 µs is 4e-6",
        value=duration_of(pulse),
        limit=MAX_PULSE_SAMPLES / rate,
    )
