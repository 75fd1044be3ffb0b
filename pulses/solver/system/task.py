"""What a method of solution is asked for."""

from dataclasses import dataclass
from typing import Literal

from pulses.arrays import Floats

Method = Literal["direct", "nested"]


@dataclass(frozen=True, eq=False)
class Task:
    """The options of `solve`, which describes them. A list of intervals is flat here: start, stop, start, stop, …"""

    relaxation: bool
    windows_s: Floats
    marks_s: Floats
    record_spins: bool
    cancelled_s: Floats
    accuracy: float
    method: Method | None
