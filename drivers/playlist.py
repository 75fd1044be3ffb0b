"""What an AWG is asked to play, in terms that every model shares."""

from dataclasses import dataclass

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
    """One shot, played once per trigger.

    ``steps`` are (segment index, plays) in playing order, and volts = code · range_volts / max_code.
    ``repetition_rate_hz`` reaches the instrument only when its internal trigger is chosen.
    """

    sample_rate_hz: float
    range_volts: float
    segments: tuple[Segment, ...]
    steps: tuple[tuple[int, int], ...]
    repetition_rate_hz: float
