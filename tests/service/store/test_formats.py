"""A store of every released format opens whole.

For a new format, add its file with: python -m tests.service.store.test_formats. Never write an old one again.
"""

import hashlib
import json
import tempfile
import zipfile
from pathlib import Path

import pytest

from service.store.database import FILE_NAME, FORMAT_VERSION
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


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_store_opens_whole_and_still_plays(tmp_path, version):
    with zipfile.ZipFile(DATA / f"store-format-{version}.zip") as archive:
        archive.extract(FILE_NAME, tmp_path)
        answers = json.loads(archive.read("answers.json"))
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
