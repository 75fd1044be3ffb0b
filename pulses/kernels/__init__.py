"""How Numba compiles the inner loops, where it keeps the machine code, and how they share the cores."""

from pulses.kernels import lanes
from pulses.kernels.compiling import aligned, inlined, kernel
from pulses.kernels.cores import CORES, on_all_cores, side_by_side

__all__ = ["CORES", "aligned", "inlined", "kernel", "lanes", "on_all_cores", "side_by_side"]
