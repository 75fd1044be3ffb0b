"""Whole tune-ups through the service, with the real planner."""

import re
import sqlite3
from contextlib import closing

import httpx
import pytest

from service.cli.tuneup_demo import run_tuneup_demo, simulated_record
from service.operations.tuneup.bodies import NextExperiment
from service.store import FILE_NAME
from tests.benchmarks import tuneup as benchmark
from tests.service.support import launched, post, running, settled

pytestmark = pytest.mark.long


def test_from_records_alone_it_does_as_well_as_a_design_that_knew_the_true_rig(capsys):
    case = benchmark.run_case("paper", 0)
    benchmark.print_tables([case])
    assert (benchmark.reached(case), case["said_short"], case["spectrometer_s"] <= 1200) == (True, False, True), case
    assert max(map(abs, case["sigmas"].values())) < 4, case
    assert "| `paper` | 1 of 1 | 0 of 0 |" in capsys.readouterr().out


def test_it_keeps_max_photons_on_the_true_rig_and_says_if_it_falls_short():
    case = benchmark.run_case("photons", 0)
    assert (0 < case["photons"] <= 1, benchmark.honest(case), case["tuned"] > case["untuned"]) == (True,) * 3, case


@pytest.mark.usefixtures("hasty")
def test_the_demo_shows_what_a_tuneup_gains():
    said = []
    assert run_tuneup_demo(said.append), said
    before, after = (float(line.split()[-1]) for line in said[-2:])
    assert after > 1.5 * before
    _, measured, error, true = map(float, re.search(r"^line.drive_per_volt(.*)", "\n".join(said), re.M)[1].split())
    assert (true, measured) == (0.7 * 1.3e9, pytest.approx(true, abs=4 * error))


def test_a_step_that_a_kill_cuts_off_is_taken_again(tmp_path):
    with (
        launched(tmp_path) as (process, address),
        httpx.Client(base_url=address, trust_env=False, timeout=120) as client,
    ):
        key = post(client, "/v1/tuneups", {}, 202)["id"]
        asked = NextExperiment(**settled(client, key)["next"])
        dataset = post(client, "/v1/datasets", simulated_record(client, asked.experiment_id, asked, 0))["id"]
        post(client, f"/v1/tuneups/{key}/records", {"dataset_id": dataset}, 202)
        process.kill()
        process.wait()
    with closing(sqlite3.connect(tmp_path / "data" / FILE_NAME)) as connection:
        assert connection.execute("SELECT state FROM tuneups").fetchall() == [("computing",)]
    with running(tmp_path / "data") as client:
        resumed, report = settled(client, key), client.get(f"/v1/tuneups/{key}/report").json()
    assert (resumed["next"]["number"], [step["dataset_id"] for step in report["steps"]]) == (2, [dataset])
