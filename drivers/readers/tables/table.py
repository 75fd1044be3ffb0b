"""A text table as a dataset: one column is the axis, and one or more are the signal."""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis, Dataset, counting, in_order, is_ramp
from drivers.readers.errors import UnreadableFile, listed
from drivers.readers.options import ReadOptions
from drivers.readers.signals import Series, choose, find
from drivers.readers.sweeps import folded, stride_of
from drivers.readers.tables.analysers import chosen_block, described, is_padding
from drivers.readers.tables.grid import Grid, read_grid
from drivers.readers.tables.header import CLOCK_NAME, columns_of
from drivers.readers.tables.scopes import Scope, check_length, scope_of
from drivers.readers.units import quantity_of

_CHANNEL = re.compile(r"(?i)(ch(an(nel)?)?|c|ref|math|trace|volt)?[ _]?(\d+|[a-d])v?")
_OVERLOAD = 9.9e37
"""What SCPI instruments write for a reading out of range."""

Columns = dict[Series, NDArray[np.float64]]


def read_table(name: str, text: str, options: ReadOptions) -> Dataset:
    """Read a table of numbers, with whatever its header or its instrument declares."""
    text, warnings = chosen_block(name, text, options.parameter)
    grid = read_grid(name, text, options.decimal)
    scope = scope_of(name, grid)
    warnings += check_length(name, grid, scope)
    columns = _columns(name, grid, scope, options, warnings)

    slow, along = _sweep_columns(columns, options) or (None, _axis_column(name, columns, scope, options))
    spent = [one for one in columns if slow and (one == slow or one.is_counter)]
    rest = {one: values for one, values in columns.items() if one == along or one not in spent}
    signals = _signal_columns(name, rest, along, options)
    bare = along is None and not any(one.label or _ordered(columns[one]) for one in signals)
    channels = scope is not None or bare or all(_CHANNEL.fullmatch(one.name) for one in signals)
    choice = choose(signals, options, channels=channels)
    used = [columns[one] for one in (*choice.series, *filter(None, [along, slow]))]
    kept = _complete_rows(name, used, len(choice.series), grid, warnings)

    raw = columns[along] if along else np.arange(len(grid.numbers), dtype=np.float64)
    axes = [_axis(name, along, raw[kept].copy(), scope, options)]
    values = choice.combined([columns[one][kept] for one in choice.series])
    if slow:
        square = folded(values, [Axis(slow.name or "y", slow.unit, columns[slow][kept]), axes[0]], values.ndim - 1)
        if square is None:
            raise UnreadableFile(
                f"{name} does not have one sample for each pair of {slow} and {along}; complete it, or read it as one "
                "trace with one column in the option axes and one in signal",
                "axes",
            )
        values, axes = square
    elif scope and scope.segments > 1:
        if values.shape[-1] < len(grid.numbers):
            raise UnreadableFile(f"{name} has rows with empty cells, so its segments differ in length")
        values, axes = _in_segments(values, axes[0], scope.segments, warnings)
    return Dataset(values, (*choice.front, *axes), scope.format if scope else "text", (*warnings, *choice.warnings))


def _in_segments(values: NDArray[Any], axis: Axis, count: int, warnings: list[str]) -> tuple[NDArray[Any], list[Axis]]:
    """With a row for each segment, all on the first segment's times."""
    times = axis.values.reshape(count, -1)
    # Each trigger falls somewhere between two samples, so the segments' times may differ by up to one step.
    if times.shape[1] > 1 and np.abs(times - times[0]).max() > 1.5 * np.ptp(times[0]) / (times.shape[1] - 1):
        warnings.append("The times differ from segment to segment. The axis holds those of the first.")
    axes = [counting("segment", count), Axis(axis.name, axis.unit, times[0].copy())]
    return values.reshape(*values.shape[:-1], count, -1), axes


def _columns(name: str, grid: Grid, scope: Scope | None, options: ReadOptions, warnings: list[str]) -> Columns:
    """The columns that are not empty, with their values."""
    series, notes = (scope.series, []) if scope and scope.series else columns_of(name, grid)
    series = described(series, grid)
    warnings += [*notes, *grid.warnings]
    columns = {
        one: values
        for place, (one, values) in enumerate(zip(series, grid.numbers.T, strict=True))
        if not np.isnan(values).all() and not is_padding(one, place, grid, options)
    }
    if empty := [one for one in series if one.label and one not in columns and not CLOCK_NAME.match(one.label)]:
        if empty[0] is series[0] and empty[0].is_axis and not options.axes:
            raise UnreadableFile(f"the axis of {name}, {empty[0]}, is empty; name another with the option axes", "axes")
        warnings.append(f"These columns are empty: {listed(empty)}.")
    return columns


def _sweep_columns(columns: Columns, options: ReadOptions) -> tuple[Series, Series] | None:
    """The slow and the fast axis, if the table has two."""
    if options.axes:
        if len(options.axes) == 1:
            return None
        found = {find(list(columns), key, "axes"): None for key in options.axes if key is not None}
        if not len(found) == len(options.axes) == 2:
            raise UnreadableFile("a table has one or two axes; name a column for each in the option axes", "axes")
        slow, fast = found
        return slow, fast
    labelled = [one for one in columns if one.label]
    for slow, fast in itertools.permutations(labelled[:3] or list(columns)[:-1][:2], 2):
        stepped = slow.is_axis or (slow is not next(reversed(columns)) and slow.role not in ("re", "im"))
        run = columns[fast][: stride_of(columns[slow])]
        swept = len(run) > 1 and (fast.is_axis or (not labelled and len(run) > 2 and in_order(run)))
        if stepped and swept and folded(columns[slow], [Axis("", None, columns[one]) for one in (slow, fast)], 0):
            return slow, fast
    named = [one for one in columns if one.is_axis]
    if len(named) == 2 and named[0].name != named[1].name and len(columns) > 2:
        distinct = [len(np.unique(columns[one])) for one in named]
        if min(distinct) > 1 and max(distinct) <= len(columns[named[0]]) * 2 / 3:  # a sweep with gaps, refused later
            return (named[0], named[1]) if distinct[0] < distinct[1] else (named[1], named[0])
    return None


def _axis_column(name: str, columns: Columns, scope: Scope | None, options: ReadOptions) -> Series | None:
    """None where the table holds only the signal."""
    series = list(columns)
    if options.axes:
        return None if options.axes[0] is None else find(series, options.axes[0], "axes")
    if scope and scope.clock:
        return next((one for one in series if one.name.lower() == "x"), series[0]) if scope.counted else None
    named = [one for one in series if one.is_axis]
    if len(series) == 1 or (options.axis_step and not named):
        return series[0] if len(series) > 1 and series[0].label and series[0].counts(columns[series[0]]) else None
    varying = [one for one in named if np.nanmin(columns[one]) < np.nanmax(columns[one])] or named
    if varying:
        first = series[0]
        if first not in named and not first.role and not first.counts(columns[first]) and _ordered(columns[first]):
            raise UnreadableFile(f"{first} or {varying[0]} may be the axis; name it with the option axes", "axes")
        return varying[0]
    return _unnamed_axis(name, columns)


def _unnamed_axis(name: str, columns: Columns) -> Series | None:
    """The first column, or the second after a counter, if its values make it an axis. None if no column is one."""
    first, second, *others = columns
    if others and not second.role and first.counts(columns[first]) and _ordered(columns[second]):
        if second.label:
            return second
        if len(columns[second]) > 2 and is_ramp(columns[second]):
            raise UnreadableFile(f"{first} or {second} may be the axis; name it with the option axes", "axes")
    if first.role in ("re", "im"):
        return None
    if len(columns[first]) < 2 or _ordered(columns[first]) or _repeats_a_run(columns[first]):
        return first
    if ordered := [one for one in columns if _ordered(columns[one])]:
        found = f"the first column of {name} is not in order, but {ordered[0]} is"
        raise UnreadableFile(f"{found}; name the axis with the option axes", "axes")
    raise UnreadableFile(
        f"{name} seems to have no axis, since none of its columns is in order or named like one; give the options "
        "axis_step and axis_unit. If a column is the axis after all, name it with the option axes",
        "axis_step",
    )


def _repeats_a_run(values: NDArray[np.float64]) -> bool:
    """Whether the values run through one ordered sweep several times."""
    run = values[: 1 + int(np.argmax(values[1:] == values[0]))]
    return len(run) > 2 and in_order(run) and np.array_equal(values, np.resize(run, len(values)))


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
    spare = [one for one in others if one.number < along.number and one.counts(columns[one])]
    return [one for one in others if one not in copies + spare]


def _complete_rows(
    name: str, used: list[NDArray[np.float64]], signals: int, grid: Grid, warnings: list[str]
) -> NDArray[np.bool_] | slice:
    """The rows that have a value in each of `used`: the `signals` columns of the signal, then those of the axes."""
    if (over := np.any([np.abs(column) >= _OVERLOAD for column in used], axis=0)).any():
        raise UnreadableFile(
            f"line {grid.line_numbers[over][0]} of {name} holds an infinite or overload value, and {over.sum()} lines "
            "do in all; measure again within range, or remove them"
        )
    empty = np.array([np.isnan(column) for column in used])
    kept = np.asarray(~empty.any(axis=0))
    if not (lost := len(kept) - int(kept.sum())):
        return slice(None)  # which copies nothing
    first = grid.line_numbers[~kept][0]
    # A scope leaves every channel empty where the screen reaches beyond the record.
    if lost - empty[:signals].all(axis=0).sum() > (len(kept) - lost) or lost == len(kept):
        message = f"{lost} of {len(kept)} rows of {name} have empty cells, first line {first}"
        raise UnreadableFile(f"{message}; name complete columns with the option signal", "signal")
    warnings.append(f"Rows with an empty cell are left out: {lost} of {len(kept)}, the first in line {first}.")
    return kept


def _axis(name: str, along: Series | None, raw: NDArray[np.float64], scope: Scope | None, options: ReadOptions) -> Axis:
    if scope and scope.clock and not options.axes:
        return Axis("time" if scope.unit else "x", scope.unit, scope.clock[0] + raw * scope.clock[1])
    if along is None:
        if options.axis_step is None:
            raise UnreadableFile(f"{name} has no axis; give the options axis_step and axis_unit", "axis_step")
        return Axis("sample", "index", raw)
    unit = along.unit or (scope.unit if scope else None)
    if unit is None and along.is_counter and along.counts(raw) and not options.axes:
        if options.axis_step is None and options.axis_unit not in ("index", "1"):
            message = f"{along} only numbers the samples of {name}; give the options axis_step and axis_unit"
            raise UnreadableFile(message, "axis_step")
        unit = "index"
    if unit is None and not (options.axis_unit or options.axis_units or options.axis_step):
        raise UnreadableFile(
            f"{name} gives no known unit for its axis, {along}; give the option axis_unit, such as ns or GHz"
            + (". If that column only numbers the samples, give axis_step too" if along.counts(raw) else ""),
            "axis_unit",
        )
    plain = scope or along.name.lower() in ("", "x", "x-axis", "time")
    return Axis((quantity_of(unit) or along.name.lower() or "x") if plain else along.name, unit, raw)
