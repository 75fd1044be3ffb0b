"""Named arrays as a dataset: which of them is the signal, and which are its axes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis, Dataset, counting, in_order
from drivers.readers.errors import MAX_VALUES, UnreadableFile, check_size, listed
from drivers.readers.options import ReadOptions, refuse_unused
from drivers.readers.signals import Series, choose, find, named_pair
from drivers.readers.units import quantity_of, split_unit, unit_named

CLOCK = ("XOrg", "XInc")
"""The first time and the step, which Keysight's oscilloscopes keep beside a trace."""
_LONG = 8
"""Fewer values than this are too often in order by chance."""
_MOST_COMPARED = 6


@dataclass(eq=False)
class Variable:
    """An array of numbers that is read only when it is needed."""

    path: str
    stored_shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], NDArray[Any]]
    unit: str | None = None
    scales: Sequence[str | None] = ()
    """The paths of the variables that the file gives as the axes, for each stored dimension."""
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for size in self.stored_shape if size != 1)

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @cached_property
    def values(self) -> NDArray[Any]:
        check_size(math.prod(self.shape), self.path)
        return np.asarray(self.load(), np.complex128 if self.is_complex else np.float64).reshape(self.shape)


Named = dict[Series, Variable]


def variables_in(path: str, shape: tuple[int, ...], kind: np.dtype[Any], load: Callable[[], Any]) -> Iterator[Variable]:
    """The array itself, or each numeric field of a record array."""
    fields = {name.lower(): name for name in kind.names or () if kind[name].kind in "iufc"}
    if kind.kind in "iufc":
        yield Variable(path, shape, kind.kind == "c", load)
    elif tuple(fields) in (("real", "imag"), ("re", "im"), ("r", "i")):
        real, imag = fields.values()
        yield Variable(path, shape, True, lambda: (whole := load())[real] + 1j * whole[imag])
    else:
        for name in fields.values():
            yield Variable(f"{path}/{name}", shape, kind[name].kind == "c", _field(load, name))


def dataset_of(name: str, found: Sequence[Variable], form: str, options: ReadOptions, notes: Sequence[str]) -> Dataset:
    """`notes` tell of what the file holds but cannot be read."""
    refuse_unused(options, "a file of arrays", "decimal")
    arrays = [variable for variable in found if variable.shape and all(variable.shape)]
    if not arrays:
        raise UnreadableFile(" ".join([f"{name} holds no array of numbers.", *notes]).rstrip("."))
    named = {
        _series(one, number): one for number, one in enumerate(_as_parts(_as_columns(arrays, options), options), 1)
    }
    given = [None if key is None else find(list(named), key, "axes") for key in options.axes or ()]
    choice = choose(_candidates({s: v for s, v in named.items() if s not in given}, options), options)
    chosen = [named[one] for one in choice.series]
    check_size(math.prod(chosen[0].shape) * (len(chosen) if choice.stacked else 1), name)
    values = choice.combined([variable.values for variable in chosen])
    warnings = [*notes, *choice.warnings]

    rest = {one: variable for one, variable in named.items() if one not in choice.series}
    if given and len(given) != len(chosen[0].shape):
        raise UnreadableFile(f"the signal has the shape {chosen[0].shape}; name one axis for each dimension", "axes")
    picks = given or _axis_variables(rest, chosen[0], warnings)
    lines = [_line(named[one], chosen[0].shape, place) if one else None for place, one in enumerate(picks)]
    axes = []
    for place, (one, line, size) in enumerate(zip(picks, lines, chosen[0].shape, strict=True)):
        if one and line is None:
            raise UnreadableFile(f"{one} does not run along dimension {place + 1} of {chosen[0].shape}", "axes")
        last = place == len(picks) - 1
        if one and line is not None:
            axes.append(Axis(one.name, one.unit, line))
        elif last and not given and options.axis_step is None and (clock := _clock(found, chosen[0])):
            axes.append(clock)
        else:
            axes.append(counting("sample" if last else "trace", size))
            if last and options.axis_step is None:
                warnings.append("No variable gives the last axis, so it only counts; see the options axes, axis_step.")
    for variable in (*chosen, *(named[one] for one in picks if one)):
        warnings += variable.warnings
    values, axes[0] = _measured_part(values, axes[0], int(choice.stacked), warnings)
    return Dataset(values, (*choice.front, *axes), form, tuple(warnings))


def _clock(found: Sequence[Variable], signal: Variable) -> Axis | None:
    beside = {one.path.rpartition("/")[2]: one for one in found if one.group == signal.group and not one.shape}
    if not all(key in beside and not beside[key].is_complex for key in CLOCK):
        return None
    start, step = (beside[key] for key in CLOCK)
    unit = unit_named(step.unit or "")
    return Axis(quantity_of(unit) or "x", unit, start.values + step.values * np.arange(signal.shape[-1]))


def _field(load: Callable[[], Any], key: Any) -> Callable[[], Any]:
    return lambda: load()[key]


def _series(variable: Variable, number: int) -> Series:
    name, unit = split_unit(variable.path.rpartition("/")[2])
    stated = variable.unit and (unit_named(variable.unit) or variable.unit[:40])
    return Series(variable.path, name, stated or unit, number)


def _as_columns(arrays: list[Variable], options: ReadOptions) -> list[Variable]:
    """A lone narrow matrix whose first column is in order is a table."""
    (matrix, *others), shape = arrays, arrays[0].shape
    if others or len(shape) != 2 or min(shape) > 3 or max(shape) < _LONG or options.axis_step:
        return arrays
    columns = matrix.values if shape[0] < shape[1] else matrix.values.T
    if columns[0].imag.any() or not in_order(columns[0].real) or len(options.axes or ()) == 2:
        return arrays
    rest = [
        Variable(f"column {n + 1}", (max(shape),), matrix.is_complex, _field(lambda: columns, n))
        for n in range(1, len(columns))
    ]
    return [Variable("x", (max(shape),), False, lambda: columns[0].real), *rest]


def _as_parts(arrays: list[Variable], options: ReadOptions) -> list[Variable]:
    """If the option columns asks for a pair, a lone real matrix with two columns or two rows holds it."""
    matrices = [one for one in arrays if len(one.shape) > 1]
    if options.columns in (None, "real", "db") or len(matrices) != 1:
        return arrays
    matrix, shape = matrices[0], matrices[0].shape
    if options.signal or matrix.is_complex or 2 not in (shape[0], shape[-1]):
        return arrays
    parts = np.moveaxis(matrix.values, -1 if shape[-1] == 2 else 0, 0)
    pair = [Variable(f"{matrix.path} {n + 1}", parts.shape[1:], False, _field(lambda: parts, n)) for n in range(2)]
    return [*(one for one in arrays if one is not matrix), *pair]


def _candidates(named: Named, options: ReadOptions) -> list[Series]:
    if options.signal:
        return list(named)
    scales = {path for variable in named.values() for path in variable.scales}
    series = [one for one in named if (named[one].is_complex or not one.is_axis) and one.label not in scales]
    series = series or list(named)
    if any(one.parameter for one in series):
        return [one for one in series if one.parameter]
    whole = [one for one in series if named[one].is_complex]
    pair = named_pair([one for one in series if one not in whole])
    if bool(whole) != bool(pair) and len(whole) < 2:
        return list(pair[0]) if pair else whole
    if not whole and not pair and len(named) <= _MOST_COMPARED:
        # No measured signal rises in equal steps. One named like an axis, as field_sweep, shows by its disorder.
        uneven = [one for one in series if not _is_ramp(named[one])]
        vectors = (one for one in named if len(named[one].shape) == 1 and len(one.words) > 1)
        series = uneven or [one for one in vectors if not in_order(named[one].values)] or series
    if len(series) == 1 or (len(series) == 2 and (options.columns or series[0].label == "column 2")):
        return series
    deepest = [one for one in series if len(named[one].shape) > 1]
    if len(deepest) == 1 and not pair and not whole:
        return deepest
    held = listed(f"{one} {named[one].shape}" for one in series)
    raise UnreadableFile(f"any of {held} may be the signal; name it, or I and Q, with the option signal", "signal")


def _axis_variables(rest: Named, signal: Variable, warnings: list[str]) -> list[Series | None]:
    shape, picks = signal.shape, list[Series | None]()
    scales = [path for path, size in zip(signal.scales, signal.stored_shape, strict=False) if size != 1]
    for place in range(len(shape)):
        fitting = [one for one in rest if rest[one].shape in (shape, (shape[place],))]
        stated = [one for one in fitting if one.label in scales[place : place + 1]]
        found = stated or [one for one in fitting if one.is_axis and _line(rest[one], shape, place) is not None]
        if not found:
            vectors = [one for one in fitting if len(rest[one].shape) == 1 and not (one.role or rest[one].is_complex)]
            found = [one for one in vectors if in_order(rest[one].values)]
            warnings += [f"{one} is taken as an axis, since it is in order and its length fits." for one in found]
        found = [one for one in found if rest[one].group == signal.group] or found
        if len(found) > 1 or (found and found[0] in picks):
            raise UnreadableFile(
                f"it is open which dimension of {shape} runs along {listed(found)}; name the axes, slowest first, "
                "with the option axes",
                "axes",
            )
        picks.append(found[0] if found else None)
    return picks


def _line(variable: Variable, shape: tuple[int, ...], place: int) -> NDArray[np.float64] | None:
    """Its values along that dimension, if it varies along no other."""
    if variable.is_complex or variable.shape not in (shape, (shape[place],)):
        return None
    if len(variable.shape) == 1:
        return variable.values
    rows = np.moveaxis(variable.values, place, -1).reshape(-1, shape[place])
    rows = rows[~np.isnan(rows).all(axis=1)]
    return rows[0] if len(rows) and np.all(rows == rows[0]) else None


def _is_ramp(variable: Variable) -> bool:
    if len(variable.shape) != 1 or not _LONG <= variable.shape[0] <= MAX_VALUES:
        return False
    steps = np.diff(variable.values)
    return bool(steps[0] and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _measured_part(values: NDArray[Any], axis: Axis, at: int, warnings: list[str]) -> tuple[NDArray[Any], Axis]:
    """A scan that was stopped leaves NaN at the end of its slowest axis."""
    blank = np.isnan(np.moveaxis(values, at, 0)).reshape(len(axis.values), -1).all(axis=1)
    done = len(blank) - int(np.argmin(blank[::-1]))
    if done == len(blank):
        return values, axis
    warnings.append(f"The last {len(blank) - done} of {len(blank)} points of {axis.name} are NaN, and are left out.")
    return values.take(range(done), at), Axis(axis.name, axis.unit, axis.values[:done])
