"""Playlists for the exporters, and the check that their files play them."""

import numpy as np

from drivers import Playlist, Segment
from drivers.exports import exporter_of
from tests.drivers.exports import playback

RATES_HZ = {"bruker-spinjet": 1.6e9, "zi-hdawg": 2.4e9, "qm-opx": 1e9}


def segment(i, q=0, markers=0):
    i, q, markers = np.broadcast_arrays(i, q, markers)
    return Segment(i.astype(np.int16), q.astype(np.int16), markers.astype(np.uint8))


def playlist(model, segments, steps, repetition_rate_hz=10.0, rate_hz=None, **more):
    range_volts = exporter_of(model).grid(0.5).range_volts
    return Playlist(rate_hz or RATES_HZ[model], range_volts, tuple(segments), tuple(steps), repetition_rate_hz, **more)


def random_playlist(model, seed, idle=(0, 0), **more):
    """Two shots of equal timing: noise, plateaus and silences that end anywhere, in loops, with markers."""
    rng, grid = np.random.default_rng(seed), exporter_of(model).grid(0.5)
    top, segments = grid.max_code - max(map(abs, idle)), [segment(np.full(64, idle[0]), idle[1])]
    for _ in range(4):
        length = grid.min_length + grid.granularity * int(rng.integers(1500 // grid.granularity))
        codes, markers = np.full((2, length), np.array(idle)[:, None]), np.zeros(length, int)
        for start, stop in np.sort(rng.integers(length + 1, size=(int(rng.integers(4)), 2))):
            codes[:, start:stop] = rng.integers(-top, top + 1, (2, rng.choice([1, stop - start])))
        for bit in (1, 2):
            markers[slice(*np.sort(rng.integers(length + 1, size=2)))] |= bit * rng.integers(2)
        segments += [segment(*codes, markers), segment(*codes[::-1], markers)]
    segments.append(segment(np.full(32, top), -top, 3))
    first = [(int(k), int(rng.choice([1, 1, 7]))) for k in rng.permutation([0, 1, 3, 5, 7, 9, 1])]
    second = [(k + (0 < k < 9), plays) for k, plays in first]
    steps = [step for shot in (first, second) for step in [(0, 1), *shot, (0, int(seed) + 1)]]
    return playlist(model, segments, steps, waits=(0, len(steps) // 2), idle_codes=idle, **more)


def read_back(model, files, folder, rate_hz=None):
    if model == "qm-opx":
        return playback.opx(files["program.py"].decode(), playback.opx_config(files, folder), rate_hz or 1e9)
    return playback.hdawg(files) if model == "zi-hdawg" else playback.spinjet(files)


def assert_plays(model, played, wanted, trigger="internal"):
    """Xepr paces the shots itself, so its files hold no period."""
    period_s = 1 / wanted.repetition_rate_hz if trigger == "internal" and model != "bruker-spinjet" else None
    playback.assert_plays(played, wanted, wanted.range_volts / exporter_of(model).grid(0.5).max_code, period_s)
