"""Maps and sweeps through the HTTP interface."""

import numpy as np
import pytest

from tests.cases import BUMP, HAHN, TRAIN
from tests.service.support import experiment, job_when, post

ASYNC = {"headers": {"Prefer": "respond-async"}}
PI = {**BUMP, "angle_deg": 180}


def request(path, values, sequence=HAHN, **more):
    return {"sequence": sequence, "axes": [{"fields": path, "values": values}], **more}


def sweep(client, *arguments, **more):
    return post(client, "/v1/sweeps", request(*arguments, **more), 200)


def test_a_point_of_a_sweep_is_the_experiment(shared):
    axes = [
        {"fields": ["sequence.tau_s"], "values": [40e-6, 60e-6]},
        {"fields": ["rig.awg.max_volts"], "values": [0.4, 0.5, 1]},
    ]
    more = {"rig": {"spins": {"count": 5000}}, "relaxation": False}
    found = post(shared, "/v1/sweeps", {"sequence": {"kind": "hahn", "tau_s": 1e-4}, "axes": axes, **more}, 200)
    more["rig"]["awg"] = {"max_volts": 1}
    alone = experiment(shared, {"kind": "hahn", "tau_s": 60e-6}, **more)
    assert (np.shape(found["snr"]), found["axes"]) == ((2, 3), axes)
    assert found["snr"][1][2] == alone["prediction"]["snr"]
    assert found["peak_photons"][1][2] == alone["waveform"]["peak_photons"]
    assert found["duration_s"][1][2] == alone["timing"]["duration_s"]


def test_points_that_cannot_be_played_are_null_with_their_reasons(shared):
    found = sweep(shared, "sequence.refocus.duration_s", [1e-6, 4e-6, 0])
    assert [snr is None for snr in found["snr"]] == [True, False, True]
    assert [error["index"] for error in found["errors"]] == [[0], [2]]
    assert found["errors"][0]["shortest_duration_s"] > 3e-6
    rates = sweep(shared, "rig.awg.sample_rate_hz", [1e8, 1e11])
    assert [(error["index"], error["field"]) for error in rates["errors"]] == [([1], "rig.awg.sample_rate_hz")]


def test_warnings_name_their_points(shared):
    warnings = sweep(shared, "sequence.repetition_rate_hz", [10, 1e5])["warnings"]
    assert {tuple(warning["index"]) for warning in warnings} == {(1,)}
    assert any("repetition period" in warning["message"] for warning in warnings)


def test_a_fact_of_the_profile_can_be_swept(shared):
    found = sweep(shared, "rig.awg.profile.memory_samples", [300, 1e6])
    assert [snr is None for snr in found["snr"]] == [True, False]


def test_a_held_waveform_keeps_its_volts(shared):
    held, fresh = (sweep(shared, "rig.line.drive_per_volt", [1.3e9, 2.6e9], hold_waveform=h) for h in (True, False))
    assert held["peak_volts"][1] == held["peak_volts"][0] == pytest.approx(2 * fresh["peak_volts"][1], rel=1e-3)
    assert held["snr"][1] < 0.5 * fresh["snr"][1]


@pytest.mark.parametrize("options", [{}, ASYNC])
@pytest.mark.parametrize(
    ("body", "field"),
    [
        (request("sequence.tau", [1e-4]), "axes.0.fields"),
        (request("rig.awg.resource", [1]), "axes.0.fields"),
        (request("rig.awg.trigger", [1]), "axes.0.fields"),
        (request("rig.awg.profile.memory", [1]), "axes.0.fields"),
        (request("sequence.tau_s", []), "axes.0.values"),
        (request("sequence.tau_s", ["1e-4"]), "axes.0.values.0"),
        (request("sequence.tau_s", [1e-4] * 10_001), "axes"),
        (request("sequence.tau_s", [1e-4], rig={"awg": {"resource": "simulated"}}), "rig.awg.resource"),
        (request("sequence.tau_s", [1e-4], rig={"awg": {"model": "none"}}), "rig.awg.model"),
        ({"sequence": HAHN, "axes": []}, "axes"),
    ],
)
def test_a_bad_sweep_is_refused_as_a_whole(shared, body, field, options):
    assert post(shared, "/v1/sweeps", body, 422, **options)["field"] == field


def test_a_sweep_as_a_job_gives_the_same_answer(shared):
    body = request("sequence.tau_s", [1e-6, 50e-6])
    job = job_when(shared, post(shared, "/v1/sweeps", body, 202, **ASYNC)["id"])
    assert (job["kind"], job["state"], job["progress"]["fraction"]) == ("sweep", "done", 1)
    assert job["result"] == post(shared, "/v1/sweeps", body, 200)


def test_a_sweep_shows_progress_and_can_be_cancelled(shared):
    key = post(shared, "/v1/sweeps", request("sequence.echoes", [20] * 10_000, TRAIN), 202, **ASYNC)["id"]
    job_when(shared, key, lambda job: job["progress"]["fraction"] > 0)
    shared.delete(f"/v1/jobs/{key}")
    assert job_when(shared, key)["state"] == "cancelled"


def test_a_design_that_is_not_stored_is_refused(shared):
    missing = {"shape": "design", "design": "no-such-design"}
    body = request("sequence.tau_s", [1e-4], {**HAHN, "refocus": missing})
    assert post(shared, "/v1/sweeps", body, 422)["field"] == "sequence.refocus.design"
    assert post(shared, "/v1/maps", {"pulse": missing}, 422)["field"] == "pulse.design"


def test_a_map_follows_rabis_formula_on_resonance(shared):
    found = post(shared, "/v1/maps", {"pulse": {"angle_deg": 180}, "rig": {"spins": {"coupling_hz": 500}}}, 200)
    assert np.shape(found["fidelity"]) == (41, 101)
    assert (found["offsets_hz"][50], found["couplings_hz"][::20]) == (0, [250, 500, 750])
    angles = np.pi * np.array(found["couplings_hz"]) / 500
    assert np.array(found["inversion"])[:, 50] == pytest.approx(np.sin(angles / 2) ** 2, abs=1e-3)
    assert np.array(found["excitation"])[:, 50] == pytest.approx(np.abs(np.sin(angles)), abs=1e-3)
    assert 3e-6 < found["pulse"]["duration_s"] < 4e-6


def test_a_map_measures_against_the_rotation_that_is_asked_for(shared):
    body = {"pulse": PI, "offsets_hz": [0], "couplings_hz": [424], "angle_deg": 90}
    assert post(shared, "/v1/maps", body, 200)["fidelity"][0] == pytest.approx([np.cos(np.pi / 4)], abs=1e-3)


def test_the_usual_axes_follow_the_sample(shared):
    spins = {"offsets": {"width_hz": 1e4}, "coupling_spread": 0.8}
    found = post(shared, "/v1/maps", {"pulse": PI, "rig": {"spins": spins}}, 200)
    assert found["offsets_hz"][::100] == [-1e4, 1e4]
    assert found["couplings_hz"][::40] == pytest.approx([0.2 * 424, 1.8 * 424])


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"pulse": BUMP}, "pulse.angle_deg"),
        ({"pulse": {**PI, "duration_s": 1e-6}}, "pulse.duration_s"),
        ({"pulse": PI, "offsets_hz": []}, "offsets_hz"),
        ({"pulse": PI, "offsets_hz": [0] * 3000}, "offsets_hz"),
        ({"pulse": PI, "offsets_hz": [1e11]}, "offsets_hz"),
        ({"pulse": PI, "couplings_hz": [-1]}, "couplings_hz.0"),
        ({"pulse": PI, "rig": {"awg": {"trigger": "internal"}}}, "rig.awg.trigger"),
    ],
)
def test_a_bad_map_is_refused(shared, body, field):
    assert post(shared, "/v1/maps", body, 422)["field"] == field


def test_studies_store_no_experiment_and_leave_the_awg_alone(shared):
    def state():
        with shared.bench.database.transaction() as connection:
            return connection.execute("SELECT count(*) FROM experiments").fetchone()[0], shared.get("/v1/awg").json()

    before = state()
    sweep(shared, "sequence.tau_s", [50e-6])
    post(shared, "/v1/maps", {"pulse": PI}, 200)
    assert state() == before
