"""The Maxwell-Bloch equations of a spin ensemble in a resonator."""

from pulses.solver.free_spins import emit, emit_back, propagate, pull_back
from pulses.solver.solve import solve, solve_program
from pulses.solver.system.cavity import carried_over, empty_field, peak_photons
from pulses.solver.system.couplings import condense, coupling_nodes, coupling_range, distinct_couplings, nodes_for
from pulses.solver.system.ensemble import Ensemble, nominal_purcell_rate, polarization, purcell_rate
from pulses.solver.system.line import line_density
from pulses.solver.system.projection import project
from pulses.solver.system.solution import Solution, node_at
from pulses.solver.system.task import Choice, Method

__all__ = [
    "Choice",
    "Ensemble",
    "Method",
    "Solution",
    "carried_over",
    "condense",
    "coupling_nodes",
    "coupling_range",
    "distinct_couplings",
    "emit",
    "emit_back",
    "empty_field",
    "line_density",
    "node_at",
    "nodes_for",
    "nominal_purcell_rate",
    "peak_photons",
    "polarization",
    "project",
    "propagate",
    "pull_back",
    "purcell_rate",
    "solve",
    "solve_program",
]
