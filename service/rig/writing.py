"""A rig as the text of a rig file."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pulses import Rig

_WIDTH = 116


def rig_file_text(rig: Rig, opening: Iterable[str] = (), remarks: Mapping[str, str] | None = None) -> str:
    """TOML that `load_rig` reads back as this rig. It holds the fields that were stated, in the units they had.

    Args:
        rig: The rig to write.
        opening: Paragraphs for the comment at the top.
        remarks: Comments for the ends of lines, by the fields' dotted paths.
    """
    lines = [f"# {line}" for paragraph in opening for line in textwrap.wrap(paragraph, _WIDTH)]
    lines += _tables(rig.model_dump(mode="json", exclude_unset=True, exclude_none=True), "", remarks or {})
    return "\n".join(lines).lstrip() + "\n"


def _tables(table: Mapping[str, Any], path: str, remarks: Mapping[str, str]) -> Iterator[str]:
    inner = {name: value for name, value in table.items() if isinstance(value, dict)}
    if path and len(inner) < len(table):
        yield from ("", f"[{path.removesuffix('.')}]")
    for name, value in table.items():
        if name not in inner and value is not None:
            line, remark = f"{name} = {_value(value)}", remarks.get(path + name)
            yield f"{line:40} # {remark}" if remark else line
    for name, value in inner.items():
        yield from _tables(value, f"{path}{name}.", remarks)


def _value(value: Any) -> str:
    """TOML writes text and numbers as JSON does."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_value(part)}" for name, part in value.items() if part is not None) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float) and float(short := f"{value:.9g}") == value and "e" in short:
        return short
    return json.dumps(value, ensure_ascii=False)
