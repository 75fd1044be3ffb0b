"""The memory budget, and jobs within it."""

import json
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given, settings, strategies as st

from pulses import InputError
from pulses.memory import reserved
from service.operations import machine
from service.operations.budget import Budget, checkpoint, hold
from service.operations.jobs import JobProgress, Jobs
from service.refusals import Overloaded
from service.store import Database
from tests.service.support import until

MB = 1_000_000


def need(megabytes):
    return reserved(megabytes * MB, "sequence.tau_s", "shorten the delays")


def request(budget, patience_s=0):
    return budget.task(lambda: None, patience_s)


def ended(jobs, job):
    until(lambda: json.loads(jobs.body(job.id))["state"] not in ("queued", "running"))
    return json.loads(jobs.body(job.id))["state"]


@pytest.fixture
def budget():
    return Budget(100 * MB)


@pytest.fixture
def jobs(tmp_path, budget):
    jobs = Jobs(Database(tmp_path), budget)
    yield jobs
    jobs.close()


def test_what_can_never_fit_is_refused_with_the_field_the_sizes_and_the_way_out(budget):
    with request(budget, patience_s=None), need(60), pytest.raises(InputError) as refusal, need(50):
        pass
    assert (refusal.value.field, refusal.value.value, refusal.value.limit) == ("sequence.tau_s", 110 * MB, 100 * MB)
    assert all(words in refusal.value.message for words in ("110 MB", "100 MB", "shorten the delays", "--memory-gb"))
    assert budget.held_bytes == 0


def test_memory_that_another_holds_is_refused_or_waited_for_but_small_needs_pass(budget):
    def other(megabytes, patience_s):
        with request(budget, patience_s), need(megabytes):
            return budget.held_bytes

    with ThreadPoolExecutor(1) as pool:
        with request(budget):
            hold(99 * MB, "body", "send less")
            with pytest.raises(Overloaded, match="other work holds 99 MB"):
                pool.submit(other, 20, 0.01).result()
            assert pool.submit(other, 3, 0).result() == 102 * MB
            waiting = pool.submit(other, 20, 60)
        assert waiting.result() == 20 * MB


def test_two_jobs_that_wait_for_each_others_memory_both_finish(budget, jobs):
    both_hold, runs = threading.Barrier(2), []

    def work(_):
        with need(40):
            runs.append(None)
            if len(runs) <= 2:
                both_hold.wait(60)
            with need(40):
                assert budget.held_bytes == 80 * MB
                return JobProgress()

    assert [ended(jobs, job) for job in [jobs.submit("test", lambda: None, work) for _ in range(2)]] == ["done"] * 2
    assert len(runs) == 3


@settings(max_examples=10)
@given(st.lists(st.lists(st.integers(5, 33), min_size=1, max_size=3), min_size=2, max_size=5))
def test_jobs_of_any_nested_needs_all_finish_within_the_budget(tmp_path_factory, needs):
    budget = Budget(100 * MB)
    jobs = Jobs(Database(tmp_path_factory.mktemp("jobs")), budget)

    def work(sizes):
        with need(sizes[0]):
            time.sleep(0.002)
            assert budget.held_bytes <= 100 * MB
            return work(sizes[1:]) if sizes[1:] else JobProgress()

    queued = [jobs.submit("test", lambda: None, lambda _, sizes=sizes: work(sizes)) for sizes in needs]
    assert {ended(jobs, job) for job in queued} == {"done"}
    jobs.close()


def test_a_job_queues_while_memory_is_taken_and_can_be_cancelled_while_it_waits(budget, jobs):
    def work(_=None):
        with need(50):
            return JobProgress()

    with request(budget), need(90):
        first, second = (jobs.submit("test", work, work) for _ in range(2))
        until(lambda: json.loads(jobs.body(first.id))["state"] == "running")
        jobs.cancel(first.id)
        assert ended(jobs, first) == "cancelled"
    assert ended(jobs, second) == "done"


@pytest.mark.parametrize("limit", [0, -1, float("nan"), 10**18])
def test_a_budget_that_the_pc_does_not_have_is_refused(limit):
    with pytest.raises(InputError, match="at most"):
        Budget(limit)


@pytest.mark.parametrize(
    ("groups", "files", "limits"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "2000", "a/b/memory.high": "1500"}, [1500, 2000]),
        ("5:cpu:/x\n4:memory:/docker/x", {"memory/memory.limit_in_bytes": "3000\n"}, [3000]),
        ("0::/", {}, []),
    ],
)
def test_the_limits_of_control_groups_are_found(tmp_path, groups, files, limits):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(machine.cgroup_limits(tmp_path)) == limits


def test_the_usual_budget_fits_the_tightest_limit(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8000 * MB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=500 * MB, vms=500 * MB))
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [])
    if sys.platform != "win32":
        monkeypatch.setattr("resource.getrlimit", lambda _: (1500 * MB, -1))
        assert machine.usual_budget_bytes() == 800 * MB
    monkeypatch.setattr(machine, "_address_limits", lambda: [])
    assert machine.usual_budget_bytes() == 4000 * MB
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [2000 * MB])
    assert machine.usual_budget_bytes() == 1200 * MB


def test_work_pauses_at_its_next_checkpoint_until_a_stop_is_done(monkeypatch):
    monkeypatch.setattr("service.operations.budget._GIVE_WAY_S", 60)
    budget, stop = Budget(), Future()
    with budget.task(lambda: None, None), ThreadPoolExecutor(1) as pool:
        budget.make_way_for(stop)
        work = pool.submit(checkpoint(), 0.5)
        assert not wait([work], 0.1).done
        stop.set_result(None)
        work.result(30)


def test_a_stop_that_hangs_does_not_pause_work_for_ever():
    budget = Budget()
    with budget.task(lambda: None, None), ThreadPoolExecutor(1) as pool:
        budget.make_way_for(Future())
        assert wait([pool.submit(checkpoint(), 0.5)], 30).done
