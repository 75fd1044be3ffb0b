"""A rig in the units of the lab book, against worked values and against the same rig converted by hand."""

import math
import pickle

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from pulses import AwgGrid, DrivePulse, Rig, Robustness, compile_shot, derive, predict, preset, pulse_map
from pulses.spec import Sequence
from tests.cases import HAHN, make_shot
from tests.rigs import REQUESTS, RIG_NAMES, rig_named

X_BAND = preset("x-band")


def value(rig, path):
    for step in path.split("."):
        rig = getattr(rig, step)
    return rig


@pytest.mark.parametrize(
    ("changes", "path", "expected", "within"),
    [
        # A microlitre of a millimolar solution is a nanomole.
        ({"spins": {"concentration_molar": 1e-3, "volume_ul": 1}}, "spins.count", 6.022e14, 1e-4),
        # hf/k is 0.456 K at 9.5 GHz, so one spin in 1300 is unpaired at room temperature.
        ({"spins": {"temperature_k": 300}}, "spins.polarization", 7.60e-4, 1e-3),
        ({"spins": {"temperature_k": 0.456 / 2}}, "spins.polarization", 0.7616, 1e-3),
        # The free electron has 28.025 MHz/mT, and so is at 9.8087 GHz in 350 mT.
        ({"spins": {"field_mt": 350, "g_factor": 2.00232}}, "spins.offsets.center_hz", 308.7e6, 2e-4),
        ({"spins": {"g_factor": 2.00232, "offsets": {"width_mt": 0.1}}}, "spins.offsets.width_hz", 2.8025e6, 1e-4),
        ({"spins": {"g_factor": 4.3, "offsets": {"width_mt": 1}}}, "spins.offsets.width_hz", 60.18e6, 1e-4),
        # 3 dB is 288.6 K. With the resonator's 50 K, that is 633 + 109 photons.
        ({"receiver": {"noise_figure_db": 3}}, "receiver.added_noise_photons", 742.2, 1e-3),
        ({"receiver": {"noise_temperature_k": 0}}, "receiver.added_noise_photons", 50 / 0.4559 - 0.5, 1e-3),
        (
            {"receiver": {"noise_temperature_k": 4.559}, "spins": {"polarization": 1}},
            "receiver.added_noise_photons",
            10,
            1e-3,
        ),
        ({"line": {"power_w": 1, "attenuation_db": 10}}, "line.port_power_w", 0.1, 1e-12),
    ],
)
def test_a_conversion_gives_its_worked_value(changes, path, expected, within):
    assert value(X_BAND.merged(changes), path) == pytest.approx(expected, rel=within)


def test_a_watt_is_thirty_dbm():
    in_watts, in_dbm = (X_BAND.merged({"line": power}) for power in ({"power_w": 1}, {"power_dbm": 30}))
    assert in_watts.drive_per_volt == pytest.approx(in_dbm.drive_per_volt, rel=1e-12)


def test_a_32_ns_pi_pulse_is_a_b1_of_five_and_a_half_gauss():
    rig = X_BAND.merged({"spins": {"g_factor": 2.0023}, "line": {"power_w": 50, "attenuation_db": 0}})
    assert (derive(rig).b1_mt, derive(rig).pi_pulse_s) == pytest.approx((0.5575, 32e-9), rel=1e-3)
    by_conversion = rig.merged({"spins": {"conversion_mt_per_root_w": 0.5575 / math.sqrt(50)}})
    assert by_conversion.spins.nutation is None
    assert by_conversion.spins.coupling_hz == pytest.approx(rig.spins.coupling_hz, rel=1e-3)


@pytest.mark.parametrize(
    "resonator",
    [{}, {"quality_factor": 600}, {"coupling_fraction": 0.5, "input_fraction": 0.05}, {"linewidth_hz": 2e8}],
)
def test_the_measured_pi_pulse_inverts_a_spin_whatever_the_resonator(resonator):
    rig = X_BAND.merged({"resonator": resonator, "line": {"attenuation_db": 0}})
    volts = 0.5 * math.sqrt(50 / 1000)
    pulses = (DrivePulse(duration_s=length, i_volts=(volts,)) for length in (16e-9, 32e-9))
    grid, spin = AwgGrid(sample_rate_hz=1e9), (np.zeros(1), np.array([rig.spins.coupling_hz]))
    half, whole = (pulse_map(rig, pulse, grid, *spin, angle_deg=180).excitation.item() for pulse in pulses)
    assert (half, whole) == pytest.approx((1, 0), abs=1e-3)  # tipped into the plane, and through it


def test_thermal_photons_speed_up_the_purcell_rate_as_much_as_they_lower_the_polarisation():
    cold = preset("paper").merged({"spins": {"t1_s": None}})
    warm = cold.merged({"spins": {"temperature_k": 1.0}})
    assert derive(warm).purcell_time_s / derive(cold).purcell_time_s == pytest.approx(warm.spins.polarization)
    # So just after saturation the spins recover equally fast, and the solver sees that.
    fast = {**HAHN, "repetition_rate_hz": 5000, "initial_state": "saturated"}
    snrs = [predict(make_shot(fast, {"spins": spins})).snr for spins in ({"t1_s": None}, warm.spins.model_dump())]
    assert snrs[1] == pytest.approx(snrs[0], rel=0.03)


def test_a_derived_value_follows_its_sources():
    assert X_BAND.merged({"resonator": {"quality_factor": 600}}).spins.coupling_hz == pytest.approx(
        X_BAND.spins.coupling_hz / 2
    )
    warmer = X_BAND.merged({"spins": {"temperature_k": 100}})
    assert warmer.spins.polarization == pytest.approx(X_BAND.spins.polarization / 2, rel=1e-4)
    assert warmer.receiver.added_noise_photons - X_BAND.receiver.added_noise_photons == pytest.approx(109.7, abs=0.1)
    lower = X_BAND.merged({"resonator": {"detuning_hz": 5e6}})
    assert lower.spins.offsets.center_hz - X_BAND.spins.offsets.center_hz == pytest.approx(5e6)
    assert X_BAND.merged({"spins": {"volume_ul": 3.32}}).spins.count == pytest.approx(2 * X_BAND.spins.count)


def test_it_follows_them_in_python_and_after_storage_too():
    wanted = X_BAND.merged({"resonator": {"quality_factor": 600}})
    assert Rig(**{**dict(X_BAND), "resonator": wanted.resonator}) == wanted
    for kept in (Rig.model_validate_json(X_BAND.model_dump_json()), pickle.loads(pickle.dumps(X_BAND))):
        assert kept == X_BAND
        assert kept.merged({"resonator": {"quality_factor": 600}}) == wanted


def test_a_base_field_replaces_its_source_and_then_stays():
    base = {"count": 5e13, "polarization": 0.01, "coupling_hz": 0.03, "offsets": {"center_hz": 1e6, "width_hz": 1e8}}
    rig = X_BAND.merged({"spins": base, "receiver": {"added_noise_photons": 5}})
    rig = rig.merged({"resonator": {"quality_factor": 600, "frequency_hz": 9e9}, "spins": {"g_factor": 2.1}})
    spins = rig.spins
    assert (spins.count, spins.polarization, spins.coupling_hz) == (5e13, 0.01, 0.03)
    assert (spins.offsets.center_hz, spins.offsets.width_hz, rig.receiver.added_noise_photons) == (1e6, 1e8, 5)
    assert (spins.volume_ul, spins.temperature_k, spins.nutation, spins.field_mt) == (None,) * 4


@pytest.mark.parametrize(
    ("table", "name", "number"),
    [
        ("spins", "count", 3e14),
        ("spins", "concentration_molar", 1e-3),
        ("spins", "temperature_k", 80.0),
        ("spins", "polarization", 0.5),
        ("resonator", "quality_factor", 300.0),
        ("receiver", "added_noise_photons", 9.0),
    ],
)
def test_a_client_may_send_the_whole_rig_back_with_one_field_altered(table, name, number):
    whole = X_BAND.model_dump(mode="json")
    whole[table][name] = number
    assert X_BAND.merged(whole) == X_BAND.merged({table: {name: number}})
    altered = X_BAND.merged(whole)
    for server in (X_BAND, preset("paper")):
        assert server.merged(altered.model_dump(mode="json")).in_base_units() == altered.in_base_units()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spins": {"polarization": 1.0, "temperature_k": 4}}, "keep one of the two"),
        ({"spins": {"count": 13500, "concentration_molar": 1e-3, "volume_ul": 1}}, "keep one of the two"),
        ({"spins": {"field_mt": 260, "offsets": {"center_hz": 0}}}, "keep one of the two"),
        ({"spins": {"concentration_molar": 1e-3}}, "go together"),
        ({"spins": {"volume_ul": 1}}, "go together"),
        ({"spins": {"count": None}}, "give one of count, concentration_molar"),
        ({"spins": {"nutation": {"pi_s": 1e-6, "power_w": 1}, "conversion_mt_per_root_w": 1}}, "keep one of them"),
        ({"receiver": {"noise_figure_db": 1, "noise_temperature_k": 75}}, "keep one of them"),
        ({"line": {"power_w": 1}}, "power_w needs power_at_volts"),
        ({"spins": {"field_mt": 2605}}, "1 mT is 10 G"),
        ({"spins": {"field_mt": 0.2605}}, "1 mT is 10 G"),
        ({"spins": {"offsets": {"width_mt": 1e6}}}, "check the units"),
        ({"spins": {"offsets": {"lines": [{"center_mt": 260}]}}}, "only the splittings"),
        ({"spins": {"offsets": {"lines": [{"center_mt": 1, "center_hz": 1}]}}}, "exactly one"),
    ],
)
def test_a_contradiction_or_a_gap_is_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        preset("paper").merged(changes)


@pytest.mark.parametrize(
    "line",
    [
        {"shape": "uniform", "width_hz": 2e5},
        {"shape": "lorentzian", "width_hz": 1e5},
        {"shape": "table", "offsets_hz": [-1e5, 0, 2e5], "weights": [1, 2, 0.5]},
    ],
)
def test_the_echo_of_several_copies_is_the_weighted_sum_of_their_echoes(line):
    def echo(**more):
        spins = {"count": 1, "coupling_spread": 0, "offsets": line | more}
        trace = predict(make_shot(HAHN, {"spins": spins})).trace
        return np.interp(np.linspace(90e-6, 115e-6, 200), trace.time_s, trace.field)

    copies = [{"center_hz": -1e5, "weight": 1}, {"center_mt": 0.005, "weight": 3}]
    apart = (echo(center_hz=2e4 - 1e5) + 3 * echo(center_hz=2e4 + 140_125)) / 4
    assert echo(center_hz=2e4, lines=copies) == pytest.approx(apart, abs=0.01 * np.abs(apart).max())


def test_a_robust_design_varies_one_thing_at_a_time():
    rigs = Robustness(kappa_fraction=0.1, detuning_hz=1e6).scenarios(X_BAND)
    assert len({(rig.spins.coupling_hz, rig.spins.offsets.center_hz) for rig in rigs}) == 1


@pytest.mark.parametrize("name", RIG_NAMES[1:])
def test_a_preset_predicts_what_the_rig_converted_by_hand_does(name):
    sequence = TypeAdapter(Sequence).validate_python(
        REQUESTS["hahn", name]["sequence"] | {"initial_state": "saturated"}
    )
    by_hand, ours, in_base_units = rig_named(name), preset(name), derive(preset(name)).rig
    assert (ours.awg, ours.line.max_duty_cycle) == (by_hand.awg, by_hand.line.max_duty_cycle)
    assert in_base_units.spins.count == ours.spins.count
    grid = AwgGrid(sample_rate_hz=ours.awg.sample_rate_hz)
    wanted, found = (predict(compile_shot(rig, sequence, grid)) for rig in (by_hand, ours))
    assert (found.snr, found.ideal_snr) == pytest.approx((wanted.snr, wanted.ideal_snr), rel=0.01)
