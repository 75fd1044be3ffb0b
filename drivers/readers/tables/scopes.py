"""What oscilloscopes say about their samples in a text export."""

import re
from dataclasses import dataclass

import numpy as np

from drivers.readers.errors import UnreadableFile
from drivers.readers.signals import Series
from drivers.readers.tables import cells as cell
from drivers.readers.tables.grid import LOOKED_AT, Grid
from drivers.readers.units import unit_named

_COUNT = r"([0-9]{1,12})(?:[.,]0+\b)?"
_POINTS = re.compile(rf"(?i)\b(?:points|(?:record|memory) length)[ \t\":=,;]+{_COUNT}")


@dataclass(frozen=True)
class Scope:
    """What an oscilloscope's export declares. `format` names the maker."""

    format: str
    unit: str | None = None
    """Of the horizontal axis."""
    length: float | None = None
    """The samples in each segment."""
    clock: tuple[float, float] | None = None
    """The start and the step, where the rows hold no times."""
    counted: bool = False
    """With `clock`: the first column numbers the samples."""
    series: list[Series] | None = None
    segments: int = 1
    """How many triggers' records follow each other in the rows."""


def scope_of(name: str, grid: Grid) -> Scope | None:
    """What the lines above the samples declare, or None if they are no oscilloscope's."""
    lines = [line for line in grid.head[:LOOKED_AT] + grid.head[LOOKED_AT:][-LOOKED_AT:] if re.search(r"\w", line)]
    head = [cell.split(line, grid.layout.delimiter) for line in lines]
    found = _lecroy_or_siglent("\n".join(lines)) or _tektronix(head, grid)
    return found or _infiniium(name, lines, head, grid) or _by_column_names(name, head, grid)


def check_length(name: str, grid: Grid, scope: Scope | None) -> list[str]:
    """Compare the number of rows with what the file declares, and give warnings.

    A count in the header of an unknown writer may mean something else, so that is never a reason to refuse.

    Raises:
        UnreadableFile: An oscilloscope's export has too few rows, or too many to be divided into its segments.
    """
    rows = len(grid.numbers)
    if scope is None:
        stated = _POINTS.search("\n".join(grid.head[:LOOKED_AT]))
        short = stated and rows < int(stated[1])
        return [f"The header says {stated[0]!r}, but the file has only {rows} rows."] if stated and short else []
    declared = round(min((scope.length or 0) * scope.segments, 1e18))
    if rows < declared:
        raise UnreadableFile(f"{name} is truncated: it has {rows} of its {declared} samples")
    if rows > declared and scope.segments > 1:
        raise UnreadableFile(f"{name} has {rows} samples, but its {scope.segments} segments make {declared}")
    return [f"The file declares {declared} samples, but holds {rows}. All are read."] if 0 < declared < rows else []


def _lecroy_or_siglent(head: str) -> Scope | None:
    """Neither states the unit of its times in a setting. Siglent's `Horizontal Units` is that of the screen."""
    if found := re.search(rf"(?i)segments\W+{_COUNT}\W+segment\W?size\W+{_COUNT}", head):
        return Scope("text", length=int(found[2]), segments=max(int(found[1]), 1))
    found = re.search(rf"(?i)record\W+length\W+analog\W*{_COUNT}", head)
    return Scope("text", length=int(found[1])) if found else None


def _tektronix(head: list[list[str]], grid: Grid) -> Scope | None:
    settings = _settings(grid.first_rows if grid.layout.beside else head, 0)
    if not grid.layout.beside and not {"record length", "sample interval"} <= set(settings):
        return None
    length = cell.number(settings.get("record length", ""), grid.decimal)
    if length is None and not grid.layout.beside:  # other makers use the same keys in other ways
        return Scope("text")
    gate = [cell.any_number(text) for text in re.findall(r"([0-9.,]+) ?%", settings.get("gating", ""))]
    unit = unit_named(settings.get("horizontal units") or "s")
    series = _blocks(grid) if grid.layout.beside else None
    if gate not in ([], [0, 100]) or not length:
        return Scope("tektronix", unit, series=series)
    # FastFrame's frames follow each other in the rows, unless each has a column of its own.
    frames = re.match(_COUNT, settings.get("fastframe count", "")) if len(grid.numbers) != length else None
    return Scope("tektronix", unit, length, series=series, segments=max(int(frames[1]), 1) if frames else 1)


def _infiniium(name: str, lines: list[str], head: list[list[str]], grid: Grid) -> Scope | None:
    # Rows of one number do not show the delimiter, and some files have nothing but a colon after a key.
    found = (re.match(r"\W*(\w+)\W*?[:,;\t][:,;\s\"]*([^;\t\"]*)", line) for line in lines)
    settings = {one[1].lower(): one[2] if grid.decimal == "comma" else one[2].partition(",")[0] for one in found if one}
    if not {"xinc", "xorg"} <= set(settings):
        if {"xinc:", "xorg:"} <= {text.lower() for row in head for text in row}:
            raise UnreadableFile(
                f"{name} has an Infiniium's settings, but not in its first column; export it again, or remove them"
            )
        return None
    rising = np.all(np.diff(grid.numbers, axis=0) >= 0, axis=0) & (grid.numbers[-1] > grid.numbers[0])
    timed = len(grid.layout.core) > 1 and grid.layout.core[0] == 0 and rising.any()
    series = _channels(grid, [] if head[0][0] else head[0], "time" if timed and rising[0] else None)
    clock = None if timed else _clock(name, settings["xorg"], settings["xinc"], grid)
    length = cell.number(settings.get("points", "").strip(), grid.decimal)
    return Scope("keysight", unit_named(settings.get("xunits", "")), length, clock, series=series)


def _by_column_names(name: str, head: list[list[str]], grid: Grid) -> Scope | None:
    for place, row in enumerate(head):
        lower = [text.lower() for text in row]
        if "start" in lower and "increment" in lower:
            below = [*head[place + 1 : place + 2], []][0] + [""] * len(row)
            clock = _clock(name, below[lower.index("start")], below[lower.index("increment")], grid)
            spectrum = any(text.lower().startswith("db") for text in below)
            return Scope("rigol", None if spectrum else "s", clock=clock, counted="x" in lower)
        pairs = {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in lower)}
        if pairs.get("t0") and pairs.get("tinc"):
            return Scope("rigol", "s", clock=_clock(name, pairs["t0"].rstrip("s"), pairs["tinc"].rstrip("s"), grid))
        if "x-axis" in lower:
            return Scope("keysight")
        if lower[0] in ("x", "") and re.fullmatch(r"ch ?\d( ?\(v\))?", "".join(lower[1:2])):
            return Scope("rigol")
        if lower[0] == "channel data" and head[-1][0].lower() == "time (s)":
            return Scope("rigol", "s", series=_channels(grid, row, "time"))
    return None


def _settings(rows: list[list[str]], at: int) -> dict[str, str]:
    return {row[at].lower().rstrip(": "): row[at + 1] for row in rows if len(row) > at + 1}


def _channels(grid: Grid, names: list[str], axis: str | None) -> list[Series]:
    """The columns, by a row of names that stands apart from them. `axis` names the first."""
    labels = [axis or "", *names[1:], *[""] * grid.layout.width]
    return [Series(labels[n], labels[n], None, n + 1) for n in grid.layout.columns]


def _blocks(grid: Grid) -> list[Series]:
    """Each trace has three columns of settings, then its times and its values."""
    series = []
    for times in grid.layout.core[::2]:
        source = _settings(grid.first_rows, times - 3).get("source", "")
        series += [Series("time", "time", None, times + 1), Series(source, source, None, times + 2)]
    return series


def _clock(name: str, start: str, step: str, grid: Grid) -> tuple[float, float]:
    first, spacing = (cell.number(t, grid.decimal) or cell.any_number(t) for t in (start.strip(), step.strip()))
    if first is None or spacing is None or spacing <= 0:
        raise UnreadableFile(f"{name} gives the start {start[:30]!r} and the step {step[:30]!r}, which make no axis")
    return first, spacing
