"""SCPI on a link: settings that can be read back, joined queries and the error queue."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.contract import AwgFault, UploadCancelled
from drivers.visa.link import Link

_QUERIES_PER_MESSAGE = 16  # saves most round trips, and keeps a message near 1 kB
_SETTINGS_PER_ERROR_CHECK = 100  # bounds the backlog that a cancelled upload has to wait for
_MAX_ERRORS = 100  # ends the draining of a queue that never empties
_ERRORS_QUOTED = 3
_REPLY = re.compile(r'(?:"[^"]*"|[^;"])+')


@dataclass(frozen=True)
class Setting:
    """A value that the instrument should hold, with the command that sets it and the query that reads it.

    Attributes:
        meaning: Names the setting in errors.
        header: The SCPI header. With a ``?`` of its own, the setting is only read and never sent.
        value: A number, a keyword in its short form, or a string in quotes.
        unit: Follows the value in errors.
        tolerance: How far a number may read back from the value.
        before: A parameter in front of the value that says whose value it is, such as a sequence's name.
        after: The same, behind the value.
        also: Other replies that mean the same.
        unlike: Other keywords that begin with the same letters.
    """

    meaning: str
    header: str
    value: float | str
    unit: str = ""
    tolerance: float = 0.0
    before: str = ""
    after: str = ""
    also: tuple[str, ...] = ()
    unlike: tuple[str, ...] = ()

    @property
    def command(self) -> str:
        """The command that sets the value."""
        return f"{self.header} {','.join(filter(None, (self.before, str(self.value), self.after)))}"

    @property
    def query(self) -> str:
        """The query that reads it."""
        return self.header if "?" in self.header else f"{self.header}? {self.before or self.after}".rstrip()

    def mismatch(self, reply: str) -> str | None:
        """How ``reply`` differs from the value, or None if it does not."""
        if reply.upper() in self.also:
            return None
        if not isinstance(self.value, str):
            try:
                same = abs(float(reply) - self.value) <= self.tolerance
            except ValueError:
                same = False
        elif self.value.startswith('"'):
            same = reply == self.value
        else:
            same = reply.upper().startswith(self.value) and not reply.upper().startswith(self.unlike)
        unit = f" {self.unit}" if self.unit else ""
        return None if same else f"{self.meaning} reads back as {reply}{unit}, not {self.value}{unit}"


Order = Setting | tuple[Setting, ...] | str
"""A setting, settings that limit each other and so go in one message, a bare command, or "*OPC?" to wait."""


def settings_in(orders: Iterable[Order]) -> list[Setting]:
    """Those of ``orders`` that can be read back."""
    groups = (order if isinstance(order, tuple) else [order] for order in orders)
    return [setting for group in groups for setting in group if isinstance(setting, Setting)]


class Scpi:
    """SCPI messages on a link. ``poll`` is called before every message, and may raise to cancel it."""

    def __init__(self, device: str, link: Link, poll: Callable[[], None] = lambda: None) -> None:
        self._device = device
        self._link = link
        self._poll = poll
        self.allowing, self.recallable = link.allowing, link.recallable

    def polling(self, cancelled: Callable[[], bool], work: str) -> "Scpi":
        """The same link, which raises UploadCancelled once ``cancelled()`` is true. ``work`` names what that ends."""

        def poll() -> None:
            if cancelled():
                raise UploadCancelled(f"{self._device}: the {work} was cancelled; the outputs are off")

        return Scpi(self._device, self._link, poll)

    def fault(self, problem: str) -> AwgFault:
        """An error that names the instrument, for the caller to raise."""
        return AwgFault(f"{self._device}: {problem}")

    def write(self, command: str) -> None:
        """Send a command."""
        self._poll()
        self._link.write(command)

    def write_block(self, command: str, payload: bytes | memoryview) -> None:
        """Send ``command``, which ends with its comma, and then ``payload`` as a block."""
        self._poll()
        self._link.write_block(command, payload)

    def query(self, command: str) -> str:
        """Ask for one line."""
        self._poll()
        return self._link.query(command)

    def query_block(self, command: str, size: int) -> bytes:
        """Ask for a block of ``size`` bytes."""
        self._poll()
        return self._link.query_block(command, size)

    def query_int(self, command: str, low: float = 0, high: float = math.inf) -> int:
        """Ask for a whole number from ``low`` to ``high``."""
        reply = self.query(command)
        if not re.fullmatch(r"[+-]?[0-9]{1,18}", reply) or not low <= int(reply) <= high:
            raise self.fault(f"{command} gave {reply!r}, not a whole number from {low} to {high}")
        return int(reply)

    def query_positive(self, command: str) -> float:
        """Ask for a finite number above zero."""
        reply = self.query(command)
        with suppress(ValueError):
            if 0 < float(reply) < math.inf:
                return float(reply)
        raise self.fault(f"{command} gave {reply!r}, not a number above 0")

    def query_keyword(self, command: str, *keywords: str) -> str:
        """Ask for one of ``keywords``, which are short forms. The reply may be the long form."""
        reply = self.query(command)
        for keyword in keywords:
            if reply.upper().startswith(keyword):
                return keyword
        raise self.fault(f"{command} gave {reply!r}, not {' or '.join(keywords)}")

    def query_numbers(self, command: str, count: int) -> NDArray[np.int64]:
        """Ask for ``count`` whole numbers with commas between them."""
        reply = self.query(command)
        # Only the commas may be left over. Older NumPy would cut 2.5 down to 2 without an error.
        if reply and reply.encode().translate(None, b"0123456789+- ") == b"," * (count - 1):
            with suppress(ValueError):
                return np.loadtxt([reply], np.int64, delimiter=",", comments=None, ndmin=1)
        self.raise_queued_errors(f"answering {command}")
        raise self.fault(f"{command} gave {reply[:40]!r}..., not {count} whole numbers")

    def options(self) -> set[str]:
        """The installed options, in capitals."""
        return set(re.findall(r"[A-Z0-9]+", self.query("*OPT?").upper()))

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

    def apply(self, orders: Iterable[Order], doing: str) -> None:
        """Send ``orders`` one after another, and raise if the instrument objects."""
        for count, order in enumerate(orders, 1):
            if order == "*OPC?":
                self.query("*OPC?")
            elif isinstance(order, str):
                self.write(order)
            elif commands := [setting.command for setting in settings_in([order]) if "?" not in setting.header]:
                self.write(";:".join(commands))
            if count % _SETTINGS_PER_ERROR_CHECK == 0:
                self.raise_queued_errors(doing)
        self.raise_queued_errors(doing)

    def first_mismatch(self, *groups: Sequence[Setting]) -> str | None:
        """The first setting that the instrument does not hold, in words.

        A group is asked for only if those before it match. A query about something that is not there
        gets no reply, so an earlier group has to show that it is.
        """
        for settings in groups:
            replies = self.query_all([setting.query for setting in settings])
            for setting, reply in zip(settings, replies, strict=True):
                if problem := setting.mismatch(reply):
                    return problem
        return None

    def expect(self, *groups: Sequence[Setting]) -> None:
        """Raise AwgFault unless the instrument holds every setting."""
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
            more = f" and {len(errors) - _ERRORS_QUOTED} more" if len(errors) > _ERRORS_QUOTED else ""
            raise self.fault(f"the instrument reported {' | '.join(errors[:_ERRORS_QUOTED])}{more} while {doing}")
