import threading

import httpx
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from pulses import Program
from pulses.program.program import Segment
from service.operations.series import MOST_POINTS, Series, drive_series
from tests.cases import HAHN
from tests.service.support import experiment, post

PARTS = (np.real, np.imag, np.abs)


def preview(client, sequence=HAHN, status=200, **more):
    return post(client, "/v1/previews", {"sequence": sequence, **more}, status)


def curve(series):
    return np.array(series["time_s"]), np.array(series["real"]) + 1j * np.array(series["imag"])


def program_of(segments, steps):
    parts = (Segment(s.real.astype(np.int16), s.imag.astype(np.int16), np.zeros(len(s), np.uint8)) for s in segments)
    return Program(1.0, 1.0, tuple(parts), tuple(steps))


def test_a_preview_stores_nothing_and_agrees_with_the_experiment(client):
    changes = {"rig": {"spins": {"coupling_spread": 0}}, "relaxation": False}
    found = preview(client, **changes)
    assert client.get("/v1/experiments").json()["total"] == 0
    stored = experiment(client, **changes)
    for name in ("warnings", "waveform", "timing", "prediction", "sequence", "rig", "relaxation"):
        assert found[name] == stored[name]

    files = {name: client.get(f"/v1/experiments/{stored['id']}/{name}").json() for name in ("waveform", "trace")}
    assert (found["echo"]["real"], found["echo"]["imag"]) == (files["trace"]["x"], files["trace"]["y"])
    times, volts = curve(found["drive"])
    every = np.arange(stored["waveform"]["samples"]) / stored["waveform"]["sample_rate_hz"]
    assert not found["drive"]["thinned"]
    assert np.array_equal(np.interp(every, times, volts.imag), files["waveform"]["q_volts"])
    assert abs(curve(found["field"])[1]).max() ** 2 / 4 == pytest.approx(stored["waveform"]["peak_photons"], rel=0.01)


@pytest.mark.parametrize("shape", ["square", "ideal"])
def test_a_baseline_is_the_same_sequence_with_other_pulses(shared, shape):
    train = {"kind": "cpmg", "tau_s": 30e-6, "window_s": 20e-6, "echoes": 2}
    found = preview(shared, train | {"excite": {"angle_deg": 60}})
    alone = experiment(shared, train | {"excite": {"shape": shape, "angle_deg": 60}, "refocus": {"shape": shape}})
    assert found[shape]["prediction"] == alone["prediction"]
    assert found[shape]["warnings"] == alone["warnings"]


def test_ideal_pulses_give_the_ideal_snr_without_relaxation(shared):
    found = preview(shared, relaxation=False)
    assert found["ideal"]["prediction"]["snr"] == pytest.approx(found["prediction"]["ideal_snr"], rel=0.01)


def test_other_pulses_keep_their_centres_in_a_custom_sequence(shared):
    pulses = [{"start_s": 505.76e-6, "pulse": {"angle_deg": 90}}, {"start_s": 555.172e-6, "pulse": {"angle_deg": 180}}]
    found = preview(shared, {"kind": "custom", "pulses": pulses, "windows": [{"start_s": 590e-6, "duration_s": 30e-6}]})
    own, *others = (
        [(pulse["start_s"] + pulse["stop_s"]) / 2 for pulse in outcome["timing"]["pulses"]]
        for outcome in (found, found["square"], found["ideal"])
    )
    assert others == [pytest.approx(own, abs=4e-9)] * 2


def test_a_pulse_with_no_angle_has_no_baseline_and_says_so(shared):
    level = {"shape": "drive", "duration_s": 1e-6, "i_volts": [0.2]}
    found = preview(shared, {"kind": "custom", "pulses": [{"start_s": 0, "pulse": level}]})
    assert (found["square"], found["ideal"], found["echo"]["time_s"]) == (None, None, [])
    assert ["states no angle" in note for note in found["notes"]] == [True, True]


def test_a_refusal_is_the_experiments_own(shared):
    sequence = HAHN | {"excite": {"duration_s": 1e-6}}
    assert preview(shared, sequence, 422) == post(shared, "/v1/experiments", {"sequence": sequence}, 422)


@pytest.mark.long
def test_a_long_wait_leaves_the_pulses_their_detail(shared):
    found = preview(shared, {"kind": "recovery", "tau_s": 50e-6, "wait_s": 2.0, "repetition_rate_hz": 0.1})
    times, volts = curve(found["drive"])
    assert found["waveform"]["samples"] > 5e8
    assert not found["drive"]["thinned"]
    assert times[-1] == pytest.approx(found["timing"]["duration_s"])
    assert abs(volts).max() == found["waveform"]["peak_volts"]


def test_a_phase_cycle_shows_its_first_shot(shared):
    found = preview(shared, HAHN | {"phase_cycle": "two-step"})
    assert found["drive"]["time_s"][-1] == pytest.approx(found["timing"]["duration_s"], rel=1e-3)


def test_the_work_ends_when_the_client_goes(client, monkeypatch):
    ended, given_up = threading.Event(), threading.Event()

    def endless(experiments, request, progress):
        try:
            while not given_up.wait(0.01):
                progress(0.0)
        finally:
            ended.set()

    monkeypatch.setattr("service.routes.previews.preview", endless)
    try:
        with pytest.raises(httpx.ReadTimeout):
            client.post("/v1/previews", json={"sequence": HAHN}, timeout=httpx.Timeout(60, read=1))
        assert ended.wait(120)
    finally:
        given_up.set()


@settings(deadline=None, max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 9000), st.integers(1, 60), st.integers(1, 40))
def test_thinning_keeps_true_points_and_every_extreme(seed, longest, most_plays, steps):
    random = np.random.default_rng(seed)
    segments = [random.integers(-8000, 8000, (random.integers(1, longest + 1), 2)) @ [1, 1j] for _ in range(3)]
    segments.append(np.full(250, 3 + 0j))
    program = program_of(segments, random.integers([0, 1], [4, most_plays + 1], (steps, 2)).tolist())
    (times, volts), whole = curve(dict(drive_series(program))), program.volts()
    assert len(times) <= MOST_POINTS
    assert (np.diff(times) >= 0).all()
    assert (times[0], times[-1]) == (0, len(whole) - 1)
    assert np.array_equal(volts, whole[times.astype(int)])
    assert [part(volts).max() for part in PARTS] == [part(whole).max() for part in PARTS]
    assert [part(volts).min() for part in PARTS[:2]] == [part(whole).min() for part in PARTS[:2]]


def test_loops_are_not_unrolled():
    pulse = np.concatenate([[0], np.arange(1000), [0]]) + 0j
    found = drive_series(program_of([pulse, np.zeros(1000, complex)], [(0, 10**9), (1, 10**9), (0, 1)]))
    assert found.thinned
    assert len(found.time_s) <= MOST_POINTS
    assert (max(found.real), found.time_s[-1]) == (999, 2002 * 10**9 + 1001)


def test_thinning_keeps_each_spike_and_leaves_silence_flat():
    times = np.concatenate([np.arange(50_003), 1e6 + np.arange(50_003)])
    values = 5 + np.sin(times) + 0j
    values[[50_002, 50_003]] = 4.5
    spikes = np.arange(777, len(times), 3001)
    values[spikes] = 9j
    kept_times, kept = curve(dict(Series.of(times, values)))
    assert set(times[spikes]) <= set(kept_times)
    assert np.interp([1e5, 9e5], kept_times, kept.real).tolist() == [4.5, 4.5]


def test_thinning_keeps_the_shape_of_a_short_pulse_in_a_long_record():
    times = np.arange(500_000.0)
    values = np.exp(-(((times - 123_456) / 20) ** 2)) + 0j
    kept_times, kept = curve(dict(Series.of(times, values)))
    assert abs(np.interp(times, kept_times, kept.real) - values.real).max() < 0.01
