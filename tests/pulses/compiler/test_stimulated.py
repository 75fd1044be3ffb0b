"""The stimulated echo."""

import math

import numpy as np
import pytest

from pulses import InputError, predict
from pulses.compiler import timing_warnings
from tests.cases import BUMP, TEK_GRID, make_shot

IDEAL = {"shape": "ideal"}
SHARED = {"tau_s": 50e-6, "window_s": 30e-6, "excite": IDEAL, "initial_state": "equilibrium"}
HAHN = SHARED | {"kind": "hahn", "refocus": IDEAL}
STIMULATED = SHARED | {"kind": "stimulated", "wait_s": 200e-6, "store": IDEAL, "recall": IDEAL}
LINE = {"shape": "gaussian", "width_hz": 5e5}
SPINS = {"count": 100, "coupling_hz": 1.0, "coupling_spread": 0, "t1_s": 0.2, "t2_s": 1e-3, "offsets": LINE}


def echo(sequence, relaxation=False, method=None):
    """The echo field at eleven times across the window."""
    trace = predict(make_shot(sequence, {"spins": SPINS}), relaxation=relaxation, method=method).trace
    return np.interp(np.linspace(trace.time_s[0], trace.time_s[-1], 11), trace.time_s, trace.field)


def share(field, of):
    return np.vdot(of, field) / np.vdot(of, of)


def test_it_is_half_a_hahn_echo_of_the_same_sign():
    hahn = echo(HAHN)
    np.testing.assert_allclose(echo(STIMULATED), hahn / 2, atol=2e-3 * np.abs(hahn).max())


@pytest.mark.parametrize("wait_s", [1e-3, 0.1, 0.5, 2.0])
@pytest.mark.parametrize(("method", "floor"), [("stepping", 1e-6), ("pathways", 1e-5)])
def test_it_decays_with_t1_during_the_wait_and_with_t2_outside_it(wait_s, method, floor):
    found = share(echo(STIMULATED | {"wait_s": wait_s}, True, method), of=echo(HAHN, True, method))
    assert found == pytest.approx(math.exp(-wait_s / 0.2) / 2, rel=3e-3, abs=floor)


# Pulses of 70° give all four other echoes. At these waits they fall in the window: the echo of the first two pulses
# and that of the outer two; that of the last two; and the first of these, refocused by the third pulse.
@pytest.mark.parametrize(("wait_s", "two_steps_do"), [(8e-6, True), (50e-6, False), (100e-6, True)])
def test_the_phase_cycle_removes_the_other_echoes(wait_s, two_steps_do):
    weak = STIMULATED | dict.fromkeys(("excite", "store", "recall"), IDEAL | {"angle_deg": 70})
    alone = echo(HAHN) * math.sin(math.radians(70)) ** 3 / 2
    for cycle, clean in ((None, False), ("two-step", two_steps_do), ("four-step", True)):
        sequence = weak | {"wait_s": wait_s, "phase_cycle": cycle}
        stray = np.abs(echo(sequence) - alone).max() / np.abs(alone).max()
        warned = any("another echo" in text for text in timing_warnings(make_shot(sequence, {"spins": SPINS})))
        assert stray < 0.005 if clean else stray > 0.1
        assert warned != clean


def test_its_delays_run_between_the_centres_of_unequal_pulses():
    pulses = {"excite": BUMP, "store": BUMP | {"duration_s": 6.004e-6}, "recall": BUMP | {"duration_s": 9e-6}}
    shot = make_shot({"kind": "stimulated", "tau_s": 50e-6, "wait_s": 3.0} | pulses, grid=TEK_GRID)
    centres = [(timed.start_s + timed.stop_s) / 2 for timed in shot.pulses] + [np.mean(shot.windows_s[0])]
    np.testing.assert_allclose(np.diff(centres), [50e-6, 3.0, 50e-6], rtol=0, atol=4.1e-9)
    assert shot.tau_s == pytest.approx(centres[1] - centres[0], abs=1e-15)
    assert shot.program.stored_samples < 30_000


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"tau_s": 3e-6}, "tau_s", "the first two pulses overlap"),
        ({"wait_s": 3e-6}, "wait_s", "at least 3.9 µs"),
        ({"window_s": 99e-6}, "tau_s", "the last pulse and the window"),
        ({"wait_s": 200}, "wait_s", "times are in seconds"),
    ],
)
def test_a_refusal_names_the_delay(changes, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        make_shot(STIMULATED | dict.fromkeys(("excite", "store", "recall"), BUMP) | changes)
    assert refusal.value.field == f"sequence.{field}"
