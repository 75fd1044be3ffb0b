"""Matrices that are really tables, or that hold the two parts of a complex signal."""

import re

from drivers.readers.arrays.variables import LONG, Variable
from drivers.readers.dataset import in_order
from drivers.readers.options import ReadOptions

_WIDEST_GUESSED = 3
"""An axis with I and Q. A wider matrix is more often a set of traces."""
_WIDEST_NAMED = 64
"""A matrix up to this wide is split into its columns when an option names one of them."""


def with_columns(arrays: list[Variable], options: ReadOptions) -> list[Variable]:
    """The arrays, with each matrix that is a table or a pair replaced by its columns."""
    matrices = [one for one in arrays if len(one.shape) > 1 and not one.is_picture]
    if options.signal:
        matrices = [one for one in matrices if names_only(one.path, options)]
    split: list[Variable] = []
    for one in arrays:
        columns = _named_columns(one, options)
        if matrices == [one] and not columns:
            columns = _table(one, arrays, options) or _pair(one, options)
        split += columns or [one]
    return split


def names_only(path: str | None, options: ReadOptions) -> bool:
    """Whether the option `signal` is just that path."""
    return path is not None and [_loose(key) for key in options.signal or ()] == [_loose(path)]


def _loose(key: str | int | None) -> str:
    return str(key).strip(" /").lower().replace("/", ".")


def _columns(matrix: Variable, names: list[str] | None = None) -> list[Variable]:
    across = int(matrix.shape[0] >= matrix.shape[1])
    names = names or [f"{matrix.path}/{place + 1}" for place in range(matrix.shape[across])]
    return [matrix.part(name, across, place) for place, name in enumerate(names)]


def _named_columns(matrix: Variable, options: ReadOptions) -> list[Variable]:
    """The columns, if an option names one of them as in `data/2`."""
    column = re.compile(re.escape(_loose(matrix.path)) + r"\.\d+")
    named = any(column.fullmatch(_loose(key)) for key in (*(options.signal or ()), *(options.axes or ())))
    return _columns(matrix) if named and len(matrix.shape) == 2 and min(matrix.shape) <= _WIDEST_NAMED else []


def _table(matrix: Variable, arrays: list[Variable], options: ReadOptions) -> list[Variable]:
    """The columns of a narrow matrix whose first column is in order, if nothing else could be its axis."""
    shape, lone = matrix.shape, len(arrays) == 1
    if len(shape) != 2 or min(shape) > _WIDEST_GUESSED or max(shape) < LONG or not (lone or options.signal):
        return []
    if options.axis_step or len(options.axes or ()) == 2 or any(one.shape == (max(shape),) for one in arrays):
        return []
    first, *rest = _columns(matrix, ["x", "column 2", "column 3"][: min(shape)] if lone else None)
    if first.values.imag.any() or not in_order(first.values.real):
        return []
    for one in rest:
        one.coordinates = [first.path]
    return [Variable(first.path, first.shape, False, lambda: first.values.real), *rest]


def _pair(matrix: Variable, options: ReadOptions) -> list[Variable]:
    """The two columns or rows of a real matrix, if the option `columns` asks for a pair."""
    if options.columns in (None, "real", "db") or matrix.is_complex or 2 not in (matrix.shape[0], matrix.shape[-1]):
        return []
    return [matrix.part(f"{matrix.path} {place + 1}", -1 if matrix.shape[-1] == 2 else 0, place) for place in (0, 1)]
