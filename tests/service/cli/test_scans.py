"""The record of a scan, compared and fitted from the command line."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from pulses import preset
from service.cli.commands import app
from service.rig.writing import rig_file_text
from tests.service.routes.test_scans import FEW, HAHN, SHORT
from tests.service.support import experiment, play, post, running

pytestmark = pytest.mark.long


def test_a_saved_decay_is_compared_and_fitted_and_a_forgotten_rig_is_pointed_out(tmp_path, monkeypatch):
    with running(tmp_path / "data", FEW | {"simulator": {"spins": {"t2_s": 7e-5}}}) as client:
        key = play(client, experiment(client, HAHN, scan=SHORT))["id"]
        record = post(client, "/v1/simulator/acquire", {"averages": 5000, "seed": 1}, 200)
    monkeypatch.chdir(tmp_path)
    grids = np.meshgrid(*(axis["values"] for axis in record["axes"]), indexing="ij")
    table = np.column_stack([*map(np.ravel, grids), record["real"], record["imag"]])
    np.savetxt("decay.csv", table, delimiter=",", header="tau (s),time (s),I,Q", comments="")
    (tmp_path / "rig.toml").write_text(rig_file_text(preset("paper").merged(FEW)), "utf-8")
    (tmp_path / "request.json").write_text(json.dumps({"sequence": HAHN, "scan": SHORT}))

    def said(command):
        return CliRunner().invoke(app, f"{command} --data-dir data", catch_exceptions=False).output

    stored = said(f"compare {key} decay.csv --averages 5000")
    assert "Try spins.t2_s" in stored
    assert said("compare request.json decay.csv --averages 5000 --rig rig.toml") == stored
    fit = f"calibrate decay.csv --kind t2 --set experiment_id={key}"
    assert "another rig" not in said(f"{fit} --rig rig.toml --output fit.json")
    found = json.loads((tmp_path / "fit.json").read_text())
    assert found["rig_changes"]["spins"]["t2_s"] == pytest.approx(7e-5, abs=3 * found["errors"]["intrinsic_t2_s"])
    assert "differs in spins." in said(fit)
