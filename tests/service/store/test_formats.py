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

from service.cli.tuneup_demo import simulated_record, simulated_tuneup
from service.operations.tuneup.bodies import NextExperiment
from service.refusals import DiskFull
from service.store import FILE_NAME, Database, formats
from service.store.formats import FORMAT_VERSION
from tests.cases import BUMP
from tests.service.support import acquired, experiment, job_when, play, post, running, settled

DATA = Path(__file__).parents[2] / "data"
FROZEN_RIG = {"receiver": {"sample_rate_hz": 8e6}}


def holds(new, old):
    """A later release may add fields, but must keep every one."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def fingerprint(response):
    """Long columns of numbers are kept as digests."""
    if "json" not in response.raise_for_status().headers["content-type"]:
        return response.text
    return {
        name: hashlib.sha256(json.dumps(value).encode()).hexdigest()
        if isinstance(value, list) and len(value) > 99
        else value
        for name, value in response.json().items()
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


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    """A service on what the first release stored and exported: a designed pair, an experiment with it, and their jobs.

    The client has the bodies as they were stored in `stored`, by their paths, and the old HDF5 file in `export`.
    """
    folder = tmp_path_factory.mktemp("format-1")
    with zipfile.ZipFile(DATA / "store-format-1-pair.zip") as archive:
        archive.extractall(folder)
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (1,)
        stored = {
            f"/v1/{table}/{key}": json.loads(body)
            for table in ("experiments", "designs", "comparisons", "jobs")
            for key, body in connection.execute(f"SELECT id, body FROM {table} ORDER BY rowid")
        }
    with running(folder, {"awg": {"sample_rate_hz": 2.5e7}}) as client:
        client.stored, client.export = stored, folder / "export.h5"
        yield client


def test_format_1_keeps_its_figures_and_reads_as_saturated(first_release):
    read = {path: first_release.get(path).json() for path in first_release.stored}
    assert [path for path, old in first_release.stored.items() if not holds(read[path], old)] == []
    found = [set(states(answer)) for answer in read.values()]
    saturated = {"saturated"}  # a comparison and a sweep's result hold no sequence
    assert found == [saturated, saturated, set(), saturated, saturated, set()]


def test_what_format_1_holds_gives_its_stored_figures_when_it_is_computed_again(first_release):
    client, ((path, old), (design_path, design), *_) = first_release, first_release.stored.items()
    snr = pytest.approx(old["prediction"]["snr"], rel=1e-4)
    spin_z = client.get(f"{path}/dynamics").json()["spin_z"][0]
    assert -2 * spin_z == pytest.approx(old["prediction"]["effective_spins"], rel=1e-4)
    renamed = client.patch(design_path, json={"name": design["name"]}).json()  # this stores it anew
    assert set(states(renamed)) == {"saturated"}
    assert experiment(client, renamed["sequence"])["prediction"]["snr"] == snr
    request = json.loads(client.bench.experiments.request(old["id"]))
    assert post(client, "/v1/experiments", request)["prediction"]["snr"] == snr
    del request["sequence"]["initial_state"]
    new = post(client, "/v1/experiments", request)
    assert (set(states(new)), new["prediction"]["snr"] != snr) == ({"steady"}, True)
    assert json.loads(client.bench.experiments.request(new["id"])) == request


def contents(source):
    """Every attribute, text and array of an HDF5 file as plain values, by its path."""
    found = {}

    def note(name, item):
        found[f"{name}@"] = {key: np.asarray(value).tolist() for key, value in item.attrs.items()}
        if isinstance(item, h5py.Dataset):
            value = item[()]
            found[name] = json.loads(value) if isinstance(value, bytes) else [value.dtype.str, value.tolist()]

    with h5py.File(source) as file:
        note("", file)
        file.visititems(note)
    return found


def test_an_export_holds_all_that_the_first_release_exported(first_release):
    path = next(iter(first_release.stored))
    new, old = contents(io.BytesIO(first_release.get(f"{path}/export").content)), contents(first_release.export)
    assert (new["@"]["format_version"], new.keys()) == (1, old.keys())
    assert [name for name in old if not holds(new[name], old[name])] == []
    assert [new[name]["sequence"]["initial_state"] for name in ("request", "answer")] == ["saturated"] * 2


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


def scanned(client):
    scan = {"fields": "sequence.tau_s", "values": [20e-6, 40e-6, 80e-6]}
    key = play(client, experiment(client, {"kind": "hahn", "tau_s": 20e-6, "window_s": 16e-6}, scan=scan))["id"]
    dataset = acquired(client, averages=2000, seed=0)
    post(client, "/v1/awg/stop", status=200)
    comparison = post(client, f"/v1/experiments/{key}/comparisons", {"dataset_id": dataset})["id"]
    paths = [f"experiments/{key}{part}" for part in ("", "/waveform?point=2", "/trace?point=2")]
    return [*paths, f"datasets/{dataset}", f"datasets/{dataset}/data", f"comparisons/{comparison}"]


def tuned_up(client):
    """One tune-up that is done, without its bulky records, and one that waits for its second record."""
    done, report = simulated_tuneup(client, client)
    waiting = after_a_record(client, post(client, "/v1/tuneups", {}, 202)["id"])
    for step in report.steps:
        client.delete(f"/v1/experiments/{step.experiment_id}").raise_for_status()
        client.delete(f"/v1/datasets/{step.dataset_id}").raise_for_status()
    paths = [f"tuneups/{key}{part}" for key in (done.id, waiting["id"]) for part in ("", "/report")]
    return [*paths, f"tuneups/{done.id}/rig", "tuneups"]


def after_a_record(client, key):
    asked = NextExperiment(**settled(client, key)["next"])
    dataset = post(client, "/v1/datasets", simulated_record(client, asked.experiment_id, asked, 0))["id"]
    return settled(client, post(client, f"/v1/tuneups/{key}/records", {"dataset_id": dataset}, 202)["id"])


@pytest.mark.long
def test_a_tuneup_that_waits_in_a_released_store_goes_on(tmp_path):
    waiting = unpacked(3, tmp_path)["/v1/tuneups"]["items"][0]
    with running(tmp_path, FROZEN_RIG) as client:
        after = after_a_record(client, waiting["id"])
    assert (after["state"], after["error"], after["next"]["number"]) == ("waiting", None, 3)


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
    paths += [*scanned(client), *tuned_up(client)]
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
        with running(Path(folder), FROZEN_RIG) as service:
            answers = fill(service)
        with zipfile.ZipFile(DATA / f"store-format-{FORMAT_VERSION}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
            archive.write(Path(folder) / FILE_NAME, FILE_NAME)
            archive.writestr("answers.json", json.dumps(answers))
