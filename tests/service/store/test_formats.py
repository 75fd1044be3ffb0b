"""A store of every released format opens whole.

For a new format, add its file with: python -m tests.service.store.test_formats. Never write an old one again.
"""

import hashlib
import io
import json
import shutil
import sqlite3
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest

from service.refusals import DiskFull
from service.store import FILE_NAME, Database, formats
from service.store.formats import FORMAT_VERSION
from tests.cases import BUMP
from tests.service.support import acquired, experiment, job_when, play, post, running

DATA = Path(__file__).parents[2] / "data"


def holds(new, old):
    """A later release may add fields, but must keep every one."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def fingerprint(response):
    """Long columns of numbers are kept as digests."""
    return {
        name: hashlib.sha256(json.dumps(value).encode()).hexdigest()
        if isinstance(value, list) and len(value) > 99
        else value
        for name, value in response.raise_for_status().json().items()
    }


def unpacked(version, folder):
    """Puts the frozen store in the folder, and gives what its release answered."""
    with zipfile.ZipFile(DATA / f"store-format-{version}.zip") as archive:
        archive.extract(FILE_NAME, folder)
        return json.loads(archive.read("answers.json"))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_store_opens_whole_and_still_plays(tmp_path, version):
    answers = unpacked(version, tmp_path)
    with running(tmp_path) as client:
        for path, answer in answers.items():
            found = fingerprint(client.get(path))
            if path == "/v1/awg/log":  # it has grown by the shutdown
                found = {"items": found["items"][-len(answer["items"]) :], "total": answer["total"], "next": None}
            assert holds(found, answer), path
        stored = client.get("/v1/experiments").json()["items"][-1]
        assert post(client, f"/v1/experiments/{stored['id']}/upload", status=200)["verified"]
        assert client.get(f"/v1/experiments/{stored['id']}/dynamics").is_success
        reference = {"shape": "design", "design": "kept"}
        assert experiment(client, {"kind": "hahn", "tau_s": 50e-6, "refocus": reference})["prediction"]["snr"] > 1


def states(answer):
    """The `initial_state` of every sequence and goal in an answer, or None for one that lacks it."""
    if isinstance(answer, dict):
        if "phase_cycle" in answer or "robust" in answer:
            yield answer.get("initial_state")
        for part in answer.values():
            yield from states(part)


def test_format_1_reads_as_saturated_everywhere(tmp_path):
    answers = unpacked(1, tmp_path)
    path = next(path for path in answers if path.startswith("/v1/experiments/"))
    key, old = answers[path]["id"], answers[path]
    job = next(path for path in answers if path.startswith("/v1/jobs/"))
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:  # its design is no pair of pulses
        design = json.loads(connection.execute("SELECT body FROM designs").fetchone()[0])
        design["sequence"] = design["baselines"]["bump"]["sequence"] = old["sequence"]
        connection.execute("UPDATE designs SET body = ?", (json.dumps(design),))
    with running(tmp_path) as client:
        client.patch("/v1/designs/kept", json={"name": "renamed"}).raise_for_status()
        with h5py.File(io.BytesIO(client.get(f"{path}/export").content)) as file:
            request, answer = (json.loads(file[name][()]) for name in ("request", "answer"))
        read = [request, answer, *(client.get(one).json() for one in (path, job, "/v1/designs/renamed"))]
        assert [list(states(one)) for one in read] == [["saturated"]] * 4 + [["saturated"] * 3]
        assert client.bench.experiments.shot(key).sequence.initial_state == "saturated"
        spin_z = client.get(f"{path}/dynamics").json()["spin_z"][0]
        assert -2 * spin_z == pytest.approx(old["prediction"]["effective_spins"], rel=1e-4)
        again = post(client, "/v1/experiments", request)
        assert again["prediction"]["snr"] == pytest.approx(old["prediction"]["snr"], rel=1e-3)
        del request["sequence"]["initial_state"]
        new = post(client, "/v1/experiments", request)["id"]
        assert list(states(client.get(f"/v1/experiments/{new}").json())) == ["steady"]
        assert json.loads(client.bench.experiments.request(new)) == request


def test_a_migration_that_is_cut_off_by_a_crash_or_a_full_disk_changes_nothing(tmp_path, monkeypatch):
    unpacked(1, tmp_path)
    before, connect, migrate = (tmp_path / FILE_NAME).read_bytes(), sqlite3.connect, formats.migrate

    def on_a_full_disk(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # it cannot grow
        return connection

    def until_a_crash(connection, path):
        migrate(connection, path)
        shutil.copytree(tmp_path, tmp_path / "crashed")  # as a kill just before the commit leaves it

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_full_disk)
        with pytest.raises(DiskFull):
            Database(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before
    with monkeypatch.context() as patch:
        patch.setattr("service.store.database.migrate", until_a_crash)
        Database(tmp_path)
    with closing(connect(tmp_path / "crashed" / FILE_NAME)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (1,)
    assert (tmp_path / "crashed" / FILE_NAME).read_bytes() == before
    assert Database(tmp_path / "crashed").path.read_bytes() == (tmp_path / FILE_NAME).read_bytes()


def fill(client):
    short = {
        "kind": "hahn",
        "tau_s": 20e-6,
        "window_s": 16e-6,
        "excite": BUMP,
        "refocus": BUMP,
        "phase_cycle": "two-step",
    }
    key = play(client, experiment(client, short))["id"]
    dataset = acquired(client, averages=2000, seed=0)
    measured = {"dataset_id": dataset, "averages": 2000}
    comparison = post(client, f"/v1/experiments/{key}/comparisons", measured)["id"]
    calibration = post(client, "/v1/calibrations", {"kind": "rig", "experiment_id": key, **measured})["id"]
    post(client, "/v1/awg/stop", status=200)
    goal = {
        "goal": "rotation",
        "name": "kept",
        "offset_range_hz": 0,
        "max_duration_s": 16e-6,
        "harmonics": 3,
        "starts": 8,
    }
    job = job_when(client, post(client, "/v1/designs", goal, 202)["id"])["id"]
    paths = [f"experiments/{key}{part}" for part in ("", "/waveform", "/trace", "/comparisons")]
    paths += [f"datasets/{dataset}{part}" for part in ("", "/data", "/axes/0")]
    zeros = io.BytesIO()  # enough to be stored in pieces
    np.savez_compressed(zeros, signal=np.zeros((1100, 1000)))
    paths.append(
        f"datasets/{post(client, '/v1/datasets', files={'files': ('zeros.npz', zeros.getvalue())})['id']}/data"
    )
    paths += [f"comparisons/{comparison}", f"calibrations/{calibration}", "designs/kept", f"jobs/{job}", "awg/log"]
    return {
        f"/v1/{path}": fingerprint(client.get(f"/v1/{path}")) for path in [*paths, "experiments", "datasets", "designs"]
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with running(Path(folder), {"receiver": {"sample_rate_hz": 8e6}}) as service:
            answers = fill(service)
        with zipfile.ZipFile(DATA / f"store-format-{FORMAT_VERSION}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
            archive.write(Path(folder) / FILE_NAME, FILE_NAME)
            archive.writestr("answers.json", json.dumps(answers))
