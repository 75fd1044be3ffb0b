"""How the kernels are compiled, and the lock that their threads share."""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pulses.arrays import Floats
from pulses.kernels.cache import KernelCache

# By default OpenMP's threads spin for milliseconds between kernels, which makes them some thirty times slower
# as soon as anything else wants a core. Both settings are read when the first threaded kernel runs.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("GOMP_SPINCOUNT", "3000")

_F = TypeVar("_F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}

ALL_CORES = threading.Lock()
"""Held round each call of a threaded kernel. Numba's portable thread pool aborts if two run at once."""


def _compile(function: _F, parallel: bool) -> _F:
    compiled: Any = numba.njit(parallel=parallel, **_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)
    return cast(_F, compiled)


def kernel(function: _F) -> _F:
    """Compile a function for one thread, when it is first called."""
    return _compile(function, parallel=False)


def threaded_kernel(function: _F) -> _F:
    """Compile so that `numba.prange` loops run on all cores. Call it holding `ALL_CORES`."""
    return _compile(function, parallel=True)


@kernel
def aligned(shape: tuple[int, ...]) -> Floats:
    """An array of zeros that starts on a 64-byte cache line, so that no vector load straddles two."""
    size = 1
    for length in shape:
        size *= length
    spare = np.zeros(size + 8)
    skip = (64 - spare.ctypes.data % 64) % 64 // 8
    return spare[int(skip) : int(skip) + size].reshape(shape)
