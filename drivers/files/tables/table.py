"""A text table as a dataset: one column is the axis, and one or more are the signal."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from drivers.files.dataset import Axis, Dataset, counting
from drivers.files.errors import UnreadableFile, listed
from drivers.files.options import ReadOptions
from drivers.files.signals import Series, choose, find
from drivers.files.tables.grid import Grid, read_grid
from drivers.files.tables.header import columns_of
from drivers.files.tables.scopes import Scope, scope_of
from drivers.files.units import quantity_of

_COUNTER = re.compile(r"(?i)|index|idx|no\.?|nr\.?|n|id|row|points?|samples?|unnamed: 0")
_CHANNEL = re.compile(r"(?i)(ch(an(nel)?)?|c|ref|math|trace)?[ _]?(\d+|[a-d])v?")
_OVERLOAD = 9.9e37
"""What SCPI instruments write for a reading out of range."""

Columns = dict[Series, NDArray[np.float64]]


def read_table(name: str, text: str, options: ReadOptions) -> Dataset:
    grid = read_grid(name, text, options.decimal)
    scope = scope_of(name, grid)
    series, warnings = (scope.series, []) if scope and scope.series else columns_of(name, grid)
    warnings += grid.warnings
    if scope and scope.length and len(grid.numbers) < scope.length:
        raise UnreadableFile(f"{name} is truncated: it has {len(grid.numbers)} of its {scope.length:.0f} samples")
    columns = {one: values for one, values in zip(series, grid.numbers.T, strict=True) if not np.isnan(values).all()}
    if empty := [one for one in series if one.label and one not in columns]:
        if empty[0] is series[0] and empty[0].is_axis and not options.axes:
            raise UnreadableFile(f"the axis of {name}, {empty[0]}, is empty; name another with the option axes", "axes")
        warnings.append(f"These columns are empty: {listed(empty)}.")

    along = _axis_column(name, columns, scope, options)
    signals = _signal_columns(name, columns, along, options)
    channels = scope is not None or all(_CHANNEL.fullmatch(one.name) for one in signals)
    choice = choose(signals, options, channels=channels)
    used = np.array([columns[one] for one in (*choice.series, *filter(None, [along]))])
    kept = _complete_rows(name, used, grid, warnings)

    axis = _axis(name, along, columns[along] if along else np.arange(len(kept), dtype=np.float64), scope, options)
    values = choice.combined([columns[one][kept] for one in choice.series])
    front = [counting("channel", len(values))] if choice.stacked else []
    axes = (*front, dataclasses.replace(axis, values=axis.values[kept]))
    return Dataset(values, axes, scope.format if scope else "text", (*warnings, *choice.warnings))


def _counts(one: Series, values: NDArray[np.float64]) -> bool:
    named = one.unit == "index" or _COUNTER.fullmatch(one.label)
    return bool(named and values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _axis_column(name: str, columns: Columns, scope: Scope | None, options: ReadOptions) -> Series | None:
    """None where the table holds only the signal."""
    series = list(columns)
    if options.axes:
        if len(options.axes) > 1:
            raise UnreadableFile("a table has one axis; name one column in the option axes", "axes")
        return None if options.axes[0] is None else find(series, options.axes[0], "axes")
    if scope and scope.clock:
        return next((one for one in series if one.name.lower() == "x"), series[0]) if scope.counted else None
    named = [one for one in series if one.is_axis]
    if len(series) == 1 or (options.axis_step and not named):
        return series[0] if len(series) > 1 and series[0].label and _counts(series[0], columns[series[0]]) else None
    varying = [one for one in named if np.nanmin(columns[one]) < np.nanmax(columns[one])] or named
    if varying:
        first = series[0]
        if first not in named and not first.role and not _counts(first, columns[first]) and _ordered(columns[first]):
            raise UnreadableFile(f"{first} or {varying[0]} may be the axis; name it with the option axes", "axes")
        return varying[0]
    if len(series) > 2 and series[1].label and not series[1].role and _counts(series[0], columns[series[0]]):
        return series[1] if _ordered(columns[series[1]]) else series[0]
    if series[0].role in ("re", "im"):
        return None
    if not _ordered(columns[series[0]]) and (ordered := [one for one in series if _ordered(columns[one])]):
        raise UnreadableFile(
            f"the first column of {name} is not in order, but {ordered[0]} is; name the axis with the option axes",
            "axes",
        )
    return series[0]


def _ordered(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)))


def _signal_columns(name: str, columns: Columns, along: Series | None, options: ReadOptions) -> list[Series]:
    """Without the axis, its copies and a column that numbers the rows."""
    others = [one for one in columns if one != along]
    if along is None:
        return [one for one in others if not one.is_axis]
    twins = [one for one in others if one.is_axis and one.name == along.name and (one.name or one.unit == along.unit)]
    if options.signal:  # each trace has the times to its left
        own = {
            max((t for t in (along, *twins) if t.number < n), key=lambda t: t.number, default=along)
            for n in (find(others, key, "signal").number for key in options.signal)
        }
        twins = [one for one in twins if one in own]
    for twin in twins:
        if not np.array_equal(columns[twin], columns[along], equal_nan=True):
            raise UnreadableFile(
                f"columns {along.number} and {twin.number} of {name} are different axes; "
                "choose one trace with the options axes and signal",
                "axes",
            )
    if options.signal or len(others) == 1:
        return others
    copies = [one for one in others if np.array_equal(columns[one], columns[along], equal_nan=True)]
    spare = [one for one in others if one.number < along.number and _counts(one, columns[one])]
    return [one for one in others if one not in copies + spare]


def _complete_rows(name: str, used: NDArray[np.float64], grid: Grid, warnings: list[str]) -> NDArray[np.bool_]:
    if (over := (np.abs(used) >= _OVERLOAD).any(axis=0)).any():
        raise UnreadableFile(
            f"line {grid.line_numbers[over][0]} of {name} holds an infinite or overload value, and {over.sum()} lines "
            "do in all; measure again within range, or remove them"
        )
    kept = np.asarray(~np.isnan(used).any(axis=0))
    if lost := len(kept) - int(kept.sum()):
        first = grid.line_numbers[~kept][0]
        if lost > len(kept) / 2:
            message = f"{lost} of {len(kept)} rows of {name} have empty cells, first line {first}"
            raise UnreadableFile(f"{message}; name complete columns with the option signal", "signal")
        warnings.append(f"Rows with an empty cell are left out: {lost} of {len(kept)}, the first in line {first}.")
    return kept


def _axis(name: str, along: Series | None, raw: NDArray[np.float64], scope: Scope | None, options: ReadOptions) -> Axis:
    if scope and scope.clock and not options.axes:
        return Axis("time", scope.unit, scope.clock[0] + raw * scope.clock[1])
    if along is None:
        if options.axis_step is None:
            raise UnreadableFile(f"{name} has no axis; give the options axis_step and axis_unit", "axis_step")
        return Axis("sample", "index", raw)
    unit = along.unit or (scope.unit if scope else None)
    if unit is None and not (options.axis_unit or options.axis_units or options.axis_step):
        raise UnreadableFile(
            f"{name} gives no known unit for its axis, {along}; give the option axis_unit, such as ns or GHz",
            "axis_unit",
        )
    plain = along.name.lower() in ("", "x", "x-axis", "time")
    return Axis((quantity_of(unit) or along.name.lower() or "x") if plain else along.name, unit, raw)
