"""A rotation's fidelity from the AWG's samples alone, with none of the product's physics; and its goals."""

import math

import numpy as np

from pulses import RotationGoal
from pulses.compiler import compile_pulse
from pulses.design import pursuit_of
from pulses.design.finish import best_of
from pulses.design.optimiser.budget import Budget
from pulses.design.optimiser.search import Search
from service import awg_grid
from tests.rigs import REQUESTS, rig_named


def requested(name, rig_name):
    """The rig and the goal of one of the stored requests for a rotation."""
    body = dict(REQUESTS[name, rig_name])
    return rig_named(rig_name).merged(body.pop("rig", {})), RotationGoal(**body)


def of_full_length(rig, goal, grid):
    """The best rotation that takes all of `max_duration_s`, as the paper's do. A design may choose a shorter one."""
    pursuit = pursuit_of(rig, goal, grid)
    starts = pursuit.random_starts(pursuit.usual_starts, np.random.default_rng(goal.seed))
    found = best_of(pursuit, Search(Budget(goal.time_budget_s)), starts)
    assert found.pulse.duration_s == goal.max_duration_s
    return found


def fidelity_of(rig, pulse, goal, spins, parts=4):
    """The mean over random spins in the goal's ranges, without the ring-down. Each sample is cut into parts."""
    program, rng = compile_pulse(rig, pulse, awg_grid(rig)).program, np.random.default_rng(0)
    offsets = math.tau * goal.offset_range_hz * rng.uniform(-1, 1, spins)
    couplings = math.tau * rig.spins.coupling_hz * (1 + goal.coupling_spread * rng.uniform(-1, 1, spins))
    step, decay = 1 / (parts * program.sample_rate_hz), rig.resonator.kappa / 2
    volts = program.volts()[: round(pulse.duration_s * program.sample_rate_hz)]
    field, up, down = 0j, np.ones(spins, complex), np.zeros(spins, complex)
    for drive in np.repeat(rig.drive_per_volt * volts, parts):
        later = drive / decay + (field - drive / decay) * math.exp(-decay * step)
        across, along, field = couplings * (drive * step - (later - field)) / decay, offsets * step, later
        angle = np.hypot(np.abs(across), along)
        cosine, sine = np.cos(angle / 2), -0.5j * np.sinc(angle / math.tau)
        up, down = (
            cosine * up + sine * (along * up + across.conj() * down),
            cosine * down + sine * (across * up - along * down),
        )
    half, axis = math.radians(goal.angle_deg) / 2, np.exp(1j * math.radians(goal.phase_deg))
    return abs(np.mean(math.cos(half) * up + math.sin(half) * 1j * axis.conjugate() * down).real)
