"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from pulses.arrays import Floats
from pulses.kernels.cache import KernelCache

_F = TypeVar("_F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
"""Without the runtime, no counts of references are kept. So such a function cannot make an array."""


def _shared(function: _F) -> _F:
    """Python keeps the function as it is, and so gets NumPy's zeros, which take no memory until they are written."""
    shared: _F = register_jitable(function)
    return shared


def kernel(function: _F) -> _F:
    """Compile a function when it is first called. It releases the GIL."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)
    return cast(_F, compiled)


def inlined(function: _F) -> _F:
    """Compile a function into each kernel that calls it, so that `Lanes` stay in registers. Python cannot call it."""
    return cast(_F, numba.njit(**_OPTIONS, **_INLINED)(function))


@_shared
def aligned(shape: tuple[int, ...]) -> Floats:
    """An array of zeros that starts on a 64-byte cache line, so that no vector load straddles two."""
    size = 1
    for length in shape:
        size *= length
    spare = np.zeros(size + 8)
    skip = (64 - spare.ctypes.data % 64) % 64 // 8
    return spare[int(skip) : int(skip) + size].reshape(shape)
