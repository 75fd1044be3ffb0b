"""From a file's named arrays to a dataset: choose the signal, then give it its axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.arrays.axes import Named, found_axes, given_axes, line_of
from drivers.readers.arrays.matrices import names_only, with_columns
from drivers.readers.arrays.variables import CLOCK, LONG, Variable
from drivers.readers.dataset import Axis, Dataset, counting, in_order, is_ramp
from drivers.readers.errors import MAX_VALUES, UnreadableFile, check_size, listed
from drivers.readers.options import ReadOptions, refuse_unused
from drivers.readers.signals import Series, choose, find, named_pair
from drivers.readers.sweeps import folded
from drivers.readers.units import quantity_of, split_unit, unit_named

_MOST_COMPARED = 6
"""Only in a file with so few arrays are they all loaded, to tell the axes from the signal by their values."""


def dataset_of(name: str, found: Sequence[Variable], form: str, options: ReadOptions, notes: Sequence[str]) -> Dataset:
    """The measurement among a file's arrays.

    Args:
        name: The file's name, for messages.
        found: Its arrays.
        form: Its format.
        options: What the user said.
        notes: Sentences on what the file holds but cannot be read.

    Raises:
        UnreadableFile: The signal or its axes are open, or do not fit each other.
    """
    refuse_unused(options, "a file of arrays", "decimal")
    arrays = with_columns([variable for variable in found if variable.shape and all(variable.shape)], options)
    if not any(options.signal or not one.is_picture for one in arrays):
        pictures = [f"These are pictures: {listed(one.path for one in arrays)}."] if arrays else []
        raise UnreadableFile(" ".join([f"{name} holds no array of numbers.", *notes, *pictures]).rstrip("."))
    named = {_series(one, number): one for number, one in enumerate(arrays, 1)}
    given = [None if key is None else find(list(named), key, "axes") for key in options.axes or ()]
    free = {one: variable for one, variable in named.items() if one not in given}
    if table := {one: variable for one, variable in free.items() if names_only(variable.table, options)}:
        options = options.model_copy(update={"signal": None})
    candidates = list(free) if options.signal else _candidates(table or free, named, options)
    choice = choose(candidates, options)
    chosen = [named[one] for one in choice.series]
    shape, at, warnings = chosen[0].shape, int(choice.stacked), [*notes, *choice.warnings]
    check_size(math.prod(shape) * (len(chosen) if choice.stacked else 1), name)
    values = choice.combined([variable.values for variable in chosen])

    if given:
        picks, order = given_axes(given, named, shape)
    else:
        rest = {one: variable for one, variable in named.items() if one not in choice.series}
        picks, order = found_axes(rest, chosen[0], warnings), range(len(shape))
    groups = [[_axis(one, named[one], shape, place, one in given) for one in picks[place]] for place in order]
    values = values.transpose(*range(at), *(at + place for place in order))
    if not groups[-1] and options.axis_step is None:
        groups[-1] = [] if given else _clock(found, chosen[0])
        if not groups[-1]:
            warnings.append("No variable gives the last axis, so it only counts; see the options axes, axis_step.")
    for place, size in enumerate(values.shape[at:]):
        groups[place] = groups[place] or [counting("sample" if place == len(shape) - 1 else "trace", size)]

    used = [*choice.series, *(one for group in picks for one in group)]
    warnings += dict.fromkeys(warning for one in used for warning in named[one].warnings)
    if left := [one for one in named if one not in used and one not in candidates]:
        warnings.append(f"The signal is {listed(choice.series)}. These arrays are not read: {listed(left)}.")
    values, groups[0] = _measured_part(values, groups[0], at, warnings)
    values, axes = _unfolded(values, groups, at)
    return Dataset(values, (*choice.front, *axes), form, tuple(warnings))


def _series(variable: Variable, number: int) -> Series:
    name, unit = split_unit(variable.path.rpartition("/")[2])
    stated = variable.unit and (unit_named(variable.unit) or variable.unit[:40])
    return Series(variable.path, name, stated or unit, number, variable.title, variable.is_complex)


def _candidates(pool: Named, named: Named, options: ReadOptions) -> list[Series]:
    """Those of `pool` that may be the signal. What the file declares counts first, then names, then the values."""
    axes = {path for variable in named.values() for path in (*variable.scales, *variable.coordinates)}
    numbers = [one for one in pool if not pool[one].is_picture]
    free = [one for one in numbers if one.label not in axes]
    measured = [one for one in free if pool[one].coordinates]
    series = measured or [one for one in free if one.is_complex or not one.is_axis] or numbers
    if any(one.parameter for one in series):
        return [one for one in series if one.parameter]
    whole = [one for one in series if one.is_complex]
    pair = named_pair([one for one in series if one not in whole])
    if bool(whole) != bool(pair) and len(whole) < 2:
        return list(pair[0]) if pair else whole
    if not (whole or pair or measured) and len(pool) <= _MOST_COMPARED:
        # No measured signal rises in equal steps. One named like an axis, as field_sweep, shows by its disorder.
        uneven = [one for one in series if not _is_ramp(pool[one])]
        vectors = (one for one in pool if len(pool[one].shape) == 1 and len(one.words) > 1)
        series = uneven or [one for one in vectors if not in_order(pool[one].values)] or series
    if len(series) < 2 or (len(series) == 2 and (options.columns or all(pool[one].table for one in series))):
        return series
    deepest = [one for one in series if len(pool[one].shape) > 1]
    if len(deepest) == 1 and not pair and not whole:
        return deepest
    held = listed(f"{one} {pool[one].shape}" for one in series)
    raise UnreadableFile(f"any of {held} may be the signal; name it, or I and Q, with the option signal", "signal")


def _is_ramp(variable: Variable) -> bool:
    return len(variable.shape) == 1 and LONG <= variable.shape[0] <= MAX_VALUES and is_ramp(variable.values)


def _axis(one: Series, variable: Variable, shape: tuple[int, ...], place: int, named_by_user: bool) -> Axis:
    line = line_of(variable, shape, place)
    if line is None:
        raise UnreadableFile(f"{one} does not run along dimension {place + 1} of {shape}", "axes")
    return Axis(one.name, one.unit or ("index" if one.counts(line) and not named_by_user else None), line)


def _clock(found: Sequence[Variable], signal: Variable) -> list[Axis]:
    """The last axis from a start and a step that stand beside the signal, if there are such."""
    beside = {one.path.rpartition("/")[2]: one for one in found if one.group == signal.group and not one.shape}
    if not all(key in beside and not beside[key].is_complex for key in CLOCK):
        return []
    start, step = (beside[key] for key in CLOCK)
    unit = unit_named(step.unit or "")
    return [Axis(quantity_of(unit) or "x", unit, start.values + step.values * np.arange(signal.shape[-1]))]


def _measured_part(
    values: NDArray[Any], axes: list[Axis], at: int, warnings: list[str]
) -> tuple[NDArray[Any], list[Axis]]:
    """Without the NaN that a stopped scan leaves at the end of dimension `at`, along which `axes` run."""
    blank = np.isnan(np.moveaxis(values, at, 0)).reshape(values.shape[at], -1).all(axis=1)
    done = len(blank) - int(np.argmin(blank[::-1]))
    if done == len(blank):
        return values, axes
    warnings.append(f"The last {len(blank) - done} of {len(blank)} points of {axes[0].name} are NaN, and are left out.")
    return values.take(range(done), at), [Axis(axis.name, axis.unit, axis.values[:done]) for axis in axes]


def _unfolded(values: NDArray[Any], groups: list[list[Axis]], at: int) -> tuple[NDArray[Any], list[Axis]]:
    """With a dimension for each axis. `groups` holds the axes along each dimension from `at` on."""
    axes: list[Axis] = []
    for group in groups:
        grid = folded(values, group, at + len(axes)) if len(group) > 1 else (values, group)
        if grid is None:
            raise UnreadableFile(
                f"the points make no complete grid of {listed(axis.name for axis in group)}; to read them in one run, "
                "name only one of these in the option axes",
                "axes",
            )
        values, axes = grid[0], axes + grid[1]
    return values, axes
