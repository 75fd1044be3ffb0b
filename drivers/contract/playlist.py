"""What an AWG is asked to play, in terms that every model shares."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

GATE = 0b01
TRIGGER = 0b10
PROTECT = 0b100


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of samples, as three one-dimensional arrays of one length.

    Attributes:
        i: Signed DAC codes of the I channel, where 0 is zero volts.
        q: The same for the Q channel.
        markers: Bit 0 is the amplifier's gate, and bit 1 the digitiser's trigger. Bit 2 protects the receiver, and
            needs the setting ``protect_marker``.
    """

    i: NDArray[np.int16]
    q: NDArray[np.int16]
    markers: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Playlist:
    """A cycle of shots. Each trigger plays one, and the first follows the last.

    Attributes:
        sample_rate_hz: The rate of the AWG's clock.
        range_volts: Peak volts at full scale, so that volts = code · range_volts / max_code.
        segments: The distinct stretches of samples. Each is stored once.
        steps: Pairs of a segment's index and its number of plays, in playing order.
        repetition_rate_hz: Shots per second. It reaches the instrument only if its internal trigger is chosen.
        waits: The index of each shot's first step, rising from 0. These steps wait for a trigger.
        idle_codes: The codes of I and Q between shots. Every shot begins and ends on them, with its markers low.
    """

    sample_rate_hz: float
    range_volts: float
    segments: tuple[Segment, ...]
    steps: tuple[tuple[int, int], ...]
    repetition_rate_hz: float
    waits: tuple[int, ...] = (0,)
    idle_codes: tuple[int, int] = (0, 0)

    def shot_steps(self) -> list[tuple[tuple[int, int], ...]]:
        """The steps of each shot, in playing order."""
        return [self.steps[first:end] for first, end in pairwise([*self.waits, len(self.steps)])]
