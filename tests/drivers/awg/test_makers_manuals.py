"""What the makers' manuals say: first that the emulator behaves so, then that the driver copes.

A run command that blocks is in test_slow_and_cancelled_starts.py, and calls that hang are in ../visa.
"""

import socket
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from drivers import (
    AwgFault,
    AwgSettings,
    AwgUnreachable,
    NotLoaded,
    PlaylistRefused,
    Segment,
    awg_profile,
    check_settings,
    open_awg,
    start_emulator,
)
from tests.drivers.gateways import Vxi11Gateway
from tests.drivers.support import Client, assert_plays, playlist, shot_for, single_for

KEYSIGHT, AWG70000 = "keysight-m8190a", "tek-awg70000"
NO_SEQUENCER = {"max_steps": 1, "max_loops": 1, "max_segments": 1}
TWELVE_BITS = {"max_code": 2047, "granularity": 64, "min_length": 16448, "max_rate_hz": 12e9}
CONFLICT, ILLEGAL_VALUE, OUT_OF_RANGE, UNDEFINED = -221, -224, -222, -113


@contextmanager
def bench(model, facts=None, **options):
    """A simulated AWG, another program on the same instrument, and the profile."""
    profile = awg_profile(model, facts)
    with open_awg(model, "simulated", profile=profile, **options) as awg, closing(Client(awg.emulator)) as client:
        yield awg, client, profile


def test_an_awg70002a_has_no_output_path_and_no_timer_for_a_channel_but_plays_a_timed_sequence():
    with bench(AWG70000, trigger="internal") as (awg, client, profile):
        assert client.error_after("OUTP1:PATH?") == UNDEFINED
        assert client.error_after("SOUR1:TINP ITR") == ILLEGAL_VALUE
        awg.upload(shot_for(profile))
        awg.start()
        assert awg.emulator.playback().trigger_period_s == 0.01


@pytest.mark.parametrize("model", ["tek-awg5200", AWG70000])
def test_a_sequence_leaves_the_channels_own_trigger_inputs_alone(model):
    with bench(model, trigger="external") as (awg, client, profile):
        client.do("SOUR1:TINP BTR")
        awg.upload(shot_for(profile))
        assert client.ask(f"SOUR1:TINP?;:SLIS:SEQ:STEP1:WINP? {client.ask('SLIS:NAME? 1')}") == "BTR;ATR"


def test_an_awg70002a_without_a_sequencer_refuses_the_internal_trigger_before_it_changes_anything():
    with bench(AWG70000, NO_SEQUENCER, trigger="internal") as (awg, _, profile):
        with pytest.raises(PlaylistRefused, match=r"external trigger.*timer_for_channels"):
            awg.upload(single_for(profile))
        assert all(command.endswith("?") for command in awg.emulator.log)


@pytest.mark.parametrize(
    "later", [{"identity_models": ["AWG70002B"]}, {"output_paths": True, "timer_for_channels": True}]
)
def test_a_later_awg70000_has_both(later):
    with bench(AWG70000, NO_SEQUENCER | later, trigger="internal") as (awg, client, profile):
        client.do("OUTP1:PATH DCA", "SOUR1:VOLT:OFFS 0.1")
        awg.upload(single_for(profile))
        assert_plays(awg.emulator, single_for(profile), profile.max_code)
        assert awg.trigger_period_s() == 0.01


@pytest.mark.parametrize("waits", [(0,), (0, 2)])
@pytest.mark.parametrize(("left", "named"), [("INIT:CONT{}:ENAB ARM", "arming"), ("STAB{}:DYN 1", "dynamic")])
@pytest.mark.parametrize("channel", [1, 2])
def test_an_m8190a_that_was_left_armed_or_under_dynamic_control(channel, left, named, waits):
    with bench(KEYSIGHT) as (awg, client, profile):
        wanted = shot_for(profile, waits=waits)
        awg.upload(wanted)
        client.do(left.format(channel))
        with pytest.raises(NotLoaded, match="decides what plays"):
            awg.emulator.playback()
        with pytest.raises(NotLoaded, match=f"{named} .*of channel {channel}"):
            awg.start()
        awg.upload(wanted)
        assert_plays(awg.emulator, wanted)


def test_the_m8190a_takes_a_rate_and_a_mode_only_if_they_fit_at_the_end_of_the_message():
    with bench(KEYSIGHT) as (_, client, _):
        client.do("FREQ:RAST 12e9", "TRAC1:DEF 1,320")
        assert client.error_after("TRAC1:DWID WPR") == CONFLICT
        assert client.ask("TRAC1:DWID?;CAT?") == "WSP;1,320"
        client.do("TRAC1:DWID WPR;:FREQ:RAST 8e9")
        assert client.error_after("FREQ:RAST 12e9") == CONFLICT
        assert float(client.ask("FREQ:RAST?")) == 8e9


def test_the_m8190a_changes_between_its_modes_in_both_directions():
    with start_emulator(KEYSIGHT) as emulator:
        for facts in (TWELVE_BITS, {}, TWELVE_BITS):
            profile = awg_profile(KEYSIGHT, facts)
            wanted = replace(single_for(profile), sample_rate_hz=profile.max_rate_hz)
            with open_awg(KEYSIGHT, emulator.resource, profile=profile) as awg:
                awg.upload(wanted)
            assert_plays(emulator, wanted, profile.max_code)


@pytest.mark.parametrize(
    ("model", "rate", "external"),
    [
        ("tek-awg5014", "SOUR1:FREQ", "AWGC:CLOC:SOUR EXT"),
        ("tek-awg5014", "SOUR1:FREQ", "SOUR1:ROSC:SOUR EXT;TYPE VAR"),
        ("tek-awg5200", "CLOC:SRAT", "CLOC:SOUR EXT"),
        (AWG70000, "CLOC:SRAT", "CLOC:SOUR EXT"),
    ],
)
def test_the_rate_of_an_external_clock_is_compared_and_not_set(model, rate, external):
    with bench(model) as (awg, client, profile):
        client.do(f"{rate} 5e8")
        awg.upload(shot_for(profile, sample_rate_hz=5e8))
        client.do(external)
        with pytest.raises(NotLoaded, match=r"clock's source|reference"):
            awg.start()
        assert client.error_after(f"{rate} 5e8") == CONFLICT
        with pytest.raises(AwgFault, match="external clock's sample rate reads back as 5"):
            awg.upload(shot_for(profile))
        awg.upload(shot_for(profile, seed=3, sample_rate_hz=5e8))
        awg.start()
        assert_plays(awg.emulator, shot_for(profile, seed=3, sample_rate_hz=5e8), profile.max_code)


@pytest.mark.parametrize(
    ("model", "locked"), [("tek-awg5014", "SOUR1:ROSC:SOUR EXT"), ("tek-awg5200", "CLOC:SOUR EFIX")]
)
def test_a_clock_that_is_only_locked_to_a_reference_is_set(model, locked):
    with bench(model) as (awg, client, profile):
        client.do(locked)
        awg.upload(shot_for(profile))
        assert_plays(awg.emulator, shot_for(profile))


def test_a_waiting_sequence_is_idle_whether_it_holds_the_last_sample_or_the_next(simulated, profile):
    wanted = shot_for(profile, waits=(0, 2), idle_codes=(5, -3))
    simulated.upload(wanted)
    played = simulated.emulator.playback()
    held = [start + offset for start in played.shot_starts for offset in (-1, 0)]
    volts = wanted.range_volts / profile.max_code
    assert played.waiting_volts == pytest.approx((5 * volts, -3 * volts))
    assert played.i_volts[held].tolist() == pytest.approx([5 * volts] * 4)
    assert played.q_volts[held].tolist() == pytest.approx([-3 * volts] * 4)
    assert not (played.gate[held] | played.trigger[held]).any()


def test_no_read_back_shows_that_a_sequence_waits_at_zero_so_the_upload_warns(model, profile):
    with (
        start_emulator(model, profile=awg_profile(model, {"holds_idle_codes": False})) as emulator,
        open_awg(model, emulator.resource) as awg,
    ):
        (warning,) = awg.upload(shot_for(profile, idle_codes=(0, 2))).warnings
        assert "holds_idle_codes" in warning
        assert emulator.playback().waiting_volts == (0, 0)
        assert not awg.upload(shot_for(profile)).warnings


def test_what_the_lab_has_seen_of_the_waiting_level_ends_the_warning_or_refuses_the_upload(model):
    with bench(model, {"holds_idle_codes": True}) as (awg, _, profile):
        assert not awg.upload(shot_for(profile, idle_codes=(0, 2))).warnings
    with bench(model, {"holds_idle_codes": False}) as (awg, _, profile):
        with pytest.raises(PlaylistRefused, match=r"i = 0, q = 2.*holds_idle_codes"):
            awg.upload(shot_for(profile, idle_codes=(0, 2)))
        assert awg.upload(shot_for(profile)).transferred


@pytest.mark.parametrize(
    ("model", "node", "high", "low", "code"),
    [
        (KEYSIGHT, "MARK1:SAMP:VOLT", 0.4, 0.0, OUT_OF_RANGE),
        (AWG70000, "SOUR1:MARK1:VOLT", 0.4, 0.0, CONFLICT),
        (AWG70000, "SOUR1:MARK1:VOLT", 1.0, -0.5, CONFLICT),
    ],
)
def test_marker_levels_that_the_instrument_refuses_fail_the_check(model, node, high, low, code):
    with bench(model) as (_, client, profile):
        assert client.error_after(f"{node}:HIGH {high};LOW {low}") == code
    with pytest.raises(ValueError, match=f"^marker_high_volts is {high:g} V"):
        check_settings(model, profile, AwgSettings(marker_high_volts=high, marker_low_volts=low))


@pytest.mark.parametrize("given", [{"marker_high_volts": -1.0}, {"marker_low_volts": 1.0}])
def test_one_marker_level_that_leaves_no_room_for_the_other_fails_the_check(given):
    with pytest.raises(ValueError, match=f"^{next(iter(given))} is .*0.5 to 1.4 V"):
        check_settings(AWG70000, awg_profile(AWG70000), AwgSettings(**given))


@pytest.mark.parametrize(("high", "low"), [(-0.5, -1.4), (0.7, 0.2), (1.1, -0.3)])
def test_marker_levels_are_reached_even_if_neither_can_change_alone(high, low):
    with bench(AWG70000, settings=AwgSettings(marker_high_volts=high, marker_low_volts=low)) as (awg, client, profile):
        awg.upload(single_for(profile))
        assert [float(volts) for volts in client.ask("SOUR1:MARK2:VOLT:HIGH?;LOW?").split(";")] == [high, low]


def test_the_m8190a_reads_back_a_reply_of_whole_chunks_over_vxi11():
    zeros = np.zeros(30_720, np.int16)  # as text, exactly three of PyVISA's chunks
    silence = playlist([Segment(zeros, zeros, zeros.astype(np.uint8))])
    with (
        start_emulator(KEYSIGHT) as emulator,
        Vxi11Gateway(emulator) as gateway,
        open_awg(KEYSIGHT, gateway.resource) as awg,
    ):
        awg.upload(silence)
        assert_plays(emulator, silence)


def test_an_awg70000_whose_socket_server_is_off_is_told_of_the_switch_and_the_port():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with (
            open_awg(AWG70000, f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET") as awg,
            pytest.raises(AwgUnreachable, match=r"socket server must be enabled .* default port is 4001"),
        ):
            awg.identity()
