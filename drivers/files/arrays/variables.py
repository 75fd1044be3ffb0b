"""Named arrays as a dataset: which of them is the signal, and which are its axes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.files.dataset import Axis, Dataset, counting
from drivers.files.errors import UnreadableFile, check_size, listed
from drivers.files.options import ReadOptions, refuse_unused
from drivers.files.signals import Series, choose, find, named_pair
from drivers.files.units import split_unit, unit_named

MOST_VARIABLES = 10_000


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
    named = {_series(one, number): one for number, one in enumerate(_as_columns(arrays, options), 1)}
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
        else:
            axes.append(counting("sample" if last else "trace", size))
            if last and options.axis_step is None:
                warnings.append("No variable gives the last axis, so it only counts; see the options axes, axis_step.")
    for variable in (*chosen, *(named[one] for one in picks if one)):
        warnings += variable.warnings
    values, axes[0] = _measured_part(values, axes[0], int(choice.stacked), warnings)
    return Dataset(
        values, (*([counting("channel", len(values))] if choice.stacked else []), *axes), form, tuple(warnings)
    )


def _field(load: Callable[[], Any], key: Any) -> Callable[[], Any]:
    return lambda: load()[key]


def _series(variable: Variable, number: int) -> Series:
    name, unit = split_unit(variable.path.rpartition("/")[2])
    stated = variable.unit and (unit_named(variable.unit) or variable.unit[:40])
    return Series(variable.path, name, stated or unit, number)


def _as_columns(arrays: list[Variable], options: ReadOptions) -> list[Variable]:
    """A lone narrow matrix whose first column is in order is a table."""
    (matrix, *others), shape = arrays, arrays[0].shape
    if others or matrix.is_complex or len(shape) != 2 or min(shape) > 3 or max(shape) < 8 or options.axis_step:
        return arrays
    columns = matrix.values if shape[0] < shape[1] else matrix.values.T
    if not _ordered(columns[0]) or len(options.axes or ()) == 2:
        return arrays
    names = ("x", "column 2", "column 3")
    return [Variable(names[n], (max(shape),), False, _field(lambda: columns, n)) for n in range(len(columns))]


def _candidates(named: Named, options: ReadOptions) -> list[Series]:
    if options.signal:
        return list(named)
    scales = {path for variable in named.values() for path in variable.scales}
    series = [one for one in named if not one.is_axis and one.label not in scales] or list(named)
    if any(one.parameter for one in series):
        return [one for one in series if one.parameter]
    whole = [one for one in series if named[one].is_complex]
    pair = named_pair([one for one in series if one not in whole])
    if bool(whole) != bool(pair) and len(whole) < 2:
        return list(pair[0]) if pair else whole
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
            found = [one for one in vectors if _ordered(rest[one].values)]
            warnings += [f"{one} is taken as an axis, since it is in order and its length fits." for one in found]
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


def _ordered(values: NDArray[Any]) -> bool:
    return bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def _measured_part(values: NDArray[Any], axis: Axis, at: int, warnings: list[str]) -> tuple[NDArray[Any], Axis]:
    """A scan that was stopped leaves NaN at the end of its slowest axis."""
    blank = np.isnan(np.moveaxis(values, at, 0)).reshape(len(axis.values), -1).all(axis=1)
    done = len(blank) - int(np.argmin(blank[::-1]))
    if done == len(blank):
        return values, axis
    warnings.append(f"The last {len(blank) - done} of {len(blank)} points of {axis.name} are NaN, and are left out.")
    return values.take(range(done), at), Axis(axis.name, axis.unit, axis.values[:done])
