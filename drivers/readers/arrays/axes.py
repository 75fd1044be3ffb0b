"""Which of a file's arrays are the axes of its signal."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.arrays.variables import Variable
from drivers.readers.dataset import in_order
from drivers.readers.errors import UnreadableFile, listed
from drivers.readers.signals import Series
from drivers.readers.sweeps import stride_of

Named = dict[Series, Variable]
Picks = list[list[Series]]
"""For each dimension, what runs along it: nothing, one axis, or the several axes of a sweep that is stored flat."""


def line_of(variable: Variable, shape: tuple[int, ...], place: int) -> NDArray[np.float64] | None:
    """The variable's values along dimension `place` of `shape`, if it fits there and varies along no other."""
    if variable.is_complex or variable.shape not in (shape, (shape[place],)):
        return None
    if len(variable.shape) == 1:
        return variable.values
    rows = np.moveaxis(variable.values, place, -1).reshape(-1, shape[place])
    rows = rows[~np.isnan(rows).all(axis=1)]
    return rows[0] if len(rows) and np.all(rows == rows[0]) else None


def given_axes(given: Sequence[Series | None], named: Named, shape: tuple[int, ...]) -> tuple[Picks, Sequence[int]]:
    """The axes that the user named, for each stored dimension, and the order in which the user wants those.

    Names beyond the number of dimensions are the further axes of a first dimension that is stored flat.
    """
    flat = len(given) - len(shape) + 1
    if flat < 1 or (flat > 1 and None in given[:flat]):
        raise UnreadableFile(f"the signal has the shape {shape}; name one axis for each dimension", "axes")
    picks = [[one for one in group if one] for group in (given[:flat], *([one] for one in given[flat:]))]

    def misfits(order: Sequence[int]) -> list[tuple[Series, int]]:
        pairs = ((one, place) for group, place in zip(picks, order, strict=True) for one in group)
        return [(one, place) for one, place in pairs if line_of(named[one], shape, place) is None]

    for order in permutations(range(len(shape))) if flat == 1 else [tuple(range(len(shape)))]:
        if not misfits(order):
            return [picks[order.index(place)] for place in range(len(shape))], order
    one, place = misfits(range(len(shape)))[0]
    raise UnreadableFile(f"{one} does not run along dimension {place + 1} of {shape}", "axes")


def found_axes(rest: Named, signal: Variable, warnings: list[str]) -> Picks:
    """The axes that the file declares for the signal, or else those that their names or their order suggest."""
    picks: Picks = []
    for place in range(len(signal.shape)):
        fitting = {one: other for one, other in rest.items() if other.shape in (signal.shape, (signal.shape[place],))}
        declared = _declared(fitting, signal, place)
        found = declared or _guessed(fitting, signal, place, warnings)
        if (len(found) > 1 and not declared) or (found and found in picks):
            raise UnreadableFile(
                f"it is open which dimension of {signal.shape} runs along {listed(found)}; name the axes, slowest "
                "first, with the option axes",
                "axes",
            )
        picks.append(found)
    return picks


def _declared(fitting: Named, signal: Variable, place: int) -> list[Series]:
    """The dimension's scale. If it has none, or one that only counts: the coordinates that vary along it."""
    dimension = signal.declared_axes[place]
    scale = [one for one in fitting if one.label == dimension]
    if scale and not scale[0].counts(fitting[scale[0]].values):
        return scale
    strides = {}
    for one, other in fitting.items():
        if one.label in signal.coordinates and (len(other.shape) > 1 or other.declared_axes[0] in (None, dimension)):
            line = line_of(other, signal.shape, place)
            if line is not None and np.nanmin(line, initial=np.inf) < np.nanmax(line, initial=-np.inf):
                strides[one] = stride_of(line)
    return sorted(strides, key=lambda one: -strides[one]) or scale


def _guessed(fitting: Named, signal: Variable, place: int, warnings: list[str]) -> list[Series]:
    """Those named like an axis, or else those in order. Several mean that the user must choose."""
    free = {one: other for one, other in fitting.items() if not other.coordinates and not other.is_complex}

    def nearest(found: list[Series]) -> list[Series]:
        return [one for one in found if free[one].group == signal.group] or found

    def rivals() -> list[Series]:
        found = [one for one in free if _may_be_swept(one, free[one], signal) and in_order(free[one].values)]
        return nearest([one for one in found if not one.counts(free[one].values)] or found)

    lines: dict[Series, Any] = {one: line_of(free[one], signal.shape, place) for one in free if one.is_axis}
    named = nearest([one for one, line in lines.items() if line is not None])
    if not named:
        found = rivals()
        warnings += [f"{one} is taken as an axis, since it is in order and its length fits." for one in found]
        return found
    # A time out of order may be shuffled delays, but as well the time that each point took.
    if len(named) == 1 and not in_order(lines[named[0]][~np.isnan(lines[named[0]])]):
        return named + [one for one in rivals() if not one.counts(free[one].values)]
    return named


def _may_be_swept(one: Series, variable: Variable, signal: Variable) -> bool:
    """A power or a phase can be an axis of a matrix. Beside a single trace, it is more likely measured too."""
    return len(variable.shape) == 1 and (not one.role or (len(signal.shape) > 1 and one.role not in ("re", "im")))
