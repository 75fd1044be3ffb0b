"""From what a sequencer would step through on one channel to the samples at its connectors."""

from collections.abc import Callable, Sized
from itertools import accumulate
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.emulators.status import Code, ScpiError

_Piece = TypeVar("_Piece", bound=Sized)
_Scalar = TypeVar("_Scalar", bound=np.generic)

# Shots, each a list of (stored samples, plays).
Cycle = list[list[tuple[_Piece, int]]]


def unroll(cycle: Cycle[_Piece], decode: Callable[[_Piece], NDArray[_Scalar]]) -> NDArray[_Scalar]:
    return np.concatenate([np.tile(decode(piece), plays) for shot in cycle for piece, plays in shot])


def shot_starts(cycle: Cycle[_Piece]) -> tuple[int, ...]:
    return tuple(accumulate(_lengths(cycle)[:-1], initial=0))


def require_in_step(i: Cycle[_Piece], q: Cycle[_Piece]) -> None:
    if _lengths(i) != _lengths(q):
        raise ScpiError(Code.SETTINGS_CONFLICT, "the shots of I and Q differ in number or in length")


def _lengths(cycle: Cycle[_Piece]) -> list[int]:
    return [sum(len(piece) * plays for piece, plays in shot) for shot in cycle]
