"""Predictions over the fields of a request."""

import math

import numpy as np
import pytest
from pydantic import TypeAdapter

from pulses import AwgGrid, InputError, predict, preset
from pulses.spec.sequence import Sequence
from pulses.studies import sweep as module
from pulses.studies.sweep import SweepAxis, sweep
from tests.cases import BUMP, HAHN, TEK_GRID, TRAIN, make_shot

GRID = AwgGrid(sample_rate_hz=2.5e8)
IDEAL = {**HAHN, "excite": {"shape": "ideal"}, "refocus": {"shape": "ideal"}}
NARROW = {"spins": {"count": 0.01, "coupling_spread": 0, "offsets": {"width_hz": 100.0}}}  # no back-action
TABLE = {"spins": {"coupling_spread": {"couplings_hz": [400, 450], "weights": [1, 1]}}}
DECAY = {
    "kind": "custom",
    "initial_state": "saturated",
    "pulses": [{"start_s": 0, "pulse": {**BUMP, "angle_deg": 90}}],
    "windows": [{"start_s": 5e-6, "duration_s": 20e-6}],
}


def swept(sequence, *axes, changes=None, grid=GRID, **options):
    axes = [SweepAxis(fields=fields, values=values) for fields, values in axes]
    rig = preset("paper").merged(changes or {})
    return sweep(rig, TypeAdapter(Sequence).validate_python(sequence), grid, axes, **options)


def test_a_sweep_of_tau_decays_with_t2():
    taus = np.array([50e-6, 100e-6, 200e-6])
    found = swept(IDEAL, ("sequence.tau_s", taus), changes={"spins": {"t2_s": 300e-6, "count": 100}})
    assert found.snr / found.snr[0] == pytest.approx(np.exp(-2 * (taus - taus[0]) / 300e-6), rel=5e-3)


def test_each_point_of_two_axes_is_the_prediction_of_its_own_request():
    durations, detunings = [6e-6, 5e-6], [0, 2e4, -4e4]
    both = ["sequence.excite.duration_s", "sequence.refocus.duration_s"]
    found = swept(HAHN, (both, durations), ("rig.resonator.detuning_hz", detunings))
    assert found.snr.shape == (2, 3)
    for row, column in np.ndindex(2, 3):
        pulse = {"duration_s": durations[row]}
        shot = make_shot({**HAHN, "excite": pulse, "refocus": pulse}, {"resonator": {"detuning_hz": detunings[column]}})
        alone = predict(shot)
        for name in ("snr", "ideal_snr", "effective_spins", "excited_spins", "min_spins"):
            assert getattr(found, name)[row, column] == getattr(alone, name)
        assert found.peak_field[row, column] == alone.echoes[0].peak_field
        assert found.peak_volts[row, column] == shot.program.peak_volts


@pytest.mark.parametrize(
    ("sequence", "changes", "path", "value", "written", "rig"),
    [
        (TRAIN, {}, "sequence.echoes", 3.0, {"echoes": 3}, {}),
        (HAHN, {}, "sequence.refocus.angle_deg", 120, {"refocus": {**BUMP, "angle_deg": 120}}, {}),
        (HAHN, {}, "sequence.repetition_rate_hz", 50, {"repetition_rate_hz": 50}, {}),
        (DECAY, {}, "sequence.pulses.0.start_s", 1e-6, {"pulses": [{**DECAY["pulses"][0], "start_s": 1e-6}]}, {}),
        (HAHN, {}, "rig.resonator.quality_factor", 5e4, {}, {"resonator": {"quality_factor": 5e4}}),
        (HAHN, {}, "rig.spins.coupling_spread", 0.1, {}, {"spins": {"coupling_spread": 0.1}}),
        (
            HAHN,
            TABLE,
            "rig.spins.coupling_spread.weights.1",
            3,
            {},
            {"spins": {"coupling_spread": {"couplings_hz": [400, 450], "weights": [1, 3]}}},
        ),
    ],
)
def test_a_path_reaches_defaults_alternatives_and_lists(sequence, changes, path, value, written, rig):
    found = swept(sequence, (path, [value]), changes=changes)
    assert found.snr[0] == predict(make_shot({**sequence, **written}, rig)).snr


def test_a_held_waveform_nutates_with_the_drive_and_a_recompiled_one_does_not():
    scales = np.array([0.5, 1.0, 1.5, 2.0])
    axis = ("rig.line.drive_per_volt", 1.3e9 * scales)
    held = swept(DECAY, axis, changes=NARROW, hold_waveform=True, relaxation=False)
    assert held.excited_spins / held.effective_spins == pytest.approx(1 - np.cos(scales * math.pi / 2), abs=2e-3)
    assert held.peak_photons / held.peak_photons[1] == pytest.approx(scales**2)
    assert np.ptp(held.peak_volts) == 0
    fresh = swept(DECAY, axis, changes=NARROW, relaxation=False)
    assert fresh.excited_spins / fresh.effective_spins == pytest.approx(1, abs=2e-3)
    assert fresh.peak_volts * scales == pytest.approx(held.peak_volts)


def test_a_held_waveform_is_compiled_once_for_each_sequence(monkeypatch):
    compiled, compile_shot = [], module.compile_shot
    monkeypatch.setattr(module, "compile_shot", lambda *a, **k: compiled.append(a) or compile_shot(*a, **k))
    scales, angles = np.array([0.5, 1, 1.5]), np.array([90, 40])
    axes = ("rig.spins.coupling_hz", 424 * scales), ("sequence.pulses.0.pulse.angle_deg", angles)
    found = swept(DECAY, *axes, changes=NARROW, hold_waveform=True, relaxation=False)
    turned = np.radians(np.outer(scales, angles))
    assert found.excited_spins / found.effective_spins == pytest.approx(1 - np.cos(turned), abs=2e-3)
    assert len(compiled) == 2


def test_a_held_waveform_that_overfills_the_resonator_is_predicted_with_a_warning():
    axis = ("rig.line.drive_per_volt", [1.3e9, 2.6e9])
    found = swept(HAHN, axis, changes={"resonator": {"max_photons": 7e4}}, hold_waveform=True)
    assert np.isfinite(found.snr).all()
    assert list(found.warnings) == [(1,)]
    assert "max_photons" in found.warnings[1,][0]


def test_the_dac_steps_of_a_held_waveform_are_its_own():
    weak = {**NARROW, "line": {"drive_per_volt": 1.3e12}}
    for changes, value, coarse in ((NARROW, 1e12, False), (weak, 1.3e9, True)):
        found = swept(HAHN, ("rig.line.drive_per_volt", [value]), changes=changes, grid=TEK_GRID, hold_waveform=True)
        assert any("DAC steps" in warning for warning in found.warnings.get((0,), ())) == coarse


def test_the_grid_follows_the_rig():
    axis = ("rig.awg.sample_rate_hz", [1e6, 1e8])
    found = swept(HAHN, axis, grid=lambda rig: AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz))
    assert list(found.warnings) == [(0,)]
    assert any("too few samples" in warning for warning in found.warnings[0,])


def test_points_that_cannot_be_played_keep_their_reasons():
    found = swept(HAHN, ("sequence.refocus.duration_s", [1e-6, 4e-6, -1e-6]))
    assert np.isfinite(found.snr).tolist() == np.isfinite(found.duration_s).tolist() == [False, True, False]
    assert found.errors[0,].shortest_duration_s == pytest.approx(3.8e-6, rel=0.03)
    assert (found.errors[2,].field, found.errors[2,].limit) == ("sequence.refocus.duration_s", 1e-12)


def test_a_count_is_never_rounded_and_the_field_at_fault_is_named():
    found = swept(TRAIN, ("sequence.tau_s", [20e-6]), ("sequence.echoes", [2.5]))
    assert (found.errors[0, 0].field, found.errors[0, 0].value) == ("sequence.echoes", 2.5)


def test_a_shot_without_windows_has_no_echo_figures():
    found = swept({**DECAY, "windows": []}, ("sequence.repetition_rate_hz", [10]))
    assert np.isnan([found.min_spins, found.peak_field]).all()
    assert not found.errors


@pytest.mark.parametrize(
    ("path", "options", "words"),
    [
        ("tau_s", {}, "starts with sequence or rig"),
        ("sequence", {}, "not a field that takes a number"),
        ("sequence.tau", {}, "did you mean tau_s"),
        ("sequence.echoes", {}, "no field 'echoes'"),
        ("sequence.tau_s.0", {}, "nothing within"),
        ("sequence.refocus.shape", {}, "takes a number"),
        ("sequence.compensate_back_action", {}, "takes a number"),
        ("rig.resonator.kappa", {}, "did you mean kappa_per_s"),
        ("rig.awg.resource", {}, "takes a number"),
        ("rig.awg.trigger", {}, "takes a number"),
        ("rig.spins.coupling_spread.weights", {"changes": TABLE}, "takes a number"),
        ("rig.spins.coupling_spread.weights.2", {"changes": TABLE}, "from 0 to 1"),
        ("rig.spins.coupling_spread.weights.-1", {"changes": TABLE}, "from 0 to 1"),
        ("sequence.window_s", {}, "named twice"),
        ("rig.awg.sample_rate_hz", {}, "function of the rig"),
        ("rig.awg.max_volts", {"grid": TEK_GRID}, "function of the rig"),
        ("rig.awg.gate_lead_s", {"hold_waveform": True}, "hold_waveform"),
    ],
)
def test_a_bad_path_is_refused_before_any_point(path, options, words):
    with pytest.raises(InputError, match=words) as caught:
        swept(HAHN, ("sequence.window_s", [3e-5]), (path, [1]), progress=pytest.fail, **options)
    assert (caught.value.field, caught.value.value) == ("axes.1.fields", path)


@pytest.mark.parametrize("sizes", [(), (1, 1, 1), (101, 100)])
def test_the_number_of_axes_and_points_is_limited(sizes):
    paths = ["sequence.tau_s", "sequence.window_s", "rig.spins.count"]
    with pytest.raises(InputError, match=r"^axes: "):
        swept(HAHN, *((path, [1.0] * size) for path, size in zip(paths, sizes, strict=False)))


def test_progress_rises_and_can_abandon_the_sweep():
    shares = []

    def progress(share):
        shares.append(share)
        if share >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        swept(HAHN, ("sequence.tau_s", [4e-5, 5e-5, 6e-5, 7e-5]), progress=progress)
    assert shares == sorted(shares)
    assert shares[-1] == 0.5


def test_progress_is_called_even_at_points_that_are_refused_at_once():
    shares = []
    found = swept(HAHN, ("sequence.tau_s", [-1, -2, -3, -4]), progress=shares.append)
    assert (len(found.errors), shares) == (4, [0, 0.25, 0.5, 0.75])


def test_a_sweep_is_in_the_steady_state_unless_its_sequence_says_otherwise():
    """Ideal pulses of θ and 180° take p to −p cos θ, so p = p_th (1 − R)/(1 + R cos θ), with R = exp(−period/T1)."""
    sequence = {"kind": "hahn", "tau_s": 50e-6, "excite": {"shape": "ideal"}, "refocus": {"shape": "ideal"}}
    changes = {"spins": {"count": 1, "coupling_hz": 1, "t1_s": 0.2}}
    angles, lasting = np.array([60, 90, 130]), math.exp(-0.1 / 0.2)
    steady, saturated, rested = (
        swept({**sequence, **state}, ("sequence.excite.angle_deg", angles), changes=changes, relaxation=False).snr
        for state in ({}, {"initial_state": "saturated"}, {"initial_state": "equilibrium"})
    )
    assert steady / saturated == pytest.approx(1 / (1 + lasting * np.cos(np.radians(angles))), rel=2e-3)
    assert saturated / rested == pytest.approx(1 - lasting, rel=2e-3)
