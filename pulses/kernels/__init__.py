"""How Numba compiles the inner loops, and where it keeps the machine code."""

from pulses.kernels.compiling import (
    ALL_CORES as ALL_CORES,
    aligned as aligned,
    kernel as kernel,
    threaded_kernel as threaded_kernel,
)
