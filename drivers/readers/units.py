"""Units, as instruments and people spell them."""

import re
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Values = TypeVar("_Values", float, NDArray[np.float64])
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def _family(symbol: str, prefixes: str, base: str = "", shift: int = 0) -> dict[str, tuple[float, str]]:
    return {prefix + symbol: (10.0 ** (_PREFIXES[prefix] + shift), base or symbol) for prefix in ("", *prefixes)}


# No two of these differ only in letter case, so "MS" and "mhz" have one meaning each.
UNITS: dict[str, tuple[float, str]] = {
    **_family("s", "fpnum"),
    "min": (60.0, "s"),
    "h": (3600.0, "s"),
    **_family("Hz", "kMGT"),
    **_family("T", "num"),
    **_family("G", "mk", "T", -4),
    **_family("V", "numk"),
    **_family("A", "num"),
    **_family("W", "num"),
    **_family("K", "m"),
    **{unit: (1.0, unit) for unit in ("dB", "dBm", "deg", "rad", "%", "index", "1")},
}
"""Each unit's size in its base unit, and that base."""

_BY_LOWER_CASE = {unit.lower(): unit for unit in UNITS}
_WORDS = {
    r"^(micro|µ|μ|âµ|î¼|æ|\\mu ?)": "u",
    r"^pico": "p",
    r"^nano": "n",
    r"^(milli|mega)": "m",
    r"^kilo": "k",
    r"^giga": "g",
    r"sec(ond)?s?$": "s",
    r"hertz$": "hz",
    r"volts?$": "v",
    r"tesla$": "t",
    r"(gauss|gs)$": "g",
    r"^(degrees?|degs|â?[°º])$": "deg",
    r"^radians?$": "rad",
    r"^minutes?$": "min",
    r"^hours?$": "h",
    r"^(sequence|samples?|points?|pts)$": "index",
}
"""How units are spelt out, with their symbols. The odd spellings of µ come from a wrong code page."""
_QUANTITIES = {"s": "time", "Hz": "frequency", "T": "field", "V": "voltage", "index": "index"}


def unit_named(text: str) -> str | None:
    """The entry of `UNITS` that this spells, if any."""
    word = text.strip().removesuffix(".")
    if word == "mHz" or len(word) > 20:  # mHz is a slip for MHz as often as it is meant
        return None
    word = word.lower()
    for pattern, short in _WORDS.items():
        word = re.sub(pattern, short, word)
    return _BY_LOWER_CASE.get(word)


def in_base(values: _Values, size: float) -> _Values:
    """Convert values from a unit of that size to the base unit.

    A small unit divides by its reciprocal, since 1e9 has an exact binary form and 1e-9 has not.
    """
    return values * size if size >= 1 else values / round(1 / size)


def size_of(text: str) -> tuple[float, str]:
    """The size and the base of a unit with any SI prefix, as in `kdeg`. A lone prefix is that of a pure number."""
    prefix, rest = text[:1], text[1:]
    if prefix in _PREFIXES and (rest in UNITS or (not rest and prefix not in "GT")):
        size, base = UNITS.get(rest, (1.0, ""))
        return size * 10.0 ** _PREFIXES[prefix], base
    return UNITS.get(unit_named(text) or "", (1.0, text))


def base_of(unit: str | None) -> str | None:
    """The base of a known unit, such as s for ns. None for any other."""
    return UNITS[unit][1] if unit in UNITS else None


def quantity_of(unit: str | None) -> str | None:
    """A name for an axis in this unit."""
    return _QUANTITIES.get(base_of(unit) or "")


def split_unit(label: str) -> tuple[str, str | None]:
    """A label's name and its unit.

    >>> [split_unit(label) for label in ("Time (uS) - Plot 0", "delay_ns", "f / GHz", "Signal")]
    [('Time', 'us'), ('delay', 'ns'), ('f', 'GHz'), ('Signal', None)]
    """
    label = label.strip()[:200]
    for found in re.finditer(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]", label):
        if unit := unit_named(found[1].removeprefix("in ")):
            before = label[: found.start()].strip(" _")
            if not re.search(r"1e[-+]?\d|10(\^|\*\*|⁻)|[x*] ?10|×", before + label[found.end() :], re.IGNORECASE):
                return before, unit
    if ending := re.fullmatch(r"(.*?[^\s_/,])(?:\s+in\s+|[\s_/,]+|(?<=\d)\.)([^\s_/,]+)", label, re.IGNORECASE):
        name, unit = ending[1], unit_named(ending[2])
        # "pulse_a", "CH 1" and "delta t" end in no unit, and neither does "time 10 ns" or "rate 1/s".
        vague = unit in ("A", "K", "W", "h", "1", "index", "min") or re.search(r"[\s_(\[][-+\d.e^]*\d$", name)
        if unit in ("T", "G") and not re.search(r"(?i)field|^b\w?$", name):
            vague = True
        if unit and not vague and not name.lower().endswith("_per"):
            return name, unit
    return re.sub(r"\s*\[\]$", "", label), None
