"""Each equation of the model against another route to the same number."""

import math

import numpy as np
import pytest
from scipy.constants import h
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from pulses import model

KAPPA, DETUNING = 3.0, 0.7
DECAY = model.complex_decay(KAPPA, DETUNING)


def integral(function, stop):
    return quad(function, 0, stop, complex_func=True, epsabs=1e-13 * min(1, stop) ** 2, epsrel=1e-12, limit=200)[0]


def test_a_resonator_above_the_carrier_turns_the_field_anticlockwise_and_loses_energy_at_kappa():
    field = model.ring_down(DECAY, 0.5)
    assert np.angle(field) == pytest.approx(DETUNING * 0.5)
    assert model.photons(2 * field) == pytest.approx(math.exp(-KAPPA * 0.5))


@pytest.mark.parametrize("offset", [-2.0, 0.0, DETUNING])
def test_the_response_is_the_spectrum_of_the_ring_down(offset):
    spectrum = integral(lambda t: model.ring_down(DECAY, t) * np.exp(-1j * offset * t), 25)
    assert model.response(DECAY, offset) == pytest.approx(spectrum)
    assert model.power_response(DECAY, offset) == pytest.approx(abs(spectrum) ** 2)


@pytest.mark.parametrize("span", [1e-7, 6.0e-3, 6.1e-3, 4.0])
def test_ring_up_integrates_the_ring_down_on_both_sides_of_its_series(span):
    field, area = model.ring_up(DECAY, span)
    assert field == pytest.approx(integral(lambda t: np.exp(-DECAY * t), span), rel=1e-10, abs=0)
    assert area == pytest.approx(integral(lambda t: (span - t) * np.exp(-DECAY * t), span), rel=1e-10, abs=0)


def test_kerr_moves_the_resonator_by_its_shift_for_each_photon():
    assert model.shifted_decay(DECAY, 0.01, model.field_of(50)) == pytest.approx(KAPPA / 2 - 1j * (DETUNING + 0.5))


@pytest.mark.parametrize(("kappa_in", "kappa_out"), [(3.0, 3.0), (1.0, 1.0), (0.5, 2.0)])
def test_the_power_that_goes_in_comes_out_or_is_lost(kappa_in, kappa_out):
    drive = model.drive_from_power(40 * h * 7e9, 7e9, kappa_in)
    field, one_port = drive * model.response(DECAY, 0.0), kappa_in == kappa_out
    leaving = model.photons(model.outgoing_field(field, drive, kappa_in, True))
    if not one_port:
        leaving += model.photons(model.outgoing_field(field, drive, kappa_out, False))
    lost = (KAPPA - kappa_in - (0 if one_port else kappa_out)) * model.photons(field)
    assert leaving + lost == pytest.approx(40)


def test_the_snr_of_a_coherent_pulse_is_twice_the_root_of_its_photons():
    energy = 5.0
    quadrature = model.best_quadrature(energy, 1j * energy)
    assert model.snr(quadrature, 2.0, 0.0) == pytest.approx(2 * math.sqrt(2.0 * energy / 4))
    assert model.snr(quadrature, 2.0, 4.0) == pytest.approx(model.snr(quadrature, 2.0, 0.0) / 3)


def test_the_best_quadrature_is_the_best_of_all_phases():
    field = np.random.default_rng(1).normal(size=(50, 2)) @ [1, 0.3 + 0.5j]
    tried = ((field[:, None] * np.exp(1j * np.linspace(0, np.pi, 2000))).real ** 2).sum(axis=0)
    assert model.best_quadrature((abs(field) ** 2).sum(), (field**2).sum()) == pytest.approx(tried.max(), rel=1e-5)


@pytest.mark.parametrize("offset", [0.0, DETUNING, 5.0])
def test_the_purcell_rate_is_the_decay_of_one_excitation_shared_with_the_resonator(offset):
    coupling = 1e-3
    slowest = np.linalg.eigvals([[1j * offset, -1j * coupling], [-1j * coupling, -DECAY]]).real.max()
    purcell = model.purcell_rate(DECAY, coupling, offset)
    assert purcell == pytest.approx(-2 * slowest, rel=1e-5)
    assert model.dephasing_rate(0.0, purcell) == pytest.approx(-slowest, rel=1e-5)


@pytest.mark.parametrize("kept", [-1.0, 0.0, 0.6])
def test_repeated_is_where_many_periods_end(kept):
    share = 1.0
    for _ in range(500):
        share = model.recovered(kept * share, 1.0, 2.0, 0.1)
    lasting = math.exp(-0.2)
    assert model.repeated(kept * lasting, 1 - lasting) == pytest.approx(share)


def test_repeated_stays_physical_where_rounding_spoils_the_slope():
    assert model.repeated(1 + 1e-9, 1e-12) == pytest.approx(1)


@pytest.mark.parametrize("angle", [0.0, 0.0999, 0.1001, 4.0])
def test_a_rotation_agrees_with_scipy_on_both_sides_of_its_series(angle):
    vector = angle * np.array([2, -3, 6]) / 7
    turned = model.rotate(model.rotation(*vector), 0.3, 0.5, -0.8)
    np.testing.assert_allclose(turned, Rotation.from_rotvec(vector).apply([0.3, 0.5, -0.8]), atol=1e-14)


def test_a_rotation_s_column_is_that_of_the_pauli_exponential():
    axis = np.exp(1j * math.radians(40))
    propagator = expm(-0.5j * math.radians(70) * np.array([[0, axis.conjugate()], [axis, 0]]))
    np.testing.assert_allclose(model.rotation_column(70, 40), propagator[:, 0], atol=1e-14)
