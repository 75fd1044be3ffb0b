"""Sweeps over several axes that are stored flat, with each axis's value repeated for every point."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis


def stride_of(values: NDArray[np.float64]) -> int:
    """After how many points a coordinate first changes. 0 if it never does."""
    return int(np.argmax(values != values[0]))


def folded(values: NDArray[Any], axes: Sequence[Axis], at: int) -> tuple[NDArray[Any], list[Axis]] | None:
    """Give each axis of a flat sweep a dimension of its own.

    Args:
        values: The signal. Its dimension `at` runs through the points.
        axes: Each has one value for every point.
        at: The dimension to unfold.

    Returns:
        The signal with the new dimensions in the order of `axes`, whichever of them was swept fastest, and the
        shortened axes. None unless the points make a complete grid.
    """
    strides = [stride_of(axis.values) for axis in axes]
    nesting = sorted(range(len(axes)), key=lambda place: -strides[place])
    spans = [values.shape[at], *(strides[place] for place in nesting[:-1]), 1]
    if not all(strides) or any(outer == inner or outer % inner for outer, inner in pairwise(spans)):
        return None
    shape, lines = [outer // inner for outer, inner in pairwise(spans)], []
    for place, axis in enumerate(axes):
        runs = np.moveaxis(axis.values.reshape(shape), nesting.index(place), -1)
        lines.append(Axis(axis.name, axis.unit, runs[(0,) * (len(axes) - 1)].copy()))
        if np.any(runs != lines[-1].values):
            return None
    grid = values.reshape(*values.shape[:at], *shape, *values.shape[at + 1 :])
    return np.moveaxis(grid, range(at, at + len(axes)), [at + place for place in nesting]), lines
