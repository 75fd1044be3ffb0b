"""Stimulated echoes and XY trains, from the request to every model's memory."""

import numpy as np
import pytest

from drivers import AWG_MODELS
from tests.cases import BUMP, STRONG_LINE, TRAIN
from tests.service.support import experiment, play, post, waveform_of

FEW = {"spins": {"count": 100, "coupling_spread": 0, "t2_s": 1e-4}}
STIMULATED = {"kind": "stimulated", "tau_s": 12e-6, "wait_s": 100e-6, "phase_cycle": "four-step"}
XY = TRAIN | {"tau_s": 4e-6, "window_s": 3e-6}
SEQUENCES = (
    STIMULATED,
    XY | {"pattern": "xy4", "echoes": 30, "phase_cycle": "two-step"},
    XY | {"pattern": "xy8", "echoes": 64},
)


@pytest.mark.parametrize("model", AWG_MODELS)
def test_each_plays_bit_for_bit(serve, model):
    client = serve({"awg": {"model": model, "max_volts": 0.25}, **STRONG_LINE})
    emulator = client.bench.owner.awg.emulator
    for sequence in SEQUENCES:
        body = experiment(client, sequence, predict=False)
        post(client, f"/v1/experiments/{body['id']}/upload", status=200)
        waveform, played = waveform_of(client, body["id"]), emulator.playback()
        for name, values in waveform.items():
            np.testing.assert_array_equal(getattr(played, name), values)
    assert body["waveform"]["stored_samples"] < len(played.i_volts)  # the XY8 train loops on every model


def test_a_simulated_record_skips_a_stimulated_echos_long_wait(serve):
    client = serve(FEW)
    body = play(
        client, experiment(client, STIMULATED | {"wait_s": 0.05, "recall": BUMP, "phase_cycle": None}, predict=False)
    )
    record = post(client, "/v1/simulator/acquire", {}, 200)
    assert record["time_s"][0] == pytest.approx(body["timing"]["pulses"][2]["start_s"], abs=1e-6)
