"""What oscilloscopes say about their samples in a text export."""

import re
from dataclasses import dataclass

from drivers.files.errors import UnreadableFile
from drivers.files.signals import Series
from drivers.files.tables import cells as cell
from drivers.files.tables.grid import Grid
from drivers.files.units import unit_named


@dataclass(frozen=True)
class Scope:
    format: str
    unit: str | None = None
    """Of the horizontal axis."""
    length: float | None = None
    clock: tuple[float, float] | None = None
    """The start and the step, where the rows hold no times."""
    counted: bool = False
    """With `clock`: the first column numbers the samples."""
    series: list[Series] | None = None


def scope_of(name: str, grid: Grid) -> Scope | None:
    head = [cell.split(line, grid.layout.delimiter) for line in grid.head[-200:] if re.search(r"\w", line)]
    settings = _settings(grid.first_rows if grid.layout.beside else head, 0)
    length = cell.number(settings.get("record length", settings.get("points", "")), grid.decimal)
    if grid.layout.beside or {"record length", "sample interval"} <= set(settings):
        stated = settings.get("horizontal units") or "s"
        return Scope("tektronix", unit_named(stated), length, series=_blocks(grid) if grid.layout.beside else None)
    if {"xinc", "xorg"} <= set(settings):
        alone = len(grid.layout.core) == 1
        clock = _clock(name, settings["xorg"], settings["xinc"], grid) if alone else None
        return Scope("keysight", unit_named(settings.get("xunits", "")), length, clock)
    for place, row in enumerate(head):
        lower = [text.lower() for text in row]
        if "start" in lower and "increment" in lower:
            below = [*head[place + 1 : place + 2], []][0] + [""] * len(row)
            clock = _clock(name, below[lower.index("start")], below[lower.index("increment")], grid)
            return Scope("rigol", "s", clock=clock, counted="x" in lower)
        pairs = {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in lower)}
        if pairs.get("t0") and pairs.get("tinc"):
            return Scope("rigol", "s", clock=_clock(name, pairs["t0"].rstrip("s"), pairs["tinc"].rstrip("s"), grid))
        if "x-axis" in lower:
            return Scope("keysight")
        if lower[0] == "x" and re.fullmatch(r"ch ?\d", "".join(lower[1:2])):
            return Scope("rigol")
    return None


def _settings(rows: list[list[str]], at: int) -> dict[str, str]:
    return {row[at].lower().rstrip(": "): row[at + 1] for row in rows if len(row) > at + 1}


def _blocks(grid: Grid) -> list[Series]:
    """Each trace has three columns of settings, then its times and its values."""
    series = []
    for times in grid.layout.core[::2]:
        source = _settings(grid.first_rows, times - 3).get("source", "")
        series += [Series("time", "time", None, times + 1), Series(source, source, None, times + 2)]
    return series


def _clock(name: str, start: str, step: str, grid: Grid) -> tuple[float, float]:
    first, spacing = (cell.number(text, grid.decimal) or cell.any_number(text) for text in (start, step))
    if first is None or spacing is None or spacing <= 0:
        raise UnreadableFile(f"{name} gives the start {start[:30]!r} and the step {step[:30]!r}, which make no axis")
    return first, spacing
