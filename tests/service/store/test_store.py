"""Lists, deletion, export, and the store under faults."""

import io
import json
import random
import sqlite3
import threading
import time
from contextlib import closing, suppress

import h5py
import httpx
import numpy as np
import pytest

from service.store.database import FILE_NAME
from tests.cases import HAHN
from tests.service.support import acquired, experiment, launched, play, post, running


def test_pages_skip_nothing_while_items_come_and_go(client):
    made = [experiment(client)["id"] for _ in range(5)]
    first = client.get("/v1/experiments", params={"limit": 2}).json()
    experiment(client)
    assert client.delete(f"/v1/experiments/{made[4]}").status_code == 204
    rest = client.get("/v1/experiments", params={"before": first["next"]}).json()
    assert [item["id"] for item in first["items"] + rest["items"]] == made[::-1]
    assert (rest["total"], rest["next"]) == (5, None)
    assert (
        client.get(f"/v1/experiments/{made[4]}").status_code
        == client.delete(f"/v1/experiments/{made[4]}").status_code
        == 404
    )


def test_deletion_never_leaves_a_comparison_without_its_parts(client):
    body = play(client, experiment(client))
    dataset = acquired(client, averages=100, seed=0)
    comparison = post(client, f"/v1/experiments/{body['id']}/comparisons", {"dataset_id": dataset})["id"]
    paths = f"/v1/experiments/{body['id']}", f"/v1/datasets/{dataset}"
    assert [client.delete(path).status_code for path in paths] == [409, 409]
    assert comparison in client.delete(paths[1]).json()["detail"]
    play(client, experiment(client))
    assert [client.delete(path).status_code for path in paths] == [204, 204]
    assert client.get(f"/v1/comparisons/{comparison}").status_code == 404


def test_the_export_holds_the_whole_experiment(client):
    body = play(client, experiment(client, {**HAHN, "phase_cycle": "two-step"}))
    path, dataset = f"/v1/experiments/{body['id']}", acquired(client, averages=100, seed=0)
    comparison = post(client, f"{path}/comparisons", {"dataset_id": dataset, "averages": 100})
    with h5py.File(io.BytesIO(client.get(f"{path}/export").content)) as file:
        assert json.loads(file["answer"][()]) == body
        assert json.loads(file["rig"][()]) == body["rig"]
        assert file["prediction"].attrs["snr"] == body["prediction"]["snr"]
        np.testing.assert_array_equal(file["prediction/y"], client.get(f"{path}/trace").json()["y"])
        np.testing.assert_array_equal(file["waveform/q_volts"], client.get(f"{path}/waveform").json()["q_volts"])
        looped = [np.tile(file[f"waveform/segments/{index}/q"], plays) for index, plays in file["waveform/steps"]]
        np.testing.assert_array_equal(
            np.concatenate(looped) * file["waveform"].attrs["volts_per_code"], file["waveform/q_volts"]
        )
        measured = file[f"measurements/{dataset}"]
        np.testing.assert_array_equal(measured["imag"], client.get(f"/v1/datasets/{dataset}/data").json()["imag"])
        assert json.loads(measured[f"comparisons/{comparison['id']}"][()]) == comparison
        assert measured["files/0"][()].tobytes() == client.get(f"/v1/datasets/{dataset}/files/0").content


def test_a_full_disk_is_named_damages_nothing_and_cannot_block_a_stop(client, monkeypatch):
    kept, connect = play(client, experiment(client)), sqlite3.connect

    def on_a_full_disk(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # it cannot grow
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_full_disk)
        assert "disk is full" in post(client, "/v1/experiments", {"sequence": HAHN}, 507)["detail"]
        assert client.get(f"/v1/experiments/{kept['id']}").json() == kept
        assert post(client, "/v1/awg/stop", status=200)["outputs_on"] is False
    experiment(client)
    assert client.get("/v1/experiments").json()["total"] == 2


def killed_while_writing(folder, rounds):
    acknowledged, chance = {}, random.Random(0)

    def write(address, seed):
        with suppress(httpx.TransportError), httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
            for count in range(10**6):
                noise = np.random.default_rng([seed, count]).normal(size=20_000).tolist()
                path, body = (
                    ("experiments", {"sequence": HAHN})
                    if count % 2
                    else ("datasets", {"time_s": list(range(20_000)), "i": noise})
                )
                answer = client.post(f"/v1/{path}", json=body).raise_for_status().json()
                acknowledged[f"/v1/{path}/{answer['id']}"] = answer

    for _ in range(rounds):
        with launched(folder) as (process, address):
            before, writers = len(acknowledged), [threading.Thread(target=write, args=(address, k)) for k in range(3)]
            for writer in writers:
                writer.start()
            while len(acknowledged) < before + 3 and all(writer.is_alive() for writer in writers):
                time.sleep(0.005)
            time.sleep(chance.uniform(0, 0.2))
            process.kill()
            for writer in writers:
                writer.join()
    with running(folder / "data") as client:
        for path, answer in acknowledged.items():
            assert client.get(path).json() == answer
            assert client.get(path + ("/trace" if "experiments" in path else "/data")).is_success
    with closing(sqlite3.connect(folder / "data" / FILE_NAME)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    print(f"{len(acknowledged)} acknowledged writes survived {rounds} kills")
    return len(acknowledged)


@pytest.mark.long
def test_what_was_acknowledged_survives_a_kill(tmp_path):
    assert killed_while_writing(tmp_path, rounds=8) >= 3 * 8
