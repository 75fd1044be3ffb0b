"""Bruker BES3T: a .DSC description, .DTA samples, and .XGF, .YGF or .ZGF files for uneven axes."""

import math
import re

import numpy as np

from drivers.readers.dataset import Axis, Dataset, counting
from drivers.readers.errors import UnreadableFile, check_size
from drivers.readers.instruments.partners import Partners, check_length, partner
from drivers.readers.options import ReadOptions, refuse_unused
from drivers.readers.signals import Series, choose
from drivers.readers.units import unit_named
from drivers.text import decode_text

_TYPES = {"D": "f8", "F": "f4", "I": "i4", "S": "i2", "C": "i1"}
_ORDERS = {"BIG": ">", "LIT": "<"}
_UNQUOTED_COMMA = re.compile(r",(?=(?:[^']*'[^']*')*[^']*$)")


class _Description:
    """The descriptor layer. The later layers hold settings, and may reuse its keys."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name, self._values = name, dict[str, str]()
        layer, *later = re.split(r"(?im)^[ \t]*#(?:SPL|DSL|MHL)", decode_text(data), maxsplit=1)
        last_line = "" if later else layer.rpartition("\n")[2].strip()
        if last_line and (last_line.count("'") == 1 or "XUNI" not in layer.upper()):
            raise UnreadableFile(f"{name} is truncated: it ends within the line {last_line[:40]!r}")
        for line in layer.replace("\\\n", "").split("\n"):
            key, *value = re.sub(r"('[^']*'?)|\*.*", r"\1", line).split(None, 1) or ["#"]
            if not key.startswith("#"):
                self._values.setdefault(key.upper(), "".join(value).strip())

    def text(self, key: str, default: str | None = None) -> str:
        if (value := self._values.get(key, default)) is None:
            raise UnreadableFile(f"{self.name} has no {key}: it is truncated, or no BES3T description")
        return value

    def items(self, key: str, default: str | None = None) -> list[str]:
        return [item.strip(" \t'\"") for item in _UNQUOTED_COMMA.split(self.text(key, default)[:999])]

    def one_of(self, key: str, choices: tuple[str, ...], default: str | None = None) -> list[str]:
        found = [item.upper() for item in self.items(key, default)]
        if not set(found) <= set(choices):
            raise UnreadableFile(f"{self.name} has {key} {self.text(key)[:40]}; only {', '.join(choices)} can be read")
        return found

    def number(self, key: str) -> float:
        text = self.text(key)
        try:
            return float(text)
        except ValueError:
            raise UnreadableFile(f"{self.name} has {key} {text[:40]!r}, which is no number") from None

    def count(self, key: str) -> int:
        number = self.number(key)
        if not (number >= 1 and number.is_integer()):
            raise UnreadableFile(f"{self.name} has {key} {number:g}, which is no number of points")
        return int(number)


def read_bes3t(files: Partners, options: ReadOptions) -> Dataset:
    """Read a Bruker measurement. Several values in one point become separate traces, unless the options pair them."""
    refuse_unused(options, "a BES3T file", "parameter", "axes", "decimal")
    about = _Description(*partner(files, ".dsc", "the description"))
    name, data = partner(files, ".dta", "the samples")
    order = _ORDERS[about.one_of("BSEQ", tuple(_ORDERS))[0]]
    kinds = {c: about.one_of(f"{c}TYP", ("IDX", "IGD", "NODATA"), None if c == "X" else "NODATA")[0] for c in "ZYX"}
    sizes = {letter: about.count(f"{letter}PTS") for letter, kind in kinds.items() if kind != "NODATA"}
    sizes = {letter: size for letter, size in sizes.items() if size > 1 or letter == "X"}
    check_size(math.prod(sizes.values()), name)

    point, parts = _point(about, order)
    check_length(name, data, math.prod(sizes.values()) * point.itemsize, about.name)
    samples = np.frombuffer(data, point).reshape(tuple(sizes.values()))
    signals = [samples[part[0]] if len(part) == 1 else samples[part[0]] + 1j * samples[part[1]] for part in parts]
    names = about.items("IRNAM", "") + [""] * len(parts)
    series = [Series(names[n], names[n], None, n + 1, is_complex=len(part) == 2) for n, part in enumerate(parts)]
    choice = choose(series, options, channels=True)
    values = choice.combined([signals[one.number - 1] for one in choice.series])
    axes = [_axis(about, files, letter, size, kinds[letter], order) for letter, size in sizes.items()]
    return Dataset(values, (*choice.front, *axes), "bes3t", choice.warnings)


def _point(about: _Description, order: str) -> tuple[np.dtype[np.void], list[list[str]]]:
    """The layout of one point, and for each of its signals the fields that hold it."""
    kinds = about.one_of("IKKF", ("REAL", "CPLX"))
    real = about.one_of("IRFMT", tuple(_TYPES))
    imaginary = about.items("IIFMT", about.text("IRFMT"))
    fields, parts = [], []
    for place, kind in enumerate(kinds):
        code = real[min(place, len(real) - 1)]
        other = imaginary[min(place, len(imaginary) - 1)].upper()
        own = {f"re{place}": code} | ({f"im{place}": other if other in _TYPES else code} if kind == "CPLX" else {})
        fields += [(field, order + _TYPES[code]) for field, code in own.items()]
        parts.append(list(own))
    return np.dtype(fields), parts


def _axis(about: _Description, files: Partners, letter: str, size: int, kind: str, order: str) -> Axis:
    label = about.items(f"{letter}NAM", "")[0] or letter.lower()
    if kind == "IGD":
        name, data = partner(files, f".{letter.lower()}gf", f"the {letter} axis")
        item = np.dtype(order + _TYPES[about.one_of(f"{letter}FMT", tuple(_TYPES), "D")[0]])
        check_length(name, data, size * item.itemsize, about.name)
        values = np.frombuffer(data, item).astype(np.float64)
    else:
        start, width = about.number(f"{letter}MIN"), about.number(f"{letter}WID")
        if width == 0 and size > 1:  # repeats, for which nothing was swept
            return counting(label, size)
        values = start + np.arange(size, dtype=np.float64) * width / max(size - 1, 1)
    unit = about.items(f"{letter}UNI", "")[0]
    return Axis(label, unit_named(unit) or unit or None, values)
