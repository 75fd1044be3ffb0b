"""The arrays of a file, with what the file declares about them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.errors import check_size

CLOCK = ("XOrg", "XInc")
"""The first time and the step, which Keysight's oscilloscopes keep beside a trace."""
LONG = 8
"""Fewer values than this are too often in order by chance."""


@dataclass(eq=False)
class Variable:
    """An array of numbers that is read only when it is needed."""

    path: str
    stored_shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], NDArray[Any]]
    unit: str | None = None
    title: str = ""
    """What the file calls the quantity, where the path is only something like y0."""
    scales: Sequence[str | None] = ()
    """The path of the declared axis of each stored dimension."""
    coordinates: Sequence[str] = ()
    """The paths of what was swept while this was measured. Several may run along one dimension."""
    table: str | None = None
    """The path of the matrix of which this is a column."""
    is_picture: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the dimensions of length 1."""
        return tuple(size for size in self.stored_shape if size != 1)

    @property
    def declared_axes(self) -> list[str | None]:
        """The entry of `scales` for each dimension of `shape`."""
        scales = [*self.scales, *[None] * len(self.stored_shape)]
        return [path for path, size in zip(scales, self.stored_shape, strict=False) if size != 1]

    @property
    def group(self) -> str:
        """The path of what holds it."""
        return self.path.rpartition("/")[0]

    @cached_property
    def values(self) -> NDArray[Any]:
        """As float64 or complex128, with the shape `shape`."""
        check_size(math.prod(self.shape), self.path)
        return np.asarray(self.load(), np.complex128 if self.is_complex else np.float64).reshape(self.shape)

    def part(self, path: str, dimension: int, place: int) -> "Variable":
        """The slice at `place` along a dimension of `shape`, as a variable named `path`."""
        shape = tuple(np.delete(self.shape, dimension).tolist())
        part = Variable(path, shape, self.is_complex, lambda: self.values.take(place, dimension))
        part.table, part.warnings = self.path, self.warnings
        return part


def variables_in(path: str, shape: tuple[int, ...], kind: np.dtype[Any], load: Callable[[], Any]) -> Iterator[Variable]:
    """The array itself, or each numeric field of a record array."""
    fields = {name.lower(): name for name in kind.names or () if kind[name].kind in "iufc"}
    if kind.kind in "iufc":
        pixels = kind == np.uint8 and len(shape) == 3 and shape[2] in (3, 4)  # RGB, or RGBA
        yield Variable(path, shape, kind.kind == "c", load, is_picture=pixels)
    elif tuple(fields) in (("real", "imag"), ("re", "im"), ("r", "i")):
        real, imag = fields.values()
        yield Variable(path, shape, True, lambda: (whole := load())[real] + 1j * whole[imag])
    else:
        for name in fields.values():
            column = partial(lambda key: load()[key], name)
            yield Variable(f"{path}/{name}", shape, kind[name].kind == "c", column, table=path)
