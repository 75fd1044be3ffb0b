"""Calibrations from scans on a rig that is stated wrongly."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

from pulses import Acquisition, Hahn, InputError, Scan, compile_scan, fit_scan, predict_scan, preset
from service import awg_grid
from tests.pulses.analysis.scans.support import HAHN, TAUS, make_scan, signal_of

RECEIVER = {"receiver": {"gain": 3e-4, "phase_deg": 130, "delay_s": 1e-6, "offset_i": 0.2}}
NUTATION = HAHN | {"kind": "nutation", "wait_s": 5e-4, "phase_cycle": None, "initial_state": "saturated"}


def fitted(kind, compiled, truth, averages=10**5):
    record = signal_of(compiled, truth | RECEIVER).record(averages, 0)
    return fit_scan(kind, compiled, record, Acquisition(averages=averages))


def assert_within_error(fit, name, truth, share):
    assert fit.values[name] == pytest.approx(truth, abs=3 * fit.errors[name])
    assert fit.errors[name] < share * abs(truth)


def test_t2_is_freed_of_a_steady_state_that_changes_with_tau():
    compiled = make_scan(HAHN | {"repetition_rate_hz": 1000}, "sequence.tau_s", TAUS, repeats=50)
    fit = fitted("t2", compiled, {"spins": {"t2_s": 1.5e-4}}, 10**8)
    assert fit.values["t2_s"] < 0.9 * 1.5e-4
    assert fit.rig_changes["spins"]["t2_s"] == pytest.approx(1.5e-4, rel=0.01)


@pytest.mark.long
def test_the_donors_t2_of_ten_milliseconds_comes_back():
    stated = preset("donors").merged({"spins": {"t2_s": 14e-3}})
    hahn = Hahn(tau_s=5e-4, phase_cycle="two-step", repetition_rate_hz=0.1, initial_state="saturated")
    scan = Scan(fields="sequence.tau_s", values=np.linspace(5e-4, 12e-3, 12).tolist())
    compiled = compile_scan(stated, hahn, scan, awg_grid(stated))
    assert_within_error(fitted("t2", compiled, {"spins": {"t2_s": 10e-3}}, 10**4), "intrinsic_t2_s", 10e-3, 0.01)


@pytest.mark.long
@pytest.mark.parametrize("cycle", ["two-step", None])
def test_the_error_of_t2_covers_the_truth_as_often_as_it_should(cycle):
    compiled = make_scan(HAHN | {"phase_cycle": cycle}, "sequence.tau_s", np.linspace(25e-6, 150e-6, 40))
    signal, pulls = signal_of(compiled, {"spins": {"t2_s": 7e-5}} | RECEIVER), []
    once = cache(lambda: predict_scan(compiled))  # the model's share of the rate hardly depends on the seed's T2
    with patch("pulses.analysis.scans.heights.predict_scan", lambda *_, **__: once()):
        for seed in range(60):
            fit = fit_scan("t2", compiled, signal.record(300, seed), Acquisition(averages=300))
            pulls.append((1 / fit.values["t2_s"] - 1 / 7e-5 - 12) / (fit.errors["t2_s"] / fit.values["t2_s"] ** 2))
    assert abs(np.mean(pulls)) < 0.4
    assert 0.75 < np.std(pulls) < 1.3


@pytest.mark.long
def test_t1_comes_from_a_recovery_without_the_purcell_rate():
    sequence = HAHN | {"kind": "recovery", "wait_s": 1e-3, "repetition_rate_hz": 20}
    compiled = make_scan(sequence, "sequence.wait_s", np.geomspace(1e-3, 40e-3, 10), {"spins": {"t1_s": 0.02}})
    fit = fitted("t1", compiled, {"spins": {"t1_s": 0.01}})
    assert fit.values["t1_s"] < 0.0088
    assert fit.values["intrinsic_t1_s"] == pytest.approx(0.01, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize(
    ("pulse", "field", "values", "factor"),
    [
        ({"angle_deg": 90}, "angle_deg", np.linspace(0, 540, 14), 1.5),
        ({"shape": "drive", "duration_s": 1e-6, "i_volts": [0.2]}, "duration_s", np.linspace(4e-7, 9e-6, 14), 0.6),
        ({"shape": "drive", "duration_s": 6e-6, "i_volts": [0.2]}, "i_volts.0", np.linspace(0, 0.25, 14), 1.2),
    ],
)
def test_a_nutation_gives_the_drives_scale(pulse, field, values, factor):
    compiled = make_scan(NUTATION | {"nutate": pulse}, f"sequence.nutate.{field}", values)
    scale = factor * compiled.rig.drive_per_volt
    fit = fitted("nutation", compiled, {"line": {"drive_per_volt": scale}})
    assert_within_error(fit, "drive_per_volt", scale, 0.01)
    if field == "angle_deg":
        assert fit.values["pi_deg"] == pytest.approx(180 / factor, rel=0.01)


def test_the_ring_down_after_a_scan_of_offsets_gives_the_resonator():
    pulse = {"shape": "drive", "duration_s": 10e-6, "i_volts": [0.01]}
    sequence = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}], "initial_state": "saturated"}
    sequence["windows"] = [{"start_s": 11.5e-6, "duration_s": 15e-6}]
    compiled = make_scan(
        sequence, "sequence.pulses.0.pulse.offset_hz", np.linspace(-5e5, 5e5, 11), {"spins": {"count": 1}}
    )
    fit = fitted("resonator", compiled, {"resonator": {"kappa_per_s": 1.6e6, "detuning_hz": -2.5e5}}, 1000)
    assert_within_error(fit, "kappa_per_s", 1.6e6, 0.01)
    assert_within_error(fit, "detuning_hz", -2.5e5, 0.01)


@pytest.mark.parametrize(
    ("kind", "fields", "values", "truth"),
    [
        ("t2", "sequence.tau_s", TAUS, {"spins": {"count": 1e-6}}),
        ("resonator", ["sequence.excite.offset_hz", "sequence.refocus.offset_hz"], [-1e5, 0, 1e5], {}),
    ],
)
def test_a_record_without_what_the_kind_needs_is_refused(kind, fields, values, truth):
    with pytest.raises(InputError, match="signal: "):
        fitted(kind, make_scan(HAHN | {"initial_state": "saturated"}, fields, values), truth)
