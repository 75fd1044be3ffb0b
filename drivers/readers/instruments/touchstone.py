"""Touchstone 1 and 2: a network analyser's S parameters."""

import re
from array import array
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis, Dataset
from drivers.readers.errors import UnreadableFile, check_size, listed
from drivers.readers.lines import Lines
from drivers.readers.options import ReadOptions, refuse_unused
from drivers.readers.signals import paired
from drivers.readers.tables.cells import cut_short
from drivers.readers.units import base_of, quantity_of, unit_named

_ENDING = re.compile(r"(?i)\.(?:s(\d{1,2})p|ts)$")
_OPTION_LINE = re.compile(
    r"(?im)^[ \t]*#(?=.*\b(?:RI|MA|DB)\b)(?=.*\bS\b)"
    r"(?:[ \t]+(?:[kMG]?Hz|[mun]?S|dBm|deg|RI|MA|DB|R|[\d.]+))+[ \t]*(?:!|$)"
)
_OPTION_WORD = re.compile(r"[KMGT]?HZ|[MUN]S|SEC|DBM|DEG|[SYZGHR]|RI|MA|DB|OHMS?|R?\(?[-+\d.,EJ]+\)?")
_FORMS = {"RI": "re_im", "MA": "mag_deg", "DB": "db_deg"}


@dataclass
class _Contents:
    option_lines: list[list[str]] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("i"))
    """The number of each data line."""
    counts: "array[int]" = field(default_factory=lambda: array("i"))
    """How many values each data line has."""
    last_cells: list[str] = field(default_factory=list)


def is_touchstone(name: str, text: str) -> bool:
    """Whether the file's ending or its option line is that of Touchstone."""
    return bool(_ENDING.search(name) or _OPTION_LINE.search(text[:20_000]))


def read_touchstone(name: str, text: str, options: ReadOptions) -> Dataset:
    """Read one S parameter from a Touchstone file, as linear complex values."""
    refuse_unused(options, "a Touchstone file", "signal", "axes", "decimal")
    contents, warnings = _contents(name, text), list[str]()
    if not contents.lines:
        raise UnreadableFile(f"{name} holds no data: it is truncated, or no Touchstone file")
    unit, form = _settings(name, contents.option_lines, options, warnings)
    places = _places(name, contents)
    table = _records(name, contents, 1 + 2 * len(places), warnings)
    if not text[-1].isspace() and "end" not in contents.keywords and cut_short(contents.last_cells):
        raise UnreadableFile(f"{name} is truncated: it ends in the middle of a number")
    declared = contents.keywords.get("number of frequencies", str(len(table)))
    if declared != str(len(table)):
        cause = "truncated" if declared.isdecimal() and len(table) < int(declared[:20]) else "damaged"
        raise UnreadableFile(f"{name} declares {declared[:20]} frequencies but holds {len(table)}: it is {cause}")

    column = 1 + 2 * _chosen(name, places, table, options.parameter, warnings)
    values = paired(form, table[:, column], table[:, column + 1])
    swept = quantity_of(unit or options.axis_unit) or {"dBm": "power", "deg": "phase"}.get(unit or "", "x")
    return Dataset(values, (Axis(swept, unit, table[:, 0].copy()),), "touchstone", tuple(warnings))


def _contents(name: str, text: str) -> _Contents:
    found, reading = _Contents(), True
    for number, whole in enumerate(Lines(text).between(0), 1):
        line = whole.partition("!")[0].replace("\u2212", "-").strip()
        if line.startswith("#"):
            if not found.lines:
                found.option_lines.append(re.findall(r"(?:[^\s,;]|(?<=\d),(?=\d))+", line[1:].upper()))
        elif line.startswith("["):
            key, _, value = line[1:].lower().partition("]")
            found.keywords[" ".join(key.split())] = value.strip()
            reading = key.split() == ["network", "data"]
        elif line and reading:
            # Analysers set to another language write decimal commas, and then never part numbers by commas.
            parting = "." in line or not re.search(r"[^\s,][\s;]+[^\s,]", line)
            cells = line.replace(",", " " if parting else ".").replace(";", " ").split()
            try:
                found.numbers.extend([float(cell) for cell in cells])
            except ValueError:
                cause = "it is truncated" if text.rstrip().endswith(line) else "a comment must begin with !"
                raise UnreadableFile(f"line {number} of {name} is not all numbers ({line[:60]!r}); {cause}") from None
            check_size(len(found.numbers) // 2, name)
            found.lines.append(number)
            found.counts.append(len(cells))
            found.last_cells = found.last_cells[-30:] + cells[-1:]
    return found


def _settings(name: str, lines: list[list[str]], options: ReadOptions, warnings: list[str]) -> tuple[str | None, str]:
    """The unit of the first column, and the meaning of each pair of columns.

    The standard knows only frequencies. For a sweep of time, power or phase, analysers put that unit in their place.
    """
    if options.columns in ("real", "db"):
        raise UnreadableFile(f"a Touchstone file holds complex values, not {options.columns}", "columns")
    if not lines:
        if not (options.columns and options.axis_unit):
            raise UnreadableFile(
                f"{name} lacks the line that begins with #; give the options axis_unit and columns in its place",
                "axis_unit" if options.columns else "columns",
            )
        return None, options.columns
    unit, form = "GHz", "mag_deg"
    # Some programs write comments with # as well. Of several true option lines, the first holds.
    stating = [words for words in lines if any(map(str.isalpha, words)) and all(map(_OPTION_WORD.fullmatch, words))]
    words = (stating or [max(lines, key=len)])[0]
    if any(other != words for other in lines):
        warnings.append(f"Several lines begin with #. The one that holds is '# {' '.join(words)}'.")
    for word in words:
        # One S names the kind of parameter. A second one is the unit of a time sweep.
        if base_of(unit_named(word)) in ("Hz", "s", "dBm", "deg") and (word != "S" or words.count("S") > 1):
            unit = str(unit_named(word))
        elif word in _FORMS:
            form = _FORMS[word]
        elif word in ("Y", "Z", "G", "H"):
            raise UnreadableFile(f"{name} holds {word} parameters; export S parameters")
        elif not _OPTION_WORD.fullmatch(word):
            raise UnreadableFile(f"{name} has {word[:20]!r} in its # line, which should be like '# GHz S RI R 50'")
    if options.columns not in (None, form):
        warnings.append(f"The file gives its columns as {form}. They are read as {options.columns}, as asked.")
    return unit, options.columns or form


def _places(name: str, contents: _Contents) -> list[tuple[int, int]]:
    """The row and column in S of each pair of numbers."""
    ending, keywords = _ENDING.search(name), contents.keywords
    stated = keywords.get("number of ports") or (ending and ending[1]) or {3: "1", 9: "2"}.get(contents.counts[0], "")
    if not re.fullmatch(r"0?[1-9]|[1-9][0-9]", stated):
        raise UnreadableFile(f"{name} does not say how many ports it has; give it the ending .s1p, .s2p or the like")
    if "mixed-mode order" in keywords:
        raise UnreadableFile(f"{name} holds mixed-mode parameters; export single-ended ones")
    ports, half = range(1, int(stated) + 1), keywords.get("matrix format", "full")
    places = [(i, j) for i in ports for j in ports if not (i > j if half == "upper" else half == "lower" and i < j)]
    if len(places) == 4 and "12_21" not in keywords.get("two-port data order", ""):
        return [(j, i) for i, j in places]
    return places


def _records(name: str, contents: _Contents, width: int, warnings: list[str]) -> NDArray[np.float64]:
    """One row for each frequency. A record may run over several lines, but always begins a new one."""
    counts = contents.counts
    if width == 9 and "version" not in contents.keywords:
        end = max((place + 1 for place, count in enumerate(counts) if count != 5), default=0)
        total = sum(counts[:end])
        if 0 < end < len(counts) and total % 9 == 0 and contents.numbers[total] <= contents.numbers[total - 9]:
            counts = counts[:end]
            warnings.append("The noise parameters at the end of the file are not read.")
    begun, held = 0, 0
    for number, count in zip(contents.lines, counts, strict=False):
        # Only the first line of a record has an odd count: its frequency, and then pairs.
        if held and (count % 2 or held % 2 == 0 or held + count > width):
            break
        begun, held = begun if held else number, held + count
        if held > width:
            break
        held %= width
    else:
        if held:
            raise UnreadableFile(f"{name} is truncated: its last frequency has {held} of {width} numbers")
        return np.frombuffer(contents.numbers)[: sum(counts)].reshape(-1, width)
    raise UnreadableFile(f"line {begun} of {name} begins a record of {held} numbers, but each frequency needs {width}")


def _chosen(
    name: str, places: list[tuple[int, int]], table: NDArray[np.float64], wanted: str | None, warnings: list[str]
) -> int:
    """The place, among `places`, of the parameter to read."""
    names = [f"S{i}{j}" if max(i, j) < 10 else f"S{i}_{j}" for i, j in places]
    # A placeholder may be NaN or -inf.
    varies = (np.fmax.reduce(table[:, 1:]) > np.fmin.reduce(table[:, 1:])).reshape(-1, 2).any(axis=1)
    measured = [parameter for parameter, real in zip(names, varies, strict=True) if real]
    if len(names) == 1:
        if wanted and wanted.upper() != "S11":
            warnings.append(f"The file holds one trace and does not name it. It is taken as {wanted.upper()}.")
        return 0
    if wanted is None:
        if len(measured) != 1:
            held = listed(measured or names)
            raise UnreadableFile(f"{name} holds {held}; choose one with the option parameter", "parameter")
        warnings.append(f"{measured[0]} is read, since the other parameters are constant.")
        return names.index(measured[0])
    row, column = map(int, wanted[1:].split("_") if "_" in wanted else wanted[1:])
    place = (row, column) if (row, column) in places else (column, row)  # a symmetric matrix may be stored as a half
    if place not in places:
        raise UnreadableFile(f"{name} holds {listed(names)}, not {wanted}", "parameter")
    if measured and not varies[places.index(place)]:
        warnings.append(f"{wanted.upper()} is constant, so probably not measured. These vary: {listed(measured)}.")
    return places.index(place)
