"""The client's side of a tune-up, with a planner that asks for two echoes and does as each test says."""

import pickle
import tomllib

import numpy as np
import pytest

from echodrive_client import PlaybackInterrupted, Record, ServiceError, ServiceWarning, TuneupFailed
from pulses.tuneup import BadRecord, Failure
from tests.client.support import connect, emulator_of
from tests.service.routes.test_tuneups import FOUND, planner  # noqa: F401 (a fixture)
from tests.service.support import post

pytestmark = pytest.mark.filterwarnings("ignore::echodrive_client.ServiceWarning")


class Bench:
    """A client with a digitiser that notes its steps, and does `also(step)` while each plays."""

    def __init__(self, service, plan):
        self.service, self.plan, self.steps, self.said, self.also = service, plan, [], [], lambda step: None
        self.client = connect(service, progress=self.said.append)

    def acquire(self, step):
        assert emulator_of(self.service).emitting
        assert self.client.awg().experiment_id == step.experiment.id
        self.steps.append(step)
        return self.also(step) or Record.sampled(np.random.default_rng().normal(size=8), 1e6, 0.0)

    def tune_up(self, **options):
        try:
            return self.client.tune_up(self.acquire, **options)
        finally:
            assert not emulator_of(self.service).emitting

    def reject(self, times):
        left = [BadRecord("it is clipped; lower the gain")] * times

        def then(progress):
            if self.steps and left:
                raise left.pop()

        self.plan.then = then

    @property
    def numbers(self):
        return [step.number for step in self.steps]


@pytest.fixture
def bench(service, planner):  # noqa: F811
    return Bench(service, planner)


def test_each_step_is_played_recorded_and_reported(bench, tmp_path):
    armed = []
    with pytest.warns(ServiceWarning, match="other settings"):
        found = bench.tune_up(arm=armed.append, spectrometer_time_s=12, record_fields={"if_hz": 5e6})
    assert (bench.numbers, bench.steps[0].averages, bench.steps[0].tuneup_id) == ([1, 2], 30, found.id)
    assert armed == bench.steps
    assert bench.steps[0].timing.tau_s == pytest.approx(50e-6)
    assert [(told.averages, told.if_hz) for told in bench.plan.told] == [(30, 5e6)] * 2
    assert [(one.message, one.fraction) for one in bench.said[1:3]] == [
        ("Step 1, echo, takes 3 s. To see.", 0),
        ("Step 1 found: Seen.", 0.5),
    ]
    assert bench.client.experiment(found.sequence, rig=found.rig_changes, predict=False).rig["spins"]["t2_s"] == 1e-3
    bench.client.save_tuned_rig(found, tmp_path / "rig.toml")
    saved = tomllib.loads((tmp_path / "rig.toml").read_text("utf-8"))
    assert saved["resonator"]["kappa_per_s"] == FOUND["resonator"]["kappa_per_s"]
    assert bench.tune_up(resume=found.id).raw == found.raw
    assert bench.numbers == [1, 2]
    bench.client.delete_tuneup(found)
    with pytest.raises(ServiceError, match="there is no tuneup"):
        bench.tune_up(resume=found.id)


def test_a_record_may_be_a_file(bench, tmp_path):
    def save(step):
        (tmp_path / "scope.csv").write_text(f"0,{step.number}\n1,0.5\n2,0.7\n")
        return tmp_path / "scope.csv"

    bench.also = save
    found = bench.tune_up(file_options={"axis_unit": "us"})
    report = bench.client.call("GET", f"/v1/tuneups/{found.id}/report")
    assert [bench.client.arrays(step["dataset_id"]).values[0] for step in report["steps"]] == [1, 2]


def test_a_rejected_record_is_taken_again_a_few_times_and_the_tune_up_can_be_resumed(bench):
    bench.reject(3)
    with pytest.raises(TuneupFailed, match=r"^it is clipped; lower the gain") as raised:
        bench.tune_up(tries=2)
    tuneup = pickle.loads(pickle.dumps(raised.value)).tuneup
    assert (tuneup.state, bench.numbers) == ("waiting", [1, 1])
    assert bench.steps[1].rejected == "it is clipped; lower the gain"
    assert tuneup.id in bench.said[-1].message
    assert bench.tune_up(resume=tuneup.id, tries=2).id == tuneup.id
    assert [(step.number, bool(step.rejected)) for step in bench.steps] == [(1, False), *[(1, True)] * 3, (2, False)]


def test_a_fault_of_the_service_costs_no_further_record(bench):
    bench.plan.then = lambda progress: bench.steps and 1 / 0
    with pytest.raises(TuneupFailed, match="ZeroDivisionError"):
        bench.tune_up()
    assert bench.numbers == [1]


def test_a_failure_is_raised_with_its_advice(bench):
    failure = Failure(reason="no_echo", message="There is no echo; check the field.")
    bench.plan.then = lambda progress: {"failure": failure}
    with pytest.raises(TuneupFailed, match="check the field") as raised:
        bench.tune_up()
    assert raised.value.tuneup.failure["reason"] == "no_echo"


def test_after_ctrl_c_it_goes_on_from_the_step_that_was_playing(bench):
    def press(step):
        if bench.numbers == [1, 2]:
            raise KeyboardInterrupt

    bench.also = press
    with pytest.raises(KeyboardInterrupt):
        bench.tune_up()
    bench.tune_up(resume=bench.steps[0].tuneup_id)
    assert bench.numbers == [1, 2, 2]


def test_a_stop_during_a_step_ends_it_and_the_record_is_not_used(bench):
    bench.also = lambda step: post(bench.service, "/v1/awg/stop", status=200) and None
    with pytest.raises(PlaybackInterrupted):
        bench.tune_up()
    assert (bench.numbers, bench.plan.told) == ([1], [])


def test_a_stop_between_two_steps_keeps_the_outputs_off(bench):
    bench.plan.then = lambda progress: bench.steps and post(bench.service, "/v1/awg/stop", status=200) and None
    with pytest.raises(PlaybackInterrupted, match="between two steps"):
        bench.tune_up()
    assert bench.numbers == [1]


def test_a_tune_up_that_another_cancels_plays_no_further(bench):
    bench.also = lambda step: bench.service.delete(f"/v1/tuneups/{step.tuneup_id}") and None
    with pytest.raises(TuneupFailed, match="was cancelled"):
        bench.tune_up()
    assert bench.numbers == [1]


def test_a_mistake_in_the_call_is_raised_and_not_tried_again(bench):
    with pytest.raises(ServiceError, match="if_mhz"):
        bench.tune_up(record_fields={"if_mhz": 5})
    assert bench.numbers == [1]
    with pytest.raises(TypeError, match="keeps its own goal"):
        bench.tune_up(resume="any", goal={})
    with pytest.raises(ValueError, match="at least 1"):
        bench.tune_up(tries=0)
