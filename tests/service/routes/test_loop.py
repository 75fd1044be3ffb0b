"""Simulated acquisition, comparison and calibration over HTTP."""

import json

import numpy as np
import pytest

from pulses import InputError, preset
from service import create_app
from tests.cases import BUMP, HAHN
from tests.service.cli.test_cli import run
from tests.service.support import acquired, experiment, play, post, running


def compared(client, body, averages, **more):
    dataset = acquired(client, averages=averages, seed=0)
    return post(client, f"/v1/experiments/{body['id']}/comparisons", {"dataset_id": dataset, **more})


def test_with_outputs_off_there_is_only_noise(client):
    def record():
        found = post(client, "/v1/simulator/acquire", {"averages": 4, "seed": 5}, 200)
        return found["i"], np.var(found["q"]) * np.diff(found["time_s"])[0]

    body = experiment(client)
    assert record()[1] == pytest.approx(1 / 4, rel=0.08)
    post(client, f"/v1/experiments/{body['id']}/upload", status=200)
    assert record()[1] == pytest.approx(1 / 4, rel=0.08)
    assert compared(client, body, 1000)["verdict"] == "no_echo"
    post(client, "/v1/awg/start", status=200)
    assert record() == record()
    assert max(record()[0]) < 1e5 < 1e6 < record()[1] / 1.6e-8
    assert compared(client, body, 1000)["verdict"] == "agrees"


def test_the_simulator_plays_the_emulators_memory_and_not_the_experiment(client):
    believed, played = experiment(client), experiment(client, {**HAHN, "excite": {**BUMP, "angle_deg": 30}})
    play(client, played)
    assert compared(client, believed, 4000)["ratio"]["value"] == pytest.approx(0.52, abs=0.04)


def test_a_comparison_is_kept_and_listed(client):
    body = play(client, experiment(client))
    found = compared(client, body, 100)
    assert client.get(f"/v1/comparisons/{found['id']}").json() == found
    assert [item["id"] for item in client.get(f"/v1/experiments/{body['id']}/comparisons").json()["items"]] == [
        found["id"]
    ]


def test_the_steps_of_a_cycle_add_up_with_the_experiments_weights(serve):
    client = serve({"simulator": {"receiver": {"offset_i": 5e4}}})
    body = play(client, experiment(client, {**HAHN, "phase_cycle": "two-step"}))
    records = [
        post(client, "/v1/simulator/acquire", {"averages": 10**12, **step}, 200)
        for step in ({}, {"step": 0}, {"step": 1})
    ]
    whole, *steps = (np.array(record["i"]) + 1j * np.array(record["q"]) for record in records)
    summed = sum(
        complex(shot["weight_real"], shot["weight_imag"]) * step
        for shot, step in zip(body["cycle"], steps, strict=True)
    )
    np.testing.assert_allclose(whole, summed, atol=0.1)
    assert (steps[0][-1].real, whole[-1].real) == pytest.approx((5e4, 0), abs=1)
    assert compared(client, body, 2000)["ratio"]["value"] == pytest.approx(1, abs=0.03)


@pytest.mark.long
def test_echodrives_own_recovery_sequence_measures_t1(serve):
    line = {"shape": "gaussian", "width_hz": 2e5}
    weak = {"spins": {"count": 3e5, "coupling_hz": 20.0, "offsets": line}, "line": {"drive_per_volt": 3e10}}
    client = serve({**weak, "simulator": {"spins": {"t1_s": 0.4}}})
    waits, heights = np.geomspace(0.01, 2, 9).tolist(), []
    for wait_s in waits:
        body = play(
            client, experiment(client, {**HAHN, "kind": "recovery", "wait_s": wait_s, "repetition_rate_hz": 0.1})
        )
        record = post(client, "/v1/simulator/acquire", {"averages": 10**4, "seed": 0}, 200)
        heights.append(
            float(np.array(record["q"])[np.array(record["time_s"]) > body["prediction"]["echoes"][0]["start_s"]].mean())
        )
    dataset = post(client, "/v1/datasets", {"time_s": waits, "i": heights})["id"]
    purcell = 4 * (2 * np.pi * 20) ** 2 / 9.8e5  # on resonance
    found = post(client, "/v1/calibrations", {"dataset_id": dataset, "kind": "t1"})["values"]["t1_s"]
    assert found == pytest.approx(1 / (1 / 0.4 + purcell), rel=0.01)


def test_only_a_simulated_awg_can_be_acquired_from(serve):
    post(serve({"awg": {"model": "ideal"}}), "/v1/simulator/acquire", {}, 409)


def test_the_true_rig_is_the_servers_business(shared, tmp_path):
    assert (
        post(shared, "/v1/experiments", {"sequence": HAHN, "rig": {"simulator": {"a": 1}}}, 422)["field"]
        == "rig.simulator"
    )
    with pytest.raises(InputError, match=r"rig\.simulator\.resonator\.kapa_per_s"):
        create_app(preset("paper").merged({"simulator": {"resonator": {"kapa_per_s": 1e6}}}), tmp_path)


@pytest.mark.extras
def test_the_shell_compares_and_calibrates_a_saved_record(tmp_path):
    with running(tmp_path / "data", {"simulator": {"resonator": {"detuning_hz": 2e4}}}) as client:
        body = play(client, experiment(client))
        record = post(client, "/v1/simulator/acquire", {"averages": 5000, "seed": 0}, 200)
    np.savetxt(
        tmp_path / "echo.csv",
        np.array([record[name] for name in ("time_s", "i", "q")]).T,
        delimiter=",",
        header="time (s),I,Q",
        comments="",
    )
    (tmp_path / "request.json").write_text(json.dumps({"sequence": HAHN}))
    common = ["echo.csv", "--data-dir", "data"]
    stored, asked = (
        run(tmp_path, "compare", one, *common, "--averages", "5000") for one in (body["id"], "request.json")
    )
    assert "shape differs" in stored.stdout
    assert asked.stdout == stored.stdout
    done = run(
        tmp_path, "calibrate", *common, "--kind", "rig", "--set", f"experiment_id={body['id']}", "--output", "fit.json"
    )
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "fit.json").read_text())["values"]["detuning_hz"] == pytest.approx(2e4, abs=2e3)


@pytest.mark.long
def test_t2_is_found_in_echodrives_own_cycled_train(serve):
    client = serve({"spins": {"coupling_spread": 0}})
    play(client, experiment(client, {"kind": "cpmg", "tau_s": 40e-6, "echoes": 40, "phase_cycle": "two-step"}))
    request = {"dataset_id": acquired(client, averages=10**5, seed=0), "kind": "t2", "axis": "two_tau"}
    assert post(client, "/v1/calibrations", request)["values"]["t2_s"] == pytest.approx(1.7e-3, rel=0.2)
