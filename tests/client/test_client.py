"""Each method against a real service, and against what the plain routes answer."""

import warnings
import zipfile

import h5py
import numpy as np
import pytest

from echodrive_client import Arrays, Axis, Record, ServiceError, ServiceWarning
from service import create_app
from service.cli.background import serving
from tests.client.support import SHORT, connect, digitised
from tests.rigs import REQUESTS, RIG_NAMES, rig_named


def test_arrays_equal_those_of_the_json_routes(client, hahn):
    for name in ("waveform", "trace", "dynamics"):
        found, plain = getattr(client, name)(hahn), client.call("GET", f"/v1/experiments/{hahn.id}/{name}")
        for field, values in plain.items():
            assert np.array_equal(getattr(found, field), values), field
    waveform, trace = client.waveform(hahn), client.trace(hahn)
    assert (type(waveform.sample_rate_hz), waveform.protect) == (float, None)
    assert waveform.time_s[waveform.trigger.argmax()] == pytest.approx(hahn.timing.windows_s[0][0], abs=4e-9)
    assert abs(trace.field).max() == pytest.approx(hahn.prediction.echoes[0].peak_field, rel=1e-3)


def test_stored_things_can_be_fetched_listed_and_deleted(client):
    made = client.experiment({**SHORT, "phase_cycle": "two-step"}, as_job=True, predict=False)
    assert [shot.weight for shot in made.cycle] == pytest.approx([0.5, -0.5])
    assert client.get_experiment(made.id).raw == made.raw
    assert [item["id"] for item in client.call("GET", "/v1/experiments", limit=1)["items"]] == [made.id]
    assert client.call("GET", "/v1/experiments?limit=1")["items"][0]["id"] == made.id
    assert client.call("DELETE", f"/v1/experiments/{made.id}") is None
    with pytest.raises(ServiceError) as raised:
        client.get_experiment(made.id)
    assert raised.value.status == 404


def test_the_rig_and_what_follows_from_it(client):
    kappa_per_s = client.rig()["resonator"]["kappa_per_s"]
    faster = client.derived_rig({"resonator": {"kappa_per_s": 2 * kappa_per_s}})
    assert faster.ring_down_s == pytest.approx(client.derived_rig().ring_down_s / 2)


def test_warnings_are_issued_at_the_callers_line_and_kept(client):
    with pytest.warns(ServiceWarning) as caught:
        experiment = client.experiment(SHORT, rig={"receiver": {"dead_time_s": 45e-6}})
    assert [str(one.message) for one in caught] == experiment.warnings
    assert {one.filename for one in caught} == {__file__}


def test_a_sweep_has_nan_and_a_warning_where_a_point_cannot_be_played(client):
    axis = {"fields": ["sequence.refocus.duration_s"], "values": np.array([1e-6, 5e-6])}
    with pytest.warns(ServiceWarning, match="1 of the sweep's points cannot be played"):
        found = client.sweep({**SHORT, "refocus": {"shape": "bump"}}, [axis])
    assert np.isnan(found.snr).tolist() == [True, False]
    assert found.errors[0].index == [0]


@pytest.mark.long
def test_a_design_is_followed_to_its_end_and_can_be_played(service, hasty):
    seen = []
    client = connect(service, progress=seen.append)
    design = client.design(name="mine", starts=1)
    assert seen[-1].fraction == 1
    assert client.get_design("mine").id == design.id
    assert client.experiment(design.sequence).prediction.snr == pytest.approx(design.figures.snr, rel=1e-3)
    assert design.baselines["square"].figures.snr < design.figures.snr


def test_a_simulated_record_agrees_with_its_prediction_and_is_exported_with_it(client, hahn, tmp_path):
    with client.playing(hahn):
        record = client.simulate(1000, seed=1)
    found = client.compare(hahn, record)
    assert found.verdict == "agrees"
    assert found.measured_snr.value == pytest.approx(hahn.prediction.snr, rel=0.05)  # so the averages have arrived
    client.export(hahn, tmp_path / "all.h5")
    with h5py.File(tmp_path / "all.h5") as file:
        names = []
        file.visit(names.append)
    assert any(found.id in name for name in names)


@pytest.mark.long
def test_a_scan_gives_back_t2_from_a_row_for_each_point_or_for_each_trigger(client):
    tau_s = np.linspace(40e-6, 400e-6, 8)
    sequence = {**SHORT, "phase_cycle": "two-step", "initial_state": "equilibrium"}
    decay = client.experiment(sequence, scan={"fields": "sequence.tau_s", "values": tau_s})
    assert np.array_equal(decay.scan.values, tau_s)
    assert np.all(np.diff(decay.scan.snr) < 0)
    whole = client.trace(decay)
    assert np.array_equal(whole.field[whole.point == 3], client.trace(decay, point=3).field)
    assert len(client.waveform(decay, point=0).gate) == decay.scan.points[1].first_sample
    with client.playing(decay):
        record = client.simulate(10_000, seed=0)
        segments = Record.triggered(decay, *digitised(client, decay, 10_000), 10_000)
    assert (len(segments.values), decay.record_s) == (decay.shots, pytest.approx(30e-6))
    for given in (record, segments):
        curve = client.compare(decay, given).scan
        assert np.all(abs(curve.measured - curve.predicted) < 5 * curve.errors)
        with warnings.catch_warnings(action="ignore", category=ServiceWarning):
            found = client.calibrate("t2", given)
        assert found.values["t2_s"] == pytest.approx(client.rig()["spins"]["t2_s"], rel=0.05)


def test_a_triggered_record_is_put_on_the_waveforms_clock_and_its_cycle_is_added_up(client):
    cycled = client.experiment({**SHORT, "phase_cycle": "four-step"})
    with client.playing(cycled):
        segments, rate_hz = digitised(client, cycled, 1000)
    found = client.compare(cycled, Record.triggered(cycled, segments, rate_hz, 1000))
    assert found.ratio.value == pytest.approx(1, abs=0.05)
    assert abs(found.delay_s.value) < 1 / rate_hz + 4 * found.delay_s.error
    with pytest.raises(ValueError, match=r"shape \(4, samples\)"):
        Record.triggered(cycled, segments.T, rate_hz)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::echodrive_client.ServiceWarning")
@pytest.mark.parametrize("name", RIG_NAMES)
def test_a_triggered_record_agrees_with_its_prediction_on_every_rig(name, tmp_path):
    with serving(create_app(rig_named(name), tmp_path)) as service, connect(service) as client:
        request = REQUESTS["hahn", name]
        experiment = client.experiment(**request | {"sequence": request["sequence"] | {"phase_cycle": "two-step"}})
        averages = 1 + int((100 / experiment.prediction.snr) ** 2)
        with client.playing(experiment):
            record = Record.triggered(experiment, *digitised(client, experiment, averages), averages)
        found = client.compare(experiment, record, cause_search_s=0)
    assert found.ratio.value == pytest.approx(1, abs=4 * found.ratio.error)


def test_the_files_for_another_system_are_written(client, tmp_path):
    experiment = client.experiment(SHORT, rig={"awg": {"model": "qm-opx", "sample_rate_hz": 1e9}}, predict=False)
    client.export_files(experiment, tmp_path / "opx.zip")
    with zipfile.ZipFile(tmp_path / "opx.zip") as archive:
        assert "program.py" in archive.namelist()


def test_every_form_of_a_record_comes_back_exactly(client):
    counts = np.array([-32768, 5, 32767], np.int16)
    values, time_s = np.complex64([0.1 + 2j, -3j, 1e-30]), 1e-6 + np.arange(3) / 1e9
    for given, expected in [(Record.sampled(counts, 1e9, 1e-6), counts), ((time_s, values), values)]:
        back = client.arrays(client.dataset(given).id)
        assert np.array_equal(back.values, expected)
        assert np.iscomplexobj(back.values) == np.iscomplexobj(expected)
        assert np.array_equal(back.axes[0].values, time_s)


def test_arrays_keep_their_axes_whatever_their_order_in_memory(client):
    values = np.arange(6.0).reshape(3, 2).T
    back = client.arrays(client.dataset(Arrays(values, [Axis("field", "mT", [1, 2]), Axis("time", "ns", [0, 4, 8])])))
    assert np.array_equal(back.values, values)
    assert [(axis.name, axis.unit) for axis in back.axes] == [("field", "mT"), ("time", "ns")]


def test_a_file_is_read_with_its_options_and_fitted(client, tmp_path):
    tau_us = np.linspace(10, 2000, 40)
    echo = np.exp(-2 * tau_us / 1000) + np.random.default_rng(0).normal(0, 1e-3, 40)
    np.savetxt(path := tmp_path / "déclin µs.csv", np.column_stack([tau_us, echo]), delimiter=",")
    with pytest.warns(ServiceWarning, match="Purcell"):
        found = client.calibrate("t2", client.dataset(path, axis_unit="us"), axis="tau")
    assert found.values["t2_s"] == pytest.approx(1e-3, abs=4 * found.errors["t2_s"])
    assert found.curve.fitted.shape == (40,)
    assert client.dataset([str(path)], axis_unit="us").raw["files"][0]["name"] == path.name


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.ones(3), "Give a pair"),
        (None, "NoneType"),
        ((np.ones(3), 1e9), "values must be an array"),
        ((np.arange(3), np.ones(4)), r"shape \(4,\)"),
        ((np.arange(2), np.array([1, np.inf])), "NaN or infinity"),
        ((np.arange(2), np.ma.masked_array([1, 2], [0, 1])), "masked"),
        (Arrays(np.ones((3, 2)), [Axis("a", "s", [1, 2]), Axis("b", "s", [1, 2, 3])]), r"lengths \(2, 3\)"),
    ],
)
def test_what_is_no_measurement_is_refused(client, given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        client.dataset(given)


def test_options_are_not_dropped_silently(client):
    with pytest.raises(TypeError, match="axis_unit"):
        client.dataset((np.arange(3), np.ones(3)), axis_unit="ns")
