import socket
import struct
from contextlib import closing

import numpy as np
import pytest

from drivers import NotLoaded, awg_profile, start_emulator
from tests.drivers.support import MODEL, Client, block

ZERO = bytes.fromhex("ff1f")


def play_alone(client, payload, kind="INT"):
    client.load("w", payload, kind)
    client.do('SOUR1:WAV "w"', 'SOUR2:WAV "w"', "SOUR1:VOLT 2", "SOUR2:VOLT 4")


def load_sequence(client, length=250):
    """Three elements, element k holding code k throughout."""
    client.do("AWGC:RMOD SEQ", "SEQ:LENG 3")
    for k in (1, 2, 3):
        client.load(f"w{k}", struct.pack("<H", 8191 + k) * length)
        client.do(f'SEQ:ELEM{k}:WAV1 "w{k}";WAV2 "w{k}"')


def order_played(emulator, length=250):
    return np.rint(emulator.playback().i_volts[::length] * 8191 / 0.3).tolist()


def test_known_integer_bytes_decode_to_their_levels_and_markers(emulator, client):
    play_alone(client, bytes.fromhex("0000 ff1f fe3f ff5f ff9f"))
    played = emulator.playback()
    assert played.i_volts.tolist() == pytest.approx([-1, 0, 1, 0, 0], abs=1e-15)
    assert played.q_volts.tolist() == pytest.approx([-2, 0, 2, 0, 0], abs=1e-15)
    assert played.gate.tolist() == [False, False, False, True, False]
    assert played.trigger.tolist() == [False, False, False, False, True]


def test_known_real_bytes_decode_to_their_levels_and_markers(emulator, client):
    play_alone(client, bytes.fromhex("000080bf00 0000000040 0000803f80"), "REAL")
    played = emulator.playback()
    assert played.i_volts.tolist() == pytest.approx([-1, 0, 1], abs=1e-15)
    assert (played.gate.tolist(), played.trigger.tolist()) == ([False, True, False], [False, False, True])
    assert client.error_after(b'WLIS:WAV:DATA "w",' + block(struct.pack("<fB", 1.5, 0))) == -222


def test_offset_shows_in_the_playback(emulator, client):
    play_alone(client, ZERO)
    client.do("SOUR2:VOLT:OFFS -0.25")
    assert emulator.playback().q_volts.tolist() == [-0.25]


def test_rate_and_amplitude_are_rounded_to_their_resolution(client):
    client.do("SOUR2:FREQ 333333333.3", "VOLT 0.12345")
    assert [float(reply) for reply in client.ask("FREQ?;VOLT?").split(";")] == [333333330, 0.123]


def test_start_and_size_count_samples(client):
    client.do('WLIS:WAV:NEW "w", 4, INTEGER', b'WLIS:WAV:DATA "w",1,2,#14abcd', b'WLIS:WAV:DATA "w",3,#12ef')
    assert client.ask('WLIS:WAV:DATA? "w"') == "#18\0\0abcdef"
    assert client.ask('WLIS:WAV:DATA? "w",2') == "#14cdef"
    assert client.ask('WLIS:WAV:DATA? "w",2,1;LENG? "w";TYPE? "w"') == "#12cd;4;INT"


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ('WLIS:WAV:DATA "w",#13abc', -161),
        ('WLIS:WAV:DATA "w",0,2,#12ab', -161),
        ('WLIS:WAV:DATA "w",1,#14abcd', -223),
        ('WLIS:WAV:DATA "w",0,1', -104),
        ('WLIS:WAV:DATA? "w",1,2', -222),
        ('WLIS:WAV:DATA "W",#12ab', -224),
        ('WLIS:WAV:NEW "w",2,INT', -224),
        ('WLIS:WAV:DEL "other"', -224),
        ("WLIS:NAME? 1", -222),
    ],
)
def test_bad_list_command_leaves_the_waveform_as_it_was(client, message, code):
    client.load("w", b"0123")
    assert client.error_after(message) == code
    assert client.ask('WLIS:WAV:DATA? "w"') == "#140123"


def test_block_cut_off_by_a_hang_up_is_not_stored(client, emulator):
    client.load("w", b"0123")
    with closing(Client(emulator)) as other:
        other.socket.sendall(b'WLIS:WAV:DATA "w",#14ab')
        other.socket.shutdown(socket.SHUT_WR)
        assert other.replies.read() == b""
    assert client.ask('WLIS:WAV:DATA? "w"') == "#140123"


def test_memory_has_limits_and_deleting_frees_it():
    profile = awg_profile(MODEL, {"memory_samples": 600, "max_segments": 3})
    with start_emulator(MODEL, profile=profile) as emulator, closing(Client(emulator)) as client:
        load_sequence(client)
        assert emulator.memory_used == 750
        assert client.error_after("AWGC:RUN") == -225
        assert client.error_after('WLIS:WAV:NEW "a",601,INT') == -222
        client.do('WLIS:WAV:NEW "a",600,INT', 'WLIS:WAV:NEW "b",600,INT')
        assert client.error_after('WLIS:WAV:NEW "c",451,INT') == -225
        client.do('WLIS:WAV:DEL "a"', 'WLIS:WAV:NEW "c",451,INT', 'WLIS:WAV:NEW "d",1,INT')
        assert client.error_after('WLIS:WAV:NEW "e",1,INT') == -225


@pytest.mark.parametrize(
    ("settings", "hardware", "software"),
    [
        ("ELEM2:LOOP:COUN 3", [1, 2, 2, 2, 3], [1, 2, 2, 2, 3]),
        ("ELEM1:GOTO:IND 3", [1, 2, 3], [1, 2, 3]),
        ("ELEM1:GOTO:IND 3;STAT 1", [1, 3], [1, 2, 3]),
        ("ELEM3:TWA 1", [1, 2, 3], [1, 2, 3]),
        ("ELEM1:TWA 1;:SEQ:ELEM3:GOTO:STAT 1", [1, 2, 3], [1, 2, 3]),
    ],
)
@pytest.mark.parametrize("length", [250, 249])
def test_playback_follows_the_active_sequencer(emulator, client, settings, hardware, software, length):
    load_sequence(client, length)
    client.do(f"SEQ:{settings}")
    wanted = ("HARD", hardware) if length == 250 else ("SOFT", software)
    assert (client.ask("AWGC:SEQ:TYPE?"), order_played(emulator, length)) == wanted


@pytest.mark.parametrize(("length", "starts"), [(250, (0, 500)), (249, (0,))])
def test_a_later_wait_begins_a_shot_only_in_the_hardware_sequencer(emulator, client, length, starts):
    load_sequence(client, length)
    client.do("SEQ:ELEM3:TWA 1")
    assert emulator.playback().shot_starts == starts


@pytest.mark.parametrize(("length", "used"), [(250, 750), (249, 249 * 12)])
def test_loops_cost_memory_only_in_the_software_sequencer(emulator, client, length, used):
    load_sequence(client, length)
    client.do("SEQ:ELEM2:LOOP:COUN 10")
    assert emulator.memory_used == used


@pytest.mark.parametrize("change", ["SEQ:ELEM2:LOOP:INF 1", "SEQ:ELEM3:GOTO:STAT 1", "SEQ:LENG 0"])
def test_endless_or_empty_sequence_has_no_playback(emulator, client, change):
    load_sequence(client)
    client.do(change)
    with pytest.raises(NotLoaded, match="no shot to play"):
        emulator.playback()


@pytest.mark.parametrize("change", ['SEQ:ELEM2:WAV2 "long"', 'SEQ:ELEM2:WAV2 ""', "SEQ:LENG 4", "SEQ:LENG 0"])
def test_inconsistent_sequence_does_not_run(client, change):
    load_sequence(client)
    client.load("long", ZERO * 251)
    client.do(change)
    assert client.error_after("AWGC:RUN") == -221
    assert client.ask("AWGC:RST?") == "0"


def test_emitting_needs_both_a_run_and_an_output(emulator, client):
    load_sequence(client)
    for command, state, emitting in (
        ("AWGC:RUN", "2", False),
        ("OUTP2 ON", "2", True),
        ("AWGC:STOP", "0", False),
        ("SEQ:ELEM1:TWA 1;:AWGC:RUN", "1", True),
    ):
        client.do(command)
        assert (client.ask("AWGC:RST?"), emulator.emitting) == (state, emitting)


def test_deleting_a_loaded_waveform_stops_the_run_and_its_channel(client):
    play_alone(client, ZERO * 250)
    client.load("spare", ZERO)
    client.do("OUTP1 ON", "OUTP3 ON", "AWGC:RUN", 'WLIS:WAV:DEL "spare"')
    assert client.ask("AWGC:RST?") == "2"
    client.do('WLIS:WAV:DEL "w"')
    assert client.ask("AWGC:RST?;:OUTP1?;OUTP3?;SOUR1:WAV?") == '0;0;1;""'


def test_direct_output_gives_no_reply_about_its_offset(client):
    client.do("AWGC:DOUT1:STAT 1")
    assert client.error_after("SOUR1:VOLT:OFFS?") == -221
    assert client.error_after("SOUR1:VOLT 0.7") == -222
