"""The simulated spectrometer's ports and initial states."""

import numpy as np
import pytest

from pulses import predict, simulate
from tests.cases import HAHN, make_shot


def test_two_ports_transmit_what_a_lossless_resonator_must_and_reflect_nothing():
    pulse = {"shape": "drive", "duration_s": 40e-6, "i_volts": [0.1]}
    ports = {"resonator": {"input_fraction": 0.2, "coupling_fraction": 0.8}, "spins": {"count": 1e-9}}
    shot = make_shot({"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}, ports)
    field = simulate(shot.rig, shot.program, 10, duration_s=40e-6).field
    incoming = (0.1 * 1.3e9) ** 2 / (0.2 * 9.8e5)
    assert abs(field[-2]) ** 2 / incoming == pytest.approx(4 * 0.2 * 0.8, rel=1e-3)
    assert abs(field[0]) < 0.01 * abs(field[-2])


def echo_of(shot, **options):
    signal = simulate(shot.rig, shot.program, shot.sequence.repetition_rate_hz, **options)
    return signal.field[signal.edges_s[1:] > shot.windows_s[0][0]]


def test_the_record_is_of_the_initial_state_that_is_asked_for():
    sizes = {}
    for state in ("steady", "saturated", "equilibrium"):
        shot = make_shot({**HAHN, "repetition_rate_hz": 100, "initial_state": state})
        sizes[state] = np.abs(echo_of(shot, initial_state=state)).max()
        assert sizes[state] == pytest.approx(9.8e5**0.5 * predict(shot).echoes[0].peak_field, rel=3e-3)
    assert 1.02 * sizes["saturated"] < sizes["steady"] < sizes["equilibrium"] / 2


def test_one_step_of_a_cycle_still_feels_the_others():
    shot = make_shot({**HAHN, "repetition_rate_hz": 100, "phase_cycle": "two-step"})
    steps = [echo_of(shot, weights=weights) for weights in ((1, 0), (0, 1))]
    np.testing.assert_allclose(np.dot(shot.weights, steps), echo_of(shot, weights=shot.weights), atol=1e-6)
