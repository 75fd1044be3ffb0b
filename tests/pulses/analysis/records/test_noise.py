"""The noise of a record, against noise of known density with signals laid over it."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import bessel, butter, lfilter

from pulses import ComparisonOptions, InputError, Record, compare, predict
from pulses.analysis.records.noise import noise_in
from tests.cases import HAHN, make_shot

INTERVAL_S = 15e-9
SIGNALS = {
    "none": lambda u: 0 * u,
    "ring-down": lambda u: np.exp((-12 + 9j) * u),
    "broad echo": lambda u: np.exp(-(((u - 0.5) / 0.3) ** 2)),
    "brief echo": lambda u: np.exp(-(((u - 0.3) / 0.004) ** 2)),
    "tone": lambda u: np.exp(300j * u),
    "chirp": lambda u: np.sin(90 * u**2),
    "pulse": lambda u: 1.0 * (abs(u - 0.2) < 0.05),
}


@cache
def experiment():
    shot = make_shot(HAHN)
    return shot, predict(shot).trace


def noise(seed, count=2000, filtered=None, floor=0.0):
    """A record from the window's start, with a density of 1 per root sample at low frequencies."""
    white, under = np.random.default_rng(seed).standard_normal((2, 2 * (count + 500))).view(complex)
    values = (lfilter(*filtered, white) if filtered else white) + floor * under
    return Record(experiment()[0].windows_s[0][0] + INTERVAL_S * np.arange(count), values[500:])


def compared(record, without_spins=None, **options):
    return compare(*experiment(), record, ComparisonOptions(cause_search_s=0, **options), without_spins=without_spins)


def level(result):
    return result.noise_per_root_hz / math.sqrt(INTERVAL_S)


@pytest.mark.parametrize("name", SIGNALS)
def test_no_smooth_signal_of_any_size_adds_to_the_noise(name):
    for seed, size in enumerate(np.geomspace(0.1, 1e6, 8)):
        record = noise(seed)
        result = compared(replace(record, values=record.values + size * SIGNALS[name](np.linspace(0, 1, 2000))))
        if result.verdict == "cannot_tell":
            assert size > 1e3
            assert name in ("tone", "chirp"), "only they fill the window at all but the shortest time scale"
            continue
        assert level(result) == pytest.approx(1, abs=0.05 if size <= 1e3 else 0.1), size
        if name != "none" and size > 10:
            assert result.verdict != "no_echo" or any("ring-down" in warning for warning in result.warnings)


@pytest.mark.parametrize("size", [30, 300])
def test_a_misfit_that_fills_the_slowest_scale_of_a_short_window_hardly_widens_the_noises_error(size):
    def error(misfit):
        parts = ([noise(seed, 240).values + misfit, noise(seed + 99, 108).values] for seed in range(15))
        return np.median([noise_in(both, INTERVAL_S, 240).relative_error for both in parts])

    assert error(size * np.exp(24j * np.linspace(0, 1, 240))) < 1.3 * error(0)


@pytest.mark.parametrize(
    ("filtered", "floor"),
    [(butter(1, 0.2), 0), (bessel(4, 0.2), 0), (butter(8, 0.6), 0), (butter(4, 0.1), 0.03)],
    ids=["first order", "Bessel", "steep", "over a floor"],
)
def test_a_receivers_filter_is_allowed_for_and_its_noise_is_no_echo(filtered, floor):
    results = [compared(noise(seed, filtered=filtered, floor=floor)) for seed in range(12)]
    assert [result.verdict for result in results] == ["no_echo"] * 12
    assert np.mean([level(result) for result in results]) == pytest.approx(1, abs=0.07)


def test_where_the_window_is_too_short_for_its_filter_the_noise_must_be_given():
    narrow = butter(2, 0.004)
    record = noise(0, filtered=narrow)
    result = compared(record)
    assert (result.verdict, result.noise_per_root_hz, result.record_snr, result.ratio) == ("cannot_tell", *[None] * 3)
    assert level(compared(record, noise(1, 100_000, narrow))) == pytest.approx(1, abs=0.15)
    assert compared(record, noise_per_root_hz=math.sqrt(INTERVAL_S)).verdict == "no_echo"
    with pytest.raises(InputError, match="does not show the noise"):
        compared(record, noise(1, filtered=narrow))


def test_a_stated_noise_is_used_and_doubted_if_the_record_has_another():
    right, wrong = (compared(noise(0), noise_per_root_hz=factor * math.sqrt(INTERVAL_S)) for factor in (1, 2))
    assert (level(right), right.warnings, level(wrong)) == (pytest.approx(1), [], pytest.approx(2))
    assert "own noise is 0.5" in wrong.warnings[0]


def test_noise_that_is_given_twice_or_for_other_channels_is_refused():
    with pytest.raises(InputError, match="not both"):
        compared(noise(0), noise(1), noise_per_root_hz=1)
    with pytest.raises(InputError, match="single channel"):
        compared(noise(0), replace(noise(1), values=noise(1).values.real))


def test_a_receiver_that_is_blanked_outside_the_window_does_not_lower_the_noise():
    record = noise(0, 7000)
    times = record.time_s - 5000 * INTERVAL_S
    values = np.where(np.arange(7000) < 5000, 0.1 * record.values + 5, record.values)
    result = compared(Record(times, values))
    assert (result.verdict, level(result)) == ("no_echo", pytest.approx(1, abs=0.05))
