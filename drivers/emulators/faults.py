"""The faults that an emulator has been told to show, and when each is due."""

import threading
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from drivers.contract import FAULTS
from drivers.emulators.scpi.status import Code, ScpiError

_MAX_DELAY_S = 86_400.0


@dataclass(frozen=True, eq=False)
class Fault:
    """One injected fault. ``Emulator.inject`` explains its fields; ``cleared`` is set by ``clear_faults``."""

    kind: str
    after: int  # commands since the emulator began
    in_block: bool
    delay_s: float
    repeat: bool
    cleared: threading.Event


class Faults:
    """The faults that are waiting to strike. Call every method with the emulator's lock held."""

    def __init__(self) -> None:
        self.waiting: list[Fault] = []
        self._commands = 0
        self._has_block = False
        self._cleared = threading.Event()

    def add(self, kind: str, after_commands: int, in_block: bool, delay_s: float, repeat: bool) -> None:
        """Add a fault, or raise ValueError if it could never strike."""
        if kind not in FAULTS:
            raise ValueError(f"unknown fault {kind!r}. Known faults: {', '.join(FAULTS)}")
        if after_commands < 0:
            raise ValueError(f"after_commands is {after_commands}; it must be 0 or more")
        if not 0 <= delay_s <= _MAX_DELAY_S:
            raise ValueError(f"delay_s is {delay_s} s; the limits are 0 to {_MAX_DELAY_S:g} s")
        if in_block and kind in ("late", "memory_full", "slow_run"):
            raise ValueError(f"the fault {kind} strikes no command that carries a block; leave in_block out")
        self.waiting.append(Fault(kind, self._commands + after_commands, in_block, delay_s, repeat, self._cleared))

    def clear(self) -> None:
        """Forget the waiting faults, and release whatever earlier ones are holding up."""
        self.waiting.clear()
        self._cleared.set()
        self._cleared = threading.Event()

    def begin_command(self, has_block: bool) -> None:
        """Count one more command."""
        self._commands += 1
        self._has_block = has_block

    def strike(self, kind: str) -> Fault | None:
        """A fault of this kind that is due at the current command. It is used up, unless it repeats."""
        return self._take(kind, self._commands, self._has_block)

    def strike_in_block(self, kind: str) -> Fault | None:
        """The same for the next command, whose block has begun to arrive."""
        return self._take(kind, self._commands + 1, True)

    def allocate(self, samples: int) -> None:
        """Raise ScpiError if ``memory_full`` is due. A memory calls this before it makes room for a waveform."""
        if self.strike("memory_full"):
            raise ScpiError(Code.OUT_OF_MEMORY, f"{samples} samples asked for, 0 free")

    def touch(self, samples: NDArray[Any]) -> None:
        """Change a sample if ``corrupt`` is due. A memory calls this on samples just stored, or about to be read."""
        if len(samples) and self.strike("corrupt"):
            middle = samples[len(samples) // 2 :][:1]
            if middle.dtype.kind == "f":
                middle += -0.5 if middle[0] > 0 else 0.5
            else:
                middle.reshape(-1)[0] ^= 0x40

    def _take(self, kind: str, number: int, has_block: bool) -> Fault | None:
        for fault in self.waiting:
            if fault.kind == kind and number > fault.after and (has_block or not fault.in_block):
                if not fault.repeat:
                    self.waiting.remove(fault)
                return fault
        return None
