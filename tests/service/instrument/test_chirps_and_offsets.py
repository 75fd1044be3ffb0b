"""Chirps and offsets, from a request to the emulated outputs."""

import numpy as np
import pytest

from drivers import AWG_MODELS, awg_profile
from tests.service.support import experiment, post, waveform_of

RIG = {
    "spins": {"coupling_spread": 0, "offsets": {"shape": "uniform", "width_hz": 2e5}},
    "line": {"drive_per_volt": 5e10},
}
SHOT = {"tau_s": 30e-6, "initial_state": "equilibrium"}
CHIRPS = {
    **SHOT,
    "kind": "hahn",
    "excite": {"shape": "wurst", "sweep_hz": 3e6},
    "refocus": {"shape": "sech", "sweep_hz": 3e6, "duration_s": 10e-6, "adiabaticity": 3},
}
OFFSETS = {**SHOT, "kind": "cpmg", "tau_s": 5e-6, "echoes": 4, "excite": {"offset_hz": 2e5}, "phase_cycle": "two-step"}


@pytest.mark.parametrize("model", AWG_MODELS)
def test_they_play_bit_for_bit(serve, model):
    rate = max(2.5e8, awg_profile(model).min_rate_hz)
    client = serve({**RIG, "awg": {"model": model, "max_volts": 0.25, "sample_rate_hz": rate}})
    for sequence in (CHIRPS, *({**OFFSETS, "refocus": {"offset_hz": hz}} for hz in (2e5, 212_345))):
        key = experiment(client, sequence)["id"]
        post(client, f"/v1/experiments/{key}/upload", status=200)
        played = client.bench.owner.awg.emulator.playback()
        for name, values in waveform_of(client, key).items():
            np.testing.assert_array_equal(getattr(played, name), values)


def test_the_answer_gives_the_adiabaticity_and_can_be_posted_again(shared):
    body = experiment(shared, CHIRPS, rig=RIG)
    assert [pulse["adiabaticity"] for pulse in body["timing"]["pulses"]] == pytest.approx([0.44127, 3], rel=1e-4)
    assert experiment(shared, body["sequence"], rig=RIG)["prediction"] == body["prediction"]


def test_a_preview_compares_with_pulses_at_the_same_offset(shared):
    sequence = {**CHIRPS, "excite": {**CHIRPS["excite"], "offset_hz": 5e4}}
    found = post(shared, "/v1/previews", {"sequence": sequence, "rig": RIG}, status=200)
    for shape in ("square", "ideal"):
        assert found[shape]["sequence"]["excite"]["offset_hz"] == 5e4
        assert found[shape]["sequence"]["refocus"]["angle_deg"] == pytest.approx(169.1, abs=0.1)


def test_a_map_shows_the_whole_sweep(shared):
    pulse = {"shape": "sech", "sweep_hz": 2e6, "offset_hz": 1e6}
    request = {"pulse": pulse, "angle_deg": 180, "couplings_hz": [424], "rig": RIG}
    (profile,) = post(shared, "/v1/maps", request, status=200)["inversion"]
    assert max(profile[0], profile[-1]) < 0.01
    assert min(profile[25:76]) > 0.99
