"""An instrument's commands, looked up by any legal spelling of their headers."""

import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from drivers.emulators.scpi.coupled import Coupled
from drivers.emulators.scpi.params import Param, short_form
from drivers.emulators.scpi.parser import Command
from drivers.emulators.scpi.status import Code, ScpiError

Reply = str | bytes | float | None
Handler = Callable[..., Reply]

_SUFFIX = re.compile("[0-9]+")


@dataclass(frozen=True)
class _Entry:
    pattern: re.Pattern[str]
    handler: Handler
    fewest: int
    most: int


class CommandTable:
    """Headers are written as in a manual: ``[SOURce<n>:]VOLTage[:LEVel]?``.

    Capitals are the short form, brackets hold optional nodes, and ``<n>`` is a suffix that defaults to 1.
    """

    def __init__(self) -> None:
        self.coupled = Coupled()
        self._entries: list[_Entry] = []
        self._by_spelling: dict[str, _Entry] = {}

    def add(self, header: str, handler: Handler) -> None:
        """``handler`` takes the suffixes, then the parameters. Its signature says how many there are."""
        arguments = inspect.signature(handler).parameters.values()
        any_number = any(argument.kind is argument.VAR_POSITIONAL for argument in arguments)
        required = sum(argument.default is argument.empty for argument in arguments) - any_number
        self._register(header, handler, required, sys.maxsize if any_number else len(arguments))

    def add_setting(
        self,
        header: str,
        owner: Callable[..., object],
        attribute: str,
        convert: Callable[[Param], object],
        conflict: Callable[[Any], str | None] | None = None,
    ) -> None:
        """Add a command and its query, for an attribute of the object that ``owner(*suffixes)`` returns.

        ``conflict`` gets that object at the end of the message. If it names a conflict, the change is undone.
        """

        def write(*arguments: Any) -> None:
            target, value = owner(*arguments[:-1]), convert(arguments[-1])
            if conflict:
                self.coupled.defer(lambda: conflict(target), target, attribute)
            setattr(target, attribute, value)

        suffixes = header.count("<n>")
        self._register(header, write, suffixes + 1, suffixes + 1)
        self._register(f"{header}?", lambda *found: getattr(owner(*found), attribute), suffixes, suffixes)

    def add_settings(self, owner: Callable[..., object], *settings: tuple[str, str, Callable[[Param], object]]) -> None:
        """Call ``add_setting`` for each (header, attribute, convert) of one owner."""
        for header, attribute, convert in settings:
            self.add_setting(header, owner, attribute, convert)

    def execute(self, command: Command) -> bytes | None:
        """Carry out ``command`` and return its reply, if it has one."""
        spelling = _SUFFIX.sub("1", command.header)
        entry = self._by_spelling.get(spelling) or next(
            (entry for entry in self._entries if entry.pattern.fullmatch(spelling)), None
        )
        match = entry.pattern.fullmatch(command.header) if entry else None
        if entry is None or match is None:
            raise ScpiError(Code.UNDEFINED_HEADER, command.header)
        self._by_spelling[spelling] = entry
        arguments = [*(int(suffix or 1) for suffix in match.groups()), *command.params]
        if len(arguments) < entry.fewest:
            raise ScpiError(Code.MISSING_PARAMETER, str(command))
        if len(arguments) > entry.most:
            raise ScpiError(Code.PARAMETER_NOT_ALLOWED, str(command))
        try:
            return _format(entry.handler(*arguments))
        except MemoryError:
            raise ScpiError(Code.OUT_OF_MEMORY, "on the computer that runs the emulator") from None

    def _register(self, header: str, handler: Handler, fewest: int, most: int) -> None:
        pattern = re.sub(r"<n>|[A-Za-z]+|.", lambda piece: _as_regex(piece[0]), header)
        self._entries.append(_Entry(re.compile(pattern), handler, fewest, most))


def _as_regex(piece: str) -> str:
    if piece.isalpha():
        return f"(?:{piece.upper()}|{short_form(piece)})"
    return {"<n>": "([0-9]{1,9})?", "[": "(?:", "]": ")?"}.get(piece, re.escape(piece))


def _format(reply: Reply) -> bytes | None:
    if reply is None:
        return None
    if isinstance(reply, bytes):
        return b"#%d%d%b" % (len(str(len(reply))), len(reply), reply)
    if isinstance(reply, str):
        return reply.encode("latin-1")
    return b"%d" % reply if isinstance(reply, int) else b"%.10E" % reply
