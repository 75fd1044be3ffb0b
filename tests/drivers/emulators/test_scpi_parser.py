from itertools import pairwise

import pytest
from hypothesis import given, settings, strategies as st

from drivers.emulators.scpi.params import Quoted
from drivers.emulators.scpi.parser import MAX_TEXT_BYTES, Command, MessageReader, commands
from drivers.emulators.scpi.status import QUEUE_DEPTH, ScpiError
from drivers.emulators.server import LOG_LENGTH
from tests.drivers.support import block

seeded = settings(derandomize=True, database=None, max_examples=150, deadline=None)
AWKWARD = "\n\r;,\"'#19 a"


def parse(*pieces):
    reader = MessageReader()
    return [command for piece in pieces for message in reader.feed(piece) for command in commands(message)]


@seeded
@given(st.text(AWKWARD), st.text(AWKWARD), st.sets(st.integers(0, 120)))
def test_commands_come_out_the_same_however_the_stream_is_cut(name, payload, cuts):
    quoted = name.replace('"', '""')
    stream = f'a:b "{quoted}", #hFF ,'.encode() + block(payload.encode()) + b";c 1;*x;d?;:e\r\n\nf 'it''s'\n"
    wanted = [
        Command("A:B", (Quoted(name), "#hFF", payload.encode())),
        Command("A:C", ("1",)),
        Command("*X"),
        Command("A:D?"),
        Command("E"),
        Command("F", (Quoted("it's"),)),
    ]
    assert parse(*(stream[a:b] for a, b in pairwise([0, *sorted(cuts), None]))) == wanted
    assert parse(*(bytes([byte]) for byte in stream)) == wanted


@seeded
@given(st.text(AWKWARD + ":*?\x00\xff", max_size=30))
def test_garbage_has_the_same_outcome_whole_and_byte_by_byte(text):
    def outcome(pieces):
        try:
            return parse(*pieces)
        except ScpiError as error:
            return error.code

    stream = text.encode("latin-1") + b"\n"
    assert outcome([stream]) == outcome([bytes([byte]) for byte in stream])


@pytest.mark.parametrize("start", [b"A #9999999999", b'A "' + b"x" * MAX_TEXT_BYTES], ids=["block", "string"])
def test_oversized_message_is_refused_before_it_is_complete(start):
    with pytest.raises(ScpiError, match="Too much data"):
        parse(start)


@pytest.mark.parametrize(
    "message",
    [
        "SOUR1:VOLT:AMPL 2",
        "source1:voltage:level:immediate:amplitude 2.0",
        ":SOURce:VOLTage:LEV +2.",
        "Volt 20e-1\r",
        "  VOLT\t#h2 ;",
        "VOLT #B10",
        "SOUR1:VOLT:OFFS 0;*WAI;AMPL #q2",
        "OUTP2:STAT OFF;:VOLT 2",
    ],
)
def test_every_legal_spelling_reaches_the_same_setting(client, message):
    client.do(message)
    assert [float(reply) for reply in client.ask("SOUR1:VOLT?;:SOUR2:VOLT?").split(";")] == [2.0, 0.6]


def test_booleans_take_words_and_digits(client):
    for word, state in (("ON", "1"), ("off", "0"), ("1", "1"), ("0", "0")):
        assert client.ask(f"OUTP {word};OUTPUT1:STATE?") == state


def test_relative_paths_keep_their_suffixes(client):
    client.do("SEQ:LENG 2", ":SEQ:ELEM2:LOOP:INF 0;COUN 3")
    assert client.ask("SEQ:ELEM1:LOOP:COUN?;:SEQUENCE:ELEMENT2:LOOP:COUNT?") == "1;3"


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("VOLTA 1", -113),
        ("SOUR1:VOLT2 1", -113),
        ("AWGC:RST", -113),
        ("OUTP1:STAT 0;VOLT 1", -113),
        ("SOUR5:VOLT 1", -114),
        ("OUTP0 1", -114),
        ("SEQ:ELEM1:TWA 1", -114),
        ("VOLT", -109),
        ("VOLT 1,", -109),
        ("VOLT 1,2", -108),
        ("VOLT? 1", -108),
        ("VOLT nan", -104),
        ("VOLT 1_0", -104),
        ('VOLT "1"', -104),
        ("VOLT #0abc", -104),
        ("VOLT #2x", -103),
        ("SEQ:LENG 1.5", -104),
        ("WLIS:WAV:NEW w,250,INT", -104),
        ("VOLT 4.6", -222),
        ("VOLT 1e999", -222),
        ("FREQ 1e6", -222),
        ("SEQ:LENG 8001", -222),
        ("OUTP maybe", -224),
        ("TRIG:IMP 75", -224),
        ("AWGC:RMOD SEQU", -224),
        ("VOLT::AMPL 1", -102),
        (";;", -102),
        ('WLIS:WAV:DEL"w"', -103),
        ('WLIS:WAV:DATA "w",#12ab*CLS', -103),
    ],
)
def test_mistake_queues_an_error_and_changes_nothing(client, message, code):
    assert client.error_after(message) == code
    assert float(client.ask("VOLT?")) == 0.6


def test_error_ends_its_message_but_not_the_next(client):
    assert client.error_after("OUTP1 ON;WRONG;OUTP2 ON\nOUTP3 ON") == -113
    assert client.ask("OUTP1?;OUTP2?;OUTP3?") == "1;0;1"


def test_error_queue_is_first_in_first_out_and_marks_its_overflow(client):
    client.socket.sendall(b"VOLT 9\n" + b"WRONG\n" * QUEUE_DEPTH)
    assert client.ask("*ESR?;*ESR?") == "48;0"
    codes = [int(client.ask("SYST:ERR?").split(",")[0]) for _ in range(QUEUE_DEPTH)]
    assert codes == [-222, *[-113] * (QUEUE_DEPTH - 2), -350]
    assert client.ask("SYSTEM:ERROR:NEXT?") == '0,"No error"'


def test_log_is_bounded_and_holds_no_payload(emulator, client):
    client.socket.sendall(b"*WAI\n" * LOG_LENGTH)
    client.load("w", b"secret")
    assert len(emulator.log) == LOG_LENGTH
    assert emulator.log[-2] == 'WLIS:WAV:DATA "w",<6 bytes>'
