"""A drive as a list of events: stretches in which the field is too strong to be a small correction."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Ints
from pulses.chain.drive import Drive, Turn
from pulses.solver.system.cavity import empty_field
from pulses.solver.system.couplings import coupling_range
from pulses.spec.rig import Rig

_WEAK_TIP = 0.02
"""Radians. A ring-down that can turn a spin no further than this acts to first order, as the echo field does."""
_WEAK_KERR = 1e-3
"""Radians. Nor may it have more Kerr phase than this left."""
_PROBES = 64
"""Intervals of an event in which its field is measured."""


@dataclass(frozen=True)
class Pulse:
    """One burst, or several whose fields overlap, with the strong part of the ring-down. Times count from its start."""

    digest: bytes
    """Of the samples. Equal pulses of different shots are equal objects."""
    drive: Drive = field(compare=False)
    length_s: float = field(compare=False)
    centre_s: float = field(compare=False)
    """The mean time of |E|."""
    area: float = field(compare=False)
    """∫|E| dt, in s."""
    net: complex = field(compare=False)
    """∫E dt, in s."""
    peak: float = field(compare=False)
    """max |E|"""
    swings: float = field(compare=False)
    """∫|dE| / max |E|, which is 2 for a plain pulse and more for a chirp."""


class Event(NamedTuple):
    """A pulse at its place in a shot, with the ideal pulses that fall within it, or one ideal pulse alone."""

    start_s: float
    length_s: float
    """The pulse's own, unless the next event or the end of the shot comes first."""
    pulse: Pulse | None
    turns: tuple[Turn, ...]

    @property
    def centre_s(self) -> float:
        """The time from which the delays on both sides count."""
        return self.start_s + (self.pulse.centre_s if self.pulse else 0.0)

    @property
    def stop_s(self) -> float:
        """When the field has become weak."""
        return self.start_s + self.length_s


def events_of(rig: Rig, drive: Drive, known: dict[bytes, Pulse]) -> list[Event]:
    """The events of a shot in order. `known` holds the pulses that were met before on this rig, and gains the rest."""
    rate, own = drive.sample_rate_hz, dict[bytes, Pulse]()
    bursts = np.column_stack([drive.starts, drive.lengths, drive.sources])

    def pulse_of(rows: Ints) -> Pulse:
        rows = rows - [rows[0, 0], 0, 0]
        if (key := rows.tobytes()) not in own:
            own[key] = _pulse(rig, drive, rows, known)
        return own[key]

    firsts, quiet_s = [], -math.inf
    for k, start in enumerate(drive.starts.tolist()):
        if start / rate >= quiet_s:
            firsts.append(k)
        quiet_s = max(quiet_s, start / rate + pulse_of(bursts[k : k + 1]).length_s)
    starts_s = [*(drive.starts[firsts] / rate).tolist(), drive.duration_s]
    events, turns = [], sorted(drive.turns, key=lambda turn: turn.time_s)[::-1]
    for k, start_s in enumerate(starts_s):
        while turns and (turns[-1].time_s <= start_s or k == len(firsts)):
            events.append(Event(turns[-1].time_s, 0.0, None, (turns.pop(),)))
        if k < len(firsts):
            pulse, inside = pulse_of(bursts[firsts[k] : firsts[k + 1] if k + 1 < len(firsts) else None]), []
            length_s = min(pulse.length_s, starts_s[k + 1] - start_s)
            while turns and turns[-1].time_s < start_s + length_s:
                inside.append(turns.pop())
            events.append(Event(start_s, length_s, pulse, tuple(inside)))
    return events


def _pulse(rig: Rig, drive: Drive, rows: Ints, known: dict[bytes, Pulse]) -> Pulse:
    """Of the bursts whose start, length and source are the `rows`."""
    starts, lengths, sources = np.ascontiguousarray(rows.T)
    summed = hashlib.blake2b(rows[:, :2].tobytes() + repr(drive.sample_rate_hz).encode(), digest_size=16)
    for source, length in zip(sources, lengths, strict=True):
        summed.update(drive.values[source : source + length].tobytes())
    if (digest := summed.digest()) not in known:
        alone = Drive(drive.sample_rate_hz, int(starts[-1] + lengths[-1]), starts, lengths, sources, drive.values)
        resonator, lifetime_s = rig.resonator, 2 / rig.resonator.kappa
        left = abs(empty_field(resonator, alone, np.array([alone.duration_s])).field[0])
        tip = coupling_range(rig.spins)[1] * left * lifetime_s
        kerr = model.kerr_shift(abs(math.tau * resonator.kerr_hz), left) * lifetime_s
        length_s = alone.duration_s + lifetime_s * math.log(max(1.0, tip / _WEAK_TIP, math.sqrt(kerr / _WEAK_KERR)))
        times = np.linspace(0, length_s, _PROBES * len(rows) + 1)[1:]
        _, areas, peaks, travel = empty_field(resonator, alone, times)
        centre_s = float(np.average(times - times[0] / 2, weights=peaks + 1e-300))
        area, peak = float(peaks.sum() * times[0]), float(peaks.max())
        swings = float(travel.sum()) / (peak or 1.0)
        known[digest] = Pulse(digest, alone, length_s, centre_s, area, complex(areas.sum()), peak, swings)
    return known[digest]
