"""The optimiser's steady state, against shots played one after another and against the full solver."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pulses import EchoGoal, Hahn, InputError, ShapedPulse, compile_shot, design_pulses, predict, preset
from pulses.design import pursuit_of
from pulses.design.optimiser.steady import Repeated, before_pair, before_train
from service import awg_grid
from tests.cases import TEK_GRID
from tests.effort import long
from tests.rigs import REQUESTS, RIG_NAMES, rig_named

PAPER = preset("paper")
PHASES = np.linspace(0, 2 * np.pi, 256, endpoint=False)
RECOVERY, DEPHASING, BUSY_S, REST_S = 0.4, 0.7, 0.5, 0.6
TABLE = Repeated(np.ones(1), RECOVERY, DEPHASING, BUSY_S, 1 - np.exp(-RECOVERY * REST_S)).table()


def relaxed(spins, time_s):
    """Bloch vectors that relax towards +z."""
    kept = np.exp(-time_s * np.array([DEPHASING, DEPHASING, RECOVERY]))
    return spins * kept + [0, 0, 1 - kept[2]]


def settled(shot):
    """The Bloch vector at the start of a shot, for each of the PHASES, once nothing changes any more."""
    spins = np.zeros((len(PHASES), 3))
    for _ in range(150):
        spins = relaxed(shot(spins) * [0, 0, 1], REST_S)
    return spins


@pytest.mark.parametrize("seed", range(4))
def test_a_pairs_echo_is_that_of_shots_played_until_nothing_changes(seed):
    first, second = Rotation.random(2, np.random.default_rng(seed))
    precession = Rotation.from_rotvec(np.outer(PHASES, [0, 0, 1]))

    def shot(spins):
        return second.apply(precession.apply(relaxed(first.apply(spins), BUSY_S)))

    def echo(spins):
        return np.mean(precession.apply(shot(spins)) @ [1, 1j, 0])

    start, flips = settled(shot), [(1 - pulse.as_matrix()[2, 2]) / 2 for pulse in (first, second)]
    echoing, found = before_pair(TABLE, *(np.full((1, 1), np.sqrt(flip), complex) for flip in flips))
    assert found[0, 0, 0] == pytest.approx(start[:, 2].mean())
    assert echoing[0, 0, 0] == pytest.approx(echo(start) / echo(np.array([0.0, 0, 1])))


@pytest.mark.parametrize("seed", range(4))
def test_a_trains_polarisation_is_that_of_trains_played_until_nothing_changes(seed):
    axis, start = Rotation.random(2, np.random.default_rng(seed)).apply([0, 0, 1])
    excite = Rotation.align_vectors([start], [[0, 0, 1]])[0]
    periods = 400
    turns = Rotation.from_rotvec(np.outer(2 + PHASES / periods, axis)).as_matrix()
    period = np.zeros((len(PHASES), 4, 4))  # an affine map of the Bloch vector
    period[:, :3, 3], period[:, 3, 3] = relaxed(np.zeros(3), BUSY_S / periods), 1
    period[:, :3, :3] = (relaxed(np.eye(3), BUSY_S / periods) - period[0, :3, 3]) @ turns
    train = np.linalg.matrix_power(period, periods)
    found = settled(lambda spins: np.einsum("kij,kj->ki", train[:, :3, :3], excite.apply(spins)) + train[:, :3, 3])
    assert before_train(TABLE, 0, 0, axis @ start, axis[2], 1.0)[0] == pytest.approx(found[:, 2].mean(), rel=2e-3)


@pytest.mark.parametrize(("rate_hz", "least_gain"), [long(10, 1.005), long(100, 1.3)])
def test_a_pair_for_the_steady_state_beats_one_for_saturated_spins_there(rate_hz, least_gain):
    steady, saturated = (
        design_pulses(PAPER, EchoGoal(repetition_rate_hz=rate_hz, initial_state=state), TEK_GRID)
        for state in ("steady", "saturated")
    )
    repeated = saturated.sequence.model_copy(update={"initial_state": "steady"})
    assert steady.figures.snr > least_gain * predict(compile_shot(PAPER, repeated, TEK_GRID)).snr


@pytest.mark.long
def test_a_train_for_the_steady_state_beats_one_for_saturated_spins_there():
    rig, goal = PAPER.merged({"spins": {"coupling_spread": 0}}), {"objective": "train", "max_echoes": 100, "starts": 3}
    steady, saturated = (
        design_pulses(rig, EchoGoal(initial_state=state, **goal), TEK_GRID) for state in ("steady", "saturated")
    )
    repeated = saturated.sequence.model_copy(update={"initial_state": "steady"})
    assert steady.figures.snr > 1.1 * predict(compile_shot(rig, repeated, TEK_GRID)).snr


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in RIG_NAMES if name not in ("paper", "donors")])
def test_a_steady_pair_beats_ordinary_pulses_on_other_spectrometers(name):
    rig, rate_hz = rig_named(name), REQUESTS["hahn", name]["sequence"]["repetition_rate_hz"]
    found = design_pulses(rig, EchoGoal(repetition_rate_hz=rate_hz, starts=2), awg_grid(rig))
    snr = predict(compile_shot(rig, found.sequence, awg_grid(rig))).snr
    assert snr == found.figures.snr > 1.02 * max(rival.figures.snr for rival in found.baselines.values())


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("state", ["steady", long("saturated"), long("equilibrium")])
def test_a_design_and_its_baselines_are_judged_in_the_goals_state(state):
    rig = PAPER.merged({"spins": {"coupling_spread": 0}})
    found = design_pulses(rig, EchoGoal(repetition_rate_hz=100, initial_state=state, starts=2), TEK_GRID)
    for judged in (found, *found.baselines.values()):
        assert judged.sequence.initial_state == state
        assert judged.figures.snr == predict(compile_shot(rig, judged.sequence, TEK_GRID)).snr
    assert not found.warnings


def test_a_baseline_tips_the_spins_by_ernsts_angle():
    """With perfect pulses and R = exp(−period/T1), the best angle has cos θ = −R."""
    spins = {"count": 1, "coupling_spread": 0, "t1_s": 5e-3, "offsets": {"width_hz": 3e4}}
    goal = EchoGoal(repetition_rate_hz=500, relaxation=False)
    found = pursuit_of(PAPER.merged({"spins": spins}), goal, TEK_GRID).baseline("bump", lambda _: None)
    assert found.sequence.excite.angle_deg == pytest.approx(np.degrees(np.arccos(-np.exp(-0.4))), abs=5)


def test_a_baseline_for_the_fewest_spins_tips_no_more_than_the_snr_needs():
    goal = EchoGoal(objective="min_spins", min_snr=3)
    found = pursuit_of(PAPER.merged({"spins": {"coupling_spread": 0}}), goal, TEK_GRID).baseline("bump", lambda _: None)
    assert 3 <= found.figures.snr < 3.1


def test_the_highest_snr_that_may_be_asked_for_rises_with_the_state():
    """Where T1 alone sets R = exp(−period/T1), the echoes go as 1 − R, as Ernst's √((1 − R)/(1 + R)), and as 1."""
    rig, lasting = PAPER.merged({"spins": {"t1_s": 1e-4, "t2_s": 1e-4}}), np.exp(-1)
    limits = []
    for state in ("saturated", "steady", "equilibrium"):
        with pytest.raises(InputError, match="perfect rotations") as refusal:
            pursuit_of(rig, EchoGoal(min_snr=1e3, repetition_rate_hz=1e4, initial_state=state), TEK_GRID)
        limits.append(refusal.value.limit)
    assert np.divide(limits, limits[2]) == pytest.approx([1 - lasting, np.tanh(0.5) ** 0.5, 1], rel=3e-3)


def test_a_burst_from_the_refocusing_pulse_is_no_echo_of_few_spins():
    """Under strong back-action the inverted spins radiate long after the ring-down, whatever the first pulse did."""
    goal = EchoGoal(objective="min_spins", min_snr=20, initial_state="saturated", compensate_back_action=False)
    pursuit = pursuit_of(preset("paper-strong-coupling"), goal, TEK_GRID)
    excite, refocus = ShapedPulse(angle_deg=10, duration_s=2e-6), pursuit.ordinary("bump", 180, 0.0)
    pair = Hahn(tau_s=24e-6, window_s=16e-6, excite=excite, refocus=refocus, initial_state="saturated")
    found = pursuit.judged(pair, lambda _: None)
    figures = found.figures
    assert figures.cycled_snr < 0.5 * goal.min_snr < 0.5 * figures.snr
    assert figures.min_spins == pytest.approx(figures.excited_spins / figures.cycled_snr)
    assert pursuit.merit(figures) < 0
    assert any("free induction" in warning for warning in found.warnings)


@pytest.mark.long
def test_a_train_under_strong_back_action_is_judged_with_a_phase_cycle_too():
    rig, goal = preset("paper-strong-coupling"), EchoGoal(objective="train", max_echoes=4, repetition_rate_hz=300.0)
    found = pursuit_of(rig, goal, TEK_GRID).baseline("bump", lambda _: None)
    cycled = found.sequence.model_copy(update={"phase_cycle": "two-step"})
    assert found.figures.cycled_snr == pytest.approx(predict(compile_shot(rig, cycled, TEK_GRID)).snr)
