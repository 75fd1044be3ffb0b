"""What the simulated spectrometer and a comparison do while the receiver is blind."""

from functools import cache

import numpy as np
import pytest

from pulses import ComparisonOptions, InputError, Record, compare, predict, preset, simulate
from tests.pulses.chain.test_receiver import MARKER, shot_of, with_dead_time

PLAIN = preset("paper").merged({"spins": {"coupling_spread": 0}})
HAHN = {"kind": "hahn", "tau_s": 30e-6, "window_s": 30e-6, "initial_state": "saturated"}
BLIND = {
    "dead time": with_dead_time(28e-6, PLAIN),
    "marker": with_dead_time(0, PLAIN, **MARKER, protect_lag_s=28e-6),
}


@cache
def played(name, delay_s=0.0):
    shot = shot_of(rig := BLIND.get(name, PLAIN), **HAHN)
    true = rig.merged({"receiver": {"delay_s": delay_s}})
    return shot, predict(shot), simulate(true, shot.program, 10.0, initial_state="saturated", duration_s=90e-6)


def test_a_blind_receiver_gives_no_signal_and_a_seeing_one_all_of_it():
    (shot, _, blind), plain = played("dead time"), played("plain")[2]
    times = plain.record().time_s
    dead = np.any([(times >= p.start_s) & (times < p.stop_s + 28e-6) for p in shot.pulses], axis=0)
    assert np.abs(plain.field[dead]).max() > 100 * np.abs(plain.field[~dead]).max() > 0
    assert not blind.field[dead].any()
    assert np.array_equal(blind.field[~dead], plain.field[~dead])


@pytest.mark.parametrize("name", BLIND)
@pytest.mark.parametrize(("delay_s", "known"), [(0.0, True), (0.0, False), (2.5e-6, True), (2.5e-6, False)])
def test_a_comparison_is_right_although_part_of_the_echo_is_lost(name, delay_s, known):
    shot, prediction, signal = played(name, delay_s)
    assert prediction.snr < 0.98 * played("plain")[1].snr
    options = ComparisonOptions(averages=1000, delay_s=delay_s if known else None, cause_search_s=0)
    found = compare(shot, prediction.trace, signal.record(1000, seed=1), options)
    assert found.verdict == "agrees"
    assert found.ratio.value == pytest.approx(1, abs=3 * found.ratio.error)
    assert found.ratio.error < 0.1
    assert (0.99 if known else 0.6) < found.predicted_snr / prediction.snr < 1.005  # a doubtful delay costs samples
    assert any("receiver is blind" in warning for warning in found.warnings)


def test_what_blind_samples_hold_changes_nothing():
    shot, prediction, signal = played("dead time")
    record = signal.record(1000, seed=2)
    junk = 1e3 * np.abs(record.values).max() * np.exp(3e5j * record.time_s) * (signal.field == 0)
    options = ComparisonOptions(averages=1000, cause_search_s=0)
    clean, spoilt = (
        compare(shot, prediction.trace, Record(record.time_s, record.values + more), options) for more in (0, junk)
    )
    assert (spoilt.verdict, spoilt.ratio, spoilt.record_snr) == (clean.verdict, clean.ratio, clean.record_snr)


def test_a_dead_time_that_the_rig_leaves_out_is_not_taken_for_agreement():
    shot, prediction, _ = played("plain")
    record = played("dead time")[2].record(1000, seed=3)
    assert (
        compare(shot, prediction.trace, record, ComparisonOptions(averages=1000, cause_search_s=0)).verdict != "agrees"
    )


def test_a_window_that_is_blind_throughout_is_refused():
    shot, prediction, signal = played("plain")
    with pytest.raises(InputError, match="the receiver is blind"):
        compare(shot.played_on(with_dead_time(1e-4, PLAIN)), prediction.trace, signal.record())
