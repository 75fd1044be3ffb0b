"""Whole tune-ups against true rigs that they never see."""

import math

import numpy as np
import pytest

from pulses import EchoGoal, InputError, preset
from pulses.chain import played_drive, protect_lag_s
from pulses.compiler import check_limits
from pulses.solver import peak_photons
from pulses.tuneup import TuneUp, advance, begin
from pulses.tuneup.memory import Memory
from service.rig.awg import awg_grid
from tests.pulses.tuneup.truths import deviations, drawn, points_of, score, states, tune, values_of

long = pytest.mark.long
PAPER = preset("paper")
MIXER = {"offset_i_volts": 0.002, "offset_q_volts": -0.001, "gain_ratio": 1.02, "skew_deg": 1.5}


def test_a_tune_up_finds_a_mistuned_rig_and_ends_with_a_checked_design():
    rig = preset("x-band")
    truth = drawn(rig, 1002)
    state = tune(rig, truth)

    result = state.result
    assert [step.name for step in state.steps] == [
        "resonator",
        "echo",
        "nutation",
        "decay",
        "line",
        "recovery",
        "check",
    ]
    assert state.spent_s == pytest.approx(sum(step.spectrometer_time_s for step in state.steps))
    assert state.spent_s <= 1200
    assert max(map(abs, deviations(result.values, result.errors, truth).values())) < 4
    assert result.values == pytest.approx(
        {path: values_of(rig.merged(result.rig_changes))[path] for path in result.values}
    )
    assert rig.merged(result.rig_changes).resonator.carrier_hz == pytest.approx(rig.resonator.carrier_hz, abs=1)
    assert result.measured_snr == pytest.approx(result.predicted_snr, rel=0.05)
    assert not result.fell_short
    assert "spins.coupling_hz" not in result.values  # without a Purcell effect, only its product with the drive shows
    assert any({"line.drive_per_volt", "spins.coupling_hz"} <= set(group.fields) for group in result.inseparable)
    assert ("spins.offsets.width_hz", "spins.offsets.shape") in [group.fields for group in result.inseparable]
    for step in state.steps:
        assert len(step.plot.x) == len(step.plot.measured) == len(step.plot.fitted) <= 400
        assert np.corrcoef(step.plot.measured, step.plot.fitted)[0, 1] > 0.9
    with pytest.raises(InputError, match="has ended"):
        advance(state, [])


@long
@pytest.mark.parametrize(
    ("name", "seed", "goal"),
    [
        ("paper", 1007, None),
        ("q-band", 1002, None),
        ("dielectric", 1002, EchoGoal(objective="train", max_echoes=4, repetition_rate_hz=20.0, starts=2)),
    ],
)
def test_the_sequence_is_as_good_as_one_that_was_designed_for_the_true_rig(name, seed, goal):
    rig = preset(name)
    truth = drawn(rig, seed)
    state = tune(rig, truth, seed, goal=goal)
    found = score(rig, truth, state, untuned=False)
    assert found.tuned > 0.98 * found.best
    assert state.result.measured_snr == pytest.approx(found.tuned, abs=4 * state.result.measured_snr_error)


@long
def test_the_errors_cover_the_truth_about_as_often_as_they_should(calibrated):
    found = []
    for seed in (1000, 1002, 1006):
        calibration = calibrated(PAPER, truth := drawn(PAPER, seed), seed)
        found += deviations(calibration.values, calibration.errors, truth).values()
    assert len(found) > 24
    assert 0.55 < math.sqrt(np.mean(np.square(found))) < 1.3


@long
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("x-band", {"receiver": {"dead_time_s": 80e-9}}),
        ("dielectric", {"resonator": {"input_fraction": 0.2}, "line": {"if_hz": 50e6}}),
        ("dielectric", {"receiver": {"bandwidth_hz": 4e6}}),
        ("dielectric", {"line": {"if_hz": 50e6, "mixer": MIXER}}),
        ("paper", {"resonator": {"kerr_hz": -1.0}}),
    ],
)
def test_other_lines_resonators_and_receivers_give_the_rig_too(calibrated, name, changes):
    rig = preset(name).merged(changes)
    calibration = calibrated(rig, truth := drawn(rig, 1002), 1002)
    found = deviations(calibration.values, calibration.errors, truth)
    assert {"resonator.kappa_per_s", "resonator.detuning_hz", "line.drive_per_volt", "spins.t2_s"} <= set(found)
    assert ("resonator.coupling_fraction" in found) == (not (rig.goes_blind or rig.resonator.has_two_ports))
    assert max(map(abs, found.values())) < 4


@long
@pytest.mark.parametrize("worse", [2.0, 0.5])
def test_every_waveform_keeps_the_limits_of_the_true_rig_and_of_the_stated_one(worse):
    rig = PAPER.merged({"resonator": {"max_photons": 6e4}})
    truth = rig.merged(
        {
            "resonator": {"kappa_per_s": rig.resonator.kappa / worse},
            "line": {"drive_per_volt": rig.drive_per_volt * worse},
        }
    )
    most = 0.0
    for state in states(rig, truth):
        for point in points_of(state) if state.next else ():
            check_limits(rig, point.program, point.sequence.repetition_rate_hz)
            most = max(most, peak_photons(truth.resonator, played_drive(truth, point.program)))
    assert most <= 6e4
    if worse > 1:
        assert most > 0.7 * 6e4
    else:  # the stated rig overrates the photons, and the result says what that costs
        assert state.result.fell_short
        assert any("Serve the calibrated rig" in warning for warning in state.result.warnings)


@long
@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_a_protected_receiver_sees_no_more_ring_down_than_the_stated_rig_allows(factor):
    rig = preset("dielectric").merged({"awg": {"protect_marker": True, "protect_lead_s": 50e-9}})
    truth = rig.merged({"resonator": {"kappa_per_s": factor * rig.resonator.kappa}})
    for state in states(rig, truth):
        for point in points_of(state) if state.next else ():
            assert protect_lag_s(point.rig) >= protect_lag_s(rig) * (1 - 1e-9)
            left = point.program.peak_volts * math.exp(-truth.resonator.kappa / 2 * protect_lag_s(point.rig))
            assert left <= 1.02e-3 * rig.awg.max_volts  # 60 dB under the full drive
    assert state.result.values["resonator.kappa_per_s"] == pytest.approx(truth.resonator.kappa, rel=0.02)


@long
@pytest.mark.parametrize("flaw", ["line", "compression"])
def test_with_a_truth_that_the_model_lacks_the_result_is_better_than_the_start_or_a_failure(flaw):
    truth = drawn(PAPER, 1002, flaw)
    state = tune(PAPER, truth, 1002)
    if state.failure:
        assert state.failure.reason == "unexplained"
    else:
        found = score(PAPER, truth, state)
        assert found.tuned > found.untuned


def test_a_missing_resonator_is_named():
    rig = preset("dielectric")
    state = tune(rig, rig.merged({"resonator": {"coupling_fraction": 1e-9}, "line": {"drive_per_volt": 1e11}}))
    assert state.failure.reason == "no_resonator"
    assert "Check that the resonator lies within" in state.failure.message


@long
def test_a_missing_echo_is_named():
    rig = preset("dielectric")
    state = tune(rig, rig.merged({"spins": {"count": 1.0}}))
    assert state.failure.reason == "no_echo"
    assert [step.name for step in state.steps][:3] == ["resonator", "echo", "search"]


@long
def test_a_line_that_lies_elsewhere_is_found(calibrated):
    rig = preset("dielectric").in_base_units().merged({"spins": {"offsets": {"width_hz": 1e6}}})
    truth = rig.merged({"spins": {"offsets": {"center_hz": 3.5e6}}})
    assert calibrated(rig, truth, 0).values["spins.offsets.center_hz"] == pytest.approx(3.5e6, rel=0.02)


@long
def test_too_little_time_is_said_with_a_time_that_does():
    state = tune(PAPER, PAPER, spectrometer_time_s=0.3)
    assert state.failure.reason == "out_of_time"
    assert tune(PAPER, PAPER, spectrometer_time_s=state.failure.needed_time_s).result


def test_a_goal_whose_check_would_outlast_the_time_fails_at_once():
    state = begin(PAPER, awg_grid(PAPER), EchoGoal(repetition_rate_hz=1e-3))
    assert state.failure.reason == "out_of_time"
    assert begin(PAPER, awg_grid(PAPER), EchoGoal(repetition_rate_hz=1e-3), state.failure.needed_time_s).next


def test_a_goal_keeps_a_rate_of_null_which_leaves_the_choice_to_the_design():
    state = begin(PAPER, awg_grid(PAPER), EchoGoal(repetition_rate_hz=None))
    stored = Memory.model_validate(TuneUp.model_validate_json(state.model_dump_json()).memory)
    assert EchoGoal.model_validate(stored.goal).repetition_rate_hz is None


def test_a_rig_that_gives_no_way_to_recover_is_refused():
    rig = preset("x-band").merged({"spins": {"t1_s": None}})
    with pytest.raises(InputError, match=r"rig\.spins\.t1_s"):
        begin(rig, awg_grid(rig))
