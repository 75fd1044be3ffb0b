"""The objective `sensitivity`, against closed forms and against sweeps of the rate and the echoes."""

import math
from contextlib import suppress
from itertools import product

import numpy as np
import pytest

from pulses import Cpmg, EchoGoal, Hahn, InputError, compile_shot, design_pulses, predict, preset
from pulses.chain import duty_cycle
from pulses.design import pursuit_of
from pulses.design.goals.settling import climbed, faster
from pulses.design.judging.miniature import miniature_snr
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.budget import Overdue
from service import awg_grid

T1_S, T2_S = 50e-3, 1e-3
ONE_RATE = (
    preset("paper")
    .merged(
        {
            "spins": {"count": 100, "coupling_hz": 4.24, "coupling_spread": 0, "t1_s": T1_S, "t2_s": T2_S},
            "line": {"drive_per_volt": 1.3e12},
        }
    )
    .merged({"spins": {"offsets": {"shape": "gaussian", "width_hz": 1e5}}})
)
"""Spins without a Purcell effect or back-action, which even ordinary pulses turn almost perfectly."""
X_BAND = preset("x-band")


def goal_with(**fields):
    return EchoGoal(objective="sensitivity", **fields)


def baseline(rig, shape="bump", **fields):
    return pursuit_of(rig, goal_with(max_echoes=1, **fields), awg_grid(rig)).baseline(shape, lambda _: None)


def played(rig, sequence, **changes):
    return predict(compile_shot(rig, sequence.model_copy(update=changes), awg_grid(rig)))


def perfect_echo(sequence):
    """The SNR after perfect pulses with this τ, of spins that have recovered fully."""
    return played(ONE_RATE, sequence, repetition_rate_hz=1e-3).ideal_snr * math.exp(-2 * sequence.tau_s / T2_S)


def test_a_hahn_echo_reaches_ernsts_limit():
    """At Ernst's angle the echo is √tanh(period / 2 T1) of the full one, so one second gives at most 1/√(2 T1)."""
    found = design_pulses(ONE_RATE, goal_with(max_echoes=1, starts=3), awg_grid(ONE_RATE))
    for judged in (found, found.baselines["bump"]):
        rate_hz, full = judged.sequence.repetition_rate_hz, perfect_echo(judged.sequence)
        ernst = full * math.sqrt(rate_hz * math.tanh(0.5 / rate_hz / T1_S))
        assert 0.98 * ernst < judged.figures.snr_per_root_s < 1.001 * ernst
        assert judged.figures.snr_per_root_s > 0.97 * full / math.sqrt(2 * T1_S)
    bump = found.baselines["bump"].sequence
    lasting = math.exp(-1 / bump.repetition_rate_hz / T1_S)
    assert bump.excite.angle_deg == pytest.approx(math.degrees(math.acos(-lasting)), abs=4)
    assert not found.warnings


def test_saturated_spins_are_best_repeated_after_five_quarters_of_t1():
    """(1 − exp(−x)) / √x is highest at x = 1.256, where it is 0.638."""
    found = baseline(ONE_RATE, initial_state="saturated")
    assert 1 / found.sequence.repetition_rate_hz == pytest.approx(1.256 * T1_S, rel=0.1)
    most = 0.638 * perfect_echo(found.sequence) / math.sqrt(T1_S)
    assert found.figures.snr_per_root_s == pytest.approx(most, rel=0.01)


@pytest.mark.long
@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    ("name", "changes"),
    [("x-band", {"line": {"max_duty_cycle": 1e-3}}), ("paper", {"spins": {"t2_s": 1e-4, "coupling_spread": 0}})],
    ids=["held by the duty cycle", "free"],
)
def test_no_other_rate_or_number_of_echoes_is_more_sensitive(name, changes):
    rig = preset(name).merged(changes)
    found = design_pulses(rig, goal_with(starts=2), awg_grid(rig))
    assert set(found.baselines) == {"square", "bump"}
    for judged in (found, *found.baselines.values()):
        sequence, swept = judged.sequence, []
        assert played(rig, sequence).snr_per_root_s == judged.figures.snr_per_root_s <= found.figures.snr_per_root_s
        counts = {max(1, round(share * getattr(sequence, "echoes", 1))) for share in (0.4, 0.7, 1, 1.4)}
        for echoes, factor in product(counts if sequence.kind == "cpmg" else [1], (0.5, 0.75, 1.3, 2)):
            with suppress(InputError):  # over the duty cycle
                changed = {"echoes": echoes, "repetition_rate_hz": factor * sequence.repetition_rate_hz}
                swept.append(played(rig, sequence, **changed).snr_per_root_s)
        assert 0.85 < max(swept) / judged.figures.snr_per_root_s < 1.01


@pytest.mark.long
@pytest.mark.parametrize("spread", [0, {"couplings_hz": [380, 470], "weights": [1, 2]}], ids=["one coupling", "table"])
def test_a_train_in_miniature_has_nearly_the_snr_of_the_whole(spread):
    rig = preset("paper").merged({"spins": {"t2_s": 4e-4, "coupling_spread": spread}})
    train = Cpmg(tau_s=3.5e-6, window_s=3e-6, echoes=120, repetition_rate_hz=30)
    estimate = miniature_snr(rig, train, awg_grid(rig), 2, lambda _: None)
    assert estimate == pytest.approx(played(rig, train).snr, rel=0.02)


def test_the_rate_stops_where_coherence_would_outlast_the_period():
    """With T2 = T1 every faster shot would seem better, by a model that no longer holds."""
    found = baseline(ONE_RATE.merged({"spins": {"t2_s": T1_S}}))
    assert 1 / found.sequence.repetition_rate_hz == pytest.approx(math.log(10) * T1_S, rel=0.02)
    assert not found.warnings


def test_the_rate_keeps_the_duty_cycle_even_if_the_timer_runs_fast():
    rig = ONE_RATE.merged({"line": {"max_duty_cycle": 2e-5}})
    sequence = baseline(rig).sequence
    duty = duty_cycle(compile_shot(rig, sequence, awg_grid(rig)).program, sequence.repetition_rate_hz)
    assert 0.97 * 2e-5 < duty < 0.995 * 2e-5


def test_the_rate_keeps_to_the_awgs_timer_and_says_so():
    slow = ONE_RATE.merged({"spins": {"t1_s": 500}})
    outside, inside = baseline(slow), baseline(slow.merged({"awg": {"trigger": "internal"}}))
    assert outside.sequence.repetition_rate_hz < 0.05
    assert inside.sequence.repetition_rate_hz == 0.1
    assert "timer cannot run slower" in inside.warnings[-1]


def test_a_stated_rate_is_kept():
    assert baseline(ONE_RATE, repetition_rate_hz=7.7777).sequence.repetition_rate_hz == 7.7777


@pytest.mark.parametrize(
    ("changes", "goal", "field", "words"),
    [
        ({}, {"repetition_rate_hz": 1000}, "repetition_rate_hz", "coherence.*repeat at 4.. Hz at most"),
        ({"awg": {"trigger": "internal"}}, {"repetition_rate_hz": 0.01}, "repetition_rate_hz", "timer runs from"),
        ({"awg": {"trigger": "internal"}, "spins": {"t2_s": 9, "t1_s": 9}}, {}, "rig.awg.trigger", "from outside"),
        ({"spins": {"t2_s": None}}, {}, "rig.spins.t2_s", "state T2"),
    ],
)
def test_a_rate_at_which_the_model_or_the_timer_fails_is_refused(changes, goal, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        baseline(ONE_RATE.merged(changes), **goal)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    "field", [{"initial_state": "equilibrium"}, {"relaxation": False}, {"tau_s": 1e-5}, {"min_snr": 3}], ids=str
)
def test_a_field_that_has_no_meaning_here_is_refused(field):
    with pytest.raises(ValueError, match=next(iter(field))):
        goal_with(**field)


def test_free_induction_is_cycled_away_and_not_counted():
    """The echo of a narrow line with a short T2 lies within the free induction of a refocusing pulse that is uneven."""
    rig = ONE_RATE.merged({"spins": {"t2_s": 2e-5, "coupling_spread": 0.3, "offsets": {"width_hz": 2e4}}})
    found = baseline(rig)
    assert found.sequence.phase_cycle == "two-step"
    assert played(rig, found.sequence).snr_per_root_s == found.figures.snr_per_root_s


def test_other_objectives_keep_ten_hertz_unless_told_or_forced_to_follow_the_rig():
    def rate_hz(rig, **fields):
        return pursuit_of(rig, EchoGoal(**fields), awg_grid(rig)).goal.repetition_rate_hz

    assert (EchoGoal().repetition_rate_hz, goal_with().repetition_rate_hz, rate_hz(X_BAND)) == (10, None, 10)
    assert rate_hz(X_BAND, repetition_rate_hz=None) == pytest.approx(1 / 1.256e-3, rel=0.07)
    strict = X_BAND.merged({"line": {"max_duty_cycle": 1e-6}})
    assert rate_hz(strict) < 2
    with pytest.raises(InputError, match="max_duty_cycle"):
        rate_hz(strict, repetition_rate_hz=10)


@pytest.mark.parametrize(("best_hz", "trials", "reached_hz"), [(300, 99, 300), (0.7, 99, 0.7), (300, 2, 22.5)])
def test_a_climb_finds_the_top_or_keeps_what_it_has_when_time_is_up(best_hz, trials, reached_hz):
    left = iter(range(trials + 1))

    def judge(sequence):
        if next(left, None) is None:
            raise Overdue
        snr = np.exp(-(math.log(sequence.repetition_rate_hz / best_hz) ** 2))
        figures = Figures(snr=snr, peak_volts=0, peak_photons=0, end_photons=0, bandwidth_hz=0)
        return Judged(sequence=sequence, figures=figures)

    found = climbed(judge(Hahn(tau_s=1e-5)), [faster], judge, lambda judged: judged.figures.snr)
    assert found.sequence.repetition_rate_hz == pytest.approx(reached_hz, rel=0.03)
