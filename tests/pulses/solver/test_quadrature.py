"""Lines and couplings as packets."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from pulses import preset
from pulses.prediction.snr import ideal_snr
from pulses.solver.system.couplings import coupling_nodes, nodes_for
from pulses.solver.system.ensemble import Ensemble
from pulses.solver.system.line import line_density
from pulses.solver.system.projection import MARGIN, OVERSAMPLING, project
from pulses.spec.spins import LineShape, Spins

TRANSFORMS = {
    "uniform": lambda x: np.sinc(x),
    "gaussian": lambda x: np.exp(-((math.pi * x) ** 2) / (4 * math.log(2))),
}


@pytest.mark.parametrize("shape", TRANSFORMS)
@pytest.mark.parametrize("width_hz", [0.1, 3e4, 2e6])
def test_projected_packets_dephase_like_the_continuous_line(shape, width_hz):
    knots, density = line_density(
        Spins(count=1, coupling_hz=1, offsets=LineShape(shape=shape, width_hz=width_hz, center_hz=1234.5))
    )
    times, spacing = np.linspace(0, 100e-6, 300), math.tau / (OVERSAMPLING * 100e-6)
    offsets = knots[0] + spacing * np.arange(-MARGIN, math.ceil(np.ptp(knots) / spacing) + MARGIN + 1)
    found = np.exp(1j * np.outer(times, offsets)) @ project(knots, density, offsets[0], spacing, len(offsets))
    assert np.abs(found - TRANSFORMS[shape](width_hz * times) * np.exp(1234.5j * math.tau * times)).max() < 1e-4


@pytest.mark.parametrize("phase", [0.1, 1.5, 12, 300])
def test_the_number_of_couplings_resolves_the_nutation(phase):
    nodes, weights = np.polynomial.legendre.leggauss(nodes_for(phase, 1e-4))
    assert weights @ np.cos(phase * nodes) / 2 == pytest.approx(math.sin(phase) / phase, abs=1e-4)
    assert len(nodes) < 0.7 * phase + 5


def test_a_long_coupling_table_is_condensed_with_its_moments_kept():
    couplings, weights = np.geomspace(10, 3000, 500), np.linspace(5, 0.1, 500)
    table = {"couplings_hz": couplings.tolist(), "weights": weights.tolist()}
    nodes, shares = coupling_nodes(preset("paper").merged({"spins": {"coupling_spread": table}}).spins, 6)
    assert len(nodes) == 6
    for power in range(12):
        assert shares @ (nodes / math.tau) ** power == pytest.approx(np.average(couplings**power, weights=weights))


def test_the_ideal_snr_of_a_wide_lorentzian_matches_adaptive_quadrature():
    spins = {"coupling_spread": 0, "t1_s": 1e-6, "t2_s": None, "offsets": {"shape": "lorentzian", "width_hz": 2e7}}
    kappa, half_width = 9.8e5, math.pi * 2e7

    def power(angle):
        offset = kappa / 2 * math.tan(angle)
        return (13500 * math.tau * 424 * half_width / math.pi / (offset**2 + half_width**2)) ** 2 / (kappa / 2)

    expected = math.sqrt(kappa * math.tau * quad(power, -math.pi / 2, math.pi / 2, limit=200)[0])
    assert ideal_snr(Ensemble.of(preset("paper").merged({"spins": spins}), 10)) == pytest.approx(expected, rel=1e-4)


def test_the_strong_coupling_preset_has_the_papers_effective_spins():
    assert Ensemble.of(preset("paper-strong-coupling"), 1000).effective_spins == pytest.approx(2916, abs=1)
