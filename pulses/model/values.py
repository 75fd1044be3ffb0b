"""The types of the model's arguments, and the mark that lets a kernel call a function of the model."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

from pulses.arrays import Complexes, Floats

Real = float | Floats
Complex = complex | Floats | Complexes
Broadcast = Any
"""A result that is a number if all the arguments are, and otherwise an array of their broadcast shape."""

_F = TypeVar("_F", bound=Callable[..., Any])


def inlinable(function: _F) -> _F:
    """Leave a function as plain Python, and let Numba compile it into any kernel that calls it."""
    marked: _F = register_jitable(function)
    return marked
