"""From a stream of bytes, split or merged anywhere, to SCPI commands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from drivers.emulators.scpi.params import Param, Quoted, show
from drivers.emulators.scpi.status import Code, ScpiError

MAX_TEXT_BYTES = 1 << 20  # per message, apart from blocks
MAX_BLOCK_BYTES = 650_000_000  # per message

_BLOCK = re.compile(rb"#[1-9]")
_END_OF_TEXT = re.compile(rb"""[\n;,"']|#[1-9]""")
# A string is complete only once the byte after it has come, since that could be a second quote.
_STRING = re.compile(rb""""[^"]*(?:""[^"]*)*"(?=[^"])|'[^']*(?:''[^']*)*'(?=[^'])""")
_HEADER = re.compile(r"\s*(\*[A-Z]+\??|:?[A-Z][A-Z0-9]*(?::[A-Z][A-Z0-9]*)*\??)(\s+|\Z)", re.I | re.ASCII)


class Mark(Enum):
    """The separators in a message."""

    COMMA = b","
    SEMICOLON = b";"
    END = b"\n"


Token = Param | Mark

_MARKS = {mark.value[0]: mark for mark in Mark}


@dataclass(frozen=True)
class Command:
    """One command or query. ``header`` is in capitals, with its whole path and no leading colon."""

    header: str
    params: tuple[Param, ...] = ()

    def __str__(self) -> str:
        return f"{self.header} {','.join(map(show, self.params))}".rstrip()


class MessageReader:
    """Cuts a stream into messages at each LF that is outside blocks and strings."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._tokens: list[Token] = []
        self._text_bytes = 0
        self._block_bytes = 0

    @property
    def in_block(self) -> bool:
        """Whether the stream so far ends inside a block."""
        return _BLOCK.match(self._buffer) is not None

    def feed(self, data: bytes) -> Iterator[list[Token]]:
        """The messages that ``data`` completes. After a ScpiError the stream cannot be followed."""
        self._buffer += data
        while self._buffer and (token := self._take()) is not None:
            if token is Mark.END:
                message, self._tokens = self._tokens, []
                self._text_bytes = self._block_bytes = 0
                yield message
            else:
                self._tokens.append(token)

    def _take(self) -> Token | None:
        buffer = self._buffer
        if buffer[0] == ord("#") and len(buffer) > 1 and buffer[1] in b"123456789":
            return self._take_block()
        token: Token | None = None
        size = len(buffer)
        if buffer[0] in _MARKS:
            token, size = _MARKS[buffer[0]], 1
        elif (end := _END_OF_TEXT.search(buffer)) and end.start():
            token, size = buffer[: end.start()].decode("latin-1"), end.start()
        elif match := _STRING.match(buffer):
            text = match[0].decode("latin-1")
            token, size = Quoted(text[1:-1].replace(text[0] * 2, text[0])), match.end()
        if self._text_bytes + size > MAX_TEXT_BYTES:
            raise ScpiError(Code.TOO_MUCH_DATA, f"a message holds over {MAX_TEXT_BYTES} bytes of text")
        if token is not None:
            self._text_bytes += size
            del buffer[:size]
        return token

    def _take_block(self) -> Token | None:
        buffer = self._buffer
        start = 2 + int(chr(buffer[1]))
        count = buffer[2:start]
        if count and not count.isdigit():
            del buffer[:1]
            return "#"  # no block after all; as text it is a parameter that no command takes
        if len(buffer) < start:
            return None
        size = int(count)
        if self._block_bytes + size > MAX_BLOCK_BYTES:
            raise ScpiError(Code.TOO_MUCH_DATA, f"a message holds over {MAX_BLOCK_BYTES} bytes in blocks")
        if len(buffer) < start + size:
            return None
        payload = bytes(memoryview(buffer)[start : start + size])
        del buffer[: start + size]
        self._text_bytes += start
        self._block_bytes += size
        return payload


def commands(message: list[Token]) -> Iterator[Command]:
    """The commands of a message, in order, up to the first that is malformed.

    A header without a leading colon continues the path of the one before it in the message.
    """
    path = ""
    units = _split(message, Mark.SEMICOLON)
    if not _without_blanks(units[-1]):
        units.pop()
    for unit in units:
        first = unit[0] if unit else ""
        match = _HEADER.match(first) if isinstance(first, str) else None
        if match is None:
            raise ScpiError(Code.SYNTAX_ERROR, f"no header in {_excerpt(unit)}")
        rest = _without_blanks([match.string[match.end() :], *unit[1:]])
        if rest and not match[2]:
            raise ScpiError(Code.INVALID_SEPARATOR, f"no space after the header in {_excerpt(unit)}")
        header = match[1].upper()
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        yield Command(header, tuple(_param(part) for part in _split(rest, Mark.COMMA)) if rest else ())


def _split(tokens: list[Token], mark: Mark) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token is mark:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _without_blanks(tokens: list[Token]) -> list[Token]:
    stripped = (token.strip(" \t\r") if isinstance(token, str) else token for token in tokens)
    return [token for token in stripped if not isinstance(token, str) or token]


def _param(tokens: list[Token]) -> Param:
    if not tokens:
        raise ScpiError(Code.MISSING_PARAMETER, "nothing on one side of a comma")
    if len(tokens) > 1 or isinstance(tokens[0], Mark):
        raise ScpiError(Code.INVALID_SEPARATOR, f"no separator in {_excerpt(tokens)}")
    return tokens[0]


def _excerpt(tokens: list[Token]) -> str:
    return repr("".join(t.value.decode() if isinstance(t, Mark) else show(t) for t in tokens[:8]))
