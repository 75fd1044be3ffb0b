"""Designs as jobs, in the store, and as pulses."""

import json

import pytest

from pulses.design.optimiser.search import Search
from tests.cases import HAHN
from tests.effort import short_searches
from tests.service.cli.test_cli import run
from tests.service.support import experiment, job_when, post, running

QUICK = {"goal": "echo", "starts": 2}
ROTATION = {"goal": "rotation", "offset_range_hz": 0, "max_duration_s": 16e-6, "harmonics": 5, "starts": 12}


def submit(client, body):
    return post(client, "/v1/designs", body, 202)["id"]


def designed(client, body):
    job = job_when(client, submit(client, body))
    assert job["state"] == "done", job["error"]
    return job["result"]


@pytest.fixture(scope="module")
def pair(shared):
    with short_searches():
        return designed(shared, {**QUICK, "name": "first pair"})


@pytest.mark.usefixtures("hasty")
@pytest.mark.long
def test_the_result_is_a_sequence_that_gives_the_reported_figures_and_uploads(client):
    job = job_when(client, submit(client, QUICK))
    body = experiment(client, job["result"]["sequence"])
    assert body["prediction"]["snr"] == job["result"]["figures"]["snr"]
    assert not body["warnings"]
    assert job["progress"]["iteration"] == job["result"]["iterations"]
    reached = body["prediction"]["snr"] / body["prediction"]["ideal_snr"]
    assert job["progress"]["best_value"] == pytest.approx(reached, abs=0.02)
    assert post(client, f"/v1/experiments/{body['id']}/upload", status=200)["verified"]
    assert (
        experiment(client, job["result"]["baselines"]["bump"]["sequence"])["prediction"]["snr"]
        < body["prediction"]["snr"]
    )


def test_a_stored_pair_is_used_by_name_in_any_sequence(shared, pair):
    reference = {"shape": "design", "design": "first pair"}
    hahn = experiment(shared, {**pair["sequence"], "excite": reference, "refocus": reference})
    assert hahn["prediction"]["snr"] == pair["figures"]["snr"]
    custom = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": {**reference, "role": "excite"}}]}
    assert experiment(shared, custom)["sequence"]["pulses"][0]["pulse"] == pair["sequence"]["excite"]
    unsaid = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": reference}]}
    assert post(shared, "/v1/experiments", {"sequence": unsaid}, 422)["field"] == "sequence.pulses.0.pulse.role"


def test_a_designed_drive_refuses_an_offset(shared, pair):
    sequence = {**HAHN, "refocus": {"shape": "design", "design": pair["id"], "offset_hz": 1e5}}
    assert post(shared, "/v1/experiments", {"sequence": sequence}, 422)["field"] == "sequence.refocus.offset_hz"


def test_a_rotation_refocuses_like_the_shape_that_it_resembles(shared):
    rotation = designed(shared, ROTATION)
    ours, shipped = (
        experiment(shared, {**HAHN, "excite": {"shape": "g-robust"}, "refocus": pulse})["prediction"]["snr"]
        for pulse in ({"shape": "design", "design": rotation["id"]}, {"shape": "g-robust"})
    )
    assert rotation["figures"]["fidelity"] > 0.999
    assert ours == pytest.approx(shipped, rel=0.2)


def test_an_ordinary_pulse_that_stands_for_a_design_keeps_its_axis(shared, monkeypatch):
    monkeypatch.setattr(Search, "improve", lambda _, candidates, *__, **___: candidates[-1:])
    goal = {"goal": "rotation", "family": "drive", "phase_deg": 30, "coupling_spread": 0, "offset_range_hz": 0}
    rotation = designed(shared, {**goal, "starts": 1})
    assert "nothing better than ordinary" in " ".join(rotation["warnings"])
    turned = {"shape": "design", "design": rotation["id"], "phase_deg": 15}
    played = experiment(shared, {**HAHN, "refocus": turned})["sequence"]["refocus"]
    assert (played["angle_deg"], played["phase_deg"]) == (180, 45)


def test_a_design_on_another_rig_earns_a_warning(shared, pair):
    (warning,) = experiment(shared, pair["sequence"], rig={"resonator": {"kappa_per_s": 1e6}})["warnings"]
    assert "another rig" in warning
    assert "resonator.kappa_per_s" in warning


@pytest.mark.usefixtures("hasty")
def test_starting_from_an_earlier_design_loses_nothing(shared, pair):
    again = designed(shared, {"goal": "echo", "start_from": "first pair"})
    assert again["figures"]["snr"] > 0.9995 * pair["figures"]["snr"]


@pytest.mark.usefixtures("hasty")
@pytest.mark.long
def test_designs_are_named_listed_and_kept(tmp_path):
    with running(tmp_path) as client:
        made = [designed(client, {**QUICK, "starts": 1, "seed": seed, "name": f"seed {seed}"}) for seed in range(2)]
        post(client, "/v1/designs", {**QUICK, "name": "seed 0"}, 409)
        assert client.patch("/v1/designs/seed 1", json={"name": "seed 0"}).status_code == 409
        assert client.patch("/v1/designs/seed 1", json={"name": "better"}).json()["name"] == "better"
    with running(tmp_path) as client:
        first = client.get("/v1/designs", params={"limit": 1}).json()
        second = client.get("/v1/designs", params={"limit": 1, "before": first["next"]}).json()
        assert client.get("/v1/designs/seed 0").json() == client.get(f"/v1/designs/{made[0]['id']}").json() == made[0]
    assert [item["name"] for item in first["items"] + second["items"]] == ["better", "seed 0"]
    assert (second["total"], second["next"]) == (2, None)


@pytest.mark.long
def test_cancelling_keeps_the_best_so_far(shared):
    key = submit(shared, {"goal": "echo", "starts": 1000})
    job_when(shared, key, lambda job: (job["progress"]["iteration"] or 0) > 300)
    shared.delete(f"/v1/jobs/{key}")
    job = job_when(shared, key)
    assert (job["state"], job["result"]["stopped"]) == ("cancelled", "cancelled")
    assert experiment(shared, job["result"]["sequence"])["prediction"]["snr"] == job["result"]["figures"]["snr"] > 5.5


@pytest.mark.long
def test_a_design_cut_off_by_a_restart_shows_as_failed(tmp_path):
    with running(tmp_path) as client:
        key = submit(client, {"goal": "echo", "starts": 1000})
        job_when(client, key, lambda job: job["progress"]["iteration"])
    with running(tmp_path) as client:
        assert client.get(f"/v1/jobs/{key}").json()["state"] == "failed"


def test_a_design_that_falls_short_fails_and_is_not_stored(client):
    job = job_when(client, submit(client, {**ROTATION, "max_duration_s": 8e-6, "min_fidelity": 0.999}))
    assert (job["state"], job["error"]["field"], job["error"]["limit"]) == ("failed", "max_duration_s", 16e-6)
    assert job["result"]["figures"]["fidelity"] < 0.999
    assert client.get("/v1/designs").json()["total"] == 0


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({}, "goal"),
        ({"goal": "echo", "max_duration_s": 1e-6}, "max_duration_s"),
        ({"goal": "echo", "harmonics": 3}, "harmonics"),
        ({"goal": "echo", "objective": "min_spins"}, "body"),
        ({"goal": "echo", "start_from": "nothing"}, "start_from"),
        ({"goal": "echo", "name": "a/b"}, "name"),
        ({"goal": "echo", "rig": {"awg": {"resource": "simulated"}}}, "rig.awg.resource"),
        ({"goal": "rotation", "start_from": "first pair"}, "start_from"),
        ({"goal": "rotation", "order": 3}, "order"),
    ],
)
def test_a_bad_request_never_becomes_a_job(shared, pair, body, field):
    assert post(shared, "/v1/designs", body, 422)["field"] == field


@pytest.mark.extras
def test_the_command_stores_a_design_that_the_service_then_has(tmp_path):
    arguments = ["design", "--name", "shell", "--set", "starts=1", "--output", "out.json", "--data-dir", "data"]
    done = run(tmp_path, *arguments)
    assert done.returncode == 0, done.stderr
    assert "100%" in done.stderr
    assert all(word in done.stdout for word in ("bump", "snr_per_root_s", "repetition_rate_hz", "echoes"))
    with running(tmp_path / "data") as client:
        assert client.get("/v1/designs/shell").json() == json.loads((tmp_path / "out.json").read_text())
    assert "exists already" in run(tmp_path, *arguments).stderr


@pytest.mark.usefixtures("hasty")
def test_the_most_sensitive_sequence_gives_its_figures_as_an_experiment_and_uploads(client):
    rig = {"spins": {"t2_s": 4e-5, "coupling_spread": 0}}
    found = designed(client, {**QUICK, "objective": "sensitivity", "rig": rig})
    assert found["request"]["repetition_rate_hz"] is None
    for judged in (*found["baselines"].values(), found):
        body = post(client, "/v1/experiments", {"sequence": judged["sequence"], "rig": rig}, 201)
        for name in ("snr_per_root_s", "spins_per_root_hz"):
            assert body["prediction"][name] == judged["figures"][name] > 0
    assert post(client, f"/v1/experiments/{body['id']}/upload", status=200)["verified"]


def test_a_misspelt_objective_is_the_only_fault_that_is_named(client):
    problem = post(client, "/v1/designs", {**QUICK, "objective": "sensitive"}, 422)
    assert "sensitivity" in problem["detail"]
    assert "repetition_rate_hz" not in json.dumps(problem)
