"""From the stretches in which the field was followed to a solution."""

from dataclasses import dataclass, field

import numpy as np

from pulses.arrays import Complexes, Floats
from pulses.chain.drive import Drive
from pulses.solver.system.cavity import empty_field
from pulses.solver.system.solution import SAME_TIME, Solution, curve_through, node_at
from pulses.spec.rig import Rig

_RING_DOWN = np.arange(0.0, 72.0, 0.75)
"""Nodes after a burst in units of 1/|κ − 2iδ|. A drive can be 10¹⁵ times the noise, so it shows for this long."""


@dataclass(eq=False)
class Record:
    """What one shot has given so far."""

    stretches: list[tuple[float, float]] = field(default_factory=list)
    echoes: list[Complexes] = field(default_factory=list)
    marks: dict[float, tuple[Floats, complex, float]] = field(default_factory=dict)
    """At each mark: Σ n S, Σ n g S, and the far spins' pull."""

    def add(self, start_s: float, span_s: float, echo: Complexes) -> None:
        """The echo field at evenly spaced nodes over a stretch, its ends included."""
        self.stretches.append((start_s, span_s))
        self.echoes.append(echo)

    def solution(self, rig: Rig, drive: Drive, windows_s: Floats, packets: int) -> Solution:
        """With further nodes at the windows' edges, at the marks, and wherever the drive still rings down."""
        end_s, marks_s = drive.duration_s, np.array(list(self.marks))
        same_s, counts = SAME_TIME * end_s, np.array([len(echo) for echo in self.echoes], np.int64)
        starts, spans = np.reshape(self.stretches, (-1, 2)).T
        index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        own = np.repeat(starts, counts) + index * np.repeat(spans / (counts - 1), counts)
        own, echo = np.concatenate([[0.0], own, [end_s]]), np.concatenate([[0j], *self.echoes, [0j]])
        followed = np.concatenate([[False], index < np.repeat(counts - 1, counts), [False]])
        # Of nodes that coincide, the last tells what follows, and any but the two added ones has the field.
        lasts = np.flatnonzero(np.diff(own, append=np.inf) > same_s)
        own, followed = own[lasts], followed[lasts]
        echo = echo[np.append(lasts[:-1], max(lasts[-2] + 1, lasts[-1] - 1))]
        curve = curve_through(own, echo, ~followed[:-1])

        def within(times_s: Floats) -> np.ndarray:
            return followed[np.searchsorted(own, times_s + same_s, "right") - 1]

        kappa = rig.resonator.kappa
        nodes = np.arange(0, _RING_DOWN[-1] / kappa, _RING_DOWN[1] / 2 / abs(rig.resonator.decay))
        ends_s = (drive.starts + drive.lengths) / drive.sample_rate_hz
        room_s = np.append(drive.starts[1:] / drive.sample_rate_hz, end_s)[: len(ends_s)] - ends_s
        ringing = (ends_s[:, None] + nodes)[nodes < room_s[:, None]]
        added = np.unique(np.minimum(np.concatenate([windows_s, marks_s, ringing[~within(ringing)]]), end_s))
        added = added[(np.diff(added, prepend=-1.0) > same_s) & (own[node_at(own, added)] - added > same_s)]
        places = np.searchsorted(own, added)
        times, echo = np.insert(own, places, added), np.insert(echo, places, curve(added))
        gaps = np.diff(times, append=end_s)
        steps = gaps * (within(times) | (gaps < 1.5 * nodes[1]))
        empty = empty_field(rig.resonator, drive, times).field
        spin, source = np.full((len(times), 3), np.nan), np.full(len(times), np.nan, complex)
        for node, (total, emitting, pull) in zip(node_at(times, marks_s), self.marks.values(), strict=True):
            spin[node], source[node] = total, emitting + pull / 2 * (empty[node] + echo[node])
        return Solution(times, steps, empty, echo, spin, source, "pathways", packets)
