"""Simulated records, and what a comparison makes of them."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from pulses import ComparisonOptions, InputError, Record, compare, predict, simulate
from tests.cases import BUMP, HAHN, TEK_GRID, TRAIN, make_shot
from tests.effort import long

RECEIVER = {
    "gain": 3e-5,
    "phase_deg": 40,
    "delay_s": 230e-9,
    "offset_i": 0.02,
    "offset_q": -0.01,
    "sample_rate_hz": 2e7,
}
SQUARE = {"shape": "square", "duration_s": 1e-6}
quick = partial(ComparisonOptions, cause_search_s=0)


@cache
def hahn(snr=None):
    """A shot whose receiver adds the noise that gives this SNR, and its prediction."""
    spins = {"spins": {"count": 20000}}
    added = ((predict(make_shot(HAHN, spins, TEK_GRID)).snr / snr) ** 2 - 1) / 2 if snr else 0
    shot = make_shot(HAHN, {**spins, "receiver": {"added_noise_photons": added}}, TEK_GRID)
    return shot, predict(shot)


def signal(shot, changes=None, **receiver):
    rig = shot.rig.merged({"receiver": {**RECEIVER, **receiver}, **(changes or {})})
    return simulate(rig, shot.program, 10, initial_state=shot.sequence.initial_state)


def test_a_lossless_port_gives_back_all_the_energy_and_a_matched_one_absorbs_it():
    pulse = {"shape": "drive", "duration_s": 40e-6, "i_volts": [0.1]}
    shot = make_shot({"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}, {"spins": {"count": 1e-9}})
    lossless = simulate(shot.rig, shot.program, 10, duration_s=80e-6)
    energy = (np.abs(lossless.field) ** 2 * np.diff(lossless.edges_s)).sum()
    assert energy == pytest.approx((0.1 * 1.3e9) ** 2 / 9.8e5 * 40e-6, rel=1e-3)
    matched = simulate(shot.rig.merged({"resonator": {"coupling_fraction": 0.5}}), shot.program, 10)
    assert abs(matched.field[-2]) < 1e-6 * abs(matched.field[0])


def test_the_matched_filter_of_simulated_shots_has_the_predicted_snr():
    shot, prediction = hahn(1)
    source = simulate(shot.rig.merged({"receiver": {"sample_rate_hz": 1e7}}), shot.program, 10)
    template = np.interp(source.record().time_s, prediction.trace.time_s, prediction.trace.field.imag, left=0, right=0)
    outputs = np.array([source.record(seed=seed).values.imag @ template for seed in range(6000)])
    assert outputs.mean() / outputs.std() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("snr", "averages", "records", "bandwidth_hz"),
    [
        (1, 2000, 150, None),
        long(1, 2000, 700, None),
        long(1, 2000, 700, 2e6),
        long(6, 1, 700, None),
        long(6, 1, 700, 2e6),
    ],
)
def test_the_measured_snr_is_the_predicted_one_and_the_errors_cover_the_truth(snr, averages, records, bandwidth_hz):
    shot, prediction = hahn(snr)
    source, options = signal(shot, bandwidth_hz=bandwidth_hz), quick(averages=averages)
    results = [compare(shot, prediction.trace, source.record(averages, seed), options) for seed in range(records)]
    found = [result for result in results if result.echo_found]
    assert len(found) > 0.95 * records
    assert np.mean([result.measured_snr.value for result in found]) == pytest.approx(snr, rel=0.04)
    assert np.mean([result.verdict == "agrees" for result in found]) > 0.97
    assert np.mean([result.reduced_chi2 for result in found]) == pytest.approx(1, abs=0.08)
    lag = math.sqrt(2) / (math.tau * bandwidth_hz) if bandwidth_hz else 0  # the filter's own group delay
    truth = {"gain": 3e-5, "phase_deg": 40, "delay_s": 230e-9 + lag, "baseline_i": 0.02, "baseline_q": -0.01}
    truth |= {"measured_snr": snr, "record_snr": snr}
    pulls = {
        name: np.array([(getattr(result, name).value - value) / getattr(result, name).error for result in found])
        for name, value in truth.items()
    }
    for name, pull in pulls.items():
        assert_covers(pull, name)
    # Together they are enough to show errors that are all 10 % too large or too small.
    assert_covers(
        np.concatenate([pulls[name] for name in ("measured_snr", "phase_deg", "delay_s", "baseline_q")]), "all"
    )


def assert_covers(pulls, name):
    """Each share is as for a normal distribution, within 3.3 σ of a count of this size plus 1 %."""
    for sigmas, share in ((1, 0.6827), (2, 0.9545)):
        allowed = 3.3 * math.sqrt(share * (1 - share) / len(pulls)) + 0.01
        assert np.mean(np.abs(pulls) < sigmas) == pytest.approx(share, abs=allowed), name


@pytest.mark.long
def test_with_delay_and_phase_known_single_shots_under_the_noise_average_to_the_truth():
    shot, prediction = hahn(1)
    source, options = signal(shot, sample_rate_hz=5e6), quick(delay_s=230e-9, phase_deg=40)
    values = [
        compare(shot, prediction.trace, source.record(1, seed), options).measured_snr.value for seed in range(1500)
    ]
    assert np.mean(values) == pytest.approx(1, abs=3 * np.std(values) / math.sqrt(len(values)))


@pytest.mark.parametrize("bandwidth_hz", [None, 1e6])
def test_noise_alone_is_reported_as_no_echo(bandwidth_hz):
    shot, prediction = hahn()
    source = signal(shot, {"spins": {"count": 1e-9}}, bandwidth_hz=bandwidth_hz)
    results = [compare(shot, prediction.trace, source.record(100, seed), quick(averages=100)) for seed in range(60)]
    assert not any(result.echo_found for result in results)
    judged = [result for result in results if result.verdict != "cannot_tell"]
    assert len(judged) >= (57 if bandwidth_hz else 60)
    for result in judged:
        assert (result.verdict, result.measured_snr, result.ratio, result.phase_deg) == ("no_echo", None, None, None)
        assert result.snr_upper_limit < 1


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"spins": {"count": 10000}}, "weaker"),
        ({"spins": {"count": 26000}}, "stronger"),
        ({"resonator": {"detuning_hz": 3e4}}, "other_shape"),
    ],
)
def test_the_verdict_says_how_the_true_rig_differs(changes, verdict):
    shot, prediction = hahn()
    result = compare(shot, prediction.trace, signal(shot, changes).record(1000, 0), quick(averages=1000))
    assert result.verdict == verdict
    if "spins" in changes:
        assert result.implied_spins.value == pytest.approx(changes["spins"]["count"], rel=0.08)


def test_a_record_of_the_window_alone_needs_its_time_offset():
    shot, prediction = hahn()
    record, start = signal(shot).record(400, 1), shot.windows_s[0][0]
    cut = Record(record.time_s[record.time_s > start] - start, record.values[record.time_s > start])
    with pytest.raises(InputError, match=f"set time_offset_s to {start:.9g}"):
        compare(shot, prediction.trace, cut)
    result = compare(shot, prediction.trace, cut, quick(averages=400, time_offset_s=start))
    assert result.verdict == "agrees"
    assert result.delay_s.value == pytest.approx(230e-9, abs=40e-9)


@pytest.mark.parametrize("form", ["IF", "IF on one channel", "one channel"])
def test_other_receivers_give_the_same_answer(form):
    shot, prediction = hahn()
    record, if_hz = signal(shot, offset_i=0, offset_q=0, phase_deg=90).record(400, 2), -3e6 * form.startswith("IF")
    values = record.values * np.exp(2j * np.pi * if_hz * record.time_s) + 0.3
    record = replace(record, values=values if form == "IF" else values.real)
    result = compare(shot, prediction.trace, record, quick(averages=400, if_hz=if_hz))
    # One channel at an IF also takes in the noise of the image band.
    assert result.ratio.value == pytest.approx(math.sqrt(0.5) if form == "IF on one channel" else 1, rel=0.08)
    assert result.baseline_i.value == pytest.approx(0.3, abs=4 * result.baseline_i.error)
    assert result.reduced_chi2 < 1.7


def test_ring_down_in_the_window_is_not_taken_for_echo():
    shot = make_shot({**HAHN, "tau_s": 20e-6, "excite": SQUARE, "refocus": SQUARE}, grid=TEK_GRID)
    result = compare(shot, predict(shot).trace, signal(shot).record(100, 3), quick(averages=100))
    assert result.ratio.value == pytest.approx(1, abs=3 * result.ratio.error)


@pytest.mark.parametrize("timing", [{}, {"tau_s": 4e-6, "window_s": 4.1e-6, "refocus": BUMP}], ids=["wide", "tight"])
@pytest.mark.long
def test_a_train_is_compared_echo_by_echo(timing):
    shot = make_shot({**TRAIN, "echoes": 12, **timing}, grid=TEK_GRID)
    prediction, lasting = predict(shot), 2 * shot.tau_s * 12
    for changes, verdict in (({}, "agrees"), ({"spins": {"t2_s": lasting}}, "other_shape")):
        result = compare(shot, prediction.trace, signal(shot, changes).record(2000, 4), quick(averages=2000))
        true = predict(replace(shot, rig=shot.rig.merged(changes)))
        assert result.verdict == verdict
        for found, truth in zip([*result.echoes, result], [*true.echoes, true], strict=True):
            # The errors are statistical, so they hold only where the shape is right.
            allowed = 0.1 * truth.snr if changes else 3.5 * found.measured_snr.error
            assert abs(found.measured_snr.value - truth.snr) < allowed <= 0.2 * truth.snr
        assert result.record_snr is None or result.record_snr.value == pytest.approx(true.snr, rel=0.15)


@pytest.mark.long
def test_a_long_record_behind_a_filter_is_not_biased_by_the_filters_shape():
    shot = make_shot(
        {**TRAIN, "echoes": 30, "tau_s": 40e-6, "window_s": 30e-6}, {"spins": {"coupling_spread": 0}}, TEK_GRID
    )
    trace, source = predict(shot).trace, signal(shot, bandwidth_hz=8e6, sample_rate_hz=5e7)
    ratios = [compare(shot, trace, source.record(10**4, seed), quick(averages=10**4)).ratio for seed in range(8)]
    assert np.mean([ratio.value for ratio in ratios]) == pytest.approx(1, abs=1.2 * ratios[0].error)
    assert ratios[0].error < 0.012
