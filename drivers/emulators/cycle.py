"""From what a sequencer would step through on one channel to the samples at its connectors."""

from collections.abc import Callable, Sized
from itertools import accumulate
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Piece = TypeVar("_Piece", bound=Sized)
_Scalar = TypeVar("_Scalar", bound=np.generic)

# Shots, each a list of (stored samples, plays).
Cycle = list[list[tuple[_Piece, int]]]


def unroll(cycle: Cycle[_Piece], decode: Callable[[_Piece], NDArray[_Scalar]]) -> NDArray[_Scalar]:
    return np.concatenate([np.tile(decode(piece), plays) for shot in cycle for piece, plays in shot])


def shot_starts(cycle: Cycle[_Piece]) -> tuple[int, ...]:
    lengths = (sum(len(piece) * plays for piece, plays in shot) for shot in cycle[:-1])
    return tuple(accumulate(lengths, initial=0))
