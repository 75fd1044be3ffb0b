"""Designs and their baselines wait for the receiver after a pulse, and for the gate's lead only before one."""

from dataclasses import replace

import pytest

from pulses import EchoGoal, Hahn, InputError, compile_shot, design_pulses, predict, preset
from pulses.design import pursuit_of
from service import awg_grid
from tests.pulses.chain.test_receiver import MARKER, about_windows, gaps_s, with_dead_time

SHORT_T2 = preset("x-band").merged({"spins": {"t2_s": 400e-9}})
GRID = awg_grid(SHORT_T2)
QUICK = {"repetition_rate_hz": 1000.0, "starts": 1, "max_duration_s": 60e-9}


def timing_for(rig, **goal):
    """On an AWG whose samples are not rounded, and so leave no ring-down to wait for."""
    return pursuit_of(rig, EchoGoal(**QUICK, **goal), replace(GRID, max_code=None))._raced


def test_a_pair_is_timed_alike_whatever_the_gates_lead():
    assert timing_for(SHORT_T2) == timing_for(SHORT_T2.merged({"awg": {"gate_lead_s": 0}}))
    for timing in timing_for(SHORT_T2):
        assert 20e-9 < timing.tau_s - (timing.duration_s + timing.window_s) / 2 < 35e-9


@pytest.mark.parametrize("goal", [{}, {"window_s": 30e-9}, {"tau_s": 150e-9}, {"tau_s": 140e-9, "window_s": 40e-9}])
def test_every_timing_of_a_pair_waits_out_the_dead_time(goal):
    for timing in timing_for(with_dead_time(100e-9, SHORT_T2), **goal):
        assert timing.tau_s - (timing.duration_s + timing.window_s) / 2 > 100e-9
        assert timing.window_s > 10e-9


def test_a_delay_within_the_dead_time_is_refused():
    with pytest.raises(InputError, match="tau_s: the window, the gate and the dead time leave"):
        timing_for(with_dead_time(100e-9, SHORT_T2), tau_s=100e-9)


@pytest.mark.long
def test_a_long_dead_time_costs_a_designed_train_no_more_than_its_decay():
    goal = EchoGoal(objective="train", max_echoes=4, starts=3, initial_state="saturated", compensate_back_action=False)
    paper = preset("paper")
    plain, blind = (design_pulses(rig, goal, awg_grid(rig)) for rig in (paper, with_dead_time(10e-6, paper)))
    assert blind.figures.snr > 0.93 * plain.figures.snr  # 50 µs more to the mean echo is 3 % of T2


@pytest.mark.long
def test_a_design_for_a_short_t2_beats_the_ordinary_echo_at_a_short_delay():
    found = design_pulses(SHORT_T2, EchoGoal(**QUICK | {"starts": 3}), GRID)
    ordinary = predict(compile_shot(SHORT_T2, Hahn(tau_s=140e-9, repetition_rate_hz=1000), GRID))
    assert found.figures.snr > found.baselines["bump"].figures.snr > ordinary.snr
    assert not about_windows(found)


@pytest.mark.long
@pytest.mark.parametrize("goal", [{}, {"tau_s": 360e-9}, {"objective": "train", "max_echoes": 4}])
def test_a_design_and_its_baselines_are_seen_whole(goal):
    rig = with_dead_time(300e-9, **MARKER)
    found = design_pulses(rig, EchoGoal(**QUICK, **goal), GRID)
    assert set(found.baselines) == {"square", "bump"}
    for judged in (found, *found.baselines.values()):
        after_s, before_s = gaps_s(compile_shot(rig, judged.sequence, GRID))
        assert after_s >= 300e-9
        assert before_s >= 250e-9
        assert not about_windows(judged)
