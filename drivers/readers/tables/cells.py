"""Cells of text, and the numbers in them."""

import csv
import math
import re
from collections.abc import Iterable, Sequence

from drivers.readers.errors import UnreadableFile

DELIMITERS = ("\t", ";", ",", "|", " ")
"""A space stands for any run of white space."""
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|NUM!|DIV/0!|VALUE!|REF!)|%|!|//)+")
_SETTING = re.compile(r"\s*\"?[A-Za-z][\w ]{0,40}:\"?\s*(?:[,;\t]|(?:[-+]?[0-9][-+0-9.eE]*)?\s*$)")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "–", "—"}
_SPACES = " \u00a0\u202f\u2009'’"
"""What may separate thousands, whichever the decimal mark."""
_FIXED_FORMAT = 8
"""So many numbers of one pattern show that the writer uses a fixed format."""


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<group>[{separators}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:{mark})?|(?=[.,][0-9])(?:{mark}))(?:[eEdD][-+]?[0-9]+)?")


_NUMBERS = {"point": _pattern(r"\.[0-9]*", "," + _SPACES), "comma": _pattern(r",[0-9]+", "." + _SPACES)}


def is_comment(line: str) -> bool:
    """Whether the line begins with a comment mark. A spreadsheet's #N/A is none."""
    return bool(_COMMENT.match(line))


def is_setting(line: str) -> bool:
    """Whether the line is a setting, such as `Points:,1000` or `Gain: 20`."""
    return bool(_SETTING.match(line))


def uncommented(line: str) -> str:
    """The line without its comment mark."""
    found = _COMMENT.match(line)
    return ('"' if '"' in found[0] else "") + line[found.end() :] if found else line


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if '"' in line and len(line) < 100_000:
        text = line.replace("\t", " ").strip() if delimiter == " " else line
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    elif delimiter == " ":
        cells = re.findall(r"[^ \t]+", line) if re.search(r"[0-9][\u00a0\u202f][0-9]{3}", line) else line.split()
    else:
        cells = line.split(delimiter)
    return [cell.strip(" \t\u00a0\u200b\ufeff") for cell in cells]


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a word for that such as NaN."""
    return cell.lower() in _MISSING


def number(cell: str, decimal: str) -> float | None:
    """The number in a cell with the decimal mark `point` or `comma`. None if it is no such number."""
    text = _plain(cell)
    found = _NUMBERS[decimal].fullmatch(text)
    if not found:
        return math.inf if text.lower().lstrip("+-") in ("inf", "infinity") else None
    if found["group"]:
        if re.search("[eEdD]", text):  # 1.000E+03 has a decimal point
            return None
        text = text.replace(found["group"], "")
    return float(text.replace(",", ".").lower().replace("d", "e"))


def any_number(cell: str) -> float | None:
    """The number in a cell with either decimal mark. None if it is no number."""
    value = number(cell, "point")
    return number(cell, "comma") if value is None else value


def is_grouped(cell: str, decimal: str) -> bool:
    """Whether a point or a comma in it separates thousands."""
    return ("," if decimal == "point" else ".") in cell


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark, `point` or `comma`, of the first cell that is a number with only one of them.

    Raises:
        UnreadableFile: All cells are like 1,234, and the delimiter does not settle it either.
    """
    doubtful = ""
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in _NUMBERS if number(cell, mark) is not None]
            if len(fits) == 1:
                return fits[0]
            doubtful = doubtful or (cell if fits else "")
    if not doubtful or ("." in doubtful and delimiter != ";"):
        return "point"
    if "," in doubtful and delimiter == ";":
        return "comma"
    raise UnreadableFile(
        f"{doubtful!r} may have a decimal mark or a thousands separator; give the option decimal: point or comma",
        "decimal",
    )


def has_odd_sign(cell: str) -> bool:
    """Whether it is a negative number as an accountant writes it: (1.5) or 1.5-."""
    return bool(re.fullmatch(r"\([-+0-9.,eE]+\)|[0-9.,]+-", cell))


def is_doubtful(cell: str) -> bool:
    """Whether it is another number with the other decimal mark."""
    return bool(re.fullmatch(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}", cell))


def cut_short(column: Sequence[str]) -> bool:
    """Whether the last of these numbers lacks the ending that all the others have, in a fixed format."""
    *others, last = (re.sub(r"[0-9]", "0", re.sub(r"^[-+]?[0-9]*|(?<=[eE])[-+]", "", cell)) for cell in column)
    return len(others) >= _FIXED_FORMAT and len(set(others)) == 1 and last != others[0] and others[0].startswith(last)


def _plain(cell: str) -> str:
    """Without what a spreadsheet or a word processor adds."""
    return cell[:400].removeprefix("=").strip("\"'").replace("\u2212", "-").replace("\u2013", "-")
