"""Formats that keep one measurement in several files."""

from collections.abc import Mapping
from pathlib import PureWindowsPath

from drivers.readers.errors import UnreadableFile

Partners = Mapping[str, tuple[str, bytes]]
"""Each file's name and bytes, by its ending in lower case."""


def partner(files: Partners, suffix: str, holds: str) -> tuple[str, bytes]:
    """The name and the bytes of the file with that ending. `holds` describes it for the refusal if it is missing."""
    if suffix not in files:
        given = PureWindowsPath(next(iter(files.values()))[0])
        wanted = given.stem + (suffix.upper() if given.suffix.isupper() else suffix)
        raise UnreadableFile(f"the partner file {wanted}, which holds {holds}, is missing; give it with {given.name}")
    return files[suffix]


def check_length(name: str, data: bytes, expected: int, source: str) -> None:
    """Refuse the file `name` unless it has the `expected` number of bytes, which `source` declares."""
    if len(data) < expected:
        raise UnreadableFile(f"{name} is truncated: it has {len(data)} bytes, and {source} calls for {expected}")
    if len(data) > expected:
        raise UnreadableFile(
            f"{name} has {len(data)} bytes, but {source} calls for {expected}: it is damaged or of another measurement"
        )
