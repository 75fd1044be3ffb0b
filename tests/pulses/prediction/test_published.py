"""Predictions for two real spectrometers, beside what was measured on them. The manual's page shows these figures.

The cases that disagree are held too, so that the page cannot claim more or less than the model gives.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

from pulses import AwgGrid, compile_shot, predict
from pulses.spec.rig import Rig
from pulses.spec.sequence import Sequence

REQUESTS = json.loads((Path(__file__).parents[2] / "data/published-cases.json").read_text())
STATES = ["steady", "saturated"]
INPUT_FRACTION = 0.0926
"""Of Bienfait's resonator, which has two ports. The stored requests give only the measured one."""


def shot_of(name, changes=None, **sequence):
    rig = Rig.model_validate(REQUESTS[name]["rig"]).merged(changes or {})
    sequence = TypeAdapter(Sequence).validate_python(REQUESTS[name]["sequence"] | sequence)
    return compile_shot(rig, sequence, AwgGrid(sample_rate_hz=rig.awg.sample_rate_hz))


@pytest.mark.parametrize(("state", "expected"), [("steady", (0.285, 0.356)), ("saturated", (0.310, 0.371))])
def test_ranjan_s_stored_echo_has_the_published_photons_and_snr(state, expected):
    shot = shot_of("ranjan-storage", initial_state=state)
    found = predict(shot)
    photons = shot.rig.resonator.kappa_out * np.trapezoid(np.abs(found.trace.field) ** 2 / 4, found.trace.time_s)
    assert 0.25 - 0.1 < photons < 0.3 + 0.1
    assert found.snr == pytest.approx(0.33, abs=0.09)
    assert (photons, found.snr) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(("state", "expected_s"), [("steady", 49.5e-6), ("saturated", 51.7e-6)])
def test_bienfait_s_echo_has_the_published_width(state, expected_s):
    trace = predict(shot_of("bienfait-hahn", initial_state=state)).trace
    width_s = np.ptp(trace.time_s[np.abs(trace.field) > np.abs(trace.field).max() / 2])
    assert width_s == pytest.approx(50e-6, rel=0.1)
    assert width_s == pytest.approx(expected_s, rel=0.015)


@pytest.mark.parametrize("state", STATES)
def test_bienfait_s_snr_is_seven_times_below_the_prediction(state):
    assert predict(shot_of("bienfait-hahn", initial_state=state)).snr == pytest.approx(49.3, rel=5e-3)


@pytest.mark.parametrize(("input_fraction", "expected_w"), [(INPUT_FRACTION, 1.47e-12), (None, 0.335e-12)])
def test_bienfait_s_pi_pulse_comes_near_the_published_power_only_with_two_ports(input_fraction, expected_w):
    shot = shot_of("bienfait-hahn", {"resonator": {"input_fraction": input_fraction}})
    power_w = 1e-12 * shot.program.peak_volts**2  # the rig gives −90 dBm at 1 V
    assert power_w == pytest.approx(expected_w, rel=5e-3, abs=0)
    assert (abs(power_w / 1.9e-12 - 1) < 0.25) == bool(input_fraction)


@pytest.mark.parametrize("state", [pytest.param("steady", marks=pytest.mark.long), "saturated"])
def test_bienfait_s_inversion_recovers_in_the_published_purcell_time(state):
    traces = [predict(shot_of("bienfait-recovery", initial_state=state, wait_s=s)).trace for s in (0.01, 0.31, 0.61)]
    first, second, third = (np.trapezoid(trace.field.imag, trace.time_s) for trace in traces)
    t1_s = 0.3 / math.log((second - first) / (third - second))
    assert t1_s == pytest.approx(0.35, abs=0.1)
    assert t1_s == pytest.approx(0.29, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(("t2_train_s", "expected_s"), [(None, 10.7e-3), (71e-3, 77.5e-3)])
def test_bienfait_s_train_lasts_as_published_only_with_a_t2_of_its_own(state, t2_train_s, expected_s):
    echoes = predict(shot_of("bienfait-cpmg", {"spins": {"t2_train_s": t2_train_s}}, initial_state=state)).echoes
    times, sizes = np.array([(echo.start_s, echo.snr) for echo in echoes[10:200]]).T
    decay_s = -1 / np.polyfit(times, np.log(sizes), 1)[0]
    assert decay_s == pytest.approx(expected_s, rel=0.01)
    assert (abs(decay_s / 71e-3 - 1) < 0.1) == bool(t2_train_s)
