"""The figures after an inversion, under a train's own T2, and with two ports."""

import math

import pytest
from scipy.constants import h

from pulses import dynamics, predict
from tests.cases import BUMP, HAHN, SATURATED, TRAIN, make_shot

IDEAL = {"shape": "ideal"}
IDEAL_PAIR = {"excite": IDEAL, "refocus": IDEAL}
FEW = {"count": 1000, "coupling_hz": 1.0, "coupling_spread": 0, "t1_s": 1.0, "offsets": {"width_hz": 1e6}}


@pytest.mark.parametrize("wait_s", [0.01, 0.5, 1.0, 5.0])
def test_after_an_inversion_the_excited_spins_are_those_that_give_the_echo(wait_s):
    slow = {**HAHN, **IDEAL_PAIR, "repetition_rate_hz": 0.01}
    plain = predict(make_shot(slow, {"spins": FEW}))
    found = predict(make_shot({**slow, "kind": "recovery", "prepare": IDEAL, "wait_s": wait_s}, {"spins": FEW}))
    assert found.excited_spins == pytest.approx(1000 * abs(1 - 2 * math.exp(-wait_s)), rel=2e-3)
    assert found.min_spins == (pytest.approx(plain.min_spins, rel=2e-3) if wait_s > math.log(2) else None)


def test_where_upright_and_inverted_spins_cancel_there_is_no_min_spins():
    recovery = {**HAHN, "kind": "recovery", "prepare": BUMP, "repetition_rate_hz": 0.1}
    for wait_s in (0.01, 0.1):
        found = predict(make_shot({**recovery, "wait_s": wait_s}, {"spins": {"coupling_spread": 0, "t2_s": 1e-4}}))
        assert found.excited_spins > 0
        assert found.min_spins is None


def test_a_saturation_inverts_nothing_and_keeps_its_min_spins():
    sequence = {**HAHN, **IDEAL_PAIR, "kind": "recovery", "method": "saturation", "prepare": IDEAL, "wait_s": 0.1}
    assert predict(make_shot(sequence | {"repetition_rate_hz": 0.01}, {"spins": FEW})).min_spins > 0


@pytest.mark.parametrize("state", ["steady", "saturated"])
def test_a_train_decays_with_its_own_t2_and_a_single_echo_does_not(state):
    rig, train = {"spins": {**FEW, "t2_s": 2e-4, "t2_train_s": 1e-3}}, {**TRAIN, **IDEAL_PAIR, "initial_state": state}
    train["repetition_rate_hz"] = 1
    echoes = predict(make_shot({**train, "echoes": 10}, rig)).echoes
    period_s = 2 * TRAIN["tau_s"]
    assert echoes[-1].snr / echoes[0].snr == pytest.approx(math.exp(-9 * period_s / 1e-3), rel=1e-3)
    single = predict(make_shot({**train, "echoes": 1}, rig)).snr
    assert single / echoes[0].snr == pytest.approx(math.exp(period_s / 1e-3 - period_s / 2e-4), rel=2e-3)


def two_ports(input_fraction, coupling_fraction):
    resonator = {"input_fraction": input_fraction, "coupling_fraction": coupling_fraction}
    return {"resonator": resonator, "line": {"power_dbm": -70.0, "power_at_volts": 0.5}, "spins": FEW}


@pytest.mark.parametrize(("input_fraction", "coupling_fraction"), [(0.1, 0.4), (0.1, 0.8), (0.4, 0.1), (None, 0.4)])
def test_the_input_port_sets_the_photons_of_a_given_power(input_fraction, coupling_fraction):
    pulse = {"start_s": 0, "pulse": {"shape": "drive", "duration_s": 40e-6, "i_volts": [0.5]}}
    shot = make_shot({"kind": "custom", "pulses": [pulse], **SATURATED}, two_ports(input_fraction, coupling_fraction))
    resonator = shot.rig.resonator
    photons = 4 * (input_fraction or coupling_fraction) / resonator.kappa * 1e-10 / (h * resonator.frequency_hz)
    assert abs(dynamics(shot).field).max() ** 2 / 4 == pytest.approx(photons, rel=1e-4)


def test_the_measured_port_alone_sets_the_snr():
    rigs = [two_ports(*ports) | {"spins": {}} for ports in [(0.1, 0.2), (0.4, 0.2), (0.1, 0.8)]]
    one, other_input, other_output = (predict(make_shot(HAHN, rig)).snr for rig in rigs)
    assert (other_input, other_output) == pytest.approx((one, 2 * one), rel=1e-6)
