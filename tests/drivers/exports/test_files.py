"""The files give the playlist back, and what they cannot hold is refused with the cause."""

import json
from dataclasses import replace

import numpy as np
import pytest

from drivers import AwgSettings, PlaylistRefused, open_awg
from drivers.exports import EXPORT_MODELS, exporter_of
from tests.drivers.exports import playback
from tests.drivers.exports.support import RATES_HZ, assert_plays, playlist, random_playlist, read_back, segment

QUIET = segment(np.zeros(64))
RAMP = segment(np.arange(64) * 100, 5, 1)
PACED = ("zi-hdawg", "qm-opx")


def echo(model, pulse=RAMP, **more):
    return playlist(model, [QUIET, pulse], [(0, 1), (1, 1), (0, 1)], **more)


@pytest.mark.parametrize("trigger", ["internal", "external"])
@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_random_playlists_come_back(model, trigger, tmp_path):
    for seed in range(12):
        wanted = random_playlist(model, seed, (37, -90) if seed % 2 and model in PACED else (0, 0))
        files = exporter_of(model).export(wanted, trigger=trigger).files
        assert_plays(model, read_back(model, files, tmp_path), wanted, trigger)


@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_the_read_back_sees_one_wrong_code(model, tmp_path):
    played = read_back(model, exporter_of(model).export(echo(model)).files, tmp_path)
    with pytest.raises(AssertionError):
        assert_plays(model, played, echo(model, segment(RAMP.i + (np.arange(64) == 9), 5, 1)))


@pytest.mark.parametrize("idle", [(0, 0), (37, -90)])
@pytest.mark.parametrize("model", PACED)
def test_waits_beyond_the_counters_keep_their_length(model, idle, tmp_path):
    rest = segment(np.full(1024, idle[0]), idle[1])
    steps = [(0, 1), (1, 1), (0, 2**25), (1, 3), (0, 1)]
    wanted = playlist(model, [rest, RAMP], steps, 1e-3, idle_codes=idle)
    assert_plays(model, read_back(model, exporter_of(model).export(wanted).files, tmp_path), wanted)


@pytest.mark.parametrize("model", PACED)
@pytest.mark.parametrize("spare", [0, 1, 17, 33])
def test_a_period_that_the_shot_almost_fills_is_never_shortened(model, spare, tmp_path):
    wanted = echo(model, repetition_rate_hz=RATES_HZ[model] / (192 + spare))
    assert_plays(model, read_back(model, exporter_of(model).export(wanted).files, tmp_path), wanted)


@pytest.mark.parametrize("model", EXPORT_MODELS)
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"segments": (QUIET, segment(np.ones(402)))}, "402 samples, which must be a multiple of"),
        ({"segments": (QUIET, segment(np.ones(8)))}, "8 samples, which must be"),
        ({"segments": (QUIET, segment(np.full(64, -32768)))}, "a code beyond"),
        ({"segments": (QUIET, segment(np.ones(64), 0, 4))}, "a third marker"),
        ({"segments": (QUIET, replace(RAMP, q=RAMP.q[:32]))}, "differ in length"),
        ({"steps": ((0, 1), (1, 1))}, "begin and end on the idle codes"),
        ({"steps": ((0, 2**32),)}, "plays in one step"),
        ({"range_volts": 0.9}, "range of 0.9 V"),
        ({"repetition_rate_hz": 1e8}, "longer than the period"),
    ],
)
def test_what_the_makers_tools_let_pass_is_refused(model, changes, cause):
    with pytest.raises(PlaylistRefused, match=cause):
        exporter_of(model).export(replace(echo(model), **changes))


@pytest.mark.parametrize(
    ("model", "facts", "settings", "rate_hz", "cause"),
    [
        ("zi-hdawg", {}, {}, 9e9, "^sample_rate_hz is 9e"),
        ("zi-hdawg", {}, {}, 2.4e9 / 2**18, "^sample_rate_hz"),
        ("zi-hdawg", {"min_clock_hz": 2e9}, {}, 1.5e9, "by halving"),
        ("zi-hdawg", {}, {"i_channel": 2, "q_channel": 3}, 1e9, "one core"),
        ("zi-hdawg", {}, {"marker_high_volts": 1.0}, 1e9, "^marker_high_volts"),
        ("qm-opx", {}, {}, 2.5e8, "1e.09 Hz only"),
        ("qm-opx", {"min_rate_hz": 1e8}, {}, 3e8, "whole number"),
        ("qm-opx", {"gate_port": 2}, {}, 1e9, "must differ"),
        ("qm-opx", {}, {"i_channel": 2}, 1e9, "must differ"),
        ("bruker-spinjet", {}, {"q_channel": 3}, 1.6e9, "^q_channel"),
        ("bruker-spinjet", {"conjugated": True}, {}, 1.6e9, "unknown fact 'conjugated'.*conjugate"),
        ("tek-awg5014", {}, {}, 1e9, "unknown model for export"),
    ],
)
def test_impossible_settings_are_named(model, facts, settings, rate_hz, cause):
    with pytest.raises(ValueError, match=cause):
        exporter_of(model, facts).check_settings(AwgSettings(**settings), rate_hz)


@pytest.mark.parametrize("model", EXPORT_MODELS)
def test_the_note_gives_every_fact_and_there_is_no_driver(model):
    exporter = exporter_of(model)
    note = exporter.export(echo(model)).note(["First."]).decode("ascii")
    assert note.startswith("First.\n\nHOW TO LOAD IT")
    assert all(f"- {name} = " in note for name in type(exporter).model_fields)
    with pytest.raises(ValueError, match=f"export only.*{exporter.software}"):
        open_awg(model, "simulated")


def test_an_hdawg_plays_other_outputs_at_a_divided_clock():
    wanted = random_playlist("zi-hdawg", 1, rate_hz=1e7)
    settings = AwgSettings(i_channel=6, q_channel=5, trigger_slope="falling", trigger_level_volts=0.7)
    files = exporter_of("zi-hdawg").export(wanted, settings, "external").files
    assert_plays("zi-hdawg", playback.hdawg(files, 5, 4), wanted, "external")
    nodes = json.loads(files["settings.json"])["nodes"]
    assert [nodes[f"awgs/2/{name}"] for name in ("time", "auxtriggers/0/channel", "auxtriggers/0/slope")] == [4, 4, 2]
    assert nodes["triggers/in/4/level"] == 0.7


@pytest.mark.parametrize(("max_volts", "share", "node"), [(0.1, 0.5, 0.2), (0.3, 0.5, 0.6), (0.51, 0.5, 2), (1, 1, 1)])
def test_an_hdawg_takes_the_smallest_range_that_holds_the_drive(max_volts, share, node):
    exporter = exporter_of("zi-hdawg", {"share_of_range": share})
    files = exporter.export(replace(echo("zi-hdawg"), range_volts=exporter.grid(max_volts).range_volts)).files
    assert json.loads(files["settings.json"])["nodes"]["sigouts/1/range"] == node


def test_an_hdawg_can_do_without_play_zero():
    wanted = random_playlist("zi-hdawg", 2)
    files = exporter_of("zi-hdawg", {"play_zero": False}).export(wanted).files
    assert b"playZero" not in files["program.seqc"]
    assert_plays("zi-hdawg", playback.hdawg(files), wanted)


def test_an_opx_plays_a_lower_rate_once_it_is_allowed(tmp_path):
    wanted = random_playlist("qm-opx", 3, rate_hz=2e8, repetition_rate_hz=0.5)
    files = exporter_of("qm-opx", {"min_rate_hz": 1e8}).export(wanted).files
    assert_plays("qm-opx", read_back("qm-opx", files, tmp_path, 2e8), wanted)


def test_an_opx_stores_neither_silences_nor_plateaus(tmp_path):
    long = segment(np.repeat([0, 3000, 0], [100_001, 200_002, 100_001]))
    wanted = echo("qm-opx", long)
    files = exporter_of("qm-opx", {"memory_samples": 32}).export(wanted).files
    assert_plays("qm-opx", read_back("qm-opx", files, tmp_path), wanted)


def test_a_spinjet_follows_the_facts_on_phase_and_scale():
    wanted = random_playlist("bruker-spinjet", 4)
    weak = replace(wanted, segments=tuple(segment(one.i // 3, one.q // 3, one.markers) for one in wanted.segments))
    files = exporter_of("bruker-spinjet", {"conjugate": True, "normalise": True, "first_shape": 50}).export(weak).files
    shapes = playback.shapes_in(files["shapes.shp"].decode())
    assert min(shapes) == 50
    assert {np.abs(rows).max() for rows in shapes.values()} == {1}
    mirrored = {number: rows * (1, -1) for number, rows in shapes.items()}
    assert_plays("bruker-spinjet", playback.spinjet(files, shapes=mirrored), weak)


def test_a_spinjet_stores_a_train_once():
    period = segment(np.r_[RAMP.i, np.zeros(64)])
    export = exporter_of("bruker-spinjet").export(playlist("bruker-spinjet", [QUIET, period], [(0, 1), (1, 500)]))
    assert export.files["shapes.shp"].count(b"begin") == export.files["awg-blocks.txt"].count(b"begin") == 1
    assert export.gated_pulses == tuple((64 + 128 * k, 128 + 128 * k) for k in range(500))


def resting_on(model, i, pulse=RAMP):
    return playlist(model, [segment(np.full(64, i)), pulse], [(0, 1), (1, 1), (0, 1)], idle_codes=(i, 0))


def many(model, count):
    return playlist(
        model,
        [QUIET, *(segment(np.full(64, k)) for k in range(count))],
        [(k % (count + 1), 1) for k in range(count + 2)],
    )


@pytest.mark.parametrize(
    ("model", "facts", "wanted", "cause"),
    [
        ("zi-hdawg", {}, many("zi-hdawg", 129), "130 segments, and the limit is 127"),
        ("zi-hdawg", {"memory_samples": 128}, echo("zi-hdawg"), "stored samples"),
        ("zi-hdawg", {"holds_idle_codes": False}, resting_on("zi-hdawg", 9), "holds_idle_codes"),
        ("qm-opx", {}, echo("qm-opx", segment(np.arange(65_004) % 99)), "65004 samples.*memory_samples"),
        ("qm-opx", {}, resting_on("qm-opx", -900, segment(np.full(64, 32000))), "must stay under 0.5 V"),
        ("qm-opx", {"max_cycles": 2**20}, echo("qm-opx", segment(np.ones(2**22 + 4, np.int16))), "max_cycles"),
        ("bruker-spinjet", {}, resting_on("bruker-spinjet", 9), "line.mixer"),
        ("bruker-spinjet", {"memory_samples": 63}, echo("bruker-spinjet"), "memory_samples"),
        ("bruker-spinjet", {"first_shape": 12, "last_shape": 11}, echo("bruker-spinjet"), "last_shape"),
        (
            "bruker-spinjet",
            {},
            playlist("bruker-spinjet", [QUIET, RAMP], [(0, 1), (1, 1), (0, 1), (0, 2), (1, 1), (0, 1)], waits=(0, 3)),
            "differ in timing",
        ),
    ],
)
def test_what_a_system_cannot_hold_is_refused(model, facts, wanted, cause):
    with pytest.raises(PlaylistRefused, match=cause):
        exporter_of(model, facts).export(wanted, trigger="external")


def test_an_opx_refuses_a_period_that_would_wrap_its_counter():
    with pytest.raises(PlaylistRefused, match="more than it can count"):
        exporter_of("qm-opx").export(echo("qm-opx", repetition_rate_hz=1e-9))
