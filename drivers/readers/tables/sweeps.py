"""Tables with a row for each point of a two-dimensional sweep."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis


def row_length(slow: NDArray[np.float64], fast: NDArray[np.float64]) -> int | None:
    """The points in each run of `fast`, if it runs through the same values for every value of `slow`."""
    length = int(np.argmax(slow != slow[0]))
    if length < 2 or len(slow) % length:
        return None
    steps, runs = slow.reshape(-1, length), fast.reshape(-1, length)
    return length if np.all(steps == steps[:, :1]) and np.all(runs == runs[0]) and np.ptp(runs[0]) else None


def folded(values: NDArray[Any], slow: Axis, fast: Axis) -> tuple[NDArray[Any], Axis, Axis] | None:
    """With the last dimension as two, in this order whichever of them the table runs through first."""
    for outer, inner in ((slow, fast), (fast, slow)):
        if length := row_length(outer.values, inner.values):
            square = values.reshape(*values.shape[:-1], -1, length)
            steps = Axis(outer.name, outer.unit, outer.values[::length])
            run = Axis(inner.name, inner.unit, inner.values[:length])
            return (square, steps, run) if outer is slow else (square.swapaxes(-1, -2), run, steps)
    return None
