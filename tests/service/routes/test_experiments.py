"""Experiments over HTTP."""

import io
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from pulses import preset
from service import create_app
from service.refusals.exceptions import StoreError
from service.store.database import FILE_NAME
from tests.cases import CASES, HAHN, SATURATED, TRAIN
from tests.service.support import experiment, post, running

NO_SPREAD = {"spins": {"coupling_spread": 0}}


@pytest.mark.parametrize("name", CASES)
def test_the_reference_cases_come_out_within_half_a_percent(shared, name):
    prediction = post(shared, "/v1/experiments", CASES[name]["request"])["prediction"]
    for which, echo in (("first", prediction["echoes"][0]), ("last", prediction["echoes"][-1])):
        prediction |= {f"{which}_echo_{figure}": value for figure, value in echo.items()}
    assert {figure: prediction[figure] for figure in CASES[name]["expected"]} == pytest.approx(
        CASES[name]["expected"], rel=5e-3
    )
    assert prediction["min_spins"] == pytest.approx(prediction["excited_spins"] / prediction["snr"])


def test_the_filled_in_sequence_gives_the_same_experiment_again(shared):
    first = experiment(shared, {"kind": "hahn", "tau_s": 50e-6})
    assert 0.499 < first["waveform"]["peak_volts"] <= 0.5
    assert experiment(shared, first["sequence"])["prediction"] == first["prediction"]


def test_a_custom_sequence_can_spell_out_a_hahn_echo(shared):
    pulses = [
        {"start_s": start, "pulse": {"duration_s": 3.9e-6, "angle_deg": angle, "phase_deg": 90}}
        for start, angle in ((50e-6, 180), (0, 90))
    ]
    custom = {"kind": "custom", "pulses": pulses, "windows": [{"start_s": 86.95e-6, "duration_s": 30e-6}]}
    assert experiment(shared, custom)["prediction"] == experiment(shared)["prediction"]


def test_the_trace_holds_the_reported_snr_and_lies_where_the_trigger_is_high(shared):
    body = experiment(shared)
    trace, waveform = (shared.get(f"/v1/experiments/{body['id']}/{part}").json() for part in ("trace", "waveform"))
    snr = np.sqrt(9.8e5 * np.trapezoid(np.square(trace["y"]), trace["time_s"]))
    assert snr == pytest.approx(body["prediction"]["snr"], rel=1e-4)
    high = np.flatnonzero(waveform["trigger"])
    assert [trace["time_s"][0], trace["time_s"][-1]] == pytest.approx(np.array([high[0], high[-1] + 1]) / 2.5e8)


@pytest.mark.parametrize("part", ["waveform", "trace", "dynamics"])
def test_csv_and_npz_hold_the_same_numbers_as_json(shared, part):
    path = f"/v1/experiments/{experiment(shared)['id']}/{part}"
    table = np.genfromtxt(io.StringIO(shared.get(path, params={"format": "csv"}).text), delimiter=",", names=True)
    archive = np.load(io.BytesIO(shared.get(path, params={"format": "npz"}).content))
    for name, values in shared.get(path).json().items():
        np.testing.assert_array_equal(archive[name], values)
        if name != "sample_rate_hz":
            np.testing.assert_array_equal(table[name], values)
    assert (np.diff(table["time_s"]) > 0).all()


def test_dynamics_covers_the_whole_shot(shared):
    body = experiment(shared, HAHN | SATURATED, relaxation=False)
    found = shared.get(f"/v1/experiments/{body['id']}/dynamics").json()
    assert (found["time_s"][0], found["time_s"][-1]) == (0, pytest.approx(body["timing"]["duration_s"]))
    assert -2 * found["spin_z"][0] == pytest.approx(body["prediction"]["effective_spins"], rel=1e-4)
    assert max(found["y"]) ** 2 / 4 == pytest.approx(body["waveform"]["peak_photons"], rel=0.03)


def test_a_shot_without_windows_has_no_snr_and_no_nan(shared):
    body = experiment(shared, {"kind": "custom", "pulses": [{"start_s": 0, "pulse": {"angle_deg": 90}}]})
    assert (body["prediction"]["snr"], body["prediction"]["min_spins"]) == (0, None)
    assert shared.get(f"/v1/experiments/{body['id']}/trace").json() == {"time_s": [], "x": [], "y": []}


def test_the_prediction_sees_the_quantisation(shared):
    weak = {"line": {"drive_per_volt": 1e14}}  # every sample rounds to zero
    assert experiment(shared, rig=weak)["prediction"]["snr"] == 0
    assert experiment(shared, rig={**weak, "awg": {"model": "ideal"}})["prediction"]["snr"] > 5


@pytest.mark.long
def test_a_1000_echo_train_and_a_20_ms_shot_work(shared):
    train = experiment(shared, {**TRAIN, **SATURATED, "echoes": 1000}, rig=NO_SPREAD)["prediction"]
    assert len(train["echoes"]) == 1000
    assert train["snr"] == pytest.approx(CASES["cpmg-240"]["expected"]["snr"], rel=1e-3)
    short, long = (experiment(shared, {**HAHN, **SATURATED, "tau_s": tau}, relaxation=False) for tau in (50e-6, 10e-3))
    assert long["prediction"]["snr"] == pytest.approx(short["prediction"]["snr"], rel=1e-3)


def test_an_experiment_outlives_the_service_and_its_rig(tmp_path):
    def everything(client):
        return [
            client.get(f"/v1/experiments/{body['id']}{part}").json()
            for part in ("", "/waveform", "/trace", "/dynamics")
        ]

    with running(tmp_path) as client:
        body = experiment(client, rig={"spins": {"t2_s": 1e-4}})
        before = everything(client)
    with running(tmp_path, {"resonator": {"kappa_per_s": 2e6}}) as client:
        assert everything(client) == before
    assert before[0] == body
    assert (body["rig"]["spins"]["t2_s"], body["rig"]["resonator"]["kappa_per_s"]) == (1e-4, 9.8e5)


@pytest.mark.parametrize(
    ("statement", "words"),
    [("PRAGMA user_version = 99", "format 99"), ("PRAGMA application_id = 5", "another program")],
)
@pytest.mark.long
def test_a_store_that_is_newer_or_not_ours_is_refused_untouched(tmp_path, statement, words):
    with running(tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute(statement)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(StoreError, match=words):
        create_app(preset("paper"), tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_request_can_force_either_solver(shared):
    request = {"sequence": HAHN | SATURATED, "rig": NO_SPREAD}
    found = [
        post(shared, "/v1/experiments", request | {"solver": one})["prediction"] for one in ("pathways", "stepping")
    ]
    assert [one["solver"]["method"] for one in found] == ["pathways", "direct"]
    assert found[0]["snr"] == pytest.approx(found[1]["snr"], rel=1e-3)
    assert shared.post("/v1/experiments", json=request | {"solver": "quick"}).status_code == 422
