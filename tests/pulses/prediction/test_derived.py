"""What follows from a rig, and the warnings that a rig earns."""

import math

import numpy as np
import pytest

from pulses import PRESETS, AwgGrid, DrivePulse, Hahn, Rig, compile_shot, derive, dynamics, predict, preset
from tests.cases import HAHN, make_shot

BARE = {
    "resonator": {"frequency_hz": 7.3e9, "kappa_per_s": 9.8e5},
    "spins": {"count": 13500, "coupling_hz": 424, "offsets": {"shape": "uniform", "width_hz": 3.8e6}},
    "line": {"drive_per_volt": 1.3e9},
    "awg": {"model": "ideal", "sample_rate_hz": 5e7, "max_volts": 0.5},
}


def warnings_of(rig):
    return " ".join(predict(compile_shot(rig, Hahn(tau_s=50e-6), AwgGrid(sample_rate_hz=5e7))).warnings)


def test_a_prediction_warns_of_each_default_until_the_rig_states_it():
    rig = Rig.model_validate(BARE).merged({"spins": {"t2_s": 1e-3}})
    assert {"spins.polarization", "receiver.added_noise_photons"} <= {found.field for found in derive(rig).assumed}
    assert "no polarisation" in warnings_of(rig)
    assert "no noise" in warnings_of(rig.in_base_units())
    assert "no polarisation" not in warnings_of(rig.merged({"spins": {"polarization": 1}}))
    assert not warnings_of(rig.merged({"spins": {"temperature_k": 0.02}, "receiver": {"added_noise_photons": 0}}))
    assert "no noise" in warnings_of(preset("paper").merged({"receiver": {"added_noise_photons": None}}))


def test_a_high_cooperativity_earns_a_warning_about_the_ideal_snr():
    assert "ideal_snr" in warnings_of(preset("paper").merged({"spins": {"count": 2e5}}))
    assert not warnings_of(preset("paper"))


def test_a_field_that_misses_the_line_earns_a_warning():
    assert "miss it" in derive(preset("dielectric").merged({"spins": {"g_factor": 2.006}})).warnings[0]


def test_the_cooperativity_of_a_lorentzian_line_is_the_textbook_one():
    rig = Rig.model_validate(BARE).merged({"spins": {"offsets": {"shape": "lorentzian", "width_hz": 1e6}}})
    usual = 4 * 13500 * (math.tau * 424) ** 2 / (9.8e5 * math.tau * 1e6)
    assert derive(rig).cooperativity == pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"resonator": {"detuning_hz": 1e5}},
        {"line": {"amplifier": {"input_volts": [0, 0.25, 0.5], "gain_db": [0, -1, -3], "compensate": False}}},
    ],
)
def test_the_photons_at_full_drive_are_those_that_the_solver_reaches(changes):
    changes = changes | {"spins": {"count": 1, "coupling_spread": 0}}
    pulse = DrivePulse(duration_s=30e-6, i_volts=(0.5,)).model_dump()
    custom = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}
    found = dynamics(make_shot(custom | {"windows": [{"start_s": 31e-6, "duration_s": 1e-6}]}, changes))
    photons = np.interp(29e-6, found.time_s, np.abs(found.field) ** 2 / 4)
    assert derive(preset("paper").merged(changes)).photons == pytest.approx(photons, rel=1e-3)


def test_the_power_is_the_one_that_the_rig_states_and_the_purcell_time_is_the_papers():
    assert derive(preset("x-band")).power_w == pytest.approx(501.19, rel=1e-4)
    assert derive(preset("paper")).purcell_time_s == pytest.approx(34.5e-3, rel=2e-3)


def test_the_rig_in_base_units_predicts_the_same():
    lines = [{"center_mt": -0.002}, {"center_mt": 0.004}]
    lab = {
        "resonator": {"quality_factor": 4e4, "coupling_fraction": 0.6},
        "spins": {"temperature_k": 0.5, "field_mt": 260.48, "offsets": {"width_mt": 0.01, "lines": lines}},
        "line": {"power_w": 1e-12, "power_at_volts": 0.5},
        "receiver": {"noise_figure_db": 0.1},
    }
    base = derive(preset("paper").merged(lab)).rig.model_dump(mode="json")
    assert base["spins"]["field_mt"] is base["line"]["power_w"] is None
    assert predict(make_shot(HAHN, base)).snr == pytest.approx(predict(make_shot(HAHN, lab)).snr, rel=1e-9)


@pytest.mark.parametrize("name", PRESETS)
def test_no_preset_rests_on_the_defaults_that_earn_a_warning(name):
    found = derive(preset(name))
    assert len(found.warnings) == (found.cooperativity > 0.1)


def test_a_narrow_line_inside_the_resonators_band_is_not_called_missed():
    assert not derive(preset("x-band").merged({"spins": {"offsets": {"width_hz": 1e3}}})).warnings


def test_a_loss_with_a_minus_sign_and_a_delay_far_beyond_t2_are_pointed_out():
    assert "counts as a gain" in derive(preset("x-band").merged({"line": {"attenuation_db": -1.5}})).warnings[0]
    assert "no echo is left" in warnings_of(preset("paper").merged({"spins": {"t2_s": 1e-6}}))
