"""The paper's figures, against closed forms and the independent solver's cases."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from pulses.studies.paper import echoes, robustness, shapes, strong, trains
from tests.cases import CASES

KAPPA, COUPLING = 9.8e5, math.tau * 424
BUMP_INTEGRAL = quad(lambda t: math.exp(1 / (t * t - 1)), -1, 1)[0]


def rows(result, **labels):
    chosen = np.all([result.columns[name] == value for name, value in labels.items()], axis=0)
    assert chosen.any()
    return {name: column[chosen] for name, column in result.columns.items()}


def compared(result, words):
    (found,) = (row for row in result.comparisons if words in row.quantity)
    return found


def expected(case, figure="snr"):
    return CASES[case]["expected"][figure]


def test_the_bumps_and_their_drives_follow_the_closed_forms():
    result = shapes.bump_pulses()
    for k in range(1, 5):
        curve = rows(result, k=k)
        inner = (k * curve["time"]) ** 2 - 1
        field = k / BUMP_INTEGRAL * np.exp(1 / inner)
        assert curve["x"] == pytest.approx(field, abs=1e-3)
        assert curve["drive_x"] == pytest.approx(field * (2 - 2 * k**2 * curve["time"] / inner**2), abs=1e-2)
    assert compared(result, "integral").ours == pytest.approx(BUMP_INTEGRAL, rel=1e-6)


@pytest.mark.parametrize(("name", "angle"), [("offset-robust", 90), ("g-robust", 180)])
def test_a_robust_pulses_fidelity_is_that_of_its_plotted_field(name, angle):
    result = shapes.robust_pulses()
    curve, spread = rows(result, pulse=name, angle_deg=angle), (np.arange(200) + 0.5) / 100 - 1
    offsets, couplings = (0 * spread, 1 + 0.3 * spread) if name == "g-robust" else (30 * spread, 1 + 0 * spread)
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    propagator = np.eye(2)
    for x, y in zip(curve["x"], curve["y"], strict=True):
        turn = np.stack([couplings * x, couplings * y, offsets], axis=1) / len(curve["x"]) / 2
        size = np.linalg.norm(turn, axis=1)[:, None, None]
        propagator = (np.cos(size) * np.eye(2) - 1j * np.sinc(size / np.pi) * np.tensordot(turn, pauli, 1)) @ propagator
    half = math.radians(angle) / 2
    inverse = math.cos(half) * np.eye(2) + 1j * math.sin(half) * pauli[1]
    fidelity = np.abs(np.trace(inverse @ propagator, axis1=1, axis2=2).real).mean() / 2
    assert compared(result, f"{name} {angle}").ours == pytest.approx(fidelity, abs=2e-5)


def test_the_maps_and_the_durations_of_equal_field_follow_the_closed_forms():
    result = robustness.excitation_maps()
    for name in ("bump", "square"):
        resonant = rows(result, pulse=name, offset_hz=0)
        assert resonant["excitation"] == pytest.approx(np.sin(resonant["relative_coupling"] * np.pi / 2), abs=1e-4)
    filled = 1 - math.exp(-KAPPA * 1e-6 / 2)
    assert compared(result, "bump with").ours == pytest.approx(2 / math.e / BUMP_INTEGRAL / filled, rel=1e-4)


def test_the_echoes_agree_with_the_independent_solver():
    result = echoes.echo_shapes()
    for name, spread, case in [("square", 0, "square"), ("g-robust", 0.3, "g-robust-1us-spread")]:
        share = compared(result, f"ideal_snr, {name}")
        ours = share.ours_with_spread if spread else share.ours
        assert ours == pytest.approx(expected(case) / expected(case, "ideal_snr"), rel=2e-3)
        curve = rows(result, pulse=name, coupling_spread=spread)
        peak = np.hypot(curve["x"], curve["y"]).max()
        assert peak == pytest.approx(expected(case, "first_echo_peak_field"), rel=5e-3)
    purcell = 4 * COUPLING**2 / KAPPA
    half = -math.log((1 + math.exp(-purcell / 10)) / 2) * 10
    assert compared(result, "Purcell").ours == pytest.approx(1e3 / purcell)
    assert compared(result, "width").ours == pytest.approx(KAPPA * math.sqrt(purcell / half - 1) / math.tau / 1e3)


def test_the_fewest_spins_agree_with_the_independent_solver():
    result = echoes.fewest_spins()
    for words, case in [("square 1 us", "square"), ("bump 15 us", "bump-15us")]:
        assert compared(result, words).ours == pytest.approx(expected(case, "excited_spins") / expected(case), rel=3e-3)


def test_strong_coupling_agrees_with_the_independent_solver():
    result, robust = strong.strong_coupling(), "strong-offset-robust-compensated"
    assert compared(result, "SNR, robust").ours == pytest.approx(expected(robust) / expected("strong-square"), rel=3e-3)
    for name, compensated in [("offset-robust", True), ("square", False)]:
        curve = rows(result, pulse=name)
        between = (curve["time_s"] > 1.1e-6) & (curve["time_s"] < 49e-6)
        assert curve["spin_z"][0] == pytest.approx(-1, abs=1e-3)
        assert (curve["drive_x_per_s"] + 1j * curve["drive_y_per_s"])[between].any() == compensated
        assert (np.ptp(curve["spin_z"][between]) < 1e-2) == compensated


def test_a_train_decays_with_t2_and_is_measured_against_the_first_row():
    ideal, square = trains.Row("ideal", 40e-6, 6, 1, 1, 55), trains.Row("square", 60e-6, 3, 0.754, 0.406, 94)
    result = trains.cpmg_trains((ideal, square))
    limit, train = (rows(result, pulse=name, coupling_spread=0) for name in ("ideal", "square"))
    undamped = expected("cpmg-240", "ideal_snr")
    assert limit["snr"] == pytest.approx(undamped * np.exp(-limit["time_s"] / 1.7e-3), rel=5e-3)
    total = np.linalg.norm(train["snr"]) / np.linalg.norm(limit["snr"])
    assert compared(result, "3 echoes").ours == pytest.approx(total)
    single = expected("square") / expected("square", "ideal_snr")
    assert compared(result, "Hahn echo").ours == pytest.approx(single, rel=2e-3)
    assert any(warning.startswith("square 1 us, spread 0: Ring-down") for warning in result.warnings)
