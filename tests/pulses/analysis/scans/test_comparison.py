"""A scan's measured curve against the predicted one, in every layout of its record."""

from functools import cache

import numpy as np
import pytest

from pulses import Acquisition, ComparisonOptions, InputError, Record, compare_scan, predict_scan
from pulses.analysis import measurements_of
from tests.pulses.analysis.scans.support import HAHN, TAUS, make_scan, signal_of

QUICK = HAHN | {"initial_state": "saturated"}


@cache
def decay(cycle):
    compiled = make_scan(QUICK | {"phase_cycle": cycle}, "sequence.tau_s", TAUS[:6])
    return compiled, [point.trace for point in predict_scan(compiled).points]


def compared(compiled, traces, record, averages=1000, **options):
    return compare_scan(compiled, traces, record, ComparisonOptions(averages=averages, cause_search_s=0, **options))


@pytest.mark.parametrize(
    ("truth", "verdict"),
    [
        ({"spins": {"count": 1000}}, "weaker"),
        ({"spins": {"count": 3000}}, "stronger"),
        ({"spins": {"t2_s": 5e-5}}, "other_shape"),
        ({"spins": {"count": 1e-3}}, "no_echo"),
    ],
)
def test_the_verdict_on_a_rig_that_is_stated_wrongly(truth, verdict):
    compiled, traces = decay(None)
    assert compared(compiled, traces, signal_of(compiled, truth).record(4000, 0), 4000).verdict == verdict


def test_the_receiver_is_found_and_the_errors_are_those_of_the_scatter():
    compiled, traces = decay(None)
    signal = signal_of(compiled, {"receiver": {"gain": 0.01, "phase_deg": -70, "delay_s": 2e-6, "offset_q": 3.0}})
    found = [compared(compiled, traces, signal.record(1000, seed)) for seed in range(12)]
    assert {one.verdict for one in found} == {"agrees"}
    for name, truth in {"ratio": 1, "gain": 0.01, "phase_deg": -70, "delay_s": 2e-6, "baseline_q": 3.0}.items():
        pulls = [(getattr(one, name).value - truth) / getattr(one, name).error for one in found]
        assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 1.7, name
    pulls = [np.subtract(one.scan.measured, one.scan.predicted) / one.scan.errors for one in found]
    assert 0.75 < np.std(pulls) < 1.25


@pytest.mark.parametrize("form", ["one channel", "one channel at an IF", "swapped", "from the shot's start"])
def test_other_receivers_agree_too(form):
    compiled, traces = decay("two-step")
    record, options = signal_of(compiled).record(1000, 0), {}
    times, values = record.time_s, record.values
    if form == "one channel":
        values = values.imag
    elif form == "one channel at an IF":
        values = (values * np.exp(2j * np.pi * 5e6 * np.add.outer(compiled.origins_s, times))).real
        options = {"if_hz": 5e6, "averages": 500}  # the noise of the image band doubles the variance
    elif form == "swapped":
        values, options = 1j * values.conj(), {"swap_iq": True}
    else:
        step = times[1] - times[0]
        firsts, values = np.round(np.array(compiled.origins_s) / step).astype(int), np.zeros((6, 12_000), complex)
        for row, first, own in zip(values, firsts, record.values, strict=True):
            row[first : first + len(own)] = own
        times, options = (np.arange(12_000) + 0.5) * step, {"time_zero": "shot"}
    found = compared(compiled, traces, Record(times, values), **options)
    assert found.verdict == "agrees"


def test_a_scan_of_offsets_follows_its_echo_through_a_delay():
    fields = ["sequence.excite.offset_hz", "sequence.refocus.offset_hz"]
    compiled = make_scan(QUICK | {"phase_cycle": None}, fields, np.linspace(-3e5, 3e5, 5))
    traces = [point.trace for point in predict_scan(compiled).points]
    found = compared(compiled, traces, signal_of(compiled, {"receiver": {"delay_s": 1.5e-6}}).record(10**4, 0), 10**4)
    assert found.verdict == "agrees"
    assert found.delay_s.value == pytest.approx(1.5e-6, abs=3 * found.delay_s.error)


def test_ring_down_at_the_short_delays_does_not_bend_the_curve():
    square = {"shape": "square"}
    sequence = QUICK | {"phase_cycle": None, "excite": square, "refocus": square, "window_s": 20e-6}
    compiled = make_scan(sequence, "sequence.tau_s", [14e-6, 16e-6, 20e-6, 30e-6, 40e-6])
    traces = [point.trace for point in predict_scan(compiled).points]
    found = compared(compiled, traces, signal_of(compiled).record(1000, 0))
    assert found.verdict == "agrees"
    assert "ring-down" in found.warnings[0]


def test_segments_go_to_points_in_playing_order():
    """Each segment holds its own number: 2 passes, 3 points, 2 repeats, 2 steps and 2 windows."""
    train = make_scan(HAHN | {"kind": "cpmg", "echoes": 2}, "sequence.tau_s", TAUS[:3], repeats=2)
    numbers = np.arange(48.0).reshape(2, 3, 2, 2, 2) ** 2
    wanted = (numbers[:, :, :, 0] - numbers[:, :, :, 1]).mean(axis=(0, 2)) / 2
    for shape in ((48, 1), (2, 3, 2, 2, 2, 1), (6, 8, 1)):
        record = Record(np.array([0, 1e-6]), np.repeat(numbers.reshape(shape), 2, axis=-1))
        found = measurements_of(train, record, Acquisition(averages=5))
        assert [one.record.values[::2].tolist() for one in found] == pytest.approx(wanted)
        assert found[2].record.time_s[::2].tolist() == [start for start, _ in train.points[2].windows_s]
        assert found[0].acquisition.averages == 20
    long = Record(np.array([0, 60e-6]), np.repeat(numbers[0, ..., 0].reshape(12, 1), 2, axis=1))
    assert (
        measurements_of(train, long, Acquisition())[1].record.values[0]
        == (numbers[0, 1, :, :, 0] @ [0.25, -0.25]).sum()
    )
    for shape in ((6, 2), (47, 2), (8, 6, 2)):
        with pytest.raises(InputError, match="3 points × 2 repeats × 2 steps of the cycle × 2 windows"):
            measurements_of(train, Record(np.array([0, 1e-6]), np.ones(shape)), Acquisition())
