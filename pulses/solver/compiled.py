"""Moved to `pulses.kernels`."""

from pulses.kernels import kernel as kernel
