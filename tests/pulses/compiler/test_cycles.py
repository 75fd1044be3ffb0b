"""Phase cycles, and the recovery and nutation sequences."""

import math

import numpy as np
import pytest

from pulses import ComparisonOptions, InputError, compare, predict, simulate
from tests import cases
from tests.cases import BUMP, SATURATED, TEK_GRID, make_shot
from tests.effort import long

# In the steady state a cycle also changes what each shot leaves to the next, which would blur these identities.
HAHN, TRAIN = cases.HAHN | SATURATED, cases.TRAIN | SATURATED
SQUARE = {"shape": "square", "duration_s": 1e-6}
RINGING = {**HAHN, "tau_s": 16e-6, "excite": BUMP, "refocus": SQUARE}
OFFSET = {"receiver": {"offset_i": 4e3, "offset_q": -7e3, "phase_deg": 30}}
IDEAL = {"shape": "ideal"}


@pytest.mark.parametrize("cycle", ["two-step", "four-step"])
@pytest.mark.parametrize("sequence", [HAHN, {**TRAIN, "echoes": 5}, {**HAHN, "excite": IDEAL, "refocus": IDEAL}])
def test_a_cycle_keeps_a_clean_echo_and_its_snr_per_shot(sequence, cycle):
    plain, cycled = (predict(make_shot({**sequence, "phase_cycle": one}, grid=TEK_GRID)) for one in (None, cycle))
    assert cycled.echoes[0].snr == pytest.approx(plain.echoes[0].snr, rel=1e-3)
    assert cycled.snr == pytest.approx(plain.snr, rel=0.02)


def test_each_shot_of_the_program_is_the_plain_one_with_its_phases():
    shot = make_shot({**TRAIN, "phase_cycle": "four-step"}, grid=TEK_GRID)
    for program, (excite, refocus) in zip(
        shot.program.shots(), [(90, 0), (270, 0), (90, 180), (270, 180)], strict=True
    ):
        pulses = {"excite": {**BUMP, "phase_deg": excite}, "refocus": {**BUMP, "phase_deg": refocus}}
        np.testing.assert_array_equal(program.volts(), make_shot({**TRAIN, **pulses}, grid=TEK_GRID).program.volts())
    assert shot.program.stored_samples < 0.005 * shot.program.samples


def test_two_steps_remove_the_receivers_offset_and_the_refocusing_pulses_ring_down():
    def departure(cycle):
        shot = make_shot({**RINGING, "phase_cycle": cycle}, OFFSET, TEK_GRID)
        prediction, signal = predict(shot), simulate(shot.rig, shot.program, 10, weights=shot.weights, **SATURATED)
        record = signal.record(10**9, 0)
        inside = record.time_s > shot.windows_s[0][0]
        echo = np.interp(record.time_s[inside], prediction.trace.time_s, prediction.trace.field)
        expected = math.sqrt(9.8e5) * np.exp(1j * math.radians(30)) * echo
        return np.abs(record.values[inside] - expected).max() / np.abs(expected).max(), prediction.warnings

    (plain, warned), (cycled, unwarned) = departure(None), departure("two-step")
    assert plain > 100
    assert cycled < 0.003
    assert "Ring-down" in warned[0]
    assert not unwarned


def test_a_comparison_counts_every_shot_of_the_cycle():
    shot = make_shot({**HAHN, "phase_cycle": "four-step"}, OFFSET, TEK_GRID)
    record = simulate(shot.rig, shot.program, 10, weights=shot.weights, **SATURATED).record(100, 1)
    result = compare(shot, predict(shot).trace, record, ComparisonOptions(averages=100))
    assert result.ratio.value == pytest.approx(1, abs=0.04)
    assert abs(result.baseline_i.value) < 4 * result.baseline_i.error


def stepped_snr(sequence):
    """By one solver, for identities that hold more closely than two solvers agree."""
    return predict(make_shot(sequence), method="stepping").snr


def test_receiver_phases_select_a_pathway():
    def snr(sign):
        steps = [{"phases_deg": [phase, 0], "receiver_deg": sign * phase} for phase in (0, 120, 240)]
        return stepped_snr({**HAHN, "phase_cycle": steps})

    # The refocusing pulse conjugates the phase that the exciting pulse gave.
    assert snr(-1) == pytest.approx(stepped_snr(HAHN), rel=1e-4)
    assert snr(1) < 0.01


def test_unequal_weights_cost_snr_as_they_would_on_the_bench():
    steps = [{"phases_deg": [0, 0], "weight": 3}, {"phases_deg": [180, 0], "weight": -1}]
    ratio = stepped_snr({**HAHN, "phase_cycle": steps}) / stepped_snr(HAHN)
    assert ratio == pytest.approx(4 / math.sqrt(2 * 10), rel=1e-4)


@pytest.mark.parametrize(
    ("sequence", "words"),
    [
        ({**HAHN, "phase_cycle": [{"phases_deg": [0]}]}, "each of the 2 pulses: excite, refocus"),
        ({**HAHN, "phase_cycle": [{"phases_deg": [0, 0], "weight": 0}]}, "every weight is zero"),
        ({"kind": "custom", "pulses": [{"start_s": 0, "pulse": {"angle_deg": 9}}], "phase_cycle": "two-step"}, "list"),
        ({**HAHN, "kind": "recovery", "wait_s": 500}, "times are in seconds"),
        ({**HAHN, "kind": "nutation", "wait_s": 1e-3, "nutate": {}}, "needs its angle"),
        ({**HAHN, "kind": "recovery", "method": "saturation", "wait_s": 1, "spacing_s": 1e-7}, "overlap"),
    ],
)
def test_what_cannot_be_played_is_refused(sequence, words):
    with pytest.raises(InputError, match=words):
        make_shot(sequence)


LATTICE_ONLY = {
    "spins": {"count": 100, "coupling_hz": 1.0, "t1_s": 0.2, "offsets": {"shape": "gaussian", "width_hz": 5e5}}
}
READ = {**HAHN, "excite": IDEAL, "refocus": IDEAL, "repetition_rate_hz": 0.01}


def height(sequence, changes):
    return predict(make_shot(sequence, changes)).echoes[0].echo_y


@pytest.mark.parametrize("wait_s", [1e-3, 0.1, 3.0])
@pytest.mark.parametrize(("method", "depth"), [("inversion", 2), ("saturation", 1)])
def test_a_recovery_follows_its_exponential(method, depth, wait_s):
    sequence = {**READ, "kind": "recovery", "method": method, "wait_s": wait_s, "prepare": IDEAL}
    sequence |= {"repeats": 1} if method == "saturation" else {}
    expected = 1 - depth * math.exp(-wait_s / 0.2)
    assert height(sequence, LATTICE_ONLY) / height(READ, LATTICE_ONLY) == pytest.approx(expected, abs=1e-3)


def test_a_nutation_follows_its_cosine():
    for angle in (40, 130, 400):
        sequence = {**READ, "kind": "nutation", "wait_s": 3e-4, "nutate": {**IDEAL, "angle_deg": angle}}
        ratio = height(sequence, LATTICE_ONLY) / height(READ, LATTICE_ONLY)
        assert ratio == pytest.approx(math.cos(math.radians(angle)), abs=4e-3)


@pytest.mark.parametrize("method", ["inversion", long("saturation")])
def test_cutting_a_long_wait_changes_nothing(monkeypatch, method):
    shot = make_shot(
        {**HAHN, "kind": "recovery", "method": method, "wait_s": 15e-3}, {"spins": {"t2_s": None}}, TEK_GRID
    )
    cut = predict(shot, method="stepping")
    monkeypatch.setattr("pulses.solver.stepping.run.long_wait", lambda *_: None)
    whole = predict(shot, method="stepping")
    assert cut.solver.steps < whole.solver.steps / 2
    assert shot.program.stored_samples < 30_000
    assert not cut.warnings
    assert cut.snr == pytest.approx(whole.snr, rel=1e-3)
    assert np.abs(cut.trace.field - np.interp(cut.trace.time_s, whole.trace.time_s, whole.trace.field)).max() < 3e-3
