"""The third marker on every model: where it leaves, its read-back, and the playlists that are refused."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import AWG_MODELS, AwgSettings, NotLoaded, PlaylistRefused, awg_profile, open_awg
from drivers.contract import GATE, PROTECT
from tests.drivers.support import Client, block, shot_for

WIRED = AwgSettings(protect_marker=True, i_channel=2, q_channel=1, marker_high_volts=1.25)
M8190A = "keysight-m8190a"


def protected(model):
    """Random samples, with the gate only inside random granules of protection."""
    plain, rng, segments = shot_for(awg_profile(model)), np.random.default_rng(0), []
    for segment in plain.segments:
        high = rng.random(segment.i.size // (step := awg_profile(model).granularity)) < 0.5
        high[[0, -1]] = False
        markers = np.where(high.repeat(step), segment.markers | PROTECT, segment.markers & 2).astype(np.uint8)
        segments.append(replace(segment, markers=markers))
    return replace(plain, segments=tuple(segments))


@pytest.mark.parametrize("model", AWG_MODELS)
def test_it_plays_beside_the_other_markers_and_costs_no_code(model):
    wanted = protected(model)
    with closing(open_awg(model, "simulated", settings=WIRED)) as awg, closing(Client(awg.emulator)) as client:
        awg.upload(wanted)
        played = awg.emulator.playback()
        assert float(client.ask("MARK2:SYNC:VOLT:HIGH?" if model == M8190A else "SOUR1:MARK1:VOLT:HIGH?")) == 1.25

    def unrolled(part):
        return np.concatenate([np.tile(getattr(wanted.segments[k], part), plays) for k, plays in wanted.steps])

    assert np.array_equal(played.gate + 2 * played.trigger + 4 * played.protect, unrolled("markers"))
    for part in "iq":
        volts = unrolled(part) * (wanted.range_volts / awg_profile(model).max_code)
        assert np.array_equal(getattr(played, f"{part}_volts"), volts)


@pytest.mark.parametrize("model", ["tek-awg5200", "tek-awg70000"])
@pytest.mark.parametrize("change", ["marker", "waiting level"])
def test_a_start_notices_a_changed_marker(model, change):
    with closing(open_awg(model, "simulated", settings=WIRED)) as awg, closing(Client(awg.emulator)) as client:
        awg.upload(protected(model))
        name = next(name for k in range(1, 5) if (name := client.ask(f"WLIS:NAME? {k}")).endswith('0q"'))
        erased = f"WLIS:WAV:MARK:DATA {name},0,100,".encode() + block(bytes(100))
        client.do(erased if change == "marker" else "OUTP1:WVAL:MARK1 HIGH")
        with pytest.raises(NotLoaded, match=change):
            awg.start()
        assert not awg.emulator.emitting


@pytest.mark.parametrize("model", AWG_MODELS)
def test_the_playlist_must_agree_with_the_wiring(model):
    for settings, playlist, cause in (
        (AwgSettings(), protected(model), "without protect_marker"),
        (WIRED, shot_for(awg_profile(model)), "opens the gate while"),
    ):
        with closing(open_awg(model, "simulated", settings=settings)) as awg:
            with pytest.raises(PlaylistRefused, match=cause):
                awg.upload(playlist)
            assert not awg.emulator.log


def test_a_sync_marker_cannot_change_within_a_vector():
    wanted = protected(M8190A)
    wanted.segments[0].markers[1] = GATE | PROTECT
    with (
        closing(open_awg(M8190A, "simulated", settings=WIRED)) as awg,
        pytest.raises(PlaylistRefused, match="every 48"),
    ):
        awg.upload(wanted)


def test_a_model_without_a_spare_marker_says_so():
    profile = awg_profile("tek-awg5014", {"spare_marker": "none"})
    with pytest.raises(ValueError, match="no marker to spare on the tek-awg5014"):
        open_awg("tek-awg5014", "simulated", profile=profile, settings=WIRED)
