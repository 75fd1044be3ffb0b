from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from drivers import AwgFault, NotLoaded, Segment, UploadCancelled, awg_profile, open_awg, start_emulator
from drivers.awg.tek_awg5014 import encode
from drivers.emulators.scpi.parser import Command
from tests.drivers.support import MODEL, assert_plays, ignore, noise, once, playlist


def test_encoder_gives_the_known_wire_bytes():
    words = encode(np.array([-8191, 0, 8191, 0, 0], np.int16), np.array([0, 0, 0, 1, 2], np.uint8))
    assert words.tobytes() == bytes.fromhex("0000 ff1f fe3f ff5f ff9f")


@st.composite
def playlists(draw):
    lengths = draw(st.lists(st.sampled_from([250, 251, 255, 256, 257, 512, 700]), min_size=1, max_size=4))
    steps = st.lists(st.tuples(st.integers(0, len(lengths) - 1), st.integers(1, 9)), min_size=1, max_size=20)
    return playlist(
        [noise(length, draw(st.integers(0, 99))) for length in lengths],
        draw(steps),
        rate=draw(st.integers(10, 1200)) * 1e6,
        volts=draw(st.integers(20, 4500)) * 0.0005,
    )


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(playlists())
def test_instrument_would_play_exactly_the_playlist(wanted):
    with open_awg(MODEL, "simulated", profile=awg_profile(MODEL, {"chunk_samples": 256})) as awg:
        awg.upload(wanted)
        assert_plays(awg.emulator, wanted)


@pytest.mark.parametrize("byte", b'\n\r#;",')
def test_payload_full_of_separators_arrives_whole(awg, emulator, byte):
    segment = noise(400)
    segment.i[1:-1] = segment.q[1:-1] = byte * 257 - 8191
    segment.markers[:] = 0
    awg.upload(playlist([segment]))
    assert_plays(emulator, playlist([segment]))


def test_long_waveform_goes_in_chunks(awg, emulator):
    wanted = playlist([noise(600_001)])
    awg.upload(wanted)
    assert_plays(emulator, wanted)
    sizes = [line.split(",")[-1] for line in emulator.log if line.startswith("WLIS:WAV:DATA ")]
    assert sizes == ["<500000 bytes>", "<500000 bytes>", "<200002 bytes>"] * 2


def test_train_is_looped_and_not_unrolled(awg, emulator):
    wanted = playlist([noise(300), noise(1000, 1)], [(0, 1), (1, 240), (0, 1)])
    awg.upload(wanted)
    assert emulator.memory_used == 1300
    assert_plays(emulator, wanted)


def test_numpy_scalars_and_strided_arrays_are_sent_by_value(awg, emulator):
    wide = noise(501)
    segment = Segment(wide.i[::2], wide.q[::-2], wide.markers[::2])
    wanted = playlist([segment], np.array([[0, 3]]), np.float64(1e8), np.float64(0.5), np.float64(10))
    awg.upload(wanted)
    assert_plays(emulator, wanted)


def test_sequence_waits_at_its_first_element_and_returns_there(awg, client):
    awg.upload(playlist())
    flags = [client.ask(f"SEQ:ELEM{k}:TWA?;GOTO:STAT?;IND?") for k in (1, 2, 3)]
    assert flags == ["1;0;1", "0;0;1", "0;1;1"]


def test_upload_begins_by_switching_off_and_switches_nothing_on(awg, emulator, client):
    client.load("theirs", bytes(500))
    client.do('SOUR3:WAV "theirs"', "OUTP1 ON", "OUTP3 ON", "OUTP4 ON", "AWGC:RUN")
    while_emitting = []

    def note(command):
        if emulator.emitting:
            while_emitting.append(str(command))
        return command

    emulator.intercept = note
    awg.upload(playlist())
    assert while_emitting == ["*IDN?", "*CLS", *(f"OUTP{n}:STAT 0" for n in (1, 2, 3, 4))]
    assert awg.verified
    assert client.is_off()


def test_upload_loads_nothing_while_an_output_stays_on(awg, emulator, client):
    client.do("OUTP2 ON")
    emulator.intercept = lambda command: None if str(command) == "OUTP2:STAT 0" else command
    with pytest.raises(AwgFault, match="output 2 reads back as 1, not 0"):
        awg.upload(playlist())
    assert client.names() == []
    emulator.intercept = lambda command: command


def test_only_our_own_earlier_waveforms_are_deleted(awg, emulator, client):
    for name in ("theirs", 'a;b,""c""', "my echodrive_1", "5 µs"):
        client.do(f'WLIS:WAV:NEW "{name}",250,INT')
    theirs = client.names()
    with open_awg(MODEL, emulator.resource) as earlier:
        earlier.upload(playlist([noise(250, seed) for seed in range(12)]))
    awg.upload(playlist())
    assert client.names()[:4] == theirs
    assert len(client.names()) == 4 + 4


def test_leftovers_of_another_program_do_not_reach_the_shot(awg, emulator, client):
    client.do("SOUR2:VOLT:OFFS 1.5", "SEQ:LENG 5", "SEQ:ELEM2:LOOP:INF 1", "SEQ:ELEM2:TWA 1")
    client.socket.sendall(b"NONSENSE\n")
    assert client.ask("*STB?") == "4"
    awg.upload(playlist())
    assert_plays(emulator, playlist())


@pytest.mark.parametrize(
    ("trigger", "before", "after", "period"),
    [("internal", "EXT", "INT", 0.333), ("external", "INT", "EXT", 2), (None, "INT", "INT", 2)],
)
def test_trigger_is_set_only_as_far_as_asked(emulator, client, trigger, before, after, period):
    client.do(f"TRIG:SOUR {before};TIM 2")
    with open_awg(MODEL, emulator.resource, trigger=trigger) as awg:
        awg.upload(playlist(repetition=3.0))
    assert (client.ask("TRIG:SOUR?"), float(client.ask("TRIG:TIM?"))) == (after, period)


def test_direct_output_is_not_asked_for_its_offset_and_keeps_its_lower_limit(awg, emulator, client):
    client.do("AWGC:DOUT2:STAT 1")
    awg.upload(playlist(volts=0.3))
    assert_plays(emulator, playlist(volts=0.3))
    with pytest.raises(AwgFault, match=r"0.3005 V peak, but channel 2 .* limit is 0.3 V peak"):
        awg.upload(playlist(volts=0.3005))


@pytest.mark.parametrize(
    ("lost", "named"),
    [
        ("SOUR1:FREQ ", "sample rate reads back as 1.2"),
        ("SOUR1:VOLT:AMPL ", "range of channel 1 .* not 0.5 Vpp"),
        ("SOUR2:VOLT:AMPL ", "range of channel 2"),
        ("SOUR2:VOLT:OFFS ", "offset of channel 2"),
        ("TRIG:SOUR ", "trigger source"),
        ("TRIG:TIM ", "trigger period"),
        ("WLIS:WAV:DATA ", "sample 0 of waveform .* code -8191"),
        ("SEQ:ELEM1:TWA ", "trigger wait of sequence element 1"),
        ("SEQ:ELEM2:WAV2 ", "waveform 2 of sequence element 2"),
        ("SEQ:ELEM2:LOOP:COUN ", "loop count of sequence element 2 reads back as 1, not 5"),
        ("SEQ:ELEM3:GOTO:STAT ", "go-to state of sequence element 3"),
    ],
)
def test_silently_lost_command_is_caught_by_the_read_back(awg, emulator, client, lost, named):
    client.do("SOUR2:VOLT:OFFS 0.001")
    once(emulator, lost, ignore)
    with pytest.raises(AwgFault, match=named):
        awg.upload(playlist())
    with pytest.raises(NotLoaded):
        awg.start()


@pytest.mark.parametrize("bit", [0, 13, 14, 15])
def test_one_wrong_bit_in_the_last_chunk_is_found(emulator, bit):
    def flip(command):
        if command.header != "WLIS:WAV:DATA" or command.params[1] != "300":
            return command
        word = int.from_bytes(command.params[3], "little") ^ (1 << bit)
        return replace(command, params=(*command.params[:3], word.to_bytes(2, "little")))

    emulator.intercept = flip
    with open_awg(MODEL, emulator.resource, profile=awg_profile(MODEL, {"chunk_samples": 100})) as awg:
        with pytest.raises(AwgFault, match=r"sample 300 of waveform .*, not code 0 with markers 0"):
            awg.upload(playlist())
        assert not awg.verified


def test_output_that_comes_on_during_an_upload_fails_it_and_goes_off(awg, emulator, client):
    def switch_on(command):
        emulator._table.execute(Command("OUTP1", ("ON",)))
        return command

    once(emulator, "WLIS:WAV:DATA?", switch_on)
    with pytest.raises(AwgFault, match="output 1 reads back as 1"):
        awg.upload(playlist())
    assert client.is_off()


def test_fall_back_to_the_software_sequencer_is_refused(emulator):
    with (
        open_awg(MODEL, emulator.resource, profile=awg_profile(MODEL, {"min_length": 100})) as awg,
        pytest.raises(AwgFault, match="sequencer type reads back as SOFT"),
    ):
        awg.upload(playlist([noise(249)]))


def test_full_memory_is_named_and_a_smaller_upload_then_works():
    small = awg_profile(MODEL, {"memory_samples": 600})
    with start_emulator(MODEL, profile=small) as emulator, open_awg(MODEL, emulator.resource) as awg:
        with pytest.raises(AwgFault, match=r"Out of memory.*while making room for .* 500 samples"):
            awg.upload(playlist([noise(500, seed) for seed in range(3)]))
        awg.upload(playlist())
        assert_plays(emulator, playlist())


def test_upload_can_be_cancelled_at_every_command(awg, client):
    wanted = playlist([noise(250)])
    polls = []
    other = playlist([noise(251)])
    awg.upload(other)
    awg.upload(wanted, cancelled=lambda: polls.append(1))
    awg.upload(other)
    assert len(polls) > 40
    for allowed in range(len(polls)):
        awg.start()
        answers = iter([False] * allowed)
        with pytest.raises(UploadCancelled):
            awg.upload(wanted, cancelled=lambda answers=answers: next(answers, True))
        assert client.is_off()
        assert not awg.verified
        awg.upload(other)


def test_cancelling_does_not_wait_for_the_rest_of_a_waveform(awg, emulator):
    def chunks():
        return sum(line.startswith("WLIS:WAV:DATA ") for line in emulator.log)

    with pytest.raises(UploadCancelled):
        awg.upload(playlist([noise(600_000)]), cancelled=lambda: chunks() > 0)
    assert chunks() == 1
