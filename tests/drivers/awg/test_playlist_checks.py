from dataclasses import replace

import numpy as np
import pytest

from drivers import PlaylistRefused, awg_profile, open_awg
from tests.drivers.support import MODEL, assert_plays, noise, playlist


def with_sample(part, index, value):
    segment = noise(250)
    getattr(segment, part)[index] = value
    return playlist([segment])


def with_array(**arrays):
    return playlist([replace(noise(250), **arrays)])


REFUSED = {
    "sample rate is 1300000000 Hz; the limits are 10000000 to 1200000000 Hz": playlist(rate=1.3e9),
    "sample rate is 9000000 Hz": playlist(rate=9e6),
    "sample rate is nan": playlist(rate=float("nan")),
    "range is 2.2505 V peak; the limits are 0.01 to 2.25 V peak": playlist(volts=2.2505),
    "range is 0.0095 V peak": playlist(volts=0.0095),
    "range is inf": playlist(volts=float("inf")),
    "multiple of 0.0005 V": playlist(volts=0.1002),
    "number of segments is 0": playlist([]),
    "number of steps is 0": playlist(steps=[]),
    "number of steps is 8001": playlist(steps=[(0, 1)] * 8001),
    "segment 0 is 249 samples": playlist([noise(249)]),
    "i must be a one-dimensional array of int16": with_array(i=np.zeros(250)),
    "q must be a one-dimensional array": with_array(q=np.zeros((1, 250), np.int16)),
    "markers must be": with_array(markers=[0] * 250),
    "250, 251 and 250 samples": with_array(q=np.zeros(251, np.int16)),
    "i of segment 0 is 8192": with_sample("i", 9, 8192),
    "q of segment 0 is -8192": with_sample("q", 9, -8192),
    "i of segment 0 is -32768": with_sample("i", 9, -32768),
    "marker byte of segment 0 is 4": with_sample("markers", 9, 4),
    "first sample has codes i = 1": with_sample("i", 0, 1),
    "last sample has codes i = 0, q = -1": with_sample("q", -1, -1),
    "last sample .* markers 1": with_sample("markers", -1, 1),
    "segment index of step 0 is 2": playlist(steps=[(2, 1)]),
    "segment index of step 0 is -1": playlist(steps=[(-1, 1)]),
    "step 0 is 0 plays": playlist(steps=[(0, 0)]),
    "step 0 is 65537 plays": playlist(steps=[(0, 65537)]),
    "two whole numbers": playlist(steps=[(0, 1.5)]),
    r"waits are \(\)": replace(playlist(), waits=()),
    r"waits are \(1,\)": replace(playlist(), waits=(1,)),
    r"waits are \(0, 0\)": replace(playlist(), waits=(0, 0)),
    r"waits are \(0, 1.0\)": replace(playlist(), waits=(0, 1.0)),
    r"waits are \(0, 3\).* below 3": replace(playlist(), waits=(0, 3)),
    r"idle_codes are \(0,\)": replace(playlist(), idle_codes=(0,)),
    "they must be 5, -3 and 0": replace(playlist(), idle_codes=(5, -3)),
    "shot 1's first sample has codes i = 1": replace(
        playlist([noise(250), noise(250, idle=(1, 0))], [(0, 1), (1, 1), (0, 1)]), waits=(0, 1)
    ),
    "shot 1 lasts 2.005e-06 s": replace(playlist(repetition=5e5), waits=(0, 1)),
    "repetition rate is 0": playlist(repetition=0.0),
    "trigger period is 20 s": playlist(repetition=0.05),
    "shot lasts 2.255e-06 s; .* 2e-06 s": playlist(repetition=5e5),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_playlist_is_refused_before_anything_is_sent(awg, emulator, message):
    with pytest.raises(PlaylistRefused, match=f"tek-awg5014 at .*{message}"):
        awg.upload(REFUSED[message])
    assert emulator.log == ()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"granularity": 2}, "301 samples; it must be a multiple of 2"),
        ({"memory_samples": 550}, r"memory needed is 551 samples.*\(profile fact memory_samples\)"),
        ({"max_segments": 1}, "number of segments is 2"),
        ({"max_code": 16383}, "full scale is code 8191"),
    ],
)
def test_overridden_limits_hold(overrides, message):
    with open_awg(MODEL, "simulated", profile=awg_profile(MODEL, overrides)) as awg:
        with pytest.raises(PlaylistRefused, match=message):
            awg.upload(playlist())
        assert awg.emulator.log == ()


def test_playlist_exactly_at_the_limits_is_accepted():
    profile = awg_profile(MODEL, {"memory_samples": 551, "max_segments": 2, "max_steps": 3, "max_loops": 5})
    with open_awg(MODEL, "simulated", profile=profile) as awg:
        for wanted in (playlist(rate=1e7, volts=0.01), playlist(rate=1.2e9, volts=2.25)):
            awg.upload(wanted)
            awg.start()
            assert_plays(awg.emulator, wanted)


def test_only_the_ends_of_the_whole_shot_must_be_idle(awg, emulator):
    busy = noise(250)
    busy.i[[0, -1]] = 100
    wanted = playlist([busy, noise(250, 1)], [(1, 1), (0, 3), (1, 1)])
    awg.upload(wanted)
    assert_plays(emulator, wanted)


def test_each_shot_and_not_the_cycle_must_fit_the_trigger_period(awg, emulator):
    wanted = replace(playlist(repetition=5e5), waits=(0, 1, 2))
    awg.upload(wanted)
    assert_plays(emulator, wanted)


def test_refusal_leaves_the_loaded_upload_standing(awg, emulator):
    awg.upload(playlist())
    with pytest.raises(PlaylistRefused):
        awg.upload(playlist(volts=5.0))
    assert awg.verified
    assert_plays(emulator, playlist())
