"""Compensation leaves the field of an empty resonator, in whichever state the prediction finds the spins."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter

from pulses import AwgGrid, compile_shot, dynamics
from pulses.chain import played_drive
from pulses.solver import empty_field
from pulses.spec import Sequence
from tests.cases import HAHN, SATURATED, make_shot
from tests.effort import long
from tests.rigs import REQUESTS, RIG_NAMES, rig_named

STRONG = {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0.0, "t1_s": None, "t2_s": 2e-4}}
FAST = {**HAHN, "tau_s": 25e-6, "window_s": 10e-6, "repetition_rate_hz": 1000, "compensate_back_action": True}


def uncancelled(shot):
    """The share of the spins' own field that is left between the first two pulses, by the prediction."""
    plain = compile_shot(shot.rig, shot.sequence.model_copy(update={"compensate_back_action": False}), shot.grid)
    found = dynamics(shot)
    early = found.time_s <= shot.pulses[1].stop_s
    wanted = empty_field(shot.rig.resonator, played_drive(shot.rig, plain.program), found.time_s).field
    return np.linalg.norm((found.field - wanted)[early]) / np.linalg.norm(found.echo_field[early])


@pytest.mark.parametrize("state", ["steady", "saturated", "equilibrium"])
def test_it_is_computed_for_the_sequences_own_state(state):
    shot = make_shot({**FAST, "initial_state": state}, STRONG)
    other = shot.sequence.model_copy(update={"initial_state": "saturated" if state == "steady" else "steady"})
    assert uncancelled(shot) < 5e-4
    assert uncancelled(replace(shot, sequence=other)) > 0.05


def test_each_shot_of_a_cycle_is_compensated_for_what_the_one_before_left():
    cycle = [{"phases_deg": [0, 0]}, {"phases_deg": [0, 90]}, {"phases_deg": [180, 0], "weight": 0}]
    assert uncancelled(make_shot({**FAST, "phase_cycle": cycle}, STRONG)) < 5e-4


def test_a_train_is_compensated_with_its_own_t2():
    spins = STRONG["spins"] | {"t2_s": 5e-6, "t2_train_s": 2e-4}
    assert uncancelled(make_shot({**FAST, **SATURATED, "kind": "cpmg", "echoes": 2}, {"spins": spins})) < 5e-4


@pytest.mark.parametrize("name", [long(name) for name in RIG_NAMES])
def test_it_cancels_the_steady_state_on_every_spectrometer(name):
    rig, asked = rig_named(name), REQUESTS["hahn", name]["sequence"]
    sequence = TypeAdapter(Sequence).validate_python({**asked, "compensate_back_action": True})
    # On the 1 GHz line, the solver's own resolutions differ by up to 0.9 % in the free induction between the pulses.
    within = 0.01 if name == "q-band" else 0.005
    assert uncancelled(compile_shot(rig, sequence, AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz))) < within
