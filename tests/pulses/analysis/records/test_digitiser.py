"""The receiver's filter, and the test for clipping."""

import numpy as np
import pytest

from pulses import preset
from pulses.analysis.records.digitiser import clipping, digitise, filter_response


@pytest.mark.parametrize("tone_hz", [0, 7e5, -2e6])
def test_the_filters_response_is_what_the_digitiser_does_to_a_tone(tone_hz):
    rig, edges_s = preset("paper").merged({"receiver": {"bandwidth_hz": 1e6}}), 1e-7 * np.arange(201)
    tone = np.exp(2j * np.pi * tone_hz * edges_s[1:])
    gain = digitise(rig, edges_s, tone, 1e30, np.random.default_rng(0))[-1] / tone[-1]
    assert gain == pytest.approx(filter_response(rig, np.array([tone_hz]), 1e-7)[0], abs=1e-6)


def test_a_rail_is_told_from_the_steps_of_a_converter():
    noise = np.random.default_rng(0).standard_normal(5000)
    assert [clipping(values) for values in (noise, np.round(noise), 0 * noise)] == [None] * 3
    assert clipping(noise + 1j * np.minimum(noise, 2)) == f"{np.sum(noise >= 2)} samples are at 2"
