"""BFGS as a kernel, so that many iterations run without Python, and several starts can run at once.

Its steps depend on nothing but the `Path` so far. A descent can therefore be cut into pieces anywhere without changing
its result.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from pulses.arrays import Floats
from pulses.kernels import kernel

_REACH = 0.3
"""No step is longer than this share of the length of the variables x. Before anything is known of the curvature, the
inverse Hessian is this much of |x|², since a loss changes by about 1 over the length of x."""
_DECREASE = 1e-4
"""Armijo's usual condition: a step must gain this share of what its slope promised."""
_TRIALS = 20
"""A line search that needs more trials than this has met the rounding errors at a minimum."""


class Point(NamedTuple):
    """Variables, and what a model makes of them."""

    x: Floats
    loss: float
    """What the search lowers, with the penalties."""
    gradient: Floats
    value: float
    """The figure that a user would quote."""


class Path(NamedTuple):
    """A descent so far."""

    point: Point
    inverse: Floats
    """The estimate H of the inverse Hessian, with shape (variables, variables). Only its lower triangle is kept."""
    update: Floats
    """Two vectors s and w, whose s wᵀ + w sᵀ has yet to be added to H. That saves a pass through the matrix."""
    direction: Floats
    """−H g, with that update."""
    first_loss: float = math.nan
    iterations: int = 0
    ended: bool = False
    """Whether no step lowers the loss any more."""

    @classmethod
    def of(cls, x: Floats, earlier: "Path | None" = None, *, still: bool = False) -> "Path":
        """A descent that is about to start from `x`, where nothing has been evaluated yet.

        It takes over what an `earlier` one on a like problem has learnt. One that is to stay `still` has no matrix.
        """
        size = 0 if still else len(x)
        if earlier is None or earlier.ended or len(earlier.inverse) != size:
            inverse, update = np.diag(np.full(size, _REACH * (float(np.sum(x**2)) or 1.0))), np.zeros((2, size))
        else:
            inverse, update = earlier.inverse.copy(), earlier.update.copy()
        return cls(Point(np.array(x, float), math.nan, np.zeros(len(x)), math.nan), inverse, update, np.zeros(size))


Descend = Callable[[Any, Path, int], Path]
"""A kernel that takes a model and a path, and goes on for at most so many iterations. It changes the path's arrays.
With no iterations it only evaluates the start."""


def descent_of(objective: Callable[[Any, Floats], Point]) -> Descend:
    """The kernel that lowers the loss of an objective, which takes a model and its variables.

    The objective is written like a kernel, and becomes part of this one. Compiling it apart would take twice as long.
    """
    evaluate: Any = numba.njit(inline="always")(objective)

    def descend(model: Any, path: Path, iterations: int) -> Path:
        here, inverse, update, direction, first_loss, done, _ = path
        if done == 0:
            here = evaluate(model, here.x)
            first_loss = here.loss
            if iterations:
                _learn(here, here, inverse, update, direction)
        for iteration in range(done, done + iterations):
            slope, there = _dot(here.gradient, direction), here
            step = min(1.0, _REACH * math.sqrt((_dot(here.x, here.x) or 1.0) / _dot(direction, direction)))
            for _trial in range(_TRIALS if slope < 0 else 0):
                trial = evaluate(model, _moved(here.x, step, direction))
                gain = here.loss - trial.loss
                if gain > -_DECREASE * step * slope:
                    there = trial
                    break
                share = slope * step / (2 * (slope * step + gain))  # the lowest point of the parabola through both
                step *= share if share > 0.1 else 0.1
            if not there.loss < here.loss:
                return Path(here, inverse, update, direction, first_loss, iteration, True)
            _learn(here, there, inverse, update, direction)
            here = there
        return Path(here, inverse, update, direction, first_loss, done + iterations, False)

    descend.__name__ = descend.__qualname__ = f"descend_{objective.__module__.rpartition('.')[2]}"  # names its cache
    return kernel(descend)


@kernel
def _learn(here: Point, there: Point, inverse: Floats, update: Floats, direction: Floats) -> None:
    """Fit H to a move s that has changed the gradient by y, and find the next direction.

    With ρ = 1 / (s · y), the update of Broyden, Fletcher, Goldfarb and Shanno is

        H ← H + s wᵀ + w sᵀ,    w = ρ (1 + ρ y · Hy) s / 2 − ρ Hy.
    """
    downhill = _updated_times(inverse, update, there.gradient)
    s, y = _moved(there.x, -1.0, here.x), _moved(there.gradient, -1.0, here.gradient)
    bent = _moved(downhill, 1.0, direction)
    # Without a move, or where the loss curves downwards, H stays as it is.
    rho = 1 / _dot(s, y) if _dot(s, y) > 0 else 0.0
    along = (1 + rho * _dot(y, bent)) / 2
    for n in range(len(s)):
        update[0, n], update[1, n] = s[n], rho * (along * s[n] - bent[n])
    on_s, on_w = _dot(s, there.gradient), _dot(update[1], there.gradient)
    for n in range(len(s)):
        direction[n] = -downhill[n] - on_w * s[n] - on_s * update[1, n]


@kernel
def _updated_times(inverse: Floats, update: Floats, vector: Floats) -> Floats:
    """Add the update to H, and return H times the vector."""
    product, s, w = np.zeros(len(vector)), update[0], update[1]
    for i in range(len(vector)):
        row, s_i, w_i, vector_i, total = inverse[i], s[i], w[i], vector[i], 0.0
        for j in range(i):
            row[j] = entry = row[j] + s_i * w[j] + w_i * s[j]
            total += entry * vector[j]
            product[j] += entry * vector_i
        row[i] += 2 * s_i * w_i
        product[i] = total + row[i] * vector_i
    return product


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@kernel
def _moved(start: Floats, step: float, direction: Floats) -> Floats:
    end = np.zeros(len(start))
    for n in range(len(start)):
        end[n] = start[n] + step * direction[n]
    return end
