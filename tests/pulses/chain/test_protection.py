"""The amplifier's limits hold for what really plays."""

import math
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from pulses import AwgGrid, Cpmg, InputError, Program, compile_shot, preset
from pulses.chain import check_amplifier_limits, duty_cycle
from pulses.program import Segment
from tests.cases import HAHN, TEK_GRID, TRAIN, make_shot

SAMPLE_S = 4e-9
LEVEL = {"shape": "drive", "duration_s": 8e-6, "i_volts": [0.1]}


def two_pulses(gap_s, **line):
    pulses = [{"start_s": start_s, "pulse": LEVEL} for start_s in (0, 8e-6 + gap_s)]
    return make_shot({"kind": "custom", "pulses": pulses}, {"line": {"max_pulse_s": 1e-5, **line}}, TEK_GRID)


def test_the_duty_cycle_counts_the_gate_and_the_refusal_gives_a_rate_that_works():
    changes = {"line": {"max_duty_cycle": 0.005}, "awg": {"gate_lead_s": 1e-7}}
    with pytest.raises(InputError, match="max_duty_cycle") as refusal:
        make_shot(TRAIN, changes, TEK_GRID)
    assert refusal.value.limit == pytest.approx(0.005 / (241 * 4e-6))
    assert make_shot({**TRAIN, "repetition_rate_hz": refusal.value.limit}, changes, TEK_GRID).program.samples


@pytest.mark.parametrize("gap_s", [0, SAMPLE_S, 8e-6 - SAMPLE_S])
def test_by_default_a_gap_must_be_as_long_as_the_pulse_before_it(gap_s):
    with pytest.raises(InputError, match=r"at a stretch.*min_off_s") as refusal:
        two_pulses(gap_s)
    assert refusal.value.value == pytest.approx(16e-6 + gap_s)
    two_pulses(8e-6)


@pytest.mark.parametrize(("min_off_s", "shortest_s"), [(1e-6, 1e-6), (3e-5, 3e-5), (0, SAMPLE_S)])
def test_min_off_s_is_the_shortest_gap_that_ends_a_pulse(min_off_s, shortest_s):
    two_pulses(shortest_s, min_off_s=min_off_s)
    with pytest.raises(InputError, match="max_pulse_s"):
        two_pulses(shortest_s - SAMPLE_S, min_off_s=min_off_s)


def test_a_train_that_rests_more_than_it_works_recovers_from_a_short_first_gap():
    def train(tau_s):
        sequence = Cpmg(tau_s=tau_s, echoes=32, repetition_rate_hz=50)
        return compile_shot(preset("x-band"), sequence, AwgGrid(sample_rate_hz=1.2e9))

    assert train(300e-9).duration_s > 10e-6  # the gate is open for about 240 ns at each pulse
    with pytest.raises(InputError, match="at a stretch"):
        train(200e-9)


def test_the_gaps_inside_a_loop_count():
    assert len(make_shot(TRAIN, {"line": {"max_pulse_s": 1e-4}}, TEK_GRID).program.steps) < 20
    with pytest.raises(InputError, match="max_pulse_s") as refusal:
        make_shot(TRAIN, {"line": {"max_pulse_s": 1e-4, "min_off_s": 4e-5}}, TEK_GRID)
    assert refusal.value.value == pytest.approx(479 * 18.45e-6 + 3.9e-6, abs=SAMPLE_S)


@pytest.mark.parametrize("cycle", [None, [{"phases_deg": [0]}, {"phases_deg": [180]}]])
def test_the_gap_from_one_shot_to_the_next_counts(cycle):
    def repeated(rate_hz):
        sequence = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": LEVEL}], "phase_cycle": cycle}
        changes = {"line": {"max_pulse_s": 1e-5, "min_off_s": 2e-6}}
        return make_shot({**sequence, "repetition_rate_hz": rate_hz}, changes, TEK_GRID)

    with pytest.raises(InputError, match=r"repetition_rate_hz: the gap between shots") as refusal:
        repeated(1.01e5)
    assert refusal.value.limit == pytest.approx(1e5)
    repeated(refusal.value.limit)


@pytest.mark.parametrize("rate_hz", [1e6, math.inf])
def test_a_timer_faster_than_the_shot_plays_it_back_to_back(rate_hz):
    shot = make_shot(HAHN, {"line": {"max_duty_cycle": 0.01}}, TEK_GRID)
    assert duty_cycle(shot.program, rate_hz) == pytest.approx(7.8e-6 / shot.duration_s)
    with pytest.raises(InputError, match=r"^the timer: the duty cycle") as refusal:
        check_amplifier_limits(shot.rig, shot.program, rate_hz, "the timer")
    assert refusal.value.limit == pytest.approx(0.01 / 7.8e-6)


def longest_by_counting(shots, period, min_off):
    """Writes out every sample of forty rounds."""
    samples = [bit for shot in shots * 40 for bit in [*shot, *[0] * (period - len(shot))]]
    longest = pulse = gap = work = 0
    for is_open, run in groupby(samples):
        length = len(list(run))
        if not is_open:
            gap = length
        elif pulse and gap < (work - (pulse - work) if min_off is None else min_off):
            pulse, work = pulse + gap + length, work + length
        else:
            pulse = work = length
        longest = max(longest, pulse)
    return longest


@settings(max_examples=150)
@given(
    markers=st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=4), min_size=3, max_size=3),
    steps=st.lists(st.tuples(st.integers(0, 2), st.integers(1, 3)), min_size=2, max_size=5),
    waits=st.sampled_from([(0,), (0, 1)]),
    period=st.integers(1, 30),
    min_off=st.none() | st.integers(0, 6),
    limit=st.integers(1, 25),
)
def test_the_verdict_is_that_of_the_unrolled_markers(markers, steps, waits, period, min_off, limit):
    segments = tuple(Segment(np.zeros(len(m)), np.zeros(len(m)), np.array(m, np.uint8)) for m in markers)
    program = Program(1.0, 1.0, segments, tuple(steps), waits)
    shots = [(shot.markers() & 1).tolist() for shot in program.shots()]
    rig = preset("paper").merged({"line": {"max_pulse_s": limit, "min_off_s": min_off}})
    assert duty_cycle(program, 1 / period) == pytest.approx(max(sum(s) / max(len(s), period) for s in shots))
    if longest_by_counting(shots, period, min_off) <= limit:
        check_amplifier_limits(rig, program, 1 / period)
        return
    with pytest.raises(InputError) as refusal:
        check_amplifier_limits(rig, program, 1 / period)
    if refusal.value.field != "sequence":
        assert longest_by_counting(shots, round(1 / refusal.value.limit), min_off) <= limit
