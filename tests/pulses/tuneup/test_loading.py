"""Spins that load the resonator, with a cooperativity of up to 40."""

from itertools import islice

import numpy as np
import pytest

from pulses import Acquisition, Rig, derive, preset
from pulses.tuneup import advance, begin
from pulses.tuneup.experiments import echoes, with_period
from pulses.tuneup.fit import Observed
from pulses.tuneup.loading import is_loaded
from pulses.tuneup.memory import Memory
from pulses.tuneup.records import condensed
from pulses.tuneup.ring_down import first_starts
from service.rig.awg import awg_grid
from tests.pulses.tuneup.truths import deviations, drawn, records_of, states

long = pytest.mark.long
STRONG = preset("paper-strong-coupling")

GAUSSIAN = {
    "resonator": {"frequency_hz": 6.1e9, "kappa_per_s": 3e6, "coupling_fraction": 0.85},
    "spins": {
        "count": 5e8,
        "temperature_k": 0.05,
        "offsets": {"shape": "gaussian", "width_hz": 2e6},
        "coupling_hz": 40,
        "coupling_spread": 0.1,
        "t1_s": 5e-3,
        "t2_s": 200e-6,
    },
    "line": {"power_w": 1e-6, "power_at_volts": 0.5},
    "receiver": {"noise_temperature_k": 4},
    "awg": {"model": "tek-awg5014", "sample_rate_hz": 5e8, "max_volts": 0.5},
}
MISTUNED = {"resonator": {"kappa_per_s": 3.6e6}, "spins": {"count": 7.8e8, "t1_s": 8e-3, "t2_s": 120e-6}}


def first_record(rig, truth):
    """The memory before the first record, and that record."""
    state = begin(rig, awg_grid(rig))
    memory = Memory.model_validate(state.memory)
    return memory, condensed(memory, state.next, records_of(state, truth), Acquisition())


@pytest.mark.parametrize("name", ["paper", "paper-strong-coupling", "nv", "q-band"])
def test_only_spins_that_recover_too_fast_to_be_saturated_count(name):
    rig = preset(name)
    assert is_loaded(Memory.model_validate(begin(rig, awg_grid(rig)).memory)) == (rig == STRONG)


@pytest.mark.parametrize("seed", [9, 1])
def test_the_linear_response_finds_the_spins_in_the_solvers_record(seed):
    memory, taken = first_record(STRONG, truth := drawn(STRONG, seed))
    found = memory.unknowns.rig_at(first_starts(memory.changed(taken=(taken,)), taken)[0])
    assert derive(truth).cooperativity > 10
    assert found.spins.count == pytest.approx(truth.spins.count, rel=0.1)
    reflected = [one.receiver.gain * one.drive_per_volt / one.resonator.kappa_out**0.5 for one in (found, truth)]
    assert reflected[0] == pytest.approx(reflected[1], rel=0.05)
    assert found.receiver.delay_s == pytest.approx(truth.receiver.delay_s, abs=taken.bin_s / 2)


@pytest.mark.parametrize(("name", "seed"), [("paper-strong-coupling", 8), ("nv", 1)])
def test_the_fast_model_gives_the_solvers_ring_down_from_a_cold_start(name, seed):
    rig = preset(name)
    memory, taken = first_record(rig, truth := drawn(rig, seed))
    memory = memory.changed(taken=(taken,))
    memory.__dict__["best"] = truth = truth.in_base_units()
    one = Observed(memory, taken)
    assert one.misfit(one.fitted(truth)) < 0.005


def test_a_mirror_is_not_taken_for_a_resonator_that_such_spins_have_damped():
    state = begin(STRONG, awg_grid(STRONG))
    mirror = STRONG.merged({"resonator": {"coupling_fraction": 1e-8}, "line": {"drive_per_volt": 1.3e5}})
    assert "No ring-down" in advance(state, records_of(state, mirror)).steps[0].summary


@long
def test_spins_that_an_ordinary_probe_would_leave_with_two_steady_states_get_a_stronger_one():
    rig = Rig.model_validate(GAUSSIAN)
    truth = rig.merged(MISTUNED)
    state = next(islice(states(rig, truth), 5, None))
    memory = Memory.model_validate(state.memory)
    assert "saturates the spins" in state.steps[1].why
    assert max(taken.misfit for taken in memory.taken) < 0.05
    assert memory.best.resonator.kappa == pytest.approx(3.6e6, rel=0.04)


@long
def test_the_fast_model_settles_where_each_step_to_the_steady_state_overshoots():
    rig = Rig.model_validate(GAUSSIAN).merged(MISTUNED)
    state = begin(rig, awg_grid(rig))
    memory = Memory.model_validate(state.memory)
    memory = memory.changed(has_resonator=True, covariance=(1e-6 * np.array(memory.covariance)).tolist())
    request = with_period(memory, echoes(memory, (175.0, 260.0)), 4e-3)
    state = state.model_copy(update={"next": state.next.model_copy(update={"name": "echo", "request": request})})
    taken = condensed(memory, state.next, records_of(state, rig), Acquisition())
    one = Observed(memory.changed(taken=(taken,)), taken)
    assert one.size > 500
    assert one.misfit(one.fitted(rig.in_base_units())) < 0.04


@long
def test_such_a_rig_is_calibrated(calibrated):
    found = calibrated(STRONG, truth := drawn(STRONG, 9), 9)
    assert {"resonator.kappa_per_s", "line.drive_per_volt", "spins.count"} <= set(found.values)
    assert found.errors["line.drive_per_volt"] < 0.05 * truth.drive_per_volt
    assert max(map(abs, deviations(found.values, found.errors, truth).values())) < 4


@long
def test_the_free_induction_after_a_blind_receivers_strong_pulse_does_not_mislead_the_fit():
    rig = preset("paper").merged({"spins": {"count": 135000}, "receiver": {"dead_time_s": 3e-6}})
    memory = Memory.model_validate(next(islice(states(rig, truth := drawn(rig, 9), 9), 2, None)).memory)
    assert memory.misfit < 0.05
    assert memory.cooperativity == pytest.approx(derive(truth).cooperativity, rel=0.3)
