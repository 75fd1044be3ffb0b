"""Scans through the service: from one request to a calibrated rig."""

import io
import zipfile

import h5py
import numpy as np
import pytest

from drivers import AWG_MODELS
from pulses import InputError
from service.instrument.clearance import cleared_trigger
from tests.drivers.exports import playback
from tests.service.support import acquired, experiment, job_when, play, post, running

FEW = {"spins": {"count": 2000, "coupling_spread": 0, "t2_s": 1e-4, "offsets": {"width_hz": 1e6}}}
HAHN = {"kind": "hahn", "tau_s": 50e-6, "phase_cycle": "two-step"}
SHORT = {"fields": "sequence.tau_s", "values": np.linspace(25e-6, 95e-6, 8).tolist()}


def refusal(client, path, body=None):
    answer = client.get(path) if body is None else client.post(path, json=body)
    assert answer.status_code == 422, answer.text
    return answer.json()["errors"][0]


@pytest.fixture(scope="module")
def decay(tmp_path_factory):
    """A service that plays a short decay, whose spins have a T2 of 70 µs where the rig says 100 µs."""
    with running(tmp_path_factory.mktemp("decay"), FEW | {"simulator": {"spins": {"t2_s": 7e-5}}}) as client:
        body = play(client, experiment(client, HAHN, scan=SHORT | {"repeats": 2}))
        yield client, body, acquired(client, averages=5000, seed=1)


def assert_holds(emulator, program):
    """Every shot, sample by sample, without unrolling the waits."""
    held = emulator.loops()
    assert len(held) == len(program.waits)
    for pieces, shot in zip(held, program.shots(), strict=True):
        played = [(np.column_stack([p.i_volts, p.q_volts, p.gate, p.trigger]), plays) for p, plays in pieces]
        wanted = [(shot.segments[k], plays) for k, plays in shot.steps]
        volts = program.volts_per_code
        wanted = [(np.column_stack([s.i * volts, s.q * volts, s.markers & 1, s.markers >> 1]), n) for s, n in wanted]
        assert playback.length(played) == shot.samples
        for found, expected in zip(playback.changes(played), playback.changes(wanted), strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.long
@pytest.mark.parametrize("model", AWG_MODELS)
def test_a_decay_of_100_points_with_a_cycle_plays_bit_for_bit(serve, model):
    client = serve({"awg": {"model": model, "max_volts": 0.25}})
    scan = {"fields": "sequence.tau_s", "values": np.linspace(30e-6, 2e-3, 100).tolist()}
    body = play(client, experiment(client, HAHN, scan=scan, predict=False))
    assert body["scan"]["shots"] == 200
    assert_holds(client.bench.owner.awg.emulator, client.bench.experiments.shot(body["id"]).program)


@pytest.mark.long
def test_the_record_of_such_a_decay_gives_back_t2_within_its_error(client):
    scan = {"fields": "sequence.tau_s", "values": np.linspace(30e-6, 1e-3, 100).tolist()}
    play(client, experiment(client, HAHN | {"initial_state": "saturated"}, scan=scan, predict=False))
    fit = post(client, "/v1/calibrations", {"kind": "t2", "dataset_id": acquired(client, averages=100, seed=0)})
    error = fit["errors"]["intrinsic_t2_s"]
    assert fit["rig_changes"]["spins"]["t2_s"] == pytest.approx(1.7e-3, abs=3 * error)
    assert error < 0.02 * 1.7e-3


def test_the_answer_places_every_point_in_the_waveform_that_the_awg_holds(decay):
    client, body, _ = decay
    path, scan, played = f"/v1/experiments/{body['id']}", body["scan"], client.bench.owner.awg.emulator.playback()
    waveform = np.load(io.BytesIO(client.get(f"{path}/waveform?format=npz").content))
    for name in ("i_volts", "q_volts", "gate", "trigger"):
        np.testing.assert_array_equal(getattr(played, name), waveform[name])
    assert (scan["shots"], len(body["cycle"]), scan["pass_s"]) == (32, 2, 3.2)
    assert [point["first_sample"] for point in scan["points"]] == list(played.shot_starts[::4])
    rises = np.flatnonzero(np.diff(played.trigger.astype(int)) > 0) + 1
    assert rises[::4].tolist() == [p["first_sample"] + round(p["windows_s"][0][0] * 2.5e8) for p in scan["points"]]
    assert scan["points"][0]["snr"] == body["prediction"]["snr"]
    assert np.diff(np.log([point["echo_y"] for point in scan["points"]])) == pytest.approx(-0.2, rel=0.01)


def test_the_record_gives_t2_with_no_options_and_the_comparison_names_it(decay):
    client, body, dataset = decay
    assert client.get(f"/v1/datasets/{dataset}").json()["shape"][0] == 8
    fit = post(client, "/v1/calibrations", {"kind": "t2", "dataset_id": dataset})
    assert fit["rig_changes"]["spins"]["t2_s"] == pytest.approx(7e-5, abs=3 * fit["errors"]["intrinsic_t2_s"])
    wrong = post(client, f"/v1/experiments/{body['id']}/comparisons", {"dataset_id": dataset})
    assert (wrong["verdict"], wrong["likely_causes"][0]["field"]) == ("other_shape", "spins.t2_s")
    again = experiment(client, HAHN, scan=SHORT | {"repeats": 2}, rig=fit["rig_changes"])
    right = post(client, f"/v1/experiments/{again['id']}/comparisons", {"dataset_id": dataset})
    curve = right["scan"]
    assert right["verdict"] == "agrees"
    assert curve["errors"] == pytest.approx([20_000**-0.5] * 8)
    assert curve["measured"] == pytest.approx(curve["predicted"], rel=0.03, abs=4 * curve["errors"][0])
    one = post(client, f"/v1/experiments/{again['id']}/comparisons", {"dataset_id": dataset, "row": 2})
    assert (one["verdict"], one["scan"]) == ("agrees", None)


def test_a_digitisers_own_segments_and_integrated_echoes_are_fitted_too(decay):
    client, body, _ = decay
    steps = [post(client, "/v1/simulator/acquire", {"averages": 10**4, "step": k, "seed": k}, 200) for k in (0, 1)]
    rows = np.array([np.reshape(one["real"], (8, -1)) + 1j * np.reshape(one["imag"], (8, -1)) for one in steps])
    segments = np.tile(rows.swapaxes(0, 1), (1, 2, 1)).reshape(32, -1) + 50

    def request(values, *time):
        axes = [{"name": "segment", "unit": "index", "values": list(range(len(values)))}, *time]
        arrays = {"axes": axes, "real": values.real.ravel().tolist(), "imag": values.imag.ravel().tolist()}
        return {"kind": "t2", "dataset_id": post(client, "/v1/datasets", arrays)["id"], "experiment_id": body["id"]}

    for given in (request(segments, steps[0]["axes"][1]), request(segments.mean(axis=1))):
        assert post(client, "/v1/calibrations", given)["values"]["t2_s"] == pytest.approx(7e-5, rel=0.05)
    missed = refusal(client, "/v1/calibrations", request(segments[1:], steps[0]["axes"][1]))
    assert (missed["value"], missed["limit"]) == (31, [8, 32])


def test_every_route_serves_a_scan_or_says_why_not(decay):
    client, body, dataset = decay
    path, asked = f"/v1/experiments/{body['id']}", {"sequence": HAHN, "scan": SHORT}
    trace, third = (client.get(f"{path}/trace{query}").json() for query in ("", "?point=3"))
    assert np.array(trace["y"])[np.array(trace["point"]) == 3].tolist() == third["y"]
    assert third["time_s"][0] == body["scan"]["points"][3]["windows_s"][0][0]
    assert client.get(f"{path}/dynamics?point=7").json()["time_s"][-1] == pytest.approx(
        body["scan"]["points"][7]["duration_s"]
    )
    assert [refusal(client, f"{path}/{rest}")["field"] for rest in ("dynamics", "trace?point=8")] == ["point"] * 2
    with h5py.File(io.BytesIO(client.get(f"{path}/export").content)) as file:
        assert file["scan/value"][:].tolist() == SHORT["values"]
        assert file["scan/points/3/y"][:].tolist() == third["y"]
        assert len(file["waveform/waits"]) == 32
    listed = next(item for item in client.get("/v1/experiments").json()["items"] if item["id"] == body["id"])
    assert (listed["outline"]["scan_fields"], listed["outline"]["scan_points"]) == (["sequence.tau_s"], 8)
    preview = post(client, "/v1/previews", asked | {"predict": False}, 200)
    assert [point["snr"] for point in preview["scan"]["points"]] == [None] * 8
    assert "axes" in refusal(client, "/v1/sweeps", asked | {"axes": [SHORT]})["message"]
    assert refusal(client, "/v1/calibrations", {"kind": "t1", "dataset_id": dataset})["field"] == "kind"
    other = experiment(client, HAHN, scan=SHORT | {"values": SHORT["values"][::-1]})
    assert (
        "other values"
        in refusal(client, f"/v1/experiments/{other['id']}/comparisons", {"dataset_id": dataset})["message"]
    )


@pytest.mark.long
def test_the_rig_fit_takes_a_scan(decay):
    client, body, dataset = decay
    asked = {"kind": "rig", "experiment_id": body["id"], "dataset_id": dataset, "fields": ["t2_s"]}
    fit = post(client, "/v1/calibrations", asked)
    assert fit["values"]["t2_s"] == pytest.approx(7e-5, abs=3 * fit["errors"]["t2_s"])


def test_a_stored_scan_plays_the_same_after_a_restart(tmp_path):
    with running(tmp_path) as client:
        body = play(client, experiment(client, HAHN, scan=SHORT | {"repeats": 3}, predict=False))
        before = client.bench.owner.awg.emulator.playback()
    with running(tmp_path) as client:
        assert client.get(f"/v1/experiments/{body['id']}").json() == play(client, body)
        np.testing.assert_array_equal(client.bench.owner.awg.emulator.playback().q_volts, before.q_volts)
        assert client.bench.experiments.shot(body["id"]).points[5].sequence.tau_s == SHORT["values"][5]


def test_the_upload_checks_every_point_against_the_servers_own_limits(serve):
    client = serve({"line": {"max_pulse_s": 10e-6}})
    pulse = {"shape": "drive", "duration_s": 1e-6, "i_volts": [0.01]}
    sequence = {"kind": "nutation", "tau_s": 30e-6, "wait_s": 1e-4, "nutate": pulse}
    scan = {"fields": "sequence.nutate.duration_s", "values": [1e-6, 20e-6, 2e-6]}
    assert refusal(client, "/v1/experiments", {"sequence": sequence, "scan": scan})["field"] == "scan.values.1"
    body = experiment(client, sequence, scan=scan, predict=False, rig={"line": {"max_pulse_s": None}})
    assert "max_pulse_s" in refusal(client, f"/v1/experiments/{body['id']}/upload", {})["message"]


@pytest.mark.parametrize("trigger", ["internal", "external"])
@pytest.mark.parametrize("model", ["zi-hdawg", "qm-opx"])
def test_the_files_loop_over_the_repeats_and_play_the_scan(serve, tmp_path, model, trigger):
    awg = {"model": model, "sample_rate_hz": 1e9, "max_volts": 0.4, "trigger": trigger}
    client, scan = serve({"awg": awg}), {"fields": "sequence.tau_s", "values": [20e-6, 30e-6]}
    sizes = []
    for repeats in (2000, 3):  # unrolled, the first would be far over the sequencer's steps
        body = experiment(client, HAHN, scan=scan | {"repeats": repeats}, predict=False)
        with zipfile.ZipFile(io.BytesIO(client.get(f"/v1/experiments/{body['id']}/files").content)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        sizes.append(files.get("program.seqc", files.get("program.py")).count(b"\n"))
    assert sizes[0] == sizes[1]
    if model == "zi-hdawg":
        played = playback.hdawg(files)
    else:
        played = playback.opx(files["program.py"].decode(), playback.opx_config(files, tmp_path))
    program = client.bench.experiments.shot(body["id"]).program
    playback.assert_plays(played, program, program.volts_per_code, 0.1 if trigger == "internal" else None)


def test_the_spinjets_files_refuse_a_scan(shared):
    rig = {"awg": {"model": "bruker-spinjet", "sample_rate_hz": 1.6e9}}
    body = experiment(shared, HAHN, scan=SHORT, rig=rig, predict=False)
    assert refusal(shared, f"/v1/experiments/{body['id']}/files")["field"] == "scan"


def test_a_timer_that_is_too_fast_for_the_longest_shot_is_refused(decay):
    client, *_ = decay
    loaded = client.bench.owner.loaded
    assert "prediction is for" in cleared_trigger(client.bench.rig, loaded, 3e-4)[0]
    with pytest.raises(InputError, match="longest shot"):
        cleared_trigger(client.bench.rig, loaded, 1e-4)  # the first point would fit


@pytest.mark.long
def test_a_scans_job_is_checked_at_once_and_can_be_cancelled(client):
    asked, job = {"sequence": HAHN, "scan": SHORT | {"values": [1e-4, 1e-9]}}, {"Prefer": "respond-async"}
    assert post(client, "/v1/experiments", asked, 422, headers=job)["field"] == "scan.values.1"
    asked["scan"]["values"] = np.linspace(1e-4, 2e-3, 100).tolist()
    key = post(client, "/v1/experiments", asked, 202, headers=job)["id"]
    job_when(client, key, lambda job: job["state"] == "running")
    client.delete(f"/v1/jobs/{key}")
    assert job_when(client, key)["state"] == "cancelled"
    assert client.get("/v1/experiments").json()["items"] == []


@pytest.mark.long
def test_unusual_scans_are_recorded_too(serve):
    client, pulse = serve(FEW), {"start_s": 0, "pulse": {"angle_deg": 90}}
    train = HAHN | {"kind": "cpmg", "tau_s": 20e-6, "echoes": 2}
    for sequence, scan, verdict in (
        (HAHN, SHORT | {"values": [30e-6]}, "agrees"),
        (HAHN | {"compensate_back_action": True}, SHORT | {"values": [30e-6, 40e-6]}, "agrees"),
        (train, {"fields": "sequence.echoes", "values": [1, 2, 4], "echo_index": -1}, "agrees"),
        (
            {"kind": "custom", "pulses": [pulse]},
            {"fields": "sequence.pulses.0.pulse.phase_deg", "values": [0, 9]},
            None,
        ),
    ):
        body = play(client, experiment(client, sequence, scan=scan))
        dataset = acquired(client, averages=1000, seed=0)
        assert client.get(f"/v1/datasets/{dataset}").json()["shape"][0] == len(scan["values"])
        answer = client.post(f"/v1/experiments/{body['id']}/comparisons", json={"dataset_id": dataset})
        assert (answer.status_code, answer.json().get("verdict")) == (201 if verdict else 422, verdict), answer.text
    post(client, "/v1/awg/stop", status=200)
    assert client.get(f"/v1/datasets/{acquired(client)}").json()["shape"][0] == 2


@pytest.mark.long
def test_the_rig_fit_finds_the_line_in_a_scan_of_an_echos_frequency(serve):
    line = {"shape": "gaussian", "width_hz": 3e5}
    truth = {"spins": {"offsets": line | {"center_hz": 6e4, "width_hz": 2e5}}}
    client = serve({"spins": FEW["spins"] | {"offsets": line}, "simulator": truth})
    fields = ["sequence.excite.offset_hz", "sequence.refocus.offset_hz"]
    scan = {"fields": fields, "values": np.linspace(-2e5, 2e5, 5).tolist()}
    body = play(client, experiment(client, {"kind": "hahn", "tau_s": 25e-6}, scan=scan, predict=False))
    asked = {"kind": "rig", "experiment_id": body["id"], "fields": ["center_hz", "width_hz"]}
    fit = post(client, "/v1/calibrations", asked | {"dataset_id": acquired(client, averages=1000, seed=0)})
    assert fit["values"] == pytest.approx({"center_hz": 6e4, "width_hz": 2e5}, rel=0.1)
