"""Find the block of numbers in a text, and read it."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import in_order
from drivers.readers.errors import MAX_VALUES, UnreadableFile, check_size
from drivers.readers.lines import Lines
from drivers.readers.tables import cells as cell

_SAMPLED = 150
"""Lines from each end, by which the layout is judged."""
LOOKED_AT = 200
"""Lines of a header, or cells of a column, that are enough to tell how it was written."""
_FIRST_ROWS = 30
"""The settings that stand beside a Tektronix export's samples end within so many rows."""
_BLOCK_WIDTH = 6
"""Columns for each trace of a Tektronix export: three of settings, the times, the values and an empty one."""
_COMPLEX = re.compile(r"[0-9.] ?[-+] ?[0-9.]{1,40}(?:[eE][-+]?[0-9]{1,3})?[ij]\b")


@dataclass(frozen=True)
class Layout:
    """How the rows of numbers are divided into cells."""

    delimiter: str
    core: tuple[int, ...]
    """The cells that hold numbers in a typical row."""
    columns: tuple[int, ...]
    """The cells that are read: `core`, and those that are often empty."""
    width: int
    beside: bool = False
    """Settings stand beside the samples, as Tektronix writes them."""


@dataclass(frozen=True)
class Grid:
    """The block of numbers in a text, and the lines above it."""

    layout: Layout
    decimal: str
    head: list[str]
    """The lines above the numbers."""
    first_rows: list[list[str]]
    numbers: NDArray[np.float64]
    """One column for each of the layout's `columns`, with NaN for an empty cell."""
    line_numbers: NDArray[np.intc]
    warnings: list[str]


def read_grid(name: str, text: str, decimal: str | None) -> Grid:
    """Find and read the block of numbers.

    Args:
        name: The file's name, for messages.
        text: All of the file.
        decimal: `point` or `comma`, or None to let the numbers tell.

    Raises:
        UnreadableFile: The block is missing, damaged or cut short, or its decimal mark is open.
    """
    lines = Lines(text)
    if len(lines) > 2 * MAX_VALUES:
        raise UnreadableFile(f"{name} has over {2 * MAX_VALUES} lines; save a part of it")
    layout = _layout(name, lines, decimal)
    start = next(place for place, line in enumerate(lines.between(0)) if _is_full_row(line, layout))
    mark = decimal or cell.decimal_mark(_cells(lines, start, layout), layout.delimiter)
    numbers, line_numbers, warnings = _numbers(name, lines, start, layout, mark)
    if decimal is None and layout.delimiter != ",":
        _check_thousands(name, lines, layout, numbers, line_numbers)
    if line_numbers[-1] == len(lines) and not text[-1].isspace():
        endings = [cell.split(lines[number - 1], layout.delimiter)[-1] for number in line_numbers[-LOOKED_AT:]]
        if endings[-1] and cell.cut_short(endings):
            raise UnreadableFile(f"{name} is truncated: it ends in the middle of a number, {endings[-1]!r}")
    head, tail = list(lines.between(0, start)), lines.between(line_numbers[-1])
    if any(re.match(r"BEGIN\b", line) for line in head) and not any(re.match(r"(?i)\W*END", line) for line in tail):
        warnings.append(f"The file has BEGIN but no END, so it may be truncated. It holds {len(numbers)} points.")
    first_rows = [cell.split(lines[number - 1], layout.delimiter) for number in line_numbers[:_FIRST_ROWS]]
    for n, word in enumerate([] if layout.beside else first_rows[0]):
        if cell.has_odd_sign(word):
            raise UnreadableFile(f"line {line_numbers[0]} of {name} has {word!r}; write a minus sign before a number")
        if word and n not in layout.columns:
            warnings.append(f"Column {n + 1} holds text, such as {word[:40]!r}, and is not read.")
    if _lies_in_rows(layout, head, numbers):
        across = tuple(range(len(numbers)))
        turned = Layout(layout.delimiter, across, across, len(across))
        warnings.append(f"Each of the {len(numbers)} lines is read as a column, since the first is in order.")
        return Grid(turned, mark, [], [], numbers.T, line_numbers[:1].repeat(numbers.shape[1]), warnings)
    if not head and layout.width > 2 and first_rows[0] == [str(n) for n in range(layout.width)]:
        warnings.append("The first line is read as a sample. If it only numbers the columns, remove it.")
    return Grid(layout, mark, head, first_rows, numbers, line_numbers, warnings)


def _lies_in_rows(layout: Layout, head: list[str], numbers: NDArray[np.float64]) -> bool:
    """Two or three long lines with no names above them, of which the first is an axis: `savetxt(name, [t, i, q])`."""
    named = any(len(cell.split(line, layout.delimiter)) >= layout.width for line in head if not cell.is_comment(line))
    return not named and 2 <= len(numbers) <= 3 and numbers.shape[1] >= 8 and in_order(numbers[0])


def _check_thousands(
    name: str, lines: Lines, layout: Layout, numbers: NDArray[np.float64], line_numbers: NDArray[np.intc]
) -> None:
    """A column such as 980, 990, 1.000, 1.010 probably holds whole numbers, whatever the other columns hold."""
    for n, column in zip(layout.columns, numbers.T, strict=True):
        if n in layout.core and np.all(~(np.abs(column) >= 1000)):
            broken = column != np.round(column)
            fractions, hundreds = (
                [cell.split(lines[number - 1], layout.delimiter)[n] for number in line_numbers[rows][:LOOKED_AT]]
                for rows in (broken & ~np.isnan(column), ~broken & (np.abs(column) >= 100))
            )
            if fractions and all(map(cell.is_doubtful, fractions)) and any(t.lstrip("+-").isdigit() for t in hundreds):
                raise UnreadableFile(
                    f"{fractions[0]!r} in column {n + 1} of {name} may have a decimal mark or a thousands separator; "
                    "give the option decimal: point or comma",
                    "decimal",
                )


def _layout(name: str, lines: Lines, decimal: str | None) -> Layout:
    """The delimiter and the columns that best describe the lines at both ends of the file."""

    def telling(some: Iterable[int]) -> Iterator[int]:
        return islice((place for place in some if _may_hold_samples(lines[place])), _SAMPLED)

    every = range(len(lines))
    sample = [lines[place] for place in sorted({*telling(every), *telling(reversed(every))})]
    if max(map(len, sample), default=0) > 1_000_000:
        raise UnreadableFile(f"{name} has lines of over a million characters; save one sample in each line")
    if sum(bool(_COMPLEX.search(line)) for line in sample) > len(sample) / 2:
        raise UnreadableFile(f"{name} has complex numbers such as 1+2j; save their two parts as separate columns")
    best: tuple[tuple[float, int], Layout] | None = None
    for delimiter in cell.DELIMITERS:
        if delimiter == "," and decimal == "comma" and not any('"' in line for line in sample):
            continue
        rows = [cell.split(line, delimiter) for line in sample]
        if found := _beside(rows, delimiter):
            return found
        patterns = [tuple(n for n, text in enumerate(row) if cell.any_number(text) is not None) for row in rows]
        if not (counts := Counter(filter(None, patterns))):
            continue
        core = max(counts, key=lambda pattern: counts[pattern] * len(pattern) ** 2)
        typical = [row for row, pattern in zip(rows, patterns, strict=True) if pattern == core]
        width = Counter(map(len, typical)).most_common(1)[0][0]
        words = {n for row in typical for n, text in enumerate(row) if n not in core and not cell.is_missing(text)}
        # A wrong delimiter leaves pieces of numbers stuck together, which count against it.
        pieces = sum(bool(re.fullmatch(r"[-+0-9.,;|eE\s\"]+", text)) for n, text in enumerate(typical[0]) if n in words)
        score = (len(typical) * min(len(core), 2) / (1 + 4 * pieces), len(core))
        if best is None or score > best[0]:
            best = score, Layout(delimiter, core, tuple(n for n in range(width) if n not in words), width)
    if best is None:
        raise UnreadableFile(f"{name} holds no rows of numbers: it is truncated, or in no format that is known here")
    return best[1]


def _beside(rows: list[list[str]], delimiter: str) -> Layout | None:
    """The layout of a Tektronix export whose settings stand beside the samples, or None for any other file."""
    for row in rows[:_FIRST_ROWS]:
        blocks = [n for n, text in enumerate(row[:-4]) if text.lower() == "record length"]
        if blocks:  # a trace whose settings were edited is still a trace
            even = range(blocks[0] % _BLOCK_WIDTH, len(row) - 4, _BLOCK_WIDTH)
            blocks = sorted({*blocks, *(n for n in even if cell.any_number(row[n + 4]) is not None)})
        core = tuple(n + step for n in blocks for step in (3, 4))
        if core and all(cell.any_number(row[n]) is not None for n in core):
            return Layout(delimiter, core, core, len(row), beside=True)
    return None


def _may_hold_samples(line: str) -> bool:
    return bool(re.search("[0-9]", line)) and not cell.is_comment(line) and not cell.is_setting(line)


def _is_full_row(line: str, layout: Layout) -> bool:
    row = cell.split(line, layout.delimiter)
    return _may_hold_samples(line) and all(n < len(row) and cell.any_number(row[n]) is not None for n in layout.core)


def _cells(lines: Lines, start: int, layout: Layout) -> Iterator[str]:
    for line in lines.between(start):
        if not cell.is_comment(line):
            row = cell.split(line, layout.delimiter)
            yield from (row[n] for n in layout.columns if n < len(row))


def _numbers(
    name: str, lines: Lines, start: int, layout: Layout, decimal: str
) -> tuple[NDArray[np.float64], NDArray[np.intc], list[str]]:
    """The values with shape (rows, columns), the line number of each row, and warnings."""
    numbers, line_numbers, warnings = array("d"), array("i"), dict[str, str]()
    delimiter, core, width = layout.delimiter if layout.delimiter != " " else None, layout.core, layout.width
    plain = layout.columns[: len(core)] == core == tuple(range(len(core)))
    spare = [math.nan] * (len(layout.columns) - len(core))
    head, stray = {line.strip() for line in lines.between(0, start)}, 0
    for place, line in enumerate(lines.between(start), start):
        values = None
        if plain and "_" not in line and not (decimal == "comma" and ("." in line or delimiter == ",")):
            row = (line.replace(",", ".") if decimal == "comma" else line).split(delimiter)
            if len(row) == width and not any(row[len(core) :]):
                try:
                    values = [float(text) for text in row[: len(core)]] + spare
                except ValueError:
                    values = None
        if values is None:
            if cell.is_comment(line) or line.strip() in head or line.startswith("```"):
                continue
            row = cell.split(line, layout.delimiter)
            if not any(row):
                continue
            last = not any(later.strip() for later in lines.between(place + 1, place + 20))
            values = _row(f"line {place + 1} of {name}", row, layout, decimal, last, warnings)
            if values is None:
                stray = stray or place + 1
                continue
        if stray:
            raise UnreadableFile(
                f"line {stray} of {name} is text between rows of numbers ({lines[stray - 1].strip()[:60]!r}); "
                "remove it, or save each table as a file of its own"
            )
        numbers.extend(values)
        line_numbers.append(place + 1)
        if not place % 4096:
            check_size(len(numbers) // 3, name)  # an axis with I and Q makes one value
    if stray and not re.fullmatch(r"(?i)\W*END\W*", lines[stray - 1]):
        warnings["stray"] = f"The text from line {stray} on is not read: {lines[stray - 1].strip()[:60]!r}."
    rows = np.frombuffer(numbers).reshape(len(line_numbers), -1)
    return rows, np.frombuffer(line_numbers, np.intc), list(warnings.values())


def _row(
    where: str, row: list[str], layout: Layout, decimal: str, last: bool, warnings: dict[str, str]
) -> list[float] | None:
    """Read a row that is not plain numbers, cell by cell. None for a line of text."""
    lead = row[layout.core[0]] if layout.core[0] < len(row) else ""
    worded = cell.any_number(lead) is None and not re.match(r"[-+.,]?[0-9]|[-+.]$", lead)
    if worded and not (cell.is_missing(lead) and any(cell.any_number(text) is not None for text in row)):
        return None
    if len(row) <= layout.core[-1]:
        cause = "the file is truncated" if last else "the file is damaged, or holds several tables"
        raise UnreadableFile(f"{where} has {len(row)} of {layout.core[-1] + 1} cells: {cause}")
    if not layout.beside and any(cell.any_number(text) is not None for text in row[layout.width :]):
        raise UnreadableFile(f"{where} has {len(row)} cells, but the other rows have {layout.width}")
    values: list[float] = []
    for text in (row[n] if n < len(row) else "" for n in layout.columns):
        value = math.nan if cell.is_missing(text) else cell.number(text, decimal)
        if value is None and (value := cell.any_number(text)) is not None:
            warnings.setdefault("marks", f"Decimal points and commas are mixed: {text!r} is read as {value:.15g}.")
        elif value is not None and not math.isnan(value) and cell.is_grouped(text, decimal):
            warnings.setdefault("groups", f"Thousands are separated: {text!r} is read as {value:.15g}.")
        if {"marks", "groups"} <= set(warnings):
            raise UnreadableFile(f"by {where}, points and commas have both been used as decimal marks; use one of them")
        if value is None and layout.columns[len(values)] not in layout.core:
            value = math.nan  # a note in a spare column
        if value is None:
            cause = "the file is truncated or damaged" if last else "correct it, or leave the cell empty"
            raise UnreadableFile(f"{where} has {text[:40]!r}, which is no number: {cause}")
        values.append(value)
    return values
