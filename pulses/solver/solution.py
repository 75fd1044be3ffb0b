"""Moved: import from `pulses.solver`."""

from pulses.solver.system.solution import Solution as Solution
