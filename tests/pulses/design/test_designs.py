"""Cooperative pairs. Each is compiled and predicted again here, as a user would."""

import tracemalloc
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from pulses import (
    AwgGrid,
    DesignFailed,
    EchoGoal,
    InputError,
    RotationGoal,
    compile_shot,
    design_pulses,
    dynamics,
    predict,
    preset,
)
from pulses.arrays import runs
from pulses.design import pursuit_of
from pulses.design.goals.train.timing import Timing
from pulses.design.optimiser.hardware import ROUGH
from pulses.memory import within
from tests.cases import TEK_GRID, make_shot
from tests.effort import long

PAPER = preset("paper")
ONE_COUPLING = PAPER.merged({"spins": {"coupling_spread": 0}})
QUICK = {"relaxation": False, "starts": 2}


@cache
def plain_design():
    return design_pulses(PAPER, EchoGoal(initial_state="saturated", relaxation=False, starts=6), TEK_GRID)


def share(sequence, true_rig=PAPER):
    prediction = predict(replace(compile_shot(PAPER, sequence, TEK_GRID), rig=true_rig), relaxation=False)
    return prediction.snr / prediction.ideal_snr


def test_a_pair_reaches_99_percent_of_the_ideal_echo():
    found = plain_design()
    assert share(found.sequence) == found.figures.snr / found.figures.ideal_snr >= 0.99
    assert max(found.sequence.excite.duration_s, found.sequence.refocus.duration_s) <= 10e-6
    assert compile_shot(PAPER, found.sequence, TEK_GRID).program.peak_volts <= 0.5
    assert found.baselines["square"].figures.snr < found.baselines["bump"].figures.snr < 0.85 * found.figures.snr
    assert not found.warnings


def test_designed_pulses_end_at_zero_and_leave_the_resonator_empty():
    shot = compile_shot(PAPER.merged({"spins": {"count": 1e-9}}), plain_design().sequence, TEK_GRID)
    found, volts = dynamics(shot), shot.program.volts()
    for pulse in shot.pulses:
        assert abs(np.interp(pulse.stop_s, found.time_s, found.field)) < 1e-4 * np.abs(found.field).max()
        assert not volts[[round(pulse.start_s * 2.5e8), round(pulse.stop_s * 2.5e8) - 1]].any()


@pytest.mark.long
def test_a_robust_design_bears_errors_that_spoil_a_plain_one():
    goal = EchoGoal(initial_state="saturated", relaxation=False, robust={"kappa_fraction": 0.05, "detuning_hz": 1e4})
    found = design_pulses(PAPER, goal, TEK_GRID, start_from=plain_design())
    errors = product((0.95, 1, 1.05), (-1e4, 0, 1e4))
    rigs = [PAPER.merged({"resonator": {"kappa_per_s": 9.8e5 * k, "detuning_hz": hz}}) for k, hz in errors]
    robust, plain = (min(share(one.sequence, rig) for rig in rigs) for one in (found, plain_design()))
    assert robust >= max(0.96, plain + 0.003)
    assert found.figures.worst_share_of_ideal == pytest.approx(robust)


@pytest.mark.long
def test_photons_and_bandwidth_are_kept_on_a_detuned_kerr_resonator():
    rig = PAPER.merged({"resonator": {"max_photons": 63000, "detuning_hz": 3e4, "kerr_hz": -0.5}})
    found = design_pulses(rig, EchoGoal(bandwidth_hz=2e6, **QUICK), TEK_GRID)
    shot = compile_shot(rig, found.sequence, TEK_GRID)
    energy = np.abs(np.fft.fft(shot.program.volts())) ** 2
    assert energy[np.abs(np.fft.fftfreq(len(energy), 4e-9)) <= 2e6].sum() > 0.99 * energy.sum()
    assert 55000 < np.abs(dynamics(shot).field).max() ** 2 / 4 < 63000 * 1.01
    assert found.figures.end_photons < 1e-3
    assert found.figures.snr > 0.95 * found.figures.ideal_snr


@pytest.mark.usefixtures("hasty")
def test_the_same_seed_gives_the_same_pulses_and_another_does_not():
    first, again, other = (design_pulses(ONE_COUPLING, EchoGoal(seed=seed, starts=1), TEK_GRID) for seed in (7, 7, 8))
    assert first == again
    assert first.sequence != other.sequence


@pytest.mark.long
def test_a_pair_beats_the_plain_echo_at_every_delay_where_relaxation_counts():
    changes = {"spins": {"t2_s": 5e-5}}
    found = design_pulses(PAPER.merged(changes), EchoGoal(starts=4), TEK_GRID)
    plain = [{"kind": "hahn", "tau_s": float(tau), "phase_cycle": "two-step"} for tau in np.geomspace(5e-6, 2e-4, 14)]
    best = max(predict(make_shot(sequence, changes, TEK_GRID)).snr for sequence in plain)
    assert found.figures.cycled_snr > 1.08 * best
    assert found.baselines["bump"].figures.cycled_snr > 0.98 * best


@pytest.mark.usefixtures("hasty")
@pytest.mark.long
def test_free_induction_does_not_count_for_a_baseline():
    found = design_pulses(PAPER.merged({"spins": {"t2_s": 2e-5}}), EchoGoal(tau_s=8e-6, starts=4), TEK_GRID)
    square = found.baselines["square"]
    assert square.figures.cycled_snr < 0.8 * square.figures.snr
    assert any("free induction" in warning for warning in square.warnings)


@pytest.mark.long
@pytest.mark.usefixtures("hasty")
def test_a_wide_resonator_is_left_empty_too_and_a_longer_baseline_is_marked():
    goal = EchoGoal(max_duration_s=10e-6, starts=2)
    found = design_pulses(PAPER.merged({"resonator": {"kappa_per_s": 1e7}}), goal, TEK_GRID)
    assert found.figures.end_photons < 1e-6 * found.figures.peak_photons
    assert "exceeds max_duration_s" in found.baselines["bump"].warnings[0]


@pytest.mark.usefixtures("hasty")
@pytest.mark.long
def test_a_delay_that_is_in_the_way_is_named():
    with pytest.raises(DesignFailed) as failure:
        design_pulses(PAPER, EchoGoal(tau_s=200e-6, window_s=30e-6, min_snr=6, starts=3), TEK_GRID)
    assert failure.value.field == "tau_s"


@pytest.mark.long
def test_a_designed_train_beats_every_bump_train_of_the_same_length():
    changes = {"spins": {"t2_s": 2e-4}}
    found = design_pulses(PAPER.merged(changes), EchoGoal(objective="train", starts=3), TEK_GRID)

    def bump_train(duration_s, window_s):
        period = duration_s + window_s
        timing = {"tau_s": period / 2, "window_s": window_s, "echoes": int(397e-6 / period)}
        return predict(
            make_shot({"kind": "cpmg", "refocus": {"duration_s": duration_s}, **timing}, changes, TEK_GRID)
        ).snr

    scanned = max(bump_train(*timing) for timing in product((3.84e-6, 4.6e-6), (2.7e-6, 3.8e-6, 5.5e-6, 9e-6)))
    assert found.baselines["bump"].figures.snr > 0.99 * scanned
    assert found.figures.snr > 1.15 * scanned
    assert compile_shot(PAPER, found.sequence, TEK_GRID).duration_s <= 4.001e-4


@pytest.mark.long
@pytest.mark.parametrize(("state", "most"), [("saturated", 3.03), ("steady", 3.1)])
def test_the_fewest_spins_are_found_at_the_stated_snr(state, most):
    found = design_pulses(PAPER, EchoGoal(objective="min_spins", min_snr=3, initial_state=state, starts=2), TEK_GRID)
    prediction = predict(compile_shot(PAPER, found.sequence, TEK_GRID))
    assert 3 <= prediction.snr < most
    assert prediction.min_spins < 0.9 * min(rival.figures.min_spins for rival in found.baselines.values())


@pytest.mark.long
def test_a_design_for_a_strongly_coupled_sample_compensates_its_back_action():
    rig = preset("paper-strong-coupling").merged({"awg": {"max_volts": 0.15}})
    found = design_pulses(rig, EchoGoal(repetition_rate_hz=1000, starts=4), TEK_GRID)
    without = found.sequence.model_copy(update={"compensate_back_action": False})
    assert found.sequence.compensate_back_action
    assert found.figures.peak_volts <= 0.15
    assert found.figures.snr > max(
        found.baselines["bump"].figures.snr, 1.5 * predict(compile_shot(rig, without, TEK_GRID)).snr
    )


@pytest.mark.parametrize(
    ("changes", "goal", "field", "words"),
    [
        ({}, EchoGoal(max_duration_s=2e-6), "max_duration_s", "at least 2.79.*max_volts = 0.9"),
        ({"resonator": {"max_photons": 2000}}, EchoGoal(max_duration_s=1e-5), "max_duration_s", "or max_photons = "),
        ({}, EchoGoal(bandwidth_hz=1e5, max_duration_s=1e-5), "bandwidth_hz", "at least 420 kHz"),
        ({}, EchoGoal(min_snr=50), "min_snr", "perfect rotations"),
        ({}, EchoGoal(tau_s=2e-6), "tau_s", "lengthen"),
        ({}, EchoGoal(objective="train", relaxation=False), "train_s", "how long"),
        ({}, RotationGoal(offset_range_hz=1e8), "offset_range_hz", "too wide"),
        ({"spins": {"polarization": 0}}, EchoGoal(), "rig.spins.polarization", "no echo"),
    ],
)
def test_what_no_pulse_could_do_is_refused_before_any_search(changes, goal, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        design_pulses(PAPER.merged(changes), goal, TEK_GRID, watch=pytest.fail)
    assert refusal.value.field == field


@pytest.mark.long
def test_the_shortest_duration_in_a_refusal_is_tight():
    with pytest.raises(InputError) as refusal:
        design_pulses(PAPER, EchoGoal(max_duration_s=2e-6), TEK_GRID)
    goal = {"family": "drive", "offset_range_hz": 0, "coupling_spread": 0, "min_fidelity": 0.9999, "starts": 4}
    found = design_pulses(
        PAPER, RotationGoal(max_duration_s=1.08 * refusal.value.shortest_duration_s, **goal), TEK_GRID
    )
    assert found.figures.end_photons < 1


@pytest.mark.long
@pytest.mark.usefixtures("hasty")
def test_a_search_that_falls_short_names_a_limit_that_would_do():
    goal = {"min_snr": 6.45, "initial_state": "saturated", **QUICK}
    with pytest.raises(DesignFailed, match=r"min_snr is 6\.45") as failure:
        design_pulses(PAPER, EchoGoal(max_duration_s=4.5e-6, **goal), TEK_GRID)
    assert failure.value.best.figures.snr < 6.45
    assert failure.value.field == "max_duration_s"
    assert design_pulses(PAPER, EchoGoal(max_duration_s=failure.value.limit, **goal), TEK_GRID).figures.snr >= 6.45


def test_stopping_keeps_the_best_so_far_within_the_limits():
    seen = []
    rig = PAPER.merged({"resonator": {"max_photons": 63000}})
    found = design_pulses(
        rig, EchoGoal(starts=2), TEK_GRID, watch=lambda progress: seen.append(progress) or progress.iteration >= 100
    )
    assert found.stopped == "cancelled"
    assert found.iterations < 1500
    assert seen[0].best_value is None
    assert seen[-1].best_value > 0.8
    assert predict(compile_shot(rig, found.sequence, TEK_GRID)).snr == found.figures.snr > 5


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    ("line", "goal"),
    [
        long({"max_pulse_s": 12e-6, "min_off_s": 40e-6}, {}),
        long({"max_pulse_s": 12e-6}, {"tau_s": 14e-6}),
        ({"max_pulse_s": 8e-6}, {"objective": "train", "train_s": 2e-4}),
    ],
    ids=["a long rest", "a given delay", "a train"],
)
@pytest.mark.long
def test_a_design_leaves_the_gaps_that_the_amplifier_needs(line, goal):
    rig = ONE_COUPLING.merged({"line": line, "awg": {"gate_lead_s": 1e-7}})
    found = design_pulses(rig, EchoGoal(starts=1, **goal), TEK_GRID)
    gate = runs(compile_shot(rig, found.sequence, TEK_GRID).program.markers() & 1 > 0) / TEK_GRID.sample_rate_hz
    opened, closed = np.diff(gate.ravel())[::2], np.diff(gate.ravel())[1::2]
    assert len(opened) >= (15 if "train_s" in goal else 2)
    assert opened.max() <= line["max_pulse_s"]
    assert (closed >= line.get("min_off_s", opened[:-1])).all()


def test_a_train_lasts_twice_the_t2_of_trains():
    rig = ONE_COUPLING.merged({"spins": {"t2_s": 1e-4, "t2_train_s": 4e-4}})
    train = pursuit_of(rig, EchoGoal(objective="train"), TEK_GRID).baseline("bump", lambda _: None).sequence
    assert 2 * train.tau_s * train.echoes == pytest.approx(8e-4, rel=0.02)


def test_a_two_port_resonator_gets_the_same_field_from_more_volts():
    """A quarter of the input coupling halves the drive per volt, and leaves the measured port as it was."""
    one_port = ONE_COUPLING.merged({"resonator": {"coupling_fraction": 0.8}, "awg": {"max_volts": 0.25}})
    one_port = one_port.merged({"line": {"power_dbm": -50, "power_at_volts": 0.5}})
    two_ports = one_port.merged({"resonator": {"input_fraction": 0.2}, "awg": {"max_volts": 0.5}})
    goal, found = EchoGoal(robust={"kappa_fraction": 0.05}), []
    for rig in (one_port, two_ports):
        pursuit = pursuit_of(rig, goal, AwgGrid(sample_rate_hz=2.5e8))
        (start,) = pursuit.random_starts(1, np.random.default_rng(0))
        excite = pursuit.pulses(start)[0]
        found.append((start.problem(start.x)[2], np.array(excite.q_volts)))
    assert found[1][0] == pytest.approx(found[0][0], rel=1e-6)
    assert found[1][1] == pytest.approx(2 * found[0][1], rel=1e-5, abs=1e-7)


def test_a_train_can_be_abandoned_before_its_search_begins():
    seen = []

    def watch(progress):
        seen.append(progress.iteration)
        if len(seen) == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        design_pulses(ONE_COUPLING, EchoGoal(objective="train"), TEK_GRID, watch=watch)
    assert not any(seen)


def test_a_train_that_cannot_fit_the_memory_is_refused_before_any_work():
    def budget(size_bytes, field, advice):
        if size_bytes > 5e8:
            raise InputError(field, advice)
        return nullcontext()

    goal = EchoGoal(objective="train", train_s=1, dead_time_s=0.1, repetition_rate_hz=0.1)
    with within(budget), pytest.raises(InputError, match="dead_time_s: shorten"):
        design_pulses(PAPER, goal, TEK_GRID, watch=pytest.fail)


def test_a_large_problem_announces_its_memory_before_it_takes_it():
    announced = []

    @contextmanager
    def budget(size_bytes, field, advice):
        announced.append(size_bytes)
        yield

    pursuit = pursuit_of(PAPER, EchoGoal(objective="train", robust={"kappa_fraction": 0.1}), TEK_GRID)
    problem = pursuit.problem(Timing(excite_s=4e-6, refocus_s=4e-6, window_s=4e-6, dead_s=2e-4), ROUGH)
    x = np.full(sum(channel.family.size for channel in problem.channels), 0.1)
    problem(x)
    tracemalloc.start()
    with within(budget):
        problem(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sum(announced) < 3 * peak
