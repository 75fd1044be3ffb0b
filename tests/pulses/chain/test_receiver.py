"""The dead time and the protection marker. What is expected is read from the unrolled samples."""

import math
import re

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from pulses import PRESETS, AwgGrid, compile_shot, predict, preset
from pulses.arrays import runs
from pulses.chain import blind_stretches
from pulses.program import GATE, PROTECT, TRIGGER
from pulses.spec.sequence import AnySequence
from service import awg_grid

X_BAND = preset("x-band")
SQUARE = {"shape": "square", "duration_s": 20e-9}
SQUARES = {"excite": SQUARE, "refocus": SQUARE}
MARKER = {"protect_marker": True, "protect_lead_s": 50e-9}


def shot_of(rig, grid=None, **sequence):
    return compile_shot(rig, TypeAdapter(AnySequence).validate_python(sequence), grid or awg_grid(rig))


def with_dead_time(dead_time_s, rig=X_BAND, **awg):
    return rig.merged({"receiver": {"dead_time_s": dead_time_s}, "awg": awg})


def gaps_s(shot):
    """The least time from a drive to a window, and from a window to a drive."""
    driven = np.flatnonzero(shot.program.volts())
    windows = runs(shot.program.markers() & TRIGGER > 0)
    later = np.searchsorted(driven, windows[:, 0])
    after, before = windows[:, 0] - driven[later - 1] - 1, np.append(driven, math.inf)[later] - windows[:, 1]
    return after.min() / shot.grid.sample_rate_hz, before.min() / shot.grid.sample_rate_hz


def about_windows(prediction):
    return [warning for warning in prediction.warnings if "dead time" in warning or "gate is still" in warning]


@pytest.mark.parametrize("name", PRESETS)
def test_the_default_window_of_every_kind_is_clear_on_every_preset(name):
    plain = preset(name).merged({"line": {"max_duty_cycle": None, "max_pulse_s": None}})
    wide = shot_of(plain, kind="hahn", tau_s=2e-4 if plain.resonator.kappa < 5e7 else 2e-6).sequence
    tau_s = float(f"{4 * wide.window_s + 2 * plain.awg.gate_lead_s:.2g}")
    dead_s = tau_s - wide.refocus.duration_s / 2 - wide.window_s / 4
    rig = with_dead_time(dead_s, plain, **MARKER)
    for sequence in (
        {"kind": "hahn"},
        {"kind": "cpmg", "echoes": 3, "phase_cycle": "two-step"},
        {"kind": "cpmg", "echoes": 8, "pattern": "xy4"},
        {"kind": "stimulated", "wait_s": 3 * tau_s},
        {"kind": "recovery", "wait_s": 3 * tau_s},
        {"kind": "nutation", "wait_s": 3 * tau_s, "nutate": {"shape": "bump", "angle_deg": 45}},
    ):
        shot = shot_of(rig, tau_s=tau_s, **sequence)
        assert gaps_s(shot)[0] >= dead_s
        assert 0.3 * wide.window_s < shot.sequence.window_s < wide.window_s
        assert shot.seen_windows_s == shot.windows_s
        assert (shot.program.markers() & (PROTECT | TRIGGER) != PROTECT | TRIGGER).all()


def test_a_lead_shortens_only_a_window_that_a_pulse_follows():
    rig, timing = with_dead_time(30e-9), {"tau_s": 240e-9, **SQUARES}
    assert shot_of(rig, kind="hahn", **timing).sequence == shot_of(X_BAND, kind="hahn", **timing).sequence
    assert 200e-9 <= gaps_s(shot_of(rig, kind="cpmg", echoes=3, **timing))[1] < 204e-9


def test_a_dead_time_that_touches_no_window_leaves_the_waveform_alone():
    one, other = (shot_of(rig, kind="cpmg", echoes=3, tau_s=1e-6).program for rig in (X_BAND, with_dead_time(1e-7)))
    assert np.array_equal(one.volts(), other.volts())
    assert np.array_equal(one.markers(), other.markers())
    assert one.markers().max() < PROTECT


def test_the_figures_count_what_the_receiver_sees_and_the_advice_works():
    rig, asked = with_dead_time(140e-9), {"kind": "hahn", "tau_s": 150e-9, "window_s": 100e-9, **SQUARES}
    shot = shot_of(rig, **asked)
    cut, start_s = predict(shot), shot.pulses[1].start_s - shot.lead_in_s
    pulses = [
        {"start_s": at_s, "pulse": timed.pulse.model_dump()}
        for at_s, timed in zip((0, start_s), shot.pulses, strict=True)
    ]
    half = shot_of(X_BAND, kind="custom", pulses=pulses, windows=[{"start_s": start_s + 160e-9, "duration_s": 50e-9}])
    assert cut.snr == pytest.approx(predict(half).snr, rel=2e-3)
    assert (cut.echoes[0].start_s, cut.echoes[0].stop_s) == shot.windows_s[0]
    (warning,) = about_windows(cut)
    assert "50% of window 1" in warning
    assert "at this tau_s none does" in warning
    tau_s = float(re.search(r"tau_s = (\S+)", warning)[1])
    assert 200e-9 <= tau_s < 205e-9  # half the pulse, the dead time and half the window
    assert not about_windows(predict(shot_of(rig, **asked | {"tau_s": tau_s})))

    (warning,) = about_windows(predict(shot_of(rig, **asked | {"tau_s": 180e-9})))
    window_s = float(re.search(r"window_s = (\S+)", warning)[1])
    assert 55e-9 < window_s <= 60e-9
    assert not about_windows(predict(shot_of(rig, **asked | {"tau_s": 180e-9, "window_s": window_s})))


def test_a_window_that_is_blind_throughout_has_no_echo():
    found = predict(shot_of(with_dead_time(1e-6), kind="hahn", tau_s=300e-9))
    assert (found.snr, found.min_spins, found.echoes[0].peak_field) == (0, None, 0)
    assert "0% of window 1" in about_windows(found)[0]


def test_a_custom_window_under_the_marker_is_told_where_one_fits():
    rig = X_BAND.merged({"awg": {**MARKER, "protect_lag_s": 100e-9}})
    pulses = [{"start_s": 0, "pulse": {**SQUARE, "angle_deg": 90}}]
    shot = shot_of(rig, kind="custom", pulses=pulses, windows=[{"start_s": 100e-9, "duration_s": 100e-9}])
    (warning,) = about_windows(predict(shot))
    assert "while the protection marker is high. It sees 60% of window 1" in warning
    assert "from 121.667 ns after a pulse" in warning


def test_compensation_ends_a_dead_time_before_each_window():
    rig = with_dead_time(8e-6, preset("paper-strong-coupling").merged({"awg": {"sample_rate_hz": 2e7}}))
    shot = shot_of(
        rig,
        AwgGrid(sample_rate_hz=2e7),
        kind="cpmg",
        echoes=2,
        tau_s=30e-6,
        initial_state="saturated",
        compensate_back_action=True,
    )
    assert gaps_s(shot)[0] == pytest.approx(8e-6)
    assert shot.seen_windows_s == shot.windows_s


@pytest.mark.parametrize("step", [1, 48])
def test_the_marker_covers_each_gate_and_its_ring_down_through_loops_and_cycles(step):
    rig = X_BAND.merged({"awg": {**MARKER, "sample_rate_hz": 1e9}})
    grid = AwgGrid(
        sample_rate_hz=1e9, max_code=8191, range_volts=0.5, granularity=step, min_length=240, protect_step=step
    )
    lead, lag = 50, math.ceil(math.log(1e6) / rig.resonator.kappa * 1e9)
    for sequence in (
        {"kind": "cpmg", "echoes": 30, "tau_s": 480e-9, "phase_cycle": "two-step"},
        {"kind": "recovery", "wait_s": 1e-4, "tau_s": 500e-9},
        {"kind": "custom", "pulses": [{"start_s": 0, "pulse": {**SQUARE, "angle_deg": 90}}]},
    ):
        program = shot_of(rig, grid, **sequence).program
        assert program.stored_samples < program.samples / 4 or sequence["kind"] == "custom"
        for shot in program.shots():
            markers = shot.markers()
            wanted = np.zeros(len(markers), bool)
            for start, stop in runs(markers & GATE > 0):
                wanted[start - lead : stop + lag] = True
            wanted = wanted.reshape(-1, step).any(axis=1).repeat(step)
            assert np.array_equal(markers & PROTECT > 0, wanted)
            assert not markers[[0, -1]].any()
        assert np.array_equal(blind_stretches(rig, program), runs(wanted))


@pytest.mark.parametrize(
    ("awg", "cause"),
    [({"protect_marker": True}, "needs protect_lead_s"), ({"protect_lag_s": 1e-7}, "protect nothing without")],
)
def test_half_a_protection_is_refused(awg, cause):
    with pytest.raises(ValidationError, match=cause):
        X_BAND.merged({"awg": awg})
