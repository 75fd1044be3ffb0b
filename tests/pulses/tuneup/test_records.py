"""Records that a tune-up must refuse, and records of other digitisers that it must take."""

from itertools import islice

import numpy as np
import pytest

from pulses import Acquisition, Record, preset
from pulses.tuneup import BadRecord, advance
from pulses.tuneup.memory import Memory
from tests.pulses.tuneup.truths import points_of, records_of, states, true_changes, values_of

RIG = preset("dielectric")
TRUTH = RIG.merged(true_changes(RIG, 1002))


@pytest.fixture(scope="module")
def waiting():
    """The states that wait for the resonator, the echo, the nutation and the decay."""
    return {state.next.name: state for state in islice(states(RIG, TRUTH), 4)}


def changed(records, change):
    return [Record(record.time_s, change(record.values)) for record in records]


def noise_like(records, state):
    """What the digitiser gives while the outputs are off."""
    rng, noise = np.random.default_rng(0), Memory.model_validate(state.memory).noise
    sigma = np.sqrt(2 * noise / state.next.averages / (records[0].time_s[1] - records[0].time_s[0]))
    return changed(records, lambda values: sigma * rng.standard_normal(2 * len(values)).view(complex))


def clipped(records, _):
    most = 0.5 * max(np.abs(record.values.real).max() for record in records)
    return changed(records, lambda values: values.real.clip(-most, most) + 1j * values.imag.clip(-most, most))


@pytest.mark.parametrize(
    ("step", "spoil", "says"),
    [
        ("resonator", clipped, "clipped"),
        ("nutation", clipped, "clipped"),
        ("resonator", noise_like, "only noise, without even the reflected pulse"),
        ("decay", noise_like, "only noise, though the echo should stand"),
        ("resonator", lambda rows, _: changed(rows, np.real), "one channel"),
        ("resonator", lambda rows, _: changed(rows, np.zeros_like), "constant"),
        ("resonator", lambda rows, _: changed(rows, lambda values: values * np.nan), "finite"),
        ("nutation", lambda rows, _: rows[:-1], "points, and the record has"),
        ("echo", lambda rows, _: [Record(rows[0].time_s[:500], rows[0].values[:500])], "misses some of the signal"),
        ("echo", lambda rows, _: [Record(rows[0].time_s[::400], rows[0].values[::400])], "record at"),
        ("nutation", lambda rows, state: changed(rows, lambda v: v * state.next.averages), "not the sum"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(waiting, step, spoil, says):
    state = waiting[step]
    before = state.model_dump_json()
    with pytest.raises(BadRecord, match=says):
        advance(state, spoil(records_of(state, TRUTH), state))
    assert state.model_dump_json() == before


@pytest.mark.long
def test_the_record_of_another_experiment_is_refused_and_the_right_one_is_then_taken(waiting):
    state = waiting["decay"]
    with pytest.raises(BadRecord, match="belongs to this experiment"):
        advance(state, records_of(state, TRUTH)[::-1])
    with pytest.raises(BadRecord):
        advance(waiting["echo"], records_of(waiting["resonator"], TRUTH))
    assert advance(state, records_of(state, TRUTH)).steps[-1].name == "decay"


def test_the_same_state_and_record_give_the_same_state(waiting):
    state, records = waiting["echo"], records_of(waiting["echo"], TRUTH)
    assert advance(state, records).model_dump_json() == advance(state, records).model_dump_json()


@pytest.mark.parametrize("channels", [1, 2])
def test_a_digitiser_with_its_own_rate_and_an_if_that_the_window_starts_finds_the_same_resonator(waiting, channels):
    state, if_hz = waiting["resonator"], 83e6
    (record,) = records_of(state, TRUTH.merged({"receiver": {"sample_rate_hz": 625e6}}))
    windows = points_of(state)[0].windows_s
    kept = (record.time_s > windows[0][0]) & (record.time_s < windows[-1][1])
    values = (record.values * np.exp(2j * np.pi * if_hz * record.time_s))[kept]
    record = Record(record.time_s[kept] - windows[0][0], values if channels == 2 else values.real)

    step = advance(state, [record], Acquisition(if_hz=if_hz, time_offset_s=windows[0][0])).steps[0]

    found, truth = {finding.name: finding for finding in step.findings}, values_of(TRUTH)
    for path in ("resonator.kappa_per_s", "resonator.detuning_hz", "receiver.delay_s"):
        assert found[path].value == pytest.approx(truth[path], abs=4 * found[path].error)
        assert found[path].value == pytest.approx(truth[path], rel=0.05)
