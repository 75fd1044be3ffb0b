"""The first echo that is suggested for a rig is a real one, within its limits."""

import math

import pytest

from pulses import PRESETS, InputError, RotationGoal, compile_shot, design_pulses, predict, preset
from pulses.chain import duty_cycle
from pulses.studies import suggest
from service.rig.awg import awg_grid

X_BAND = preset("x-band")
OF_THE_SAMPLE = ("The cooperativity is", "Back-action matters")
MOST_WORK = 4e8
"""Packets times steps. The solver does about so many in a second."""


def first_echo(rig):
    return compile_shot(rig, suggest(rig, awg_grid(rig)).sequence, awg_grid(rig))


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_gets_a_strong_echo_that_is_quick_and_earns_no_warning_on_its_timing(name):
    shot = first_echo(preset(name))
    found, ((start_s, stop_s),) = predict(shot), shot.windows_s
    peak_s = found.trace.time_s[abs(found.trace.field).argmax()]
    assert peak_s == pytest.approx((start_s + stop_s) / 2, abs=0.1 * (stop_s - start_s))
    assert found.snr > 0.3 * found.ideal_snr
    assert [text for text in found.warnings if not text.startswith(OF_THE_SAMPLE)] == []
    assert found.solver.packets * found.solver.steps < MOST_WORK


@pytest.mark.parametrize("name", PRESETS)
def test_a_rotation_can_be_designed_within_the_suggested_limits(name):
    rig = preset(name)
    limits = suggest(rig, awg_grid(rig)).model_dump(include={"max_duration_s", "offset_range_hz", "coupling_spread"})
    assert design_pulses(rig, RotationGoal(**limits, centred=True, starts=2), awg_grid(rig)).figures.fidelity > 0.98


def test_the_rate_is_near_the_best_for_the_snr_per_root_of_time():
    shot = first_echo(X_BAND)

    def merit(factor):
        rate_hz = factor * shot.sequence.repetition_rate_hz
        sequence = shot.sequence.model_copy(update={"repetition_rate_hz": rate_hz})
        return predict(compile_shot(X_BAND, sequence, shot.grid)).snr * math.sqrt(rate_hz)

    assert merit(1) > max(merit(1 / 4), merit(4))


def test_a_short_t2_shortens_tau_and_keeps_an_echo():
    shot = first_echo(X_BAND.merged({"spins": {"t2_s": 3e-7}}))
    assert shot.tau_s < 0.4 * 3e-7
    assert predict(shot).snr > 1


@pytest.mark.parametrize("t2_s", [3e-7, 1e-5])
def test_the_echo_comes_after_the_dead_time_even_where_t2_is_shorter(t2_s):
    shot = first_echo(X_BAND.merged({"receiver": {"dead_time_s": 5e-7}, "spins": {"t2_s": t2_s}}))
    ((start_s, stop_s),), refocus = shot.seen_windows_s, shot.pulses[1]
    assert refocus.stop_s + 5e-7 <= start_s < (refocus.start_s + refocus.stop_s) / 2 + shot.tau_s < stop_s
    assert shot.tau_s < 1e-6


def test_a_long_ring_down_lengthens_tau():
    rig = X_BAND.merged({"resonator": {"quality_factor": 15_000}, "spins": {"t2_s": 1e-4}})
    assert first_echo(rig).tau_s > 5 * 2 / rig.resonator.kappa


def test_a_short_t1_does_not_raise_the_rate_past_the_duty_cycle():
    shot = first_echo(X_BAND.merged({"spins": {"t1_s": 2e-6}}))
    assert 0.05 < duty_cycle(shot.program, shot.sequence.repetition_rate_hz) / X_BAND.line.max_duty_cycle <= 0.1


def test_the_rate_is_one_that_the_awgs_timer_can_give():
    rig = preset("nv")
    assert suggest(rig, awg_grid(rig)).sequence.repetition_rate_hz < 0.01
    assert suggest(rig, awg_grid(rig), slowest_hz=0.1).sequence.repetition_rate_hz == 0.1


def test_an_amplifier_with_a_short_gate_gets_parted_or_square_pulses_or_a_refusal():
    shapes = [first_echo(X_BAND.merged({"line": {"max_pulse_s": s}})).sequence.refocus.shape for s in (3e-7, 2.35e-7)]
    assert shapes == ["bump", "square"]
    with pytest.raises(InputError, match="max_pulse_s"):
        first_echo(X_BAND.merged({"line": {"max_pulse_s": 1e-7}}))
