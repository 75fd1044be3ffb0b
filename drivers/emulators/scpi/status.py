"""SCPI errors, and the queue and status register that record them."""

from collections import deque
from enum import IntEnum

QUEUE_DEPTH = 32

_ERRORS_QUEUED, _POWER_ON = 4, 128  # bits of *STB? and of *ESR?


class Code(IntEnum):
    """The SCPI standard's error numbers. A real instrument may choose others for the same faults."""

    SYNTAX_ERROR = -102
    INVALID_SEPARATOR = -103
    DATA_TYPE_ERROR = -104
    PARAMETER_NOT_ALLOWED = -108
    MISSING_PARAMETER = -109
    UNDEFINED_HEADER = -113
    HEADER_SUFFIX_OUT_OF_RANGE = -114
    INVALID_BLOCK_DATA = -161
    SETTINGS_CONFLICT = -221
    DATA_OUT_OF_RANGE = -222
    TOO_MUCH_DATA = -223
    ILLEGAL_PARAMETER_VALUE = -224
    OUT_OF_MEMORY = -225
    HARDWARE_ERROR = -240
    QUEUE_OVERFLOW = -350


class ScpiError(Exception):
    """A command that the instrument refuses. ``str()`` gives its entry in the error queue."""

    def __init__(self, code: Code, detail: str) -> None:
        text = f"{code.name.replace('_', ' ').capitalize()}; {' '.join(detail[:200].split())}"
        super().__init__(f"{code.value},{quote(text)}")
        self.code = code


class Status:
    """The error queue, first in and first out, and the event status register."""

    def __init__(self) -> None:
        self._errors: deque[str] = deque()
        self._events = 0

    def record(self, error: ScpiError) -> None:
        """Queue an error, and set its bit in the event status register."""
        # Bit 5 stands for the -100s (command), bit 4 for the -200s (execution), bit 3 for the -300s.
        self._events |= 64 >> (-error.code // 100)
        if len(self._errors) < QUEUE_DEPTH:
            self._errors.append(str(error))
        else:
            self._errors[-1] = str(ScpiError(Code.QUEUE_OVERFLOW, "later errors were lost"))

    def next_error(self) -> str:
        """Answer ``SYST:ERR?`` with the oldest error, and forget it."""
        return self._errors.popleft() if self._errors else '0,"No error"'

    def read_events(self) -> int:
        """Answer ``*ESR?``, which clears the register."""
        events, self._events = self._events, 0
        return events

    def status_byte(self) -> int:
        """Answer ``*STB?``. Only the bit for queued errors is emulated."""
        return _ERRORS_QUEUED if self._errors else 0

    def power_on(self) -> None:
        """Forget everything, and set the power-on bit."""
        self.clear()
        self._events = _POWER_ON

    def clear(self) -> None:
        """Carry out ``*CLS``."""
        self._errors.clear()
        self._events = 0


def quote(text: str) -> str:
    """``text`` as a SCPI string."""
    return '"' + text.replace('"', '""') + '"'
