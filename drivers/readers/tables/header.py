"""The names and units of a table's columns, from the lines above it."""

import re

from drivers.readers.errors import UnreadableFile
from drivers.readers.signals import Series
from drivers.readers.tables import cells as cell
from drivers.readers.tables.grid import Grid, Layout
from drivers.readers.units import split_unit, unit_named

CLOCK_NAME = re.compile(r"(?i)start|increment|t0|tinc")
"""Rigol writes these in the row of names, above no column."""
_MOST_ABOVE = 6
"""Lines of text above the numbers, among which the names must be."""


def columns_of(name: str, grid: Grid) -> tuple[list[Series], list[str]]:
    """The name and unit of each of the layout's `columns`, and warnings about the lines above them."""
    layout = grid.layout
    rows, warnings = _text_rows(name, grid)
    if len(rows) == 3 and _are_comments(*(row[layout.core[0]] for row in rows)):
        rows = rows[1:]
    nearest = rows[0] if rows else [""] * layout.width
    above = next((row for row in rows[1:2] if all(row[n] for n in layout.core[1:])), None)
    units = [_lone_unit(text, above[n] if above else "") for n, text in enumerate(nearest)]
    series = []
    for n in layout.columns:
        if above and _are_units(nearest, above):
            label = f"{above[n]} ({nearest[n].strip('()[]')})" if nearest[n] else above[n]
            title, unit = split_unit(above[n])
            series.append(Series(label, title, units[n] or unit, n + 1))
        elif units[n]:
            series.append(Series(nearest[n], "", units[n], n + 1))
        else:
            series.append(Series(nearest[n], *split_unit(nearest[n]), n + 1))
    return series, warnings


def _are_comments(nearest: str, unit: str, name: str) -> bool:
    """Whether the three cells above a column are its name, its unit and a comment, as Origin writes them."""
    return bool(_lone_unit(unit, name)) and not _lone_unit(nearest, unit) and not split_unit(nearest)[1]


def _are_units(row: list[str], names: list[str]) -> bool:
    units = [_lone_unit(text, name) for text, name in zip(row, names, strict=True)]
    return any(units) and not any(split_unit(text)[1] for text, unit in zip(row, units, strict=True) if not unit)


def _lone_unit(text: str, name: str) -> str | None:
    """The unit that is all of this cell. A single letter is more often a name: t, V, A."""
    bare = text.strip("()[] ")
    unit = unit_named(bare.removeprefix("in "))
    if len(bare) == 1 and bare == text and unit not in ("s", "deg"):
        field = unit in ("T", "G") and re.search(r"(?i)field|^b\w?$", name)
        return unit if field or (unit == "V" and name) else None
    return None if unit == "1" or text == "Min" else unit


def _text_rows(name: str, grid: Grid) -> tuple[list[list[str]], list[str]]:
    """The lines that have a cell for each column, nearest first."""
    layout, rows, incomplete, seen = grid.layout, list[list[str]](), 0, 0
    for place in reversed(range(len(grid.head))):
        line = grid.head[place]
        if not re.search(r"\w", line) or cell.is_setting(line):
            continue
        own = cell.split(line, layout.delimiter)
        numeric = [n for n in layout.core if n < len(own) and cell.any_number(own[n]) is not None]
        if not cell.is_comment(line) and not seen:
            if numeric and all(n in numeric or n >= len(own) or cell.is_missing(own[n]) for n in layout.core):
                incomplete += 1
                continue
            whole = all(re.fullmatch(r"[0-9]{1,2}", own[n]) for n in numeric)
            begins = layout.core[0] in numeric or re.search(r"^#|\d[.,]\d|\d{3}|^[-+]?\d", own[0])
            is_sample = cell.has_odd_sign(own[0]) or (begins and (not whole or len(layout.core) == 2))
            if len(own) == layout.width and numeric and is_sample:
                raise UnreadableFile(f"line {place + 1} of {name} mixes numbers and text: {line.strip()[:60]!r}")
        seen += 1
        if found := _fitted(cell.uncommented(line), layout):
            rows.append(found)
        elif rows:
            break
        if len(rows) == 3 or seen == _MOST_ABOVE:
            break
    return rows, [f"{incomplete} incomplete rows at the top are left out."] if incomplete else []


def _fitted(line: str, layout: Layout) -> list[str] | None:
    """The line as one cell for each column. A comment need not have the delimiter of the numbers."""
    if layout.delimiter != " ":
        row = cell.split(line.lstrip(" "), layout.delimiter)
        if len(row) > layout.core[-1]:
            extra = [text for text in row[layout.width :] if text and cell.any_number(text) is None]
            scope = all(CLOCK_NAME.match(text) for text in extra)
            named = sum(bool(row[n]) for n in layout.core) > (len(layout.core) > 1) or _lone_unit(row[0], "")
            return (row + [""] * layout.width)[: layout.width] if scope and named else None
    line = line.strip()
    attached = re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", line)
    ways = [cell.split(line, mark) for mark in ",;\t" if mark in line]
    for row in (*ways, re.split(r"\s{2,}", line), cell.split(attached, " "), cell.split(line, " ")):
        if len(row) == layout.core[-1] + 1 and all(row):
            return (row + [""] * layout.width)[: layout.width]
    return None
