"""Moved: import from `pulses.solver`."""

from pulses.solver.system.couplings import (
    condense as condense,
    coupling_nodes as coupling_nodes,
    coupling_range as coupling_range,
    nodes_for as nodes_for,
)
