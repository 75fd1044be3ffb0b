import math

import numpy as np
import pytest
from scipy.signal import lfilter

from pulses import InputError, preset
from pulses.analysis.fits.resonator import fit_resonator
from pulses.analysis.fits.ring_down import fit_ring_down
from tests.pulses.analysis.fits.synthetic import DETUNING, KAPPA, noise, received, reflected, scattering, square

F = np.linspace(7.299e9, 7.301e9, 201)
T = np.arange(1500) * 20e-9


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("geometry", ["reflection", "notch", "transmission"])
def test_a_resonance_is_found_at_any_span_delay_coupling_and_gain(rng, geometry):
    for _ in range(8):
        span, coupling = 2e5 * 10 ** rng.uniform(0.3, 1.8), rng.uniform(0.05, 0.98)
        f = 7.3e9 + span * (np.linspace(-0.5, 0.5, 401) + rng.uniform(-0.3, 0.3))
        s = scattering(f, geometry, coupling=coupling, delay=rng.uniform(-5, 5) / span, tilt=rng.uniform(-0.6, 0.6))
        fit = fit_resonator(f, 10 ** rng.uniform(-5, 1) * (s + noise(rng, 401, 0.01 * coupling)), geometry)
        assert fit.values["linewidth_hz"] == pytest.approx(2e5, rel=0.03)
        assert fit.values["frequency_hz"] == pytest.approx(7.3e9, abs=3e3)
        assert fit.values["coupling_fraction"] == (
            None if geometry == "transmission" else pytest.approx(coupling, 0.03)
        )


def test_an_exact_sweep_in_uneven_falling_steps_gives_exact_values():
    f = 7.3e9 + 2e4 * np.sinh(np.linspace(5, -5, 150))
    fit = fit_resonator(f, scattering(f, "reflection"), "reflection")
    expected = {"quality_factor": 36500, "internal_quality_factor": 91250, "delay_s": 40e-9, "coupling_fraction": 0.6}
    assert {name: fit.values[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(fit.fitted, fit.measured, atol=1e-6)
    assert not fit.warnings


def test_a_conjugated_sweep_gives_the_same_resonator_and_a_warning(rng):
    fit = fit_resonator(F, scattering(F, "reflection").conj() + noise(rng, 201, 0.002), "reflection")
    assert fit.values["coupling_fraction"] == pytest.approx(0.6, rel=0.01)
    assert fit.values["delay_s"] == pytest.approx(40e-9, rel=0.01)
    assert "conjugate" in fit.warnings[0]


def test_leakage_past_a_transmission_peak_is_fitted(rng):
    s = scattering(F, "transmission", delay=0) + 0.2j + noise(rng, 201, 0.002)
    fit = fit_resonator(F, s, "transmission", through_level=1.0)
    assert fit.values["coupling_fraction"] == pytest.approx(0.6, rel=0.01)


@pytest.mark.parametrize("geometry", ["reflection", "notch", "transmission"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_background_is_given_as_many_terms_as_it_shows(rng, geometry, mirrored):
    x = np.linspace(-0.5, 0.5, len(F))
    for background, notes in ((0, ()), (0.2j * x, ("slopes across",)), (0.2 * x - 0.5j * x**2, ("and bends",))):
        s = scattering(F, geometry, delay=0) + 0.1j + background + noise(rng, 201, 0.002)
        fit = fit_resonator(F, s.conj() if mirrored else s, geometry)
        assert fit.values["linewidth_hz"] == pytest.approx(2e5, rel=0.005)
        assert [part in note for part, note in zip(notes, fit.notes, strict=True)] == [True] * len(notes)
        assert any("conjugate" in warning for warning in fit.warnings) == mirrored


def test_a_weak_resonance_is_found_on_a_strong_slope_and_a_slope_alone_is_refused(rng):
    background = np.linspace(0.7, 1.3, len(F)) * scattering(F, "notch", coupling=0) + noise(rng, 201, 2e-4)
    weak = scattering(F, "transmission", width=5e4, coupling=0.01)
    assert fit_resonator(F, background - weak, "notch").values["linewidth_hz"] == pytest.approx(5e4, rel=0.06)
    with pytest.raises(InputError, match="no resonance"):
        fit_resonator(F, background, "notch")


@pytest.mark.parametrize(
    ("geometry", "settings", "changes"),
    [
        ("reflection", {"port": "measured"}, {"coupling_fraction": 0.6}),
        ("reflection", {"port": "input"}, {"input_fraction": 0.6}),
        ("notch", {}, {"coupling_fraction": 0.3, "input_fraction": 0}),
        ("transmission", {"through_level": 1.0}, {"coupling_fraction": 0.6, "input_fraction": 0.15}),
    ],
)
def test_each_port_of_a_rig_with_two_gets_its_own_share(geometry, settings, changes):
    rig = preset("paper").merged({"resonator": {"coupling_fraction": 0.2, "input_fraction": 0.05}})
    found = fit_resonator(F, scattering(F, geometry), geometry, rig=rig, **settings).rig_changes["resonator"]
    found = {name: value or 0 for name, value in found.items()}
    assert found == pytest.approx({"frequency_hz": 7.3e9, "kappa_per_s": math.tau * 2e5, **changes}, rel=1e-5)


def test_two_ports_need_the_port_named_and_never_get_more_than_the_whole_loss():
    rig = preset("paper").merged({"resonator": {"coupling_fraction": 0.2, "input_fraction": 0.5}})
    with pytest.raises(InputError, match="port: the rig has two ports"):
        fit_resonator(F, scattering(F, "reflection"), "reflection", rig=rig)
    fit = fit_resonator(F, scattering(F, "reflection"), "reflection", port="measured", rig=rig)
    assert set(fit.rig_changes["resonator"]) == {"frequency_hz", "kappa_per_s"}
    assert "1.1 times the whole loss" in fit.warnings[-1]


def test_the_rig_gets_the_share_of_one_port_and_none_without_a_geometry():
    s = scattering(F, "notch")
    assert fit_resonator(F, s, "notch").rig_changes["resonator"]["coupling_fraction"] == pytest.approx(0.3)
    assert set(fit_resonator(F, s).rig_changes["resonator"]) == {"frequency_hz", "kappa_per_s"}


def test_a_coupling_just_above_one_is_reported_as_it_is_and_changes_the_rig_to_one():
    fit = fit_resonator(F, scattering(F, "reflection", coupling=1.005), "reflection")
    assert fit.values["coupling_fraction"] == pytest.approx(1.005)
    assert fit.rig_changes["resonator"]["coupling_fraction"] == 1
    assert "above 1" in fit.warnings[0]


@pytest.mark.parametrize(
    ("signal", "geometry", "reason"),
    [
        (scattering(F, "notch", coupling=0), "notch", "no resonance"),
        (scattering(F, "reflection", coupling=0.9), "notch", "internal loss would be negative"),
        (scattering(F, "notch", coupling=-0.5), "notch", "not above 0"),
        (scattering(F, "notch", f0=7.3011e9), "notch", "outside the sweep"),
        (scattering(F, "notch", width=3e3), "notch", "finer steps"),
    ],
)
def test_a_sweep_that_gives_no_resonator_is_refused(rng, signal, geometry, reason):
    with pytest.raises(InputError, match=reason):
        fit_resonator(F, signal + noise(rng, 201, 0.002), geometry)


def test_a_sweep_without_phase_is_refused():
    with pytest.raises(InputError, match="no phase"):
        fit_resonator(F, np.abs(scattering(F, "notch")), "notch")


@pytest.mark.parametrize(("coupling", "duration", "detuning"), [(1, 8e-6, 3e4), (0.5, 8e-6, 0), (0.1, 0.5e-6, -4e5)])
def test_the_free_decay_is_found_after_the_pulse(rng, coupling, duration, detuning):
    record = received(rng, reflected(square(T, 1e-6, duration), coupling=coupling, detuning=detuning), 2e-4)
    fit = fit_ring_down(T, record)
    assert 0 <= fit.x[0] - (1e-6 + duration) < 1e-6
    assert fit.values["kappa_per_s"] == pytest.approx(KAPPA, rel=0.01)
    assert fit.rig_changes["resonator"]["detuning_hz"] == pytest.approx(detuning, abs=1e3)
    assert "was found" in fit.notes[0]


def test_spins_that_absorb_earn_a_warning_with_their_share(rng):
    record = received(rng, reflected(square(T, 1e-6, 8e-6)), 2e-4)
    mean_square_g, width = (math.tau * 424) ** 2 * (1 + 0.3**2 / 3), math.tau * 3.8e6
    share = 4 * 13500 * mean_square_g / width * math.atan(width / KAPPA) / KAPPA  # the Purcell rate over a flat line
    (warning,) = fit_ring_down(T, record, rig=preset("paper")).warnings
    assert f"makes up {share:.0%}" in warning
    assert not fit_ring_down(T, record, rig=preset("paper").merged({"spins": {"count": 10}})).warnings


def test_the_tail_of_a_slow_receiver_is_not_taken_for_the_resonator(rng):
    def through_receiver(coupling):
        signal = lfilter([0.2], [1, -0.8], reflected(square(T, 1e-6, 1e-6), coupling=coupling))
        return received(rng, signal, 2e-5)

    assert fit_ring_down(T, through_receiver(0.04)).values["kappa_per_s"] == pytest.approx(KAPPA, rel=0.01)
    with pytest.raises(InputError, match="no clean free decay"):
        fit_ring_down(T, through_receiver(0), rig=preset("paper"))


def test_a_bump_pulse_or_noise_gives_no_ring_down(rng):
    u = np.clip((T - 1e-6) / 4e-6, 1e-6, 1 - 1e-6)
    field = np.exp(1 / ((2 * u - 1) ** 2 - 1))
    for signal in (field / 2 - np.gradient(field, T) / KAPPA, 0 * T):
        with pytest.raises(InputError, match="no clean free decay"):
            fit_ring_down(T, received(rng, signal, 0.003))


def test_a_given_start_is_kept_and_an_if_is_taken_off(rng):
    record = received(rng, reflected(square(T, 1e-6, 4e-6)) * np.exp(1j * math.tau * 5e6 * T), 0.001)
    fit = fit_ring_down(T, record, start_s=6e-6, if_hz=5e6)
    assert fit.x[0] == pytest.approx(6e-6, abs=21e-9)
    assert fit.values["detuning_hz"] == pytest.approx(DETUNING, abs=300)
    assert not fit.warnings
    assert any("may include drive" in warning for warning in fit_ring_down(T, record, start_s=4.8e-6).warnings)


def test_an_envelope_needs_its_detector_named(rng):
    size = np.abs(reflected(square(T, 1e-6, 4e-6)))
    with pytest.raises(InputError, match="detector"):
        fit_ring_down(T, size)
    for detector, signal in (("amplitude", size), ("power", -(size**2))):
        fit = fit_ring_down(T, signal + rng.normal(0, 0.002, len(T)), detector=detector)
        assert fit.rig_changes == {"resonator": {"kappa_per_s": pytest.approx(KAPPA, rel=0.01)}}
