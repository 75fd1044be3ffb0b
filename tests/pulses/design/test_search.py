"""The race, its cores, and the budget. Clocks are counted, so no test depends on the machine's speed."""

import threading
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest

from pulses import DesignFailed, EchoGoal, RotationGoal, compile_shot, design_pulses, predict, preset
from pulses.design import pursuit_of
from pulses.design.optimiser import budget, search
from pulses.design.optimiser.descent import Path
from pulses.design.optimiser.problem import Problem
from pulses.memory import within
from service import awg_grid
from tests.cases import TEK_GRID
from tests.effort import long

PAPER = preset("paper")
ONE_COUPLING = PAPER.merged({"spins": {"coupling_spread": 0}})
SATURATED = {"initial_state": "saturated"}


@pytest.fixture
def clock(monkeypatch):
    """One second passes at each look."""
    seconds = count()
    monkeypatch.setattr(budget, "monotonic", seconds.__next__)
    return seconds


def starts_of(goal, number):
    return pursuit_of(PAPER, goal, TEK_GRID).random_starts(number, np.random.default_rng(0))


def test_a_descent_in_pieces_is_the_same_descent_and_ends_where_the_gradient_vanishes():
    (start,) = starts_of(RotationGoal(family="drive", bandwidth_hz=6e5, max_duration_s=1e-5), 1)
    whole, pieces = start.problem.descend(Path.of(start.x), 30), Path.of(start.x)
    for iterations in (1, 9, 20):
        pieces = start.problem.descend(pieces, iterations)
    assert (whole.point.x == pieces.point.x).all()
    last = start.problem.descend(whole, 5000)
    assert last.ended
    assert np.linalg.norm(last.point.gradient) < 1e-5 * np.linalg.norm(start.problem(start.x)[1])


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    "goal", [EchoGoal(), RotationGoal(), long(EchoGoal(objective="train"))], ids=["pair", "rotation", "train"]
)
def test_the_winner_depends_on_neither_the_cores_nor_the_pieces(goal, monkeypatch):
    starts, winners = starts_of(goal, 5), []
    for cores, piece_ns in ((1, 1e9), (2, 3e6), (5, 1e6)):
        monkeypatch.setattr(search, "CORES", cores)
        monkeypatch.setattr(search, "_PIECE_NS", piece_ns)
        race = search.Search(budget.Budget(600))
        winners.append((race.race(starts)[0].x.tobytes(), race.budget.iterations))
    assert len(set(winners)) == 1


@pytest.mark.usefixtures("hasty")
def test_no_start_runs_while_the_watcher_does(monkeypatch):
    """That is how the service pauses a design for a stop."""
    descend, running, seen = Problem.descend, set(), []

    def noted(*arguments):
        running.add(threading.get_ident())
        path = descend(*arguments)
        running.remove(threading.get_ident())
        return path

    monkeypatch.setattr(Problem, "descend", noted)
    search.Search(budget.Budget(600, lambda _: seen.append(len(running)))).race(starts_of(RotationGoal(), 6))
    assert len(seen) > 3
    assert not any(seen)


@pytest.mark.usefixtures("hasty")
def test_a_race_announces_the_curvature_that_it_keeps():
    announced, starts = [], starts_of(EchoGoal(**SATURATED), 12)

    @contextmanager
    def memory(size_bytes, field, advice):
        announced.append(size_bytes)
        yield

    with within(memory):
        kept = search.Search(budget.Budget(600)).improve(starts, 12)
    assert announced[0] > sum(one.path.inverse.nbytes for one in kept) > 1e7


@pytest.mark.parametrize("goal", [EchoGoal(**SATURATED), RotationGoal(min_fidelity=0)], ids=["pair", "rotation"])
@pytest.mark.parametrize("budget_s", [150, long(200), long(250), long(400)])
def test_a_design_ends_within_its_budget_and_says_that_it_was_cut_short(goal, budget_s, clock):
    found = design_pulses(PAPER, goal.model_copy(update={"time_budget_s": budget_s}), TEK_GRID)
    assert next(clock) <= 1.2 * budget_s
    assert found.stopped == "out_of_time"
    assert any("time budget" in warning for warning in found.warnings)
    merit = pursuit_of(PAPER, goal, TEK_GRID).merit
    assert all(merit(found.figures) >= merit(rival.figures) for rival in found.baselines.values())


@pytest.mark.usefixtures("clock")
def test_a_budget_that_is_too_short_to_judge_anything_is_called_so():
    with pytest.raises(DesignFailed, match="too short to judge any pulse") as failure:
        design_pulses(PAPER, EchoGoal(time_budget_s=3), TEK_GRID)
    assert (failure.value.field, failure.value.best) == ("time_budget_s", None)


def test_one_step_that_would_outlast_the_budget_is_not_begun():
    with pytest.raises(budget.Overdue):
        budget.Budget(100).expect(200)


@pytest.mark.usefixtures("clock")
def test_a_cancelled_design_does_not_wait_for_slow_baselines():
    found = design_pulses(ONE_COUPLING, EchoGoal(starts=1, time_budget_s=9999), TEK_GRID, watch=lambda _: True)
    assert (found.stopped, found.baselines) == ("cancelled", {})
    assert "cancelled before it was compared with bump or square" in " ".join(found.warnings)
    assert predict(compile_shot(ONE_COUPLING, found.sequence, TEK_GRID)).snr == found.figures.snr


def test_ordinary_pulses_are_the_design_where_the_search_finds_nothing_better(monkeypatch):
    monkeypatch.setattr(search.Search, "improve", lambda _, candidates, *__, **___: candidates[-1:])
    found = design_pulses(ONE_COUPLING, EchoGoal(starts=2, **SATURATED), TEK_GRID)
    assert found.sequence == found.baselines["bump"].sequence
    assert "nothing better than ordinary bump pulses" in " ".join(found.warnings)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_every_seed_finds_the_best_pair(seed):
    figures = design_pulses(PAPER, EchoGoal(seed=seed, relaxation=False, **SATURATED), TEK_GRID).figures
    assert figures.snr > 0.991 * figures.ideal_snr


@pytest.mark.long
def test_more_drive_gives_a_better_train_and_not_one_that_serves_only_the_models_couplings():
    goal, snrs = EchoGoal(objective="train", max_echoes=12, max_duration_s=1e-5, starts=2, **SATURATED), []
    for gain in (1, 30):
        rig = PAPER.merged({"line": {"drive_per_volt": gain * PAPER.drive_per_volt}, "awg": {"model": "ideal"}})
        found = design_pulses(rig, goal, awg_grid(rig))
        assert found.figures.snr > 1.05 * found.baselines["bump"].figures.snr
        snrs.append(found.figures.snr)
    assert snrs[1] > 1.1 * snrs[0]
