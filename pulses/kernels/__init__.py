"""How Numba compiles the inner loops, and where it keeps the machine code."""

from pulses.kernels.compiling import ALL_CORES, aligned, kernel, threaded_kernel

__all__ = ["ALL_CORES", "aligned", "kernel", "threaded_kernel"]
