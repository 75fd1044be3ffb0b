"""What the records determine, how well, and what the rest costs a design."""

import math
from itertools import islice

import numpy as np
import pytest

from pulses import EchoGoal, Hahn, ShapedPulse, compile_shot, design_pulses, preset
from pulses.tuneup import Result, begin
from pulses.tuneup.calibration import calibration_of
from pulses.tuneup.finish import designed
from pulses.tuneup.fit import Joint
from pulses.tuneup.losses import Losses, bearing
from pulses.tuneup.memory import Memory
from pulses.tuneup.unknowns import STRONGER_COUPLING, X, along
from service.rig.awg import awg_grid
from tests.pulses.tuneup.truths import deviations, drawn, snr_on, states

long = pytest.mark.long
DIELECTRIC = preset("dielectric")


def knowing(rig, x, *errors):
    """A memory with that best fit, whose covariance has these independent errors, and 0.1 % in every entry."""
    covariance = 1e-6 * np.eye(len(X)) + sum(np.outer(error, error) for error in errors)
    memory = Memory.model_validate(begin(rig, awg_grid(rig)).memory)
    return memory.changed(x=x.tolist(), covariance=covariance.tolist())


@pytest.mark.parametrize(("follows", "tied"), [(0.05, False), (0.5, True)])
def test_an_error_allows_for_a_field_that_keeps_its_value_unless_the_two_are_named_as_inseparable(follows, tied):
    memory = knowing(DIELECTRIC, along(), 0.3 * along(COUPLING=1, KAPPA=follows))
    memory = memory.changed(covariance=(memory.covariance + np.diag(along(GAIN=0.04))).tolist())
    found, path = calibration_of(memory), "resonator.kappa_per_s"
    assert ((path, "spins.coupling_hz") in [group.fields for group in found.inseparable]) == tied
    assert found.errors[path] / found.values[path] == pytest.approx(1e-3 if tied else 0.3 * follows, rel=0.15)


def test_a_coupling_fraction_over_its_bound_moves_kappa_so_that_their_product_stays():
    rig = preset("paper")
    memory = knowing(rig, along(FRACTION=0.1, KAPPA=-0.1), 0.08 * along(FRACTION=1, KAPPA=-1), along(GAIN=0.2))
    values = calibration_of(memory).values
    assert values["resonator.coupling_fraction"] == pytest.approx(1)
    assert values["resonator.kappa_per_s"] == pytest.approx(rig.resonator.kappa, rel=1e-3)


def test_a_lifetime_that_the_rig_leaves_out_gets_no_number_from_a_lower_bound():
    rig = preset("paper").merged({"spins": {"t1_s": None}})
    assert "spins.t1_s" not in calibration_of(knowing(rig, along(T1=6), along(T1=1.5))).values
    assert "spins.t1_s" in calibration_of(knowing(rig, along(T1=-6), along(T1=1.5))).values


@pytest.mark.parametrize(("spread", "least", "most"), [(0.0, 0.9, 1.1), (0.9, 0.0, 0.6)])
def test_an_error_of_the_drive_costs_the_closed_form_and_less_where_the_couplings_differ(spread, least, most):
    """On a narrow line a Hahn echo is sin θ₁ sin²(θ₂/2), which is cos³(πε/2) for pulses that are off by ε."""
    narrow = {"offsets": {"shape": "gaussian", "width_hz": 1e5}, "coupling_spread": spread, "count": 1e8}
    rig, pulse = DIELECTRIC.in_base_units().merged({"spins": narrow}), ShapedPulse(shape="bump")
    sequence = Hahn(tau_s=3e-5, window_s=2e-5, excite=pulse, refocus=pulse, initial_state="equilibrium")
    memory = knowing(rig, along(), along(DRIVE=0.04), along(GAIN=0.2))
    found = Losses.of(memory, compile_shot(rig, sequence, awg_grid(rig)), lambda _: None).likely
    assert least < found / (1 - math.cos(math.pi * 0.08 / 2) ** 3) < most


def test_without_a_purcell_effect_the_fit_learns_nothing_of_the_coupling():
    rig = preset("x-band")
    memory = Memory.model_validate(next(islice(states(rig, drawn(rig, 1002)), 3, None)).memory)
    slopes = Joint(memory, lambda _: None)._slopes(np.array(memory.x))
    assert np.linalg.norm(slopes @ STRONGER_COUPLING) < 1e-5 * np.linalg.norm(slopes[:, X.DRIVE])


@long
def test_the_errors_hold_where_the_first_pulse_must_saturate_spins_that_load_the_resonator(calibrated):
    rig = preset("nv")
    found = calibrated(rig, truth := drawn(rig, 1), 1)
    assert "spins.coupling_hz" not in found.values
    assert max(map(abs, deviations(found.values, found.errors, truth).values())) < 3.5


@long
def test_a_design_bears_an_error_that_would_cost_it_much_and_then_keeps_more_at_that_error():
    goal = EchoGoal(repetition_rate_hz=20.0, starts=2)
    rig, off_hz = DIELECTRIC.in_base_units(), 2 * 0.08 * DIELECTRIC.resonator.kappa / math.tau
    memory = knowing(rig, along(), along(DETUNING=0.08), along(GAIN=0.2))
    memory = memory.changed(goal=goal.model_dump(mode="json", exclude_unset=True))
    result = Result.model_validate(designed(memory, 100.0, 100.0, lambda _: None)[0].draft)
    assert (result.robust.detuning_hz, result.goal.robust.detuning_hz) == (pytest.approx(off_hz, rel=0.01), 0)
    wrong = [rig.merged({"resonator": {"detuning_hz": sign * off_hz}}) for sign in (-1, 1)]
    sequences = (result.sequence, design_pulses(rig, goal, awg_grid(rig)).sequence)
    robust, plain = (min(snr_on(truth, rig, sequence) for truth in wrong) for sequence in sequences)
    assert robust > 1.1 * plain


@pytest.mark.parametrize(("name", "borne"), [("paper", 0.0), ("donors", 0.02)])
def test_a_small_error_matters_where_some_spins_couple_ten_times_as_strongly(name, borne):
    rig = preset(name)
    robust = bearing(EchoGoal(), knowing(rig, along(), along(DRIVE=0.01), along(GAIN=0.2)), rig).robust
    assert robust.drive_fraction == pytest.approx(borne, rel=0.02)
