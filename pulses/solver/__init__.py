"""The Maxwell-Bloch equations of a spin ensemble in a resonator."""

from pulses.solver.free_spins import (
    emit as emit,
    emit_back as emit_back,
    propagate as propagate,
    pull_back as pull_back,
)
from pulses.solver.solve import solve as solve, solve_program as solve_program
from pulses.solver.stepping.kernels.projection import project as project
from pulses.solver.system.cavity import (
    carried_over as carried_over,
    empty_field as empty_field,
    peak_photons as peak_photons,
)
from pulses.solver.system.couplings import (
    condense as condense,
    coupling_nodes as coupling_nodes,
    coupling_range as coupling_range,
    distinct_couplings as distinct_couplings,
    nodes_for as nodes_for,
)
from pulses.solver.system.ensemble import (
    Ensemble as Ensemble,
    nominal_purcell_rate as nominal_purcell_rate,
    polarization as polarization,
    purcell_rate as purcell_rate,
)
from pulses.solver.system.line import line_density as line_density
from pulses.solver.system.solution import Solution as Solution, node_at as node_at
from pulses.solver.system.task import Method as Method
