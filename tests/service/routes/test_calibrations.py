"""Calibrations over HTTP and from files."""

import json
import math

import numpy as np
import pytest

from pulses import InputError, preset
from service import create_app
from service.cli.background import serving
from service.cli.calibrate import run_calibrate
from tests.measured import AWKWARD, EXPECTED, MEASURED, OPTIONS, measured_files, needs_measured
from tests.pulses.analysis.fits.synthetic import DETUNING, KAPPA, received, reflected, scattering, square
from tests.service.support import experiment, post

T = np.linspace(0, 5e-3, 60)
DECAY = np.exp(-T / 1e-3)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    app = create_app(preset("paper"), tmp_path_factory.mktemp("calibrations"))
    with serving(app) as client:
        yield client


def stored(client, values, *axes):
    """Each axis is (name, unit, values)."""
    body = {
        "axes": [{"name": name, "unit": unit, "values": np.asarray(x).tolist()} for name, unit, x in axes],
        "real": values.real.ravel().tolist(),
        "imag": values.imag.ravel().tolist(),
    }
    return post(client, "/v1/datasets", body)["id"]


def calibrated(client, key, kind, status=201, **more):
    return post(client, "/v1/calibrations", {"dataset_id": key, "kind": kind, **more}, status)


def uploaded(client, name):
    files = [("files", item) for item in measured_files(name).items()]
    return post(client, "/v1/datasets", files=files, data={"options": json.dumps(OPTIONS.get(name, {}))})["id"]


def test_a_sweep_gives_changes_that_a_request_takes_and_leaves_the_rig_alone(service):
    before, f = service.get("/v1/rig").json(), np.linspace(7.299e9, 7.301e9, 201)
    key = stored(service, scattering(f, "reflection", width=1.8e5), ("frequency", "GHz", f / 1e9))
    found = calibrated(service, key, "resonator", geometry="reflection", start_hz=7.2995e9)
    assert found["values"].keys() == found["errors"].keys()
    assert len(found["curve"]["x"]) == 151
    assert found["curve"]["fitted_imag"] == pytest.approx(found["curve"]["measured_imag"], abs=1e-5)
    used = experiment(service, {"kind": "hahn", "tau_s": 50e-6}, rig=found["rig_changes"])["rig"]["resonator"]
    assert (used["kappa_per_s"], used["coupling_fraction"]) == pytest.approx((math.tau * 1.8e5, 0.6), rel=1e-5)
    assert service.get("/v1/rig").json() == before


def test_a_record_in_time_is_fitted_as_a_ring_down(service):
    t = np.arange(1500) * 20e-9
    z = received(np.random.default_rng(0), reflected(square(t, 1e-6, 4e-6)), 0.002)
    key = post(service, "/v1/datasets", {"time_s": t.tolist(), "i": z.real.tolist(), "q": z.imag.tolist()})["id"]
    found, given = (
        calibrated(service, key, "resonator"),
        calibrated(service, key, "resonator", start_s=6e-6, stop_s=2e-5),
    )
    truth = {"kappa_per_s": KAPPA, "detuning_hz": DETUNING}
    carrier_hz = service.get("/v1/rig").json()["resonator"]["frequency_hz"]
    for each in (found, given):
        changes = each["rig_changes"]["resonator"]
        assert changes.pop("frequency_hz") - changes["detuning_hz"] == pytest.approx(carrier_hz, abs=1e-3)
        assert each["rig_changes"] == {"resonator": pytest.approx(truth, rel=0.01)}
    assert "fitted from 5." in found["notes"][0]
    assert given["curve"]["x"][:: len(given["curve"]["x"]) - 1] == pytest.approx([6e-6, 2e-5])


def test_calibrations_are_kept_and_listed_but_refusals_are_not(service):
    key = stored(service, DECAY, ("delay", "ms", T * 1e3))
    first, second = calibrated(service, key, "t2", axis="tau"), calibrated(service, key, "t1")
    calibrated(service, key, "nutation", 422)
    assert service.get(f"/v1/calibrations/{first['id']}").json() == first
    page = service.get("/v1/calibrations?limit=1").json()
    assert page["items"] == [{name: second[name] for name in ("id", "created", "kind", "values", "errors")}]
    assert service.get(f"/v1/calibrations?limit=1&before={page['next']}").json()["items"][0]["id"] == first["id"]
    assert service.get("/v1/calibrations/none").status_code == 404
    assert experiment(service, {"kind": "hahn", "tau_s": 50e-6}, rig=second["rig_changes"])["rig"]["spins"][
        "t1_s"
    ] == pytest.approx(second["values"]["intrinsic_t1_s"])


def test_rows_are_reduced_as_their_axis_says_or_as_asked(service):
    def t2(key, status=201, **more):
        return calibrated(service, key, "t2", status, axis="two_tau", **more)

    repeats = t2(stored(service, np.array([DECAY, 1.1 * DECAY]), ("scan", "index", [0, 1]), ("delay", "s", T)))
    assert "averaged" in repeats["notes"][0]
    shape = np.exp(-(np.linspace(-4, 4, 50) ** 2))
    transients = t2(stored(service, np.outer(DECAY, shape), ("delay", "s", T), ("time", "ns", range(50))))
    assert "transient" in transients["notes"][0]
    for unit, rows in (("K", [DECAY**2, DECAY]), ("index", [0 * DECAY, DECAY])):
        key = stored(service, np.array(rows), ("other", unit, [4, 5]), ("delay", "s", T))
        assert t2(key, 422)["field"] == t2(key, 422, rows=2)["field"] == "rows"
    for each in (repeats, transients, t2(key, rows=1), t2(key, rows="mean")):
        assert each["values"]["t2_s"] == pytest.approx(1e-3)


def test_a_nutation_against_amplitude_uses_the_rig_of_the_request(service):
    level = np.linspace(0, 100, 60)
    key = stored(service, np.cos(math.tau * level / 40), ("level", "%", level))
    assert "volts_per_unit" in calibrated(service, key, "nutation", 422)["detail"]
    rig = {"resonator": {"kappa_per_s": 2e6}}
    found = calibrated(service, key, "nutation", volts_per_unit=0.005, duration_s=5e-6, rig=rig)
    assert found["values"]["pi_volts"] == pytest.approx(0.1)
    assert found["rig_changes"] == {"line": {"drive_per_volt": pytest.approx(1e6 / 424 * 1e6)}}


@pytest.mark.parametrize(
    ("unit", "body", "field"),
    [
        ("s", {"kind": "t2"}, "axis"),
        ("s", {"kind": "t3"}, "kind"),
        ("s", {"kind": "t1", "streched": True}, "streched"),
        ("s", {"kind": "t1", "rows": "all"}, "rows"),
        ("s", {"kind": "t1", "rows": 3}, "rows"),
        ("s", {"kind": "t1", "start_s": 1}, "start_s"),
        ("s", {"kind": "t1", "dataset_id": "none"}, "dataset_id"),
        ("s", {"kind": "t1", "rig": {"spins": {"count": -1}}}, "rig.spins.count"),
        ("s", {"kind": "resonator"}, "detector"),
        ("s", {"kind": "resonator", "stop_hz": 1}, "stop_hz"),
        ("Hz", {"kind": "resonator", "if_hz": 1}, "if_hz"),
        ("G", {"kind": "t1"}, "dataset_id"),
        ("fs", {"kind": "t1"}, "dataset_id"),
    ],
)
def test_a_refusal_names_the_field(service, unit, body, field):
    key = stored(service, DECAY, ("x", unit, T))
    assert post(service, "/v1/calibrations", {"dataset_id": key, **body}, 422)["field"] == field


def references(name):
    """For each value: the file's reference fits, in SI units."""
    names = {"T2_us": ("t2_s", 1e-6), "T2_ms": ("t2_s", 1e-3), "T1_ms": ("t1_s", 1e-3), "n": ("exponent", 1)}
    names |= {"rabi_MHz": ("rabi_hz", 1e6), "Td_us": ("decay_s", 1e-6), "Q_internal": ("internal_quality_factor", 1)}
    names |= {"f0_Hz": ("frequency_hz", 1), "linewidth_Hz": ("kappa_per_s", math.tau)}
    return [
        {names[key][0]: value * names[key][1] for key, value in fit["values"].items() if key in names}
        for fit in EXPECTED[name]["fits"]
    ]


@needs_measured
@pytest.mark.parametrize(
    ("name", "reference", "kind", "more"),
    [
        ("bruker/hahn_decay_dmttf_br_6K.DSC", 0, "t2", {"axis": "two_tau"}),
        ("bruker/hahn_decay_dmttf_br_6K.DSC", 1, "t2", {"axis": "two_tau", "stretched": True, "axis_offset_s": 1.6e-6}),
        ("bruker/hahn_decay_50_repeats.DSC", 0, "t2", {"axis": "tau"}),
        ("bruker/hahn_decay_50_repeats.DSC", 1, "t2", {"axis": "tau", "stretched": True}),
        ("bruker/nutation_yb_cawo4_6K.DSC", 0, "nutation", {}),
        ("specman/saturation_recovery_bdpa_95K.exp", 0, "t1", {}),
        ("specman/saturation_recovery_bdpa_95K.exp", 1, "t1", {"stretched": True}),
        ("text/saturation_recovery_bdpa_95K.dat", 0, "t1", {}),
        ("text/nutation_gd_cawo4_13dB.csv", 0, "nutation", {}),
        ("scope/tektronix_tbs1052b_nmr_echo_train.csv", 0, "t2", {"axis": "two_tau"}),
        ("vna/cavity_reflection_3p65GHz.txt", 0, "resonator", {"geometry": "reflection"}),
        ("vna/cavity_transmission_3p99GHz.txt", 0, "resonator", {"geometry": "transmission", "through_level": 0.874}),
        ("vna/superconducting_notch_5p92GHz.s2p", 1, "resonator", {"geometry": "notch"}),
        ("vna/superconducting_notch_7p72GHz_30mK.csv", 1, "resonator", {"geometry": "notch"}),
    ],
)
def test_measured_files_give_their_reference_values(service, name, reference, kind, more):
    values, expected = calibrated(service, uploaded(service, name), kind, **more)["values"], references(name)[reference]
    assert expected
    # That reference has a flat background, and a residual nine times that of the background which bends.
    tolerance = 0.02 if "7p72GHz" in name else 0.01
    assert {key: values[key] for key in expected} == pytest.approx(expected, rel=tolerance)
    if kind == "resonator":
        assert values["frequency_hz"] == pytest.approx(expected["frequency_hz"], abs=tolerance * values["linewidth_hz"])


@needs_measured
@pytest.mark.parametrize(
    ("name", "kind", "reason"),
    [
        ("hdf5/hahn_delay_sweep_no_echo.hdf5", "t2", "no signal"),
        ("bruker/echo_field_sweep_cu_q_band.DSC", "t2", "needs s"),
        ("bruker/nutation_yb_cawo4_6K.DSC", "t2", "no signal"),
        ("bruker/hahn_decay_dmttf_br_6K.DSC", "nutation", "of a period"),
        ("specman/saturation_recovery_bdpa_95K.exp", "t2", "grows"),
        ("specman/hahn_echo_transients_194GHz.exp", "t2", "rows"),
    ],
)
def test_measured_files_of_something_else_are_refused(service, name, kind, reason):
    more = {"axis": "tau"} if kind == "t2" else {}
    assert reason in calibrated(service, uploaded(service, name), kind, 422, **more)["detail"]


@needs_measured
@pytest.mark.parametrize("name", [name for name, case in AWKWARD.items() if "fitted" in case])
def test_awkward_files_give_their_right_values(service, name):
    case = AWKWARD[name]
    expected, options = dict(case["fitted"]), json.dumps(case["options"] or {})
    files = [("files", item) for item in measured_files(f"awkward/{name}").items()]
    key = post(service, "/v1/datasets", files=files, data={"options": options})["id"]
    values, tolerance = calibrated(service, key, **case["calibration"])["values"], expected.pop("tolerance")
    assert {field: values[field] for field in expected} == pytest.approx(expected, rel=tolerance)


@needs_measured
def test_the_command_finds_a_partner_file():
    path = MEASURED / "bruker/hahn_decay_50_repeats.DSC"
    result = run_calibrate([path], "t2", ["axis=tau"], [], preset("paper"), lambda _: None)
    assert result.values["t2_s"] == pytest.approx(1.9531e-6, rel=1e-3)


def test_the_command_prints_the_lines_for_the_rig_file(tmp_path):
    path, lines = tmp_path / "decay.csv", []
    path.write_text("delay,signal\n" + "".join(f"{t * 1e3},{y}\n" for t, y in zip(T, DECAY, strict=True)))
    run_calibrate([path], "t2", ["axis=tau"], ["axis_unit=ms"], preset("paper"), lines.append)
    assert lines[-2] == "[spins]"
    assert float(lines[-1].removeprefix("t2_s = ")) == pytest.approx(1 / (500 - 29 / 2), rel=0.01)  # less Γp/2
    with pytest.raises(InputError, match="axis: say whether"):
        run_calibrate([path], "t2", [], ["axis_unit=ms"], preset("paper"), lines.append)
    with pytest.raises(InputError, match="files: it shows only"):
        run_calibrate([path], "nutation", [], ["axis_unit=ms"], preset("paper"), lines.append)
