"""Work on several cores gives what one core gives, whoever calls and however many there are."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial

import numpy as np
import pytest

from pulses import InputError, predict
from pulses.kernels import cores, side_by_side
from pulses.memory import within
from pulses.solver.stepping import pattern
from pulses.solver.stepping.planning import size
from tests.cases import HAHN, SATURATED, TRAIN, make_shot
from tests.pulses.solver.test_bounds import Ledger

NARROW = {"spins": {"offsets": {"width_hz": 1e6}}}
SHOTS = {
    "a steady train": {**TRAIN, "echoes": 8},
    "a steady cycle": {**HAHN, "phase_cycle": "four-step"},
    "a saturated cycle": {**HAHN, **SATURATED, "phase_cycle": "four-step"},
}


@pytest.fixture
def with_cores(monkeypatch):
    """Sets their number, and shares out even the smallest work."""
    monkeypatch.setattr(cores, "_WORTH_SHARING_S", 1e-9)
    monkeypatch.setattr(pattern, "_POINTS_TOGETHER", 1)
    return lambda count: [monkeypatch.setattr(module, "CORES", count) for module in (cores, size, pattern)]


def field(shot, **options):
    return predict(shot, method="stepping", **options).trace.field


def test_tasks_run_at_the_same_time_and_see_the_callers_context(with_cores):
    with_cores(3)
    meeting, owner = threading.Barrier(3, timeout=30), ContextVar("owner")
    owner.set("caller")

    def task(number):
        meeting.wait()
        return number, owner.get()

    assert side_by_side([partial(task, k) for k in range(6)]) == [(k, "caller") for k in range(6)]


def test_tasks_may_have_tasks_of_their_own(with_cores):
    with_cores(2)
    found = side_by_side([partial(side_by_side, [partial(pow, j, k) for k in range(4)]) for j in range(5)])
    assert found == [[j**k for k in range(4)] for j in range(5)]


@pytest.mark.parametrize("in_helper", [False, True])
def test_an_error_in_any_thread_reaches_the_caller_once_no_task_is_running(with_cores, in_helper):
    with_cores(7 + in_helper)  # so that no other test has had these helpers
    meeting, caller, ended = threading.Barrier(2, timeout=30), threading.get_ident(), []

    def task():
        meeting.wait()
        if (threading.get_ident() != caller) == in_helper:
            raise KeyError
        threading.Event().wait(0.05)
        ended.append(True)

    with pytest.raises(KeyError):
        side_by_side([task, task], at_once=2)
    assert ended


@pytest.mark.parametrize("name", SHOTS)
def test_a_prediction_is_the_same_to_the_bit_on_any_number_of_cores_and_beside_others(with_cores, name):
    shot, shares = make_shot(SHOTS[name], NARROW), []
    with_cores(1)
    alone = field(shot)
    with_cores(5)
    np.testing.assert_array_equal(field(shot, progress=shares.append), alone)
    assert np.all(np.diff(shares) > -1e-12)
    assert 0 <= shares[0] < shares[-1] <= 1
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(field, [shot] * 3):
            np.testing.assert_array_equal(found, alone)


def test_a_cycle_is_solved_where_the_memory_does_for_only_one_shot_at_a_time(with_cores):
    shot, ledger = make_shot(SHOTS["a saturated cycle"]), Ledger()
    with_cores(1)
    with within(ledger):
        alone = field(shot)
    with_cores(4)
    with within(Ledger(ledger.peak, lambda message: InputError("sequence", message))):
        np.testing.assert_array_equal(field(shot), alone)
