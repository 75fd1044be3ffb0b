"""What a pair loses against the ideal echo, and pairs on rigs that are not tuned or that ring for long."""

import pytest

from pulses import EchoGoal, design_pulses, preset
from pulses.design import pursuit_of
from pulses.design.judging.judge import judge_sequence
from pulses.design.optimiser.budget import Overdue
from service import awg_grid
from tests.benchmarks.echoes import EASED, as_in_the_paper, losses_of
from tests.effort import long


def designed(name, changes, **goal):
    rig = preset(name).merged(changes)
    return design_pulses(rig, EchoGoal(**goal), awg_grid(rig))


def lost(found):
    return 1 - found.figures.snr / found.figures.ideal_snr


def test_the_losses_of_a_pair_add_up_and_most_are_in_the_wings():
    found = as_in_the_paper(10e-6)
    losses = losses_of(found.sequence)
    assert sum(losses.values()) == pytest.approx(lost(found), abs=3e-5)
    assert losses["incomplete turns in the wings"] > 0.5 * lost(found)
    assert abs(losses["rounded samples"]) + abs(losses["window"]) < 3e-5


@pytest.mark.long
def test_the_drive_and_the_couplings_limit_a_pair_and_not_the_search():
    """Other starts end at the same loss, while easing either limit takes most of it away."""
    usual = lost(as_in_the_paper(10e-6))
    assert lost(as_in_the_paper(10e-6, starts=40, seed=1)) == pytest.approx(usual, abs=2e-4)
    assert lost(as_in_the_paper(10e-6, EASED["four times the drive"])) < 0.0015
    assert lost(as_in_the_paper(40e-6)) < 0.003
    assert lost(as_in_the_paper(40e-6, EASED["one coupling"])) < 0.001


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("dielectric", {"spins": {"offsets": {"center_hz": 2e6}}}),
        long("dielectric", {"resonator": {"detuning_hz": 2.8e6}}),
        long("paper", {"resonator": {"detuning_hz": -312e3}}),
    ],
)
def test_spins_that_are_off_the_carrier_are_refocused_as_well(name, changes):
    found = designed(name, changes, initial_state="saturated", relaxation=False)
    assert lost(found) < 0.02
    assert 0.75 < found.baselines["bump"].figures.snr / found.figures.snr < 0.99


@pytest.mark.long
def test_a_train_off_the_carrier_loses_only_its_second_quadrature():
    spins, goal = {"t2_s": 1e-4, "coupling_spread": 0}, {"objective": "train", "initial_state": "saturated"}
    tuned, detuned = (
        designed("paper", {"spins": spins, "resonator": {"detuning_hz": hz}}, **goal) for hz in (0, 312e3)
    )
    assert detuned.figures.snr > 0.9 * tuned.figures.snr / 2**0.5
    assert detuned.baselines["bump"].figures.snr > 0.93 * tuned.baselines["bump"].figures.snr / 2**0.5


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    ("name", "t2_s", "goal"),
    [
        ("x-band", 4e-7, {}),
        long("x-band", 4e-7, {"tau_s": 1.7e-7}),
        long("dielectric", 2e-5, {}),
        long("dielectric", 2e-5, {"objective": "train"}),
    ],
)
def test_no_window_holds_ring_down_even_where_waiting_costs_echo(name, t2_s, goal):
    found = designed(name, {"spins": {"t2_s": t2_s}}, starts=2, **goal)
    for judged in (found, found.baselines["bump"], found.baselines["square"]):
        assert not any("Ring-down" in warning for warning in judged.warnings)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes", "goal", "looser"),
    [
        ("paper", {}, {}, {"max_duration_s": 1e-2}),
        ("x-band", {}, {}, {"max_duration_s": 1e-5}),
        ("paper", {}, {"objective": "sensitivity", "max_echoes": 1, "starts": 2}, {"max_echoes": 2}),
    ],
)
def test_a_looser_limit_gives_no_worse_pair(name, changes, goal, looser):
    tight, loose = (designed(name, changes, **fields).figures for fields in (goal, goal | looser))
    assert loose.snr_per_root_s > 0.98 * tight.snr_per_root_s


def test_a_train_that_there_is_no_time_to_judge_is_cut_short_and_says_so(monkeypatch):
    def hurried(hardware, sequence, *more):
        if sequence.echoes > 30:
            raise Overdue
        return judge_sequence(hardware, sequence, *more)

    monkeypatch.setattr("pulses.design.goals.pair.judge_sequence", hurried)
    rig = preset("paper").merged(EASED["one coupling"])
    found = pursuit_of(rig, EchoGoal(objective="train"), awg_grid(rig)).baseline("bump", lambda _: None)
    assert found.sequence.echoes == 30
    assert "cut to 30" in found.warnings[0]
