"""The coarse grid of couplings and offsets, and what time and a pulse do at each of its points."""

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.kernels import side_by_side
from pulses.progress import Progress
from pulses.solver.pathways import kernels
from pulses.solver.pathways.events import Pulse
from pulses.solver.pathways.kernels import LANES, blocked
from pulses.solver.system.cavity import empty_field
from pulses.spec.rig import Resonator

ADVICE = "use fewer or shorter pulses, narrow the line, or set coupling_spread to 0"
CACHE_BYTES = 64_000_000
"""Of the propagators that are kept for later shots and requests."""
_WORTH_SHARING = 200_000
"""Offsets times steps from which the couplings go to several cores."""
_WORK_TOGETHER = 50_000_000
"""Points times steps between two reports of progress: about 0.1 s."""


@dataclass(frozen=True)
class Points:
    """All that a propagator depends on, apart from its pulse. Rates are in 1/s, and the rest in rad/s."""

    resonator: Resonator
    couplings: tuple[float, ...]
    first: float
    spacing: float
    columns: int
    """The offsets are `first + k · spacing`, for k below this multiple of `LANES`."""
    thermal_photons: float
    rate1: float
    rate2: float
    relaxation: bool

    @cached_property
    def offsets(self) -> Floats:
        """Of every column."""
        return self.first + self.spacing * np.arange(self.columns, dtype=float)

    @cached_property
    def purcell(self) -> Floats:
        """Γp with shape (couplings, offsets)."""
        couplings = np.array(self.couplings)[:, None]
        return np.asarray(model.purcell_rate(self.resonator.decay, couplings, self.offsets, self.thermal_photons))

    @cached_property
    def dephasing(self) -> Floats:
        """The rate at which S decays during a shot, with that shape."""
        return np.asarray(self.relaxation * model.dephasing_rate(self.rate2, self.purcell))

    @cached_property
    def recovery(self) -> Floats:
        """The rate at which S_z recovers between shots, with that shape."""
        return np.asarray(model.recovery_rate(self.rate1, self.purcell))

    def stepped(self, dephasing: Floats, step_s: float) -> list[Floats]:
        """The real and imaginary parts of a step's factor on S, and of what S = 1 feeds the field in that step.

        With s = iΔ − dephasing, they are exp(s h) and ∫ exp(s t) exp(−decay (h − t)) dt.
        """
        decay, factor = self.resonator.decay, np.exp(-dephasing * step_s) * np.exp(1j * self.offsets * step_s)
        beat, ring = decay + 1j * self.offsets - dephasing, model.ring_down(decay, step_s)
        short = model.squared(beat * step_s) < 1e-10  # there the closed form loses its digits
        feed = np.where(short, (factor + ring) * step_s / 2, (factor - ring) / np.where(short, 1.0, beat))
        return [factor.real, factor.imag, feed.real, feed.imag]


class Part(NamedTuple):
    """A stretch of a pulse, in equal steps. The echo field is found after every `stride` of them."""

    pulse: Pulse
    start_s: float
    stop_s: float
    intervals: int
    stride: int


class Propagator(NamedTuple):
    """What a part of a pulse does at every point. Its arrays are shared, and never written to."""

    maps: Floats
    feeds: Floats
    """With `maps`, as `kernels.propagate` lays them out."""
    driven: Complexes
    """∫E₀ exp(−decay (end − t)) dt over each interval, for the pulse's own field E₀."""
    changed: Complexes
    """The same integral of dE₀/dt − iδE₀."""
    left: complex
    """E₀ at the end."""


def propagator_bytes(points: int, intervals: int) -> int:
    """The memory of a propagator."""
    return 8 * points * (12 + 8 * intervals)


_kept: OrderedDict[tuple[object, ...], Propagator] = OrderedDict()
_lock = threading.Lock()


def propagator(points: Points, part: Part, progress: Progress) -> Propagator:
    """The propagator, from the cache if it is there. The key holds all that it depends on, so no result can change."""
    key = (points, part.pulse.digest, *part[1:])
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
    found = _worked_out(points, part, progress)
    if _size(found) <= CACHE_BYTES // 2:
        with _lock:
            _kept[key] = found
            excess = sum(map(_size, _kept.values())) - CACHE_BYTES
            while excess > 0:
                excess -= _size(_kept.popitem(last=False)[1])
    return found


def forget() -> None:
    """Empty the cache, so that a benchmark times the whole work."""
    with _lock:
        _kept.clear()


def _size(one: Propagator) -> int:
    """With the rates that the `Points` of its key hold, which are smaller than the maps."""
    return 2 * one.maps.nbytes + one.feeds.nbytes


def _worked_out(points: Points, part: Part, progress: Progress) -> Propagator:
    count, decay = part.intervals * part.stride, points.resonator.decay
    step_s = (part.stop_s - part.start_s) / count
    halves = empty_field(points.resonator, part.pulse.drive, np.linspace(part.start_s, part.stop_s, 2 * count + 1))
    before, after = np.append(0, halves.area[2::2]), np.append(halves.area[1::2], 0)
    # The rotation by the field on both sides of a node, to fourth order (Magnus).
    area, twist = before + after, (after.conj() * before).imag * 2 / 3
    ring = complex(model.ring_down(decay, step_s))
    steps = blocked(*points.stepped(points.dephasing, step_s), np.exp(-points.relaxation * points.recovery * step_s))
    maps, feeds = np.tile(kernels.UNMOVED, (len(steps), 1)), np.empty((part.intervals, len(steps), 8 * LANES))
    blocks, together = points.columns // LANES, math.ceil(_WORK_TOGETHER / (LANES * count))

    def work_out(row: int, coupling: float) -> None:
        kicks = coupling * np.column_stack([area.real, area.imag, coupling * twist])
        for first in range(0, blocks, together):
            progress(0.0)
            some = row * blocks + np.arange(first, min(first + together, blocks))
            kernels.propagate(some, kicks, steps, ring, maps, feeds)

    rows = [partial(work_out, *row) for row in enumerate(points.couplings)]
    side_by_side(rows, None if points.columns * count > _WORTH_SHARING else 1)
    fading = model.ring_up(decay, step_s)[0] / step_s * ring ** np.arange(part.stride)[::-1]
    driven = (before[1:] + after[:-1]).reshape(-1, part.stride) @ fading
    fields = halves.field[:: 2 * part.stride]
    changed = fields[1:] - ring**part.stride * fields[:-1] - decay.real * driven
    return Propagator(maps, feeds, driven, changed, complex(halves.field[-1]))
