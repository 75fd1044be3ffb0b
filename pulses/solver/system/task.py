"""What a method of solution is asked for."""

from dataclasses import dataclass, replace
from typing import Literal

from pulses.arrays import Floats

Method = Literal["direct", "nested", "pathways"]
"""How a shot was solved. The first two are the stepping solver's."""
Choice = Literal["auto", "pathways", "stepping"]
"""Which solver a user asks for. `auto` takes the quicker of those that are accurate for the shot."""


@dataclass(frozen=True, eq=False)
class Task:
    """The options of `solve`, which describes them. A list of intervals is flat here: start, stop, start, stop, …"""

    relaxation: bool
    windows_s: tuple[Floats, ...]
    """Of each shot."""
    marks_s: tuple[Floats, ...]
    """Of each shot."""
    record_spins: bool
    cancelled_s: Floats
    accuracy: float
    method: Method | None
    cycle: int = 1
    repeats: int = 1

    def only(self, shot: int) -> "Task":
        """The task for one of the shots."""
        return replace(self, windows_s=(self.windows_s[shot],), marks_s=(self.marks_s[shot],))
