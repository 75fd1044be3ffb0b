"""SCPI on a link: settings that can be read back, joined queries and the error queue."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from drivers.awg.link import Link
from drivers.errors import AwgFault, UploadCancelled

_QUERIES_PER_MESSAGE = 16
_SETTINGS_PER_ERROR_CHECK = 100  # bounds the backlog that a cancelled upload has to wait for
_MAX_ERRORS = 100  # ends the draining of a queue that never empties
_REPLY = re.compile(r'(?:"[^"]*"|[^;"])+')


@dataclass(frozen=True)
class Setting:
    """A value that the instrument should hold: a number, a short-form keyword or a string in quotes."""

    meaning: str
    header: str
    value: float | str
    unit: str = ""
    tolerance: float = 0.0

    def mismatch(self, reply: str) -> str | None:
        """How ``reply`` differs from the value, or None if it does not."""
        if not isinstance(self.value, str):
            try:
                same = abs(float(reply) - self.value) <= self.tolerance
            except ValueError:
                same = False
        elif self.value.startswith('"'):
            same = reply == self.value
        else:
            same = reply.upper().startswith(self.value)
        unit = f" {self.unit}" if self.unit else ""
        return None if same else f"{self.meaning} reads back as {reply}{unit}, not {self.value}{unit}"


class Scpi:
    """A conversation with one instrument that polls ``cancelled`` before every message."""

    def __init__(self, device: str, link: Link, cancelled: Callable[[], bool] = lambda: False) -> None:
        self._device = device
        self._link = link
        self._cancelled = cancelled

    def fault(self, problem: str) -> AwgFault:
        return AwgFault(f"{self._device}: {problem}")

    def write(self, command: str) -> None:
        self._poll()
        self._link.write(command)

    def write_block(self, command: str, payload: bytes) -> None:
        self._poll()
        self._link.write_block(command, payload)

    def query(self, command: str) -> str:
        self._poll()
        return self._link.query(command)

    def query_block(self, command: str, size: int) -> bytes:
        self._poll()
        return self._link.query_block(command, size)

    def query_int(self, command: str, low: float = 0, high: float = math.inf) -> int:
        reply = self.query(command)
        if not re.fullmatch(r"[+-]?[0-9]{1,18}", reply) or not low <= int(reply) <= high:
            raise self.fault(f"{command} gave {reply!r}, not a whole number from {low} to {high}")
        return int(reply)

    def query_all(self, commands: Sequence[str]) -> list[str]:
        """One reply per query, with several queries to a message."""
        replies: list[str] = []
        for start in range(0, len(commands), _QUERIES_PER_MESSAGE):
            batch = commands[start : start + _QUERIES_PER_MESSAGE]
            parts = _REPLY.findall(self.query(";:".join(batch)))
            if len(parts) != len(batch):
                self.raise_queued_errors(f"answering {batch[0]} and the queries after it")
                raise self.fault(f"{len(parts)} replies came to {len(batch)} queries, from {batch[0]} on")
            replies += (part.strip() for part in parts)
        return replies

    def apply(self, settings: Iterable[Setting], doing: str) -> None:
        """Send ``settings`` in order, and raise if the instrument objects."""
        for count, setting in enumerate(settings, 1):
            self.write(f"{setting.header} {setting.value}")
            if count % _SETTINGS_PER_ERROR_CHECK == 0:
                self.raise_queued_errors(doing)
        self.raise_queued_errors(doing)

    def first_mismatch(self, *groups: Sequence[Setting]) -> str | None:
        """The first setting that the instrument does not hold, in words.

        A group is asked for only if those before it match. A query about something that is not there
        gets no reply, so an earlier group has to show that it is.
        """
        for settings in groups:
            replies = self.query_all([_as_query(setting.header) for setting in settings])
            for setting, reply in zip(settings, replies, strict=True):
                if problem := setting.mismatch(reply):
                    return problem
        return None

    def expect(self, *groups: Sequence[Setting]) -> None:
        if problem := self.first_mismatch(*groups):
            raise self.fault(problem)

    def raise_queued_errors(self, doing: str) -> None:
        """Empty the error queue, and raise if it held anything. Any code but zero is a failure."""
        self.query("*ESR?")  # a Tektronix may release queued events only once this has been read
        errors: list[str] = []
        while len(errors) < _MAX_ERRORS:
            reply = self.query("SYST:ERR?")
            if re.match(r"[+-]?0+\s*(,|$)", reply):
                break
            errors.append(reply)
        if errors:
            more = f" and {len(errors) - 3} more" if len(errors) > 3 else ""
            raise self.fault(f"the instrument reported {' | '.join(errors[:3])}{more} while {doing}")

    def _poll(self) -> None:
        if self._cancelled():
            raise UploadCancelled(f"{self._device}: the upload was cancelled; the outputs are off")


def _as_query(header: str) -> str:
    """A header that already holds its ``?`` (and parameters) is of a value that can only be read."""
    return header if "?" in header else f"{header}?"
