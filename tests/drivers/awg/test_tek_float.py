"""The AWG5200 and the AWG70000."""

from contextlib import closing

import numpy as np
import pytest

from drivers import AwgSettings, NotLoaded, PlaylistRefused, awg_profile, open_awg, start_emulator
from drivers.awg.tek_float import encode, encode_markers
from tests.drivers.support import Client, assert_plays, block, shot_for

LEVELS = bytes.fromhex("000080bf 00000000 0000803f")
MARKERS = {"tek-awg5200": bytes.fromhex("00 80 40"), "tek-awg70000": bytes.fromhex("00 40 80")}
FULL_BITS = {"tek-awg5200": 16, "tek-awg70000": 10}


@pytest.fixture(params=MARKERS)
def model(request):
    return request.param


@pytest.fixture
def emulator(model):
    with start_emulator(model) as emulator:
        yield emulator


@pytest.fixture
def awg(model, emulator):
    with open_awg(model, emulator.resource) as awg:
        yield awg


def load(client, model):
    client.do('WLIS:WAV:NEW "w",2400', b'WLIS:WAV:DATA "w",0,3,' + block(LEVELS))
    client.do(b'WLIS:WAV:MARK:DATA "w",0,3,' + block(MARKERS[model]), 'SOUR1:CASS:WAV "w"', 'SOUR2:CASS:WAV "w"')


def test_encoder_gives_the_known_wire_bytes(model, profile):
    assert encode(np.array([-1, 0, 1], np.int16) * np.int16(profile.max_code), profile.max_code).tobytes() == LEVELS
    assert encode_markers(np.arange(4, dtype=np.uint8), profile.marker_bits).tobytes() == MARKERS[model] + b"\xc0"


@pytest.mark.parametrize("spare", [0, 1, 2])
def test_known_bytes_decode_with_one_marker_for_each_spare_bit(model, emulator, client, spare):
    load(client, model)
    assert int(client.ask("SOUR1:DAC:RES?")) == FULL_BITS[model]
    client.do(f"SOUR1:DAC:RES {FULL_BITS[model] - spare}", "SOUR1:VOLT 0.5", "SOUR2:VOLT 0.3")
    played = emulator.playback()
    assert played.i_volts[:3].tolist() == pytest.approx([-0.25, 0, 0.25], abs=1e-15)
    assert played.q_volts[:3].tolist() == pytest.approx([-0.15, 0, 0.15], abs=1e-15)
    assert (played.gate[:3].tolist(), played.trigger[:3].tolist()) == ([0, spare > 0, 0], [0, 0, spare > 1])


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (b'WLIS:WAV:DATA "w",' + block(np.float32(1.5).tobytes()), -222),
        (b'WLIS:WAV:DATA "w",' + block(np.float32("nan").tobytes()), -222),
        (b'WLIS:WAV:DATA "w",#13abc', -161),
        (b'WLIS:WAV:MARK:DATA "w",2399,#12ab', -223),
        ('WLIS:WAV:NEW "v",2400,INT', -108),
        ("WLIS:NAME? 0", -222),
        ('WLIS:WAV:NEW "v",2399;:SOUR1:CASS:WAV "v"', -221),
        ('SLIS:SEQ:NEW "s",2,2;STEP3:RCO "s",2', -114),
        ('SLIS:SEQ:NEW "s",2,2;STEP1:TASS3:WAV "s","w"', -114),
        ('SLIS:SEQ:NEW "s",2,2;STEP1:RCO "s",1048577', -222),
        ('SLIS:SEQ:NEW "s",2,2;:SOUR1:CASS:SEQ "s",1;:AWGC:RUN', -221),
    ],
)
def test_mistake_queues_an_error(model, client, message, code):
    load(client, model)
    assert client.error_after(message) == code


def test_the_switch_of_all_outputs_overrides_a_channels_own(model, awg, emulator, client):
    load(client, model)
    client.do("OUTP1 ON", "AWGC:RUN")
    for state in (1, 0):
        client.do(f"OUTP:OFF {state}")
        assert emulator.emitting == awg.outputs_on() == (not state)


def test_the_cycle_waits_at_each_shot_and_returns_to_the_first(awg, client, profile):
    awg.upload(shot_for(profile, waits=(0, 2)))
    name = client.ask("SLIS:NAME? 1")
    steps = [client.ask(f"SLIS:SEQ:STEP{k}:WINP? {name};GOTO? {name}") for k in (1, 2, 3)]
    assert steps == ["ATR;NEXT", "OFF;NEXT", "ATR;FIRS"]


def test_idle_codes_are_held_while_waiting_and_the_markers_are_low(awg, client, profile):
    client.do("OUTP1:WVAL:MARK1 HIGH", "OUTP2:WVAL FIRS")
    awg.upload(shot_for(profile, idle_codes=(4, 0)))
    assert client.ask("OUTP1:WVAL?;:OUTP2:WVAL?;:OUTP1:WVAL:MARK1?;MARK2?") == "FIRS;ZERO;LOW;LOW"


def test_a_trigger_that_is_left_alone_is_the_channels_own(model, emulator, client, profile):
    client.do("SOUR1:TINP BTR")
    with open_awg(model, emulator.resource, settings=AwgSettings(trigger_level_volts=0.5)) as awg:
        awg.upload(shot_for(profile))
    assert client.ask(f"SLIS:SEQ:STEP1:WINP? {client.ask('SLIS:NAME? 1')}") == "BTR"
    assert [float(client.ask(f"TRIG:LEV? {which}")) for which in ("ATR", "BTR")] == [1.4, 0.5]


def test_an_offset_is_zeroed_on_a_path_that_has_one_and_not_asked_for_elsewhere(model):
    profile = awg_profile(model, {"output_paths": True})
    with_offset, without = {"tek-awg5200": ("DCHV", "ACD"), "tek-awg70000": ("DCA", "DIR")}[model]
    with open_awg(model, "simulated", profile=profile) as awg, closing(Client(awg.emulator)) as client:
        client.do(f"OUTP1:PATH {with_offset}", f"OUTP2:PATH {without}", "SOUR1:VOLT:OFFS 0.1")
        awg.upload(shot_for(profile))
        assert_plays(awg.emulator, shot_for(profile), profile.max_code)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("SLIS:SEQ:DEL ALL", "sequence .* is missing"),
        ("WLIS:WAV:DEL ALL", "waveform .* is missing"),
        ("INST:MODE FGEN", "mode"),
        ("OUTP1:WVAL:MARK1 HIGH", "waiting level of marker 1"),
        ("SLIS:SEQ:STEP1:WINP {name},OFF", "trigger wait of sequence step 1"),
        ("SLIS:SEQ:STEP1:RCO {name},INF", "loop count of sequence step 1"),
        ("SLIS:SEQ:STEP2:EJIN {name},BTR", "event jump of sequence step 2"),
        ("SLIS:SEQ:STEP3:GOTO {name},2", "go-to of sequence step 3"),
        ("SOUR2:CASS:SEQ {name},1", "what channel 2 plays"),
    ],
)
def test_start_is_refused_after_someone_changed_the_instrument(awg, emulator, client, profile, change, named):
    awg.upload(shot_for(profile))
    client.do(change.format(name=client.ask("SLIS:NAME? 1")))
    with pytest.raises(NotLoaded, match=named):
        awg.start()
    assert "AWGC:RUN" not in emulator.log


def test_the_marker_bits_can_be_overridden(model, profile):
    swapped = awg_profile(model, {"marker_bits": list(profile.marker_bits[::-1])})
    with open_awg(model, "simulated", profile=swapped) as awg:
        wanted = shot_for(profile, steps=((0, 1),))
        awg.upload(wanted)
        np.testing.assert_array_equal(awg.emulator.playback().trigger, wanted.segments[0].markers & 1)


def test_all_eight_channels_of_an_awg5208_go_off_whatever_the_profile_says():
    with (
        start_emulator("tek-awg5200", profile=awg_profile("tek-awg5200", {"channels": 8})) as emulator,
        closing(Client(emulator)) as client,
        open_awg("tek-awg5200", emulator.resource) as awg,
    ):
        client.do("OUTP8 ON")
        awg.stop()
        assert client.ask("OUTP8?") == "0"


def test_a_channel_that_an_awg5202_lacks_is_refused():
    with (
        start_emulator("tek-awg5200", profile=awg_profile("tek-awg5200", {"channels": 2})) as emulator,
        open_awg("tek-awg5200", emulator.resource, settings=AwgSettings(q_channel=3)) as awg,
        pytest.raises(PlaylistRefused, match=r"q_channel is 3.* AWG5202; override the profile fact channels with 2"),
    ):
        awg.upload(shot_for(awg_profile("tek-awg5200")))
