"""What recomputing one figure or table gives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Columns = dict[str, NDArray[Any]]
"""A table. Its curves follow one another, and columns of labels tell them apart."""


@dataclass(frozen=True)
class Quantity:
    """A number that the paper prints, beside the one computed here."""

    quantity: str
    paper: float | None
    """None where the paper shows it in a plot alone."""
    ours: float
    ours_with_spread: float | None = None
    """With couplings spread by ± 30 %, where the paper shows both cases or does not say which it means."""


@dataclass(frozen=True, eq=False)
class Result:
    """One figure or table: its data, its numbers beside the paper's, and the warnings of its predictions."""

    columns: Columns
    comparisons: list[Quantity]
    warnings: tuple[str, ...] = ()


def stacked(curves: Iterable[Mapping[str, ArrayLike]]) -> Columns:
    """One table from curves with the same columns. A single value is repeated along its curve."""
    parts = [dict(zip(curve, np.broadcast_arrays(*curve.values()), strict=True)) for curve in curves]
    return {name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]}


def labelled(label: str, warnings: Iterable[str]) -> list[str]:
    """The warnings, each with the label of the curve that it belongs to."""
    return [f"{label}: {warning}" for warning in warnings]
