"""Timing, markers, loops and limits on the AWG's grid."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st

from pulses import InputError
from pulses.chain.drive import Drive
from pulses.chain.played import played_drive
from pulses.solver import peak_photons
from tests.cases import BUMP, HAHN, STRONG_LINE, TEK_GRID, TRAIN, make_shot

RATE = 2.5e8
SQUARE = {"shape": "square", "duration_s": 1e-6}


def runs(flags):
    """Start and stop of each stretch of ones."""
    return np.flatnonzero(np.diff(np.concatenate([[0], flags != 0, [0]]))).reshape(-1, 2)


def test_pulses_and_windows_are_where_the_model_puts_them():
    shot = make_shot({**TRAIN, "echoes": 3, "tau_s": 20e-6, "excite": {**BUMP, "duration_s": 2.7e-6}})
    centres = [(pulse.start_s + pulse.stop_s) / 2 for pulse in shot.pulses]
    np.testing.assert_allclose(centres, 1.35e-6 + 20e-6 * np.array([0, 1, 3, 5]))
    np.testing.assert_allclose(np.mean(shot.windows_s, axis=1), 1.35e-6 + 20e-6 * np.array([2, 4, 6]), atol=2.1e-9)
    volts = shot.program.volts()
    assert not volts[:675].real.any()  # excite about y
    assert not volts[675:].imag.any()  # refocus about x


def test_a_train_off_the_grid_does_not_drift_from_its_reported_times():
    shot = make_shot({**TRAIN, "tau_s": 18.4513e-6, "excite": SQUARE, "refocus": SQUARE}, grid=TEK_GRID)
    centres = runs(shot.program.volts()).mean(axis=1)
    windows = runs(shot.program.markers() & 2).mean(axis=1)
    assert shot.tau_s == pytest.approx(18.4513e-6, abs=0.25 / RATE)
    expected = centres[0] + shot.tau_s * RATE * np.arange(1, 481)
    np.testing.assert_allclose(np.column_stack([centres[1:], windows]).ravel(), expected, rtol=0, atol=1)
    np.testing.assert_allclose(centres / RATE, [(p.start_s + p.stop_s) / 2 for p in shot.pulses], rtol=1e-12)


def test_the_gate_leads_and_lags_and_the_shot_rests_at_zero():
    changes = {"awg": {"gate_lead_s": 200e-9, "gate_lag_s": 50e-9}}
    shot = make_shot({**HAHN, "excite": SQUARE, "refocus": SQUARE}, changes, TEK_GRID)
    volts, markers = shot.program.volts(), shot.program.markers()
    np.testing.assert_array_equal(runs(markers & 1), runs(volts) + np.array([-50, 13]))
    np.testing.assert_allclose(runs(markers & 2) / RATE, shot.windows_s)
    assert shot.lead_in_s == 51 / RATE
    assert not volts[[0, -1]].any()
    assert not markers[[0, -1]].any()


def test_samples_are_the_nearest_codes():
    played = make_shot(HAHN, grid=TEK_GRID).program.volts()[1:-1] * 8191 / 0.5
    exact = make_shot(HAHN).program.volts() * 8191 / 0.5
    np.testing.assert_allclose(played, np.round(exact), atol=1e-9)


@pytest.mark.parametrize("sequence", [TRAIN, {**TRAIN, "echoes": 20, "tau_s": 1e-3}, {**HAHN, "tau_s": 10e-3}])
def test_trains_and_long_delays_loop(sequence):
    program = make_shot(sequence, grid=TEK_GRID).program
    assert program.stored_samples < 0.02 * program.samples
    assert len(program.steps) < 200


def test_a_custom_train_loops_too():
    pulses = [{"start_s": 10e-6 * k, "pulse": {**BUMP, "angle_deg": 180}} for k in range(500)]
    assert len(make_shot({"kind": "custom", "pulses": pulses}, grid=TEK_GRID).program.steps) < 5


def test_pulses_that_touch_between_samples_join_up():
    pulse = {"shape": "square", "duration_s": 1.001e-6, "angle_deg": 90}
    pulses = [{"start_s": 1.001e-6 * k, "pulse": pulse} for k in range(8)]
    volts = make_shot({"kind": "custom", "pulses": pulses}).program.volts()
    assert len(volts) == 2002
    np.testing.assert_allclose(volts, volts[0], rtol=1e-5)


@settings(max_examples=25)
@given(
    granularity=st.sampled_from([1, 2, 48, 64]),
    min_length=st.sampled_from([1, 250, 2400, 12336]),
    max_steps=st.sampled_from([1, 7, 8000]),
    max_loops=st.sampled_from([3, 65536]),
    tau_s=st.floats(2e-6, 80e-6),
    echoes=st.integers(1, 30),
    lag_s=st.sampled_from([0, 3e-7, 2e-5]),
)
def test_any_sequencer_plays_the_same_shot(granularity, min_length, max_steps, max_loops, tau_s, echoes, lag_s):
    sequence = {**TRAIN, "tau_s": tau_s, "window_s": tau_s, "echoes": echoes, "excite": SQUARE, "refocus": SQUARE}
    changes = {"awg": {"gate_lag_s": lag_s, "gate_lead_s": 1e-7}}
    grid = replace(TEK_GRID, granularity=granularity, min_length=min_length, max_steps=max_steps, max_loops=max_loops)
    shot = make_shot(sequence, changes, grid)
    program, flat = shot.program, make_shot(sequence, changes, replace(TEK_GRID, max_steps=1)).program
    assert all(len(segment) >= min_length and len(segment) % granularity == 0 for segment in program.segments)
    assert len(program.steps) <= max_steps
    assert all(1 <= plays <= max_loops for _, plays in program.steps)
    assume(len(flat.steps) == 1)
    padding = (0, program.samples - flat.samples)
    np.testing.assert_array_equal(program.volts(), np.pad(flat.volts(), padding))
    np.testing.assert_array_equal(program.markers(), np.pad(flat.markers(), padding))
    np.testing.assert_array_equal(
        np.concatenate([piece.i for piece in program.pieces(777)]) * (0.5 / 8191), program.volts().real
    )
    drive, rebuilt = played_drive(shot.rig, program), np.zeros(program.samples, complex)
    for start, length, source in zip(drive.starts, drive.lengths, drive.sources, strict=True):
        rebuilt[start : start + length] = drive.values[source : source + length]
    np.testing.assert_array_equal(rebuilt, program.volts() * 1.3e9)


def test_too_little_memory_is_refused():
    with pytest.raises(InputError, match="AWG memory") as refusal:
        make_shot(HAHN, grid=replace(TEK_GRID, memory_samples=1500))
    assert refusal.value.limit == 1500


@pytest.mark.parametrize("shape", ["square", "bump", "gaussian", "paper-g-robust", "paper-offset-robust"])
@pytest.mark.parametrize("max_photons", [None, 3e4])
def test_a_pulse_over_a_limit_is_refused_with_the_shortest_duration_that_fits(shape, max_photons):
    def shot(duration_s):
        sequence = {**HAHN, "tau_s": 400e-6, "excite": {}, "refocus": {"shape": shape, "duration_s": duration_s}}
        return make_shot(sequence, {"resonator": {"max_photons": max_photons}}, TEK_GRID)

    with pytest.raises(InputError, match=r"refocus\.duration_s") as refusal:
        shot(0.3e-6)
    shortest = refusal.value.shortest_duration_s
    fitting = shot(shortest)
    assert fitting.program.peak_volts <= 0.5
    assert peak_photons(fitting.rig.resonator, played_drive(fitting.rig, fitting.program)) <= (max_photons or np.inf)
    assert shot(None).sequence.refocus.duration_s == shortest
    with pytest.raises(InputError):
        shot(min(shortest - 1 / RATE, shortest * 0.999))


def test_photons_left_by_one_pulse_count_against_the_next():
    def two_squares(duration_s):
        pulse = {"shape": "square", "angle_deg": 90, "duration_s": duration_s}
        pulses = [{"start_s": start, "pulse": pulse} for start in (0, 2.5e-6)]
        return make_shot({"kind": "custom", "pulses": pulses}, {"resonator": {"max_photons": 14000}, **STRONG_LINE})

    with pytest.raises(InputError, match=r"each pulse fits alone.*max_photons"):
        two_squares(1e-6)


def test_a_pulse_left_to_choose_makes_room_for_the_compensation():
    changes = {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0}, "awg": {"max_volts": 0.05}}
    sequence = {"kind": "hahn", "tau_s": 30e-6, "repetition_rate_hz": 1000}
    plain, compensated = (make_shot({**sequence, "compensate_back_action": flag}, changes) for flag in (False, True))
    assert 0.045 < compensated.program.peak_volts <= 0.05
    assert compensated.sequence.excite.duration_s > plain.sequence.excite.duration_s


def test_photons_left_by_earlier_shots_count_too():
    pulses = [{"start_s": 0, "pulse": {"shape": "drive", "duration_s": 7e-7, "i_volts": [0.44]}}]
    sequence, changes = {"kind": "custom", "pulses": pulses}, {"resonator": {"max_photons": 3e4}}
    once = make_shot(sequence, changes)
    with pytest.raises(InputError, match="earlier shots") as refusal:
        make_shot({**sequence, "repetition_rate_hz": 1e6}, changes)
    repeated = Drive.of_samples(np.tile(np.pad(once.program.volts(), (0, 75)), 40) * 1.3e9, RATE)
    assert 3e4 < peak_photons(once.rig.resonator, repeated) <= refusal.value.value
