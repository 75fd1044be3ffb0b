"""Advice on a field name that does not exist.

A user who follows a suggestion keeps the number. So a suggestion may mend a slip of the keyboard, but it must never
lead to a field that holds another quantity, or the same one in another unit.
"""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

_UNITS = {
    "per_s": ("1/s", "per_ms|per_us|per_ns|rad_s|rad_per_s"),
    "s": ("seconds", "[mµμunp]s|sec|secs|seconds?"),
    "hz": ("hertz", "[kmgt]hz"),
    "mt": ("millitesla", "t|[µμu]t|g|gauss|tesla"),
    "w": ("watts", "[kmµμunp]w|watts?"),
    "k": ("kelvin", "mk|c|celsius|kelvin"),
    "ul": ("microlitres", "[mn]?l|[mc]m3"),
    "molar": ("mol/l", "[mµμun]?m|[mµμun]molar|(?:milli|micro)molar"),
    "volts": ("volts", "[mµμu]?v"),
    "deg": ("degrees", "rad|radians"),
    "db": ("decibels", "db"),
    "dbm": ("dBm", "dbw"),
}
"""The endings that give a field's unit, each with the unit in words and a pattern for other units of its kind."""
_SHORTEST_MISSPELT = 4
"""Letters. In a shorter word, such as t1, min or a unit, a single letter changes the meaning."""
_ALIKE = 0.75
"""The share of letters that a misspelt word has in common with the right one. `lag` and `lead` have 0.57."""


def advice_on(name: str, fields: Iterable[str]) -> str:
    """A clause such as `did you mean count?`, or an empty text if no advice is safe.

    Args:
        name: What the user wrote.
        fields: The fields of the table in which it stands. Those of other tables hold other quantities.
    """
    typed, units = name.lower(), {field: _unit_of(field) for field in fields if field != name}
    stems = {field: field.removesuffix(f"_{unit}") for field, unit in units.items()}
    other_unit = [f for f, unit in units.items() if unit and re.fullmatch(f"{stems[f]}_({_UNITS[unit][1]})", typed)]
    same = [field for field in units if typed.replace("_", "") == field.replace("_", "")]
    if other_unit and not same:
        unit = units[other_unit[0]]
        return f"this quantity is given in {_UNITS[unit][0]}, so convert the number, and end the name in _{unit}"
    meant = same or [f for f in units if _is_slip(typed, f)] or [f for f in units if _is_slip(typed, stems[f])]
    return f"did you mean {meant[0]}?" if len(meant) == 1 else ""


def _unit_of(field: str) -> str:
    return next((unit for unit in _UNITS if field.endswith(f"_{unit}")), "")


def _is_slip(typed: str, right: str) -> bool:
    words, rights = typed.split("_"), right.split("_")
    return len(words) == len(rights) and all(map(_same_word, words, rights))


def _same_word(word: str, right: str) -> bool:
    if word == right or min(len(word), len(right)) < _SHORTEST_MISSPELT:
        return word == right
    return abs(len(word) - len(right)) <= 1 and SequenceMatcher(None, word, right).ratio() >= _ALIKE
