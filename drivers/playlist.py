"""What an AWG is asked to play, in terms that every model shares."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

GATE = 0b01
TRIGGER = 0b10


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of samples: three one-dimensional arrays of one length.

    ``i`` and ``q`` are signed DAC codes, 0 for zero volts. In ``markers``, bit 0 is the amplifier's
    gate and bit 1 the digitiser's trigger.
    """

    i: NDArray[np.int16]
    q: NDArray[np.int16]
    markers: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Playlist:
    """A cycle of shots, one per trigger; after the last it returns to the first.

    ``steps`` are (segment index, plays) in playing order, and volts = code · range_volts / max_code.
    ``repetition_rate_hz`` reaches the instrument only when its internal trigger is chosen.

    ``waits`` are the indices of the steps that wait for a trigger, rising from 0: each begins a shot.
    Every shot begins and ends on ``idle_codes`` (I, Q) with its markers low, and the AWG holds those
    codes while it waits.
    """

    sample_rate_hz: float
    range_volts: float
    segments: tuple[Segment, ...]
    steps: tuple[tuple[int, int], ...]
    repetition_rate_hz: float
    waits: tuple[int, ...] = (0,)
    idle_codes: tuple[int, int] = (0, 0)


def shots(playlist: Playlist) -> list[tuple[tuple[int, int], ...]]:
    """The steps of each shot."""
    return [playlist.steps[first:end] for first, end in pairwise([*playlist.waits, len(playlist.steps)])]


def duration_s(playlist: Playlist, steps: tuple[tuple[int, int], ...]) -> float:
    return sum(playlist.segments[index].i.size * int(plays) for index, plays in steps) / playlist.sample_rate_hz
