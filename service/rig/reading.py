"""The text of a rig file as tables, with advice on the mistakes that people make in TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from drivers.readers import decode_text
from pulses import PRESETS, InputError

_LARGEST_FILE = 16_000_000
"""In bytes. It leaves room for long measured tables, and keeps a data file that was named by mistake out of memory."""
_CHOICES = ("shape", "model", "trigger", "trigger_slope")
"""Fields whose values come from a list, and so may be in any case."""


def read_rig_file(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, with names in lower case and not yet checked. Raises `InputError` with the cause."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        message = f"cannot read {path} ({error.strerror}); give a TOML file or one of the presets {', '.join(PRESETS)}"
        raise InputError("rig", message, value=str(path)) from None
    if len(data) > _LARGEST_FILE:
        raise InputError("rig", f"{path} is over {_LARGEST_FILE} bytes, so it is no rig file", limit=_LARGEST_FILE)
    text = decode_text(data).replace("\u00a0", " ")
    try:
        return _lower_case(tomllib.loads(text), "rig")
    except tomllib.TOMLDecodeError as error:
        raise InputError("rig", f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    hints = {
        r"=\s*-?\d+,\d": "write numbers with a decimal point and no thousands separator",
        r"[“”‘’„]": "use straight quotes",
        r"[−–]": "use a plain - for minus",
        r"=\s*[-+\d.e]+\s*[a-df-zA-DF-Zµ%]": "leave out the unit: the field's name gives it",
        r"=\s*[A-Za-z]": "put text in quotes",
    }
    advice = next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line.split("#")[0])), "")
    return f". The line is {line[:120]!r}{advice}" if line else ""


def _lower_case(table: dict[str, Any], path: str) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for name, value in table.items():
        key = name.lower()
        if key in lowered:
            raise InputError(f"{path}.{key}", "it is given twice, in different letter case; keep one")
        if isinstance(value, dict):
            value = _lower_case(value, f"{path}.{key}")
        elif isinstance(value, str) and (key in _CHOICES or value.strip().lower() == "simulated"):
            value = value.strip().lower()
        lowered[key] = value
    return lowered
