"""Experiments as files for the systems that echodrive does not drive."""

import io
import json
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

from drivers.exports import EXPORT_MODELS
from pulses import Cpmg, Hahn, Recovery, compile_shot
from service import awg_grid, load_rig
from service.cli.commands import app
from service.cli.init import rig_text
from service.instrument.clearance import playlist_within_limits
from service.rig.awg import exporter_for
from tests.drivers.exports import playback
from tests.drivers.exports.outside import read_with_outside_tools
from tests.drivers.exports.support import RATES_HZ, assert_plays, read_back
from tests.rigs import REQUESTS, RIG_NAMES
from tests.service.support import experiment, post

HAHN = {"kind": "hahn", "tau_s": 20e-6}


def awg(model, **more):
    return {"awg": {"model": model, "sample_rate_hz": RATES_HZ[model], **more}}


def files_of(client, body):
    response = client.get(f"/v1/experiments/{body['id']}/files")
    assert response.status_code == 200, response.text
    assert response.headers["content-type"] == "application/zip"
    with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def refusal(client, body):
    response = client.get(f"/v1/experiments/{body['id']}/files")
    assert response.status_code == 422, response.text
    return response.json()


def assert_predicted_from(played, bench, body):
    """The stored program is what the prediction was computed from."""
    shot = bench.experiments.shot(body["id"])
    paced = shot.rig.awg.model != "bruker-spinjet" and shot.rig.awg.trigger != "external"
    period_s = 1 / shot.sequence.repetition_rate_hz if paced else None
    playback.assert_plays(played, shot.program, shot.program.volts_per_code, period_s)


@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_the_files_hold_the_waveform_of_a_phase_cycle(shared, model, tmp_path):
    body = experiment(shared, {**HAHN, "phase_cycle": "two-step"}, rig=awg(model))
    files = files_of(shared, body)
    assert_predicted_from(read_back(model, files, tmp_path), shared.bench, body)
    assert json.loads(files["experiment.json"]) == body
    assert "weights: 0.5, -0.5." in " ".join(files["README.txt"].decode().split())
    on_the_servers_awg = experiment(shared, {**HAHN, "phase_cycle": "two-step"})
    assert body["prediction"]["snr"] == pytest.approx(on_the_servers_awg["prediction"]["snr"], rel=0.01)


@pytest.mark.parametrize("model", ["zi-hdawg", "qm-opx"])
def test_a_mixers_offsets_and_the_servers_trigger_are_carried_over(serve, model, tmp_path):
    line = {"if_hz": 5e7, "mixer": {"offset_i_volts": 0.002, "offset_q_volts": -0.001}}
    client = serve(awg(model, trigger="external", gate_lead_s=2e-7) | {"line": line})
    body = experiment(client, HAHN)
    played = read_back(model, files_of(client, body), tmp_path)
    assert_predicted_from(played, client.bench, body)
    np.testing.assert_allclose(playback.changes(played.signal)[1][0], [0.002, -0.001, 0, 0], atol=2e-5)


@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_no_request_lifts_a_limit_of_the_server(serve, model):
    limits = {"max_duty_cycle": 1e-3, "max_pulse_s": 30e-6}
    client = serve(awg(model, max_volts=0.2, gate_lead_s=1e-7) | {"line": limits})
    short, long = HAHN, {**HAHN, "tau_s": 50e-6, "refocus": {"shape": "bump", "duration_s": 35e-6}}
    files_of(client, experiment(client, short))
    fact = {"bruker-spinjet": {"full_scale_volts": 0.2}, "zi-hdawg": {"share_of_range": 0.2}}.get(model)
    for sequence, rig, field in [
        (short, {"awg": {"max_volts": 0.45}}, "awg.max_volts"),
        (short, {"awg": {"gate_lead_s": 0.0}}, "rig.awg.gate_lead_s"),
        (short, {"awg": {"profile": fact or {"marker_delay_ns": 0}}}, "rig.awg.profile."),
        ({**short, "repetition_rate_hz": 1e3}, {"line": {"max_duty_cycle": 0.9}}, "sequence.repetition_rate_hz"),
        (long, {"line": {"max_pulse_s": 1.0}}, "sequence"),
        (short, {"line": {"mixer": {"offset_i_volts": 0.01}}}, "rig.line.mixer"),
        ({**short, "refocus": {"shape": "ideal"}}, {}, "sequence"),
    ]:
        assert refusal(client, experiment(client, sequence, rig=rig))["field"].startswith(field)


def test_the_limits_of_a_server_with_another_awg_hold_too(shared):
    assert "max_volts" in refusal(shared, experiment(shared, rig=awg("zi-hdawg", max_volts=1.0)))["field"]
    scaled = awg("bruker-spinjet", profile={"full_scale_volts": 0.5})
    assert refusal(shared, experiment(shared, rig=scaled))["field"] == "rig.awg.profile.full_scale_volts"


def test_the_padding_of_a_spinjets_pulse_counts_for_the_amplifier(serve):
    client = serve(awg("bruker-spinjet") | {"line": {"max_pulse_s": 1.005e-6}})
    pulses = [{"start_s": 0, "pulse": {"shape": "square", "duration_s": 1e-6, "angle_deg": 10}}]
    detail = refusal(client, experiment(client, {"kind": "custom", "pulses": pulses}))["detail"]
    assert "padded to the time steps of Xepr, the amplifier works for 1.01" in detail


def test_full_scale_is_rounded_on_an_hdawg_and_refused_on_an_opx(shared):
    """0.5 V is half a step above the HDAWG's top code, and a whole step above the OPX's."""
    pulses = [{"start_s": 0, "pulse": {"shape": "drive", "duration_s": 1e-7, "i_volts": [0.5]}}]
    sequence = {"kind": "custom", "pulses": pulses}
    words = np.frombuffer(files_of(shared, experiment(shared, sequence, rig=awg("zi-hdawg")))["waves/0.bin"], "<i2")
    assert (words.min(), words.max()) == (0, 32766)
    assert "DAC's range" in post(shared, "/v1/experiments", {"sequence": sequence, "rig": awg("qm-opx")}, 422)["detail"]


def test_a_driven_awg_has_no_files_and_an_export_is_not_uploaded(client):
    assert "zi-hdawg" in refusal(client, experiment(client))["detail"]
    body = experiment(client, rig=awg("qm-opx"))
    assert "/files" in post(client, f"/v1/experiments/{body['id']}/upload", status=422)["detail"]
    assert client.get("/v1/experiments/none/files").status_code == 404


def test_a_server_for_export_never_claims_that_the_outputs_are_off(serve):
    client = serve(awg("zi-hdawg"))
    status = client.get("/v1/awg").json()
    assert [status[name] for name in ("state", "outputs_on", "export_only", "simulated")] == [
        "unknown",
        None,
        True,
        False,
    ]
    for path, code in [(f"experiments/{experiment(client)['id']}/upload", 422), ("awg/start", 409), ("awg/stop", 409)]:
        assert "LabOne" in post(client, f"/v1/{path}", status=code)["detail"]


@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_the_commands_say_that_a_model_is_for_export(model, tmp_path):
    path, run = tmp_path / "rig.toml", lambda *words: CliRunner().invoke(app, [str(word) for word in words])
    assert run("init", path, "--model", model).exit_code == 0
    checked = run("check", "--rig", path)
    assert checked.exit_code == 0
    assert "export only" in checked.output
    for words in (["off", "--rig", path], ["off", "--model", model, "--resource", "dev1"], ["emulate", model]):
        assert "export only" in str(run(*words).exception)
    head, _, facts = path.read_text().partition("[awg.profile]")
    path.write_text(head + "[awg.profile]" + facts.replace("\n# ", "\n"))
    assert load_rig(path).awg.profile["memory_samples"] > 0


@pytest.mark.extras
@pytest.mark.parametrize("model", EXPORT_MODELS)
@pytest.mark.parametrize("name", RIG_NAMES)
def test_every_preset_passes_the_outside_checks(name, model, tmp_path):
    """Nothing is predicted here, since that takes minutes on some presets."""
    (tmp_path / "rig.toml").write_text(rig_text(model, name), "utf-8")
    rig, hahn = load_rig(tmp_path / "rig.toml"), REQUESTS["hahn", name]["sequence"]
    grid, wait_s = awg_grid(rig), min(2.0, 0.4 / hahn.get("repetition_rate_hz", 10))
    train = hahn | {"kind": "cpmg", "echoes": 6, "phase_cycle": "four-step"}
    for sequence in (Hahn(**hahn), Cpmg(**train), Recovery(**hahn | {"kind": "recovery", "wait_s": wait_s})):
        wanted = playlist_within_limits(rig, compile_shot(rig, sequence, grid), grid.range_volts)
        files = exporter_for(rig).export(wanted).files
        assert_plays(model, read_with_outside_tools(model, files, tmp_path, wanted), wanted)
