"""How far the pathways can be trusted. They keep the spins' own field to first order, and the Kerr shift in the drive."""

import math
from collections.abc import Sequence

import numpy as np

from pulses import model
from pulses.chain.drive import Drive
from pulses.solver.pathways.program import Program
from pulses.solver.system.ensemble import Ensemble

TOLERATED = 1.5e-3
"""The largest estimated error at which pathways are chosen."""
MOST_ABSORPTION = 0.04
_STEADY_KEPT = 0.5
"""The share of its polarisation that a spin is taken to keep through a shot, in the steady state."""


def absorption(ensemble: Ensemble, drives: Sequence[Drive]) -> float:
    """The largest share by which the upright spins change the resonator's response: max π Σ n g² p δ(Δ − ω) |response|.

    A line that is too narrow to dephase within the shot counts for less.
    """
    if ensemble.initial_state != "saturated":
        ensemble = ensemble.keeping(_STEADY_KEPT if ensemble.initial_state == "steady" else 1.0)
    longest_s = max(drive.duration_s - drive.onset_s for drive in drives)
    absorbed = ensemble.absorbing * np.sqrt(model.power_response(ensemble.rig.resonator.decay, ensemble.offsets))
    return float(min(math.pi * (absorbed / ensemble.widths).max(), absorbed.sum() * longest_s))


def neglected(program: Program) -> float:
    """An estimate of the relative error of the echo."""
    return program.absorption**2
