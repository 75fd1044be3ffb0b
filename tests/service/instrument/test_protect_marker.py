"""The marker that protects the receiver, from the rig file to the emulated connectors and the downloads."""

import io
import re

import h5py
import numpy as np
import pytest

from drivers import AWG_MODELS
from drivers.exports import EXPORT_MODELS
from pulses import PRESETS, InputError
from service import create_app, load_rig
from service.cli.background import serving
from service.cli.init import rig_text
from tests.service.support import experiment, play, post, running

MARKER = {"protect_marker": True, "protect_lead_s": 1e-7}
HAHN = {"kind": "hahn", "tau_s": 50e-6, "initial_state": "saturated"}


def uncommented(folder, model=None, name="paper"):
    (folder / "rig.toml").write_text(re.sub(r"(?m)^# (protect_|dead_time)", r"\1", rig_text(model, name)), "utf-8")
    return load_rig(folder / "rig.toml")


@pytest.mark.parametrize("name", PRESETS)
def test_the_optional_lines_of_each_preset_work(tmp_path, name):
    rig = uncommented(tmp_path, name=name)
    assert rig.awg.protect_marker
    assert min(rig.awg.protect_lead_s, rig.awg.protect_lag_s, rig.receiver.dead_time_s) > 0


@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_a_system_for_export_refuses_it_with_the_cause(tmp_path, model):
    with pytest.raises(InputError, match=f"protect_marker is true, but the files for the {model} cannot hold it: ."):
        uncommented(tmp_path, model)


@pytest.mark.parametrize("model", AWG_MODELS)
def test_each_model_plays_what_the_download_shows(tmp_path, model):
    train = {"kind": "cpmg", "echoes": 4, "tau_s": 2.4e-6, "phase_cycle": "two-step", "initial_state": "saturated"}
    app = create_app(uncommented(tmp_path, model, "x-band"), tmp_path / "data")
    with serving(app) as client:
        body = play(client, experiment(client, train))
        wanted = np.load(io.BytesIO(client.get(f"/v1/experiments/{body['id']}/waveform?format=npz").content))
        played = app.state.bench.owner.awg.emulator.playback()
    samples = len(wanted["gate"]) // 2
    for name in ("protect", "gate", "trigger"):
        assert np.array_equal(getattr(played, name)[: 2 * samples], wanted[name])  # the M8190A adds idle samples
    assert np.count_nonzero(np.diff(played.protect)) == 2 * 10
    assert played.protect[played.gate].all()
    assert not played.protect[[0, samples - 1, samples, -1]].any()


def test_the_downloads_keep_their_formats(serve, shared):
    for client, more in ((shared, []), (serve({"awg": MARKER}), ["protect"])):
        path = f"/v1/experiments/{experiment(client, HAHN)['id']}"
        columns, waveform = ["i_volts", "q_volts", "gate", "trigger", *more], client.get(f"{path}/waveform").json()
        assert list(waveform) == ["sample_rate_hz", *columns]
        assert client.get(f"{path}/waveform?format=csv").text.split("\n")[0].split(",") == ["time_s", *columns]
        with h5py.File(io.BytesIO(client.get(f"{path}/export").content)) as file:
            group = file["waveform"]
            assert np.array_equal(group["markers"], np.array(waveform["gate"]) + 2 * np.array(waveform["trigger"]))
            assert set(group["segments/0"]) == {"i", "q", "markers", *more}
            for name in more:
                looped = [np.tile(group[f"segments/{k}/{name}"], plays) for k, plays in group["steps"]]
                assert np.concatenate(looped).tolist() == group[name][:].tolist() == waveform[name]


@pytest.mark.parametrize("change", [{"protect_marker": False}, {"protect_lead_s": 0}, {"protect_lag_s": 0}])
def test_a_request_cannot_change_it(serve, change):
    refusal = post(serve({"awg": MARKER}), "/v1/experiments", {"sequence": HAHN, "rig": {"awg": change}}, 422)
    assert f"rig.awg.{next(iter(change))}" in str(refusal)
    assert "the server's rig file" in str(refusal)


@pytest.mark.long
def test_an_upload_must_protect_as_the_servers_rig_demands(tmp_path):
    def refusal(client, body):
        return post(client, f"/v1/experiments/{body['id']}/upload", status=422)["detail"]

    with running(tmp_path) as client:
        bare = experiment(client, HAHN)
    with running(tmp_path, {"awg": MARKER}) as client:
        assert "this experiment has none" in refusal(client, bare)
        quicker = experiment(client, HAHN, rig={"resonator": {"kappa_per_s": 1.2e6}})
        assert "11.5129 µs after the gate, but the server's rig demands 14.0975 µs" in refusal(client, quicker)
        exported = experiment(client, HAHN, rig={"awg": {"model": "zi-hdawg"}})
        assert "this experiment has none" in client.get(f"/v1/experiments/{exported['id']}/files").json()["detail"]
        protected = play(client, experiment(client, HAHN))
        post(client, "/v1/awg/stop", status=200)
    with running(tmp_path, {"awg": MARKER | {"protect_lead_s": 2e-7}}) as client:
        assert "100 ns before the gate" in refusal(client, protected)
    with running(tmp_path) as client:
        assert "has not wired" in refusal(client, protected)


def test_the_simulated_spectrometer_obeys_the_marker_that_the_awg_plays(serve, client):
    def largest(client):
        play(client, experiment(client, HAHN))
        record = post(client, "/v1/simulator/acquire", {"averages": 10**6, "duration_s": 10e-6}, 200)
        return np.hypot(record["i"], record["q"]).max()

    assert largest(serve({"awg": MARKER})) < 1e-3 * largest(client)
