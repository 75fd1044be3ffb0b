import math

import numpy as np
import pytest

from pulses import InputError, preset
from pulses.analysis.fits.relaxation import fit_t1, fit_t2
from pulses.analysis.fits.rows import echo_heights
from pulses.analysis.fits.train import EchoWindows
from tests.pulses.analysis.fits.synthetic import echo_train, noise, received, reflected, square

T = np.linspace(0, 1e-3, 200)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_an_axis_of_tau_gives_twice_the_t2():
    y = np.exp(-T / 2e-4)
    assert fit_t2(T, y, "two_tau").values["t2_s"] == pytest.approx(2e-4)
    assert fit_t2(T, y, "tau").rig_changes == {"spins": {"t2_s": pytest.approx(4e-4)}}


def test_a_stretched_fit_counts_from_the_given_offset():
    y = np.exp(-(((T + 1e-4) / 3e-4) ** 1.5))
    fit = fit_t2(T, y, "two_tau", stretched=True, axis_offset_s=1e-4)
    assert fit.values == pytest.approx({"t2_s": 3e-4, "exponent": 1.5}, rel=1e-5)
    assert any("axis_offset_s" in warning for warning in fit_t2(T, y, "two_tau", stretched=True).warnings)


def test_a_short_decay_needs_its_baseline_held_to_zero(rng):
    y = np.exp(-T / 6e-3) + rng.normal(0, 0.003, len(T))
    with pytest.raises(InputError, match="do not constrain"):
        fit_t2(T, y, "two_tau")
    assert fit_t2(T, y, "two_tau", baseline=False).values["t2_s"] == pytest.approx(6e-3, rel=0.02)


def test_deep_modulation_is_not_taken_for_a_train(rng):
    fit = fit_t2(T, received(rng, np.exp(-T / 3e-4) * (0.6 + 0.4 * np.cos(1.5e5 * T)), 0.005), "two_tau")
    assert len(fit.x) == len(T)
    assert abs(fit.values["t2_s"] - 3e-4) < 2 * fit.errors["t2_s"]


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (0 * T, "no signal"),
        (np.cos(1e5 * T), "no signal"),
        (1 - np.exp(-T / 2e-4), "grows"),
        (1 - 500 * T, "hardly bend"),
        (np.exp(-T / 1e-6), "after one point|no signal"),
        (np.where(T > 5e-4, np.nan, 1), "NaN"),
    ],
)
def test_what_is_no_decay_is_refused(rng, signal, reason):
    with pytest.raises(InputError, match=reason):
        fit_t2(T, signal + noise(rng, len(T), 0.005), "two_tau")


@pytest.mark.parametrize("memory", [0, 0.8])
def test_noise_alone_is_always_refused(rng, memory):
    for _ in range(30):
        with pytest.raises(InputError):
            fit_t2(T, 3 + noise(rng, len(T), 1, memory), "two_tau")


def test_constant_or_too_few_points_are_refused():
    with pytest.raises(InputError, match="constant"):
        fit_t1(T, np.ones(200))
    with pytest.raises(InputError, match="at least 5"):
        fit_t1([0, 1, 2, 3], [4, 2, 1, 0.5])


def test_a_train_leaves_out_its_free_induction_decay_and_refuses_tau(rng):
    t = np.arange(-50, 3100) * 0.2e-6
    record = received(rng, echo_train(t, 200e-6) + 3 * np.exp(-np.abs(t) / 2e-6) * (t > 0), 0.003)
    fit = fit_t2(t, record, "two_tau")
    assert fit.x[:2] == pytest.approx([20e-6, 40e-6], abs=0.2e-6)
    assert fit.values["t2_s"] == pytest.approx(200e-6, rel=0.02)
    with pytest.raises(InputError, match="two_tau"):
        fit_t2(t, record, "tau")


def test_weak_echoes_are_found_between_strong_pulses_or_in_given_windows(rng):
    t = np.arange(-50, 21_000) * 0.1e-6
    drive = sum(square(t, 49.55e-6 + 100e-6 * k, 1e-6) for k in range(20)) + 0.5j * square(t, -0.5e-6, 1e-6)
    record = received(rng, echo_train(t, 500e-6, 100e-6, 20, 2e-6) + 300 * reflected(drive, 0.1e-6), 0.02)
    windows = EchoWindows(first_s=100e-6, spacing_s=100e-6, width_s=10e-6, count=20)
    for echoes in (None, windows):
        assert fit_t2(t, record, "two_tau", echoes=echoes).values["t2_s"] == pytest.approx(500e-6, rel=0.03)
    with pytest.raises(InputError, match="the record only"):
        fit_t2(t, record, "two_tau", echoes=windows.model_copy(update={"count": 30}))


def test_a_decay_that_is_said_to_be_a_train_is_refused():
    with pytest.raises(InputError, match="no train"):
        fit_t2(T, np.exp(-T / 2e-4), "two_tau", train=True)


def test_echoes_that_move_along_the_transients_are_refused(rng):
    t, delays = np.linspace(0, 1, 300), np.linspace(0.2, 0.6, 30)[:, None]
    with pytest.raises(InputError, match="no one shape"):
        echo_heights(received(rng, np.exp(-delays - ((t - delays) / 0.05) ** 2), 0.005))


@pytest.mark.parametrize("depth", [1, 1.9])
@pytest.mark.parametrize("detected", [lambda y: y, lambda y: -1j * y, np.abs])
def test_saturation_and_inversion_recoveries_give_t1_also_as_magnitudes(rng, depth, detected):
    signal = detected(1 - depth * np.exp(-T / 2e-4) + rng.normal(0, 0.003, len(T)))
    assert fit_t1(T, signal).values["t1_s"] == pytest.approx(2e-4, rel=0.01)


def test_the_changes_never_contradict_the_rig():
    rig = preset("paper").merged({"spins": {"t2_train_s": 5e-3}})
    short = rig.merged(fit_t1(T, np.exp(-T / 2e-4), rig=rig).rig_changes).spins
    assert (short.t2_s, short.t2_train_s) == (None, None)
    weak = rig.merged({"spins": {"coupling_hz": 0.1}})
    assert weak.merged(fit_t2(T * 1e5, np.exp(-T / 2e-4), "two_tau", rig=weak).rig_changes).spins.t1_s is None


@pytest.mark.parametrize(("t2_train_s", "field"), [(None, "t2_s"), (5e-3, "t2_train_s")])
def test_a_train_changes_the_t2_that_the_rig_uses_for_trains(t2_train_s, field):
    rig = preset("paper").merged({"spins": {"t2_train_s": t2_train_s, "coupling_hz": 0.1}})
    t = np.arange(3100) * 0.2e-6
    changes = fit_t2(t, echo_train(t, 200e-6), "two_tau", rig=rig).rig_changes
    assert changes == {"spins": {field: pytest.approx(200e-6, rel=0.01)}}


@pytest.mark.parametrize(
    ("measured", "believed", "changed", "reason"),
    [
        (0.01, 3, {"t1_s": pytest.approx(1 / (100 - 4 * (math.tau * 424) ** 2 / 9.8e5), rel=1e-3)}, "leave it out"),
        (0.0345, 30, None, "is not changed"),
        (0.0346, 0.01, {"t1_s": None}, "does not fit"),
        (1, 3, None, "faster than was measured"),
    ],
)
def test_the_purcell_rate_is_taken_off_where_the_data_can_tell(measured, believed, changed, reason):
    line = {"shape": "uniform", "width_hz": 10}  # so that every spin has the Purcell time of 34.52 ms
    rig = preset("paper").merged({"spins": {"t1_s": believed, "coupling_spread": 0, "offsets": line}})
    y = np.exp(-T / 2e-4) + 0.002 * (-1) ** np.arange(len(T))
    fit = fit_t1(T * measured / 2e-4, y, rig=rig)
    assert fit.values["t1_s"] == pytest.approx(measured, rel=1e-3)
    assert (fit.values["intrinsic_t1_s"] is None) == (measured != 0.01)
    assert fit.rig_changes.get("spins") == changed
    assert reason in fit.warnings[-1]
