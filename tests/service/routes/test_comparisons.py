"""What a comparison says of a wrong rig, over HTTP and in the shell."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from service.cli.commands import app
from service.operations.comparisons import StoredComparison
from tests.cases import HAHN
from tests.service.store.test_formats import unpacked
from tests.service.support import acquired, experiment, play, post, running

DETUNED = {"simulator": {"resonator": {"detuning_hz": 5e4}}}


@pytest.mark.long
def test_a_suggested_value_posted_as_a_change_of_the_rig_ends_the_disagreement(serve):
    client = serve(DETUNED)

    def compared(**rig):
        body = play(client, post(client, "/v1/experiments", {"sequence": HAHN, "rig": rig}))
        request = {"dataset_id": acquired(client, averages=1000, seed=0)}
        return post(client, f"/v1/experiments/{body['id']}/comparisons", request)

    wrong = compared()
    cause = wrong["likely_causes"][0]
    assert (wrong["verdict"], cause["field"]) == ("other_shape", "resonator.detuning_hz")
    assert 0.5 < wrong["overlap"] < 0.99
    right = compared(resonator={"detuning_hz": cause["suggested"]})
    assert (right["verdict"], right["likely_causes"], right["overlap"]) == ("agrees", [], pytest.approx(1, abs=0.005))


def test_a_record_with_the_outputs_off_gives_the_noise_if_it_was_averaged_alike(client):
    body = experiment(client)
    alike, other = (acquired(client, averages=averages, seed=1) for averages in (400, 100))
    play(client, body)
    route, request = f"/v1/experiments/{body['id']}/comparisons", {"dataset_id": acquired(client, averages=400, seed=0)}
    found = post(client, route, {**request, "noise_dataset_id": alike})
    assert (found["verdict"], found["noise_per_root_hz"]) == ("agrees", pytest.approx(1 / 20, rel=0.03))
    assert "100 shots" in post(client, route, {**request, "noise_dataset_id": other}, 422)["detail"]
    assert post(client, route, {**request, "noise_dataset_id": "none"}, 422)["field"] == "noise_dataset_id"


def test_the_simulator_starts_the_spins_as_the_uploaded_sequence_says(client):
    body = play(client, experiment(client, {**HAHN, "repetition_rate_hz": 100, "initial_state": "equilibrium"}))

    def ratio(**more):
        request = {"dataset_id": acquired(client, averages=10**4, seed=0, **more), "cause_search_s": 0}
        return post(client, f"/v1/experiments/{body['id']}/comparisons", request)["ratio"]["value"]

    assert ratio() == pytest.approx(1, abs=0.02)
    assert ratio(initial_state="saturated") < 0.5


@pytest.mark.long
def test_the_command_prints_the_causes_and_reads_a_record_without_spins(serve, tmp_path):
    client = serve(DETUNED)
    for name in ("off", "echo"):
        record = post(client, "/v1/simulator/acquire", {"averages": 1000, "seed": len(name)}, 200)
        columns = np.array([record[column] for column in ("time_s", "i", "q")]).T
        np.savetxt(tmp_path / f"{name}.csv", columns, delimiter=",", header="time (s),I,Q", comments="")
        play(client, experiment(client))
    (tmp_path / "request.json").write_text(json.dumps({"sequence": HAHN}))
    request, echo, off, data = (str(tmp_path / name) for name in ("request.json", "echo.csv", "off.csv", "shell"))
    arguments = ["compare", request, echo, "--averages", "1000", "--without-spins", off, "--data-dir", data]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).output
    assert all(words in printed for words in ("record_snr", "overlap", "Try resonator.detuning_hz = "))


def test_a_comparison_of_format_1_opens_and_can_be_made_again(tmp_path):
    (path,) = [path for path in unpacked(1, tmp_path) if path.startswith("/v1/comparisons/")]
    with running(tmp_path) as client:
        old = StoredComparison.model_validate(client.get(path).json())
        new = post(client, f"/v1/experiments/{old.experiment_id}/comparisons", old.request.model_dump())
    assert (old.record_snr, old.overlap, old.likely_causes) == (None, None, [])
    assert new["verdict"] == old.verdict
    assert new["measured_snr"]["value"] == pytest.approx(old.measured_snr.value, abs=2 * old.measured_snr.error)


def test_a_simulated_record_counts_against_the_memory_budget(serve):
    client = serve({})
    client.bench.budget.limit_bytes = 8_000_000
    refused = client.post("/v1/simulator/acquire", json={"duration_s": 0.05})
    assert (refused.status_code, refused.json()["field"]) == (422, "duration_s")
    assert client.post("/v1/simulator/acquire", json={"duration_s": 1e-4}).status_code == 200
