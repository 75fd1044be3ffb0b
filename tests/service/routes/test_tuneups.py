"""The states of a tune-up, with a planner that does as each test says."""

import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from pulses import preset
from pulses.memory import reserved
from pulses.tuneup import Ask, BadRecord, Failure, Inseparable, Plot, Report, Result, TuneUp
from service import load_rig
from service.cli.check import run_check
from service.refusals import DiskFull
from service.rig.sources import true_rig
from tests.cases import HAHN
from tests.service.support import experiment, post, running, settled, until

FOUND = {"resonator": {"kappa_per_s": 1.1e6}, "spins": {"t2_s": 1e-3}}
_LEVELS = count(1)


class Planner:
    """It asks for two experiments. `then` is called in each step, and may raise or return another ending."""

    def __init__(self):
        self.then, self.told, self.sequence = lambda progress: None, [], HAHN
        self.holding, self.free = threading.Event(), threading.Event()

    def ask(self, changes):
        request = {"rig": changes, "sequence": self.sequence}
        return Ask(name="echo", request=request, averages=30, why="To see.", spectrometer_time_s=3.0)

    def begin(self, rig, grid, goal, spectrometer_time_s, limits, progress):
        self.then(progress)
        return TuneUp(next=self.ask({}), spectrometer_time_s=spectrometer_time_s, memory={})

    def advance(self, state, records, acquisition, progress):
        ending = self.then(progress)
        self.told.append(acquisition)
        plot = Plot(x_label="x", y_label="y", x=[0], measured=[records[0].values[0].real], fitted=[0])
        steps = (
            *state.steps,
            Report(**state.next.model_dump(include=set(Report.model_fields)), summary="Seen.", plot=plot),
        )
        result = Result(
            rig_changes=FOUND,
            values={"resonator.kappa_per_s": 1.1e6, "spins.t2_s": 1e-3},
            goal={},
            errors={"resonator.kappa_per_s": 2500.0, "spins.t2_s": 3e-5},
            sequence=HAHN,
            inseparable=[Inseparable(fields=["spins.count", "receiver.gain"], why="Only their product counts.")],
            predicted_snr=5,
            measured_snr=5,
            measured_snr_error=0.1,
        )
        ending = ending or ({"next": self.ask(FOUND)} if len(steps) < 2 else {"result": result})
        come = {"steps": steps, "spent_s": 3.0 * len(steps), "fraction": len(steps) / 2}
        return state.model_copy(update={"next": None, **come, **ending})

    def hold(self, progress):
        self.holding.set()
        while not self.free.wait(0.005):
            progress(0.5)


@pytest.fixture(autouse=True)
def planner(monkeypatch):
    planner = Planner()
    for name in ("begin", "advance"):
        monkeypatch.setattr(f"service.operations.tuneup.steps.{name}", getattr(planner, name))
    yield planner
    planner.free.set()


def started(client, **request):
    return settled(client, post(client, "/v1/tuneups", request, 202)["id"])


def dataset(client, level=None, **more):
    record = {"time_s": [0, 1e-6, 2e-6], "i": [level or next(_LEVELS), 0, 0], "q": [0, 0, 0], **more}
    return post(client, "/v1/datasets", record)["id"]


def tell(client, tuneup, status=202, **record):
    record = record if "dataset_id" in record else record | {"dataset_id": dataset(client)}
    return post(client, f"/v1/tuneups/{tuneup['id']}/records", record, status)


def told(client, tuneup, **record):
    return settled(client, tell(client, tuneup, **record)["id"])


def report(client, tuneup):
    return client.get(f"/v1/tuneups/{tuneup['id']}/report").json()["steps"]


def test_it_asks_is_told_and_ends_without_touching_the_awg_or_the_servers_rig(serve, shared, tmp_path):
    client = serve({"simulator": {"line": {"drive_per_volt": 1e9}, "receiver": {"gain": 2.0}}})
    rig, log = client.get("/v1/rig").json(), client.get("/v1/awg/log").json()
    second = told(client, started(client, rig={"spins": {"t1_s": 2.0}}))
    asked = second["next"]
    assert (asked["number"], asked["request"]["rig"]["spins"]) == (2, {"t1_s": 2.0, "t2_s": 1e-3})
    elsewhere = post(shared, "/v1/experiments", asked["request"])["id"]
    own = client.get(f"/v1/experiments/{asked['experiment_id']}/waveform")
    assert own.content == shared.get(f"/v1/experiments/{elsewhere}/waveform").content
    assert client.get(f"/v1/tuneups/{second['id']}/rig").status_code == 409

    done = told(client, second, dataset_id=(last := dataset(client, 0.25)))
    result = done["result"]
    assert (done["state"], done["next"], done["progress"]["spectrometer_time_s"]) == ("done", None, 6)
    assert [result[name]["spins.t2_s"] for name in ("start_values", "values", "errors")] == [1.7e-3, 1e-3, 3e-5]
    assert [(step["dataset_id"], step["plot"]["measured"]) for step in report(client, done)][1:] == [(last, [0.25])]
    assert client.get("/v1/tuneups").json()["items"][0]["state"] == "done"
    assert client.delete(f"/v1/tuneups/{done['id']}").json() == done
    assert "is done" in tell(client, done, 409)["detail"]
    assert (client.get("/v1/rig").json(), client.get("/v1/awg/log").json()) == (rig, log)

    text = client.get(f"/v1/tuneups/{done['id']}/rig").text
    (tmp_path / "tuned.toml").write_text(text, "utf-8")
    tuned, used = load_rig(tmp_path / "tuned.toml"), experiment(client, result["sequence"], rig=result["rig_changes"])
    assert tuned.model_dump(mode="json") | {"simulator": {}} == used["rig"]
    assert (tuned.spins.t1_s, tuned.awg, true_rig(tuned)) == (2, client.bench.rig.awg, true_rig(client.bench.rig))
    assert [line.split("# ")[1] for line in text.splitlines() if "+-" in line] == ["+- 2.5e+03", "+- 3e-05"]
    assert "Only their product counts." in text
    assert run_check(tuned, print)
    assert tomllib.loads(text)["awg"] == preset("paper").awg.model_dump(exclude_unset=True)


def test_a_record_comes_with_the_options_of_a_comparison(shared, planner):
    told(shared, told(shared, started(shared)), dataset_id=dataset(shared, averages=7))
    told(shared, started(shared), dataset_id=dataset(shared, averages=7), averages=9, time_offset_s=1e-6, swap_iq=True)
    assert [(a.averages, a.time_offset_s, a.swap_iq) for a in planner.told] == [(30, 0, 0), (7, 0, 0), (9, 1e-6, 1)]


@pytest.mark.parametrize(("error", "status"), [(BadRecord("it is clipped"), 422), (KeyError(), 500)])
def test_after_a_bad_record_it_waits_for_the_same_experiment(shared, planner, error, status):
    def refuse(progress):
        raise error

    before, key = told(shared, started(shared)), dataset(shared)
    planner.then = refuse
    after = told(shared, before, dataset_id=key)
    assert (after | {"error": None}, after["error"]["status"]) == (before, status)
    planner.then = lambda progress: None
    after = told(shared, before, dataset_id=key)
    assert (after["state"], after["error"], len(report(shared, after))) == ("done", None, 2)


def test_what_is_no_record_of_the_next_experiment_is_refused_at_once(shared):
    first, key = started(shared), dataset(shared, 0.5)
    waiting = told(shared, first, dataset_id=key)
    sweep = post(shared, "/v1/datasets", files={"files": ("a.csv", "f (GHz),S21\n1,2\n2,3\n3,4\n")})["id"]
    for record, status, words in (
        ({"dataset_id": "none"}, 422, "no dataset"),
        ({"dataset_id": sweep}, 422, "runs in time"),
        ({"row": 3}, 422, "choose one"),
        ({"avrages": 3}, 422, "averages"),
        ({"dataset_id": key}, 409, "already taken for experiment 1"),
        ({"dataset_id": dataset(shared, 0.5)}, 409, "already taken for experiment 1"),
        ({"dataset_id": dataset(shared, experiment_id=first["next"]["experiment_id"])}, 422, "while experiment 1"),
        ({"experiment_id": first["next"]["experiment_id"]}, 409, "its experiment 2"),
    ):
        assert words in tell(shared, waiting, status, **record)["detail"]
    assert settled(shared, waiting["id"]) == waiting
    tell(shared, {"id": "none"}, 404)


def test_of_records_that_come_at_once_one_is_taken(shared, planner):
    tuneup, keys = started(shared), [dataset(shared) for _ in range(4)]
    planner.then, path = planner.hold, f"/v1/tuneups/{tuneup['id']}/records"
    with ThreadPoolExecutor(4) as pool:
        statuses = list(pool.map(lambda key: shared.post(path, json={"dataset_id": key}).status_code, keys))
    assert sorted(statuses) == [202, 409, 409, 409]
    until(lambda: shared.get(f"/v1/tuneups/{tuneup['id']}").json()["progress"]["step_fraction"] > 0)
    planner.free.set()
    assert [step["dataset_id"] for step in report(shared, settled(shared, tuneup["id"]))] == [keys[statuses.index(202)]]


def test_only_what_the_present_step_needs_cannot_be_deleted(shared, planner):
    tuneup, key = started(shared), dataset(shared)
    paths = f"/v1/experiments/{tuneup['next']['experiment_id']}", f"/v1/datasets/{key}"
    assert tuneup["id"] in shared.delete(paths[0]).json()["detail"]
    planner.then = planner.hold
    tell(shared, tuneup, dataset_id=key)
    assert [shared.delete(path).status_code for path in paths] == [409, 409]
    planner.free.set()
    settled(shared, tuneup["id"])
    assert [shared.delete(path).status_code for path in paths] == [204, 204]
    assert told(shared, tuneup)["state"] == "done"


def test_cancelling_ends_the_computation_and_keeps_the_report(client, planner):
    tuneup = told(client, started(client))
    planner.then = planner.hold
    tell(client, tuneup)
    assert planner.holding.wait(60)
    cancelled = client.delete(f"/v1/tuneups/{tuneup['id']}").json()
    client.bench.tuneups._workers.shutdown()  # the planner is still held, so only the cancelling lets this return
    assert (cancelled["state"], cancelled["next"], len(report(client, tuneup))) == ("cancelled", None, 1)
    assert settled(client, tuneup["id"]) == cancelled
    assert "was cancelled" in tell(client, tuneup, 409)["detail"]
    assert client.delete(f"/v1/experiments/{tuneup['next']['experiment_id']}").status_code == 204


def test_it_is_erased_only_on_request_and_once_it_has_ended_and_alone(shared):
    other, tuneup = started(shared), told(shared, started(shared))
    path = f"/v1/tuneups/{tuneup['id']}"
    assert "cancel it first" in shared.delete(f"{path}?erase=true").json()["detail"]
    steps = report(shared, told(shared, tuneup))
    assert shared.delete(path).json()["state"] == "done"
    assert [shared.delete(f"{path}?erase=true").status_code for _ in range(2)] == [204, 404]
    assert [shared.get(path + part).status_code for part in ("", "/report", "/rig")] == [404] * 3
    kept = [f"/v1/{kind}s/{step[f'{kind}_id']}" for step in steps for kind in ("experiment", "dataset")]
    assert [shared.get(one).status_code for one in kept] == [200] * 4
    assert shared.get("/v1/tuneups").json()["items"][0]["id"] == other["id"]
    assert shared.delete(f"/v1/tuneups/{other['id']}").json()["state"] == "cancelled"
    assert shared.delete(f"/v1/tuneups/{other['id']}?erase=true").status_code == 204


def test_a_failure_says_what_to_check_and_keeps_the_report(shared, planner):
    tuneup = started(shared)
    planner.then = lambda progress: {"failure": Failure(reason="no_echo", message="check the field")}
    failed = told(shared, tuneup)
    found = failed["state"], failed["failure"]["reason"], failed["error"]["detail"], len(report(shared, failed))
    assert found == ("failed", "no_echo", "check the field", 1)


def test_no_tuneup_lifts_a_limit_of_the_server(serve, planner):
    client = serve({"resonator": {"max_photons": 1e7}, "line": {"max_duty_cycle": 0.1, "min_off_s": 1e-6}})
    for table, name, value in (
        ("awg", "max_volts", 0.6),
        ("awg", "gate_lead_s", 1e-6),
        ("resonator", "max_photons", None),
        ("line", "max_duty_cycle", 0.2),
        ("line", "min_off_s", 0),
    ):
        assert post(client, "/v1/tuneups", {"rig": {table: {name: value}}}, 422)["field"] == f"rig.{table}.{name}"
    assert started(client, rig={"line": {"max_duty_cycle": 0.05}})["state"] == "waiting"
    pulse = {"shape": "drive", "duration_s": 9e-6, "i_volts": [0.4]}
    planner.sequence = {"kind": "hahn", "tau_s": 50e-6, "excite": pulse, "refocus": pulse}
    client = serve({"resonator": {"max_photons": 1e5}})
    failed = started(client, rig={"line": {"drive_per_volt": 1e8}})  # by which that pulse would keep the limit
    assert (failed["failure"]["reason"], client.get("/v1/experiments").json()["total"]) == ("unplayable", 0)
    assert "max_photons" in failed["error"]["detail"]


def test_a_step_keeps_to_the_budget_of_memory(shared, planner):
    def greedy(progress):
        with reserved(10**15, "goal", "ask for less"):
            pass

    planner.then = greedy
    failed = started(shared)
    assert (failed["state"], "of memory" in failed["error"]["detail"]) == ("failed", True)


def test_a_step_is_kept_until_the_disk_has_room_for_it(client, planner, monkeypatch):
    tuneup, put = started(client), client.bench.database.put

    def on_a_full_disk(table, **columns):
        if columns.get("state") == "waiting":
            raise DiskFull("the disk is full")
        put(table, **columns)

    with monkeypatch.context() as patch:
        patch.setattr(client.bench.database, "put", on_a_full_disk)
        tell(client, tuneup)
        until(lambda: "disk is full" in client.get(f"/v1/tuneups/{tuneup['id']}").text)
    assert (settled(client, tuneup["id"])["next"]["number"], len(planner.told)) == (2, 1)


def test_it_goes_on_after_a_restart_but_not_on_another_rig(tmp_path, planner):
    with running(tmp_path) as client:
        waiting, computing = started(client), started(client)
        planner.then = planner.hold
        tell(client, computing)
        assert planner.holding.wait(60)
    planner.free.set()
    with running(tmp_path) as client:
        assert (settled(client, waiting["id"]), settled(client, computing["id"])["next"]["number"]) == (waiting, 2)
    with running(tmp_path, {"awg": {"max_volts": 0.4}}) as client:
        assert "changed in awg.max_volts" in tell(client, waiting, 409)["detail"]
    with running(tmp_path) as client:
        assert told(client, computing)["state"] == "done"
