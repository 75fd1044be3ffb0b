import numpy as np
import pytest

from drivers import AwgError, AwgFault, NotLoaded, PlaylistRefused, awg_profile, open_awg, start_emulator
from drivers.awg.keysight_m8190a import encode
from tests.drivers.support import assert_plays, block, drop, once, shot_for, single_for

MODEL = "keysight-m8190a"
PROFILE = awg_profile(MODEL)
WORDS = bytes.fromhex("0480 0000 fc7f 0100")
BEGINS, ENDS, MARKED, WAITS, IDLE, WHOLE = 1 << 28, 1 << 30, 1 << 24, 2 << 16, 1 << 31, 2**32 - 1


@pytest.fixture
def emulator():
    with start_emulator(MODEL) as emulator:
        yield emulator


@pytest.fixture
def awg(emulator):
    with open_awg(MODEL, emulator.resource, trigger="internal") as awg:
        yield awg


def load(client, payload=WORDS, length=240):
    client.do("INST:COUP:STAT 1")
    for n in (1, 2):
        client.do(f"TRAC{n}:DWID WPR;DEF 1,{length};DEF 2,{length};MARK 1", f"VOLT{n} 0.5")
        client.do(f"TRAC{n}:DATA 1,0,".encode() + block(payload))


def set_table(client, *entries):
    for n in (1, 2):
        client.do(f"FUNC{n}:MODE STS")
        client.do(*(f"STAB{n}:DATA {k},{','.join(map(str, entry))}" for k, entry in enumerate(entries)))


def test_encoder_gives_the_known_wire_bytes():
    marker = np.array([False, False, False, True])
    assert encode(np.array([-8191, 0, 8191, 0], np.int16), marker, 8191).tobytes() == WORDS
    assert encode(np.array([-2047, 0, 2047, 0], np.int16), marker, 2047).tobytes().hex() == "10800000f07f0100"


@pytest.mark.parametrize(("order", "payload"), [("SWAP", WORDS), ("NORM", bytes.fromhex("8004 0000 7ffc 0001"))])
def test_known_bytes_decode_in_either_order(emulator, client, order, payload):
    client.do(f"FORM:BORD {order}")
    load(client, payload)
    played = emulator.playback()
    assert played.i_volts[:4].tolist() == pytest.approx([-0.25, 0, 0.25, 0], abs=1e-15)
    assert played.gate[:4].tolist() == played.trigger[:4].tolist() == [False, False, False, True]
    assert client.ask("TRAC1:DATA? 1,0,48").startswith("-32764,0,32764,1,0,")


@pytest.mark.parametrize("marked", [0, MARKED])
def test_table_loops_idles_and_enables_markers(emulator, client, marked):
    load(client)
    set_table(
        client, (BEGINS | marked, 1, 3, 1, 0, WHOLE), (IDLE, 1, 0, 8191, 500, 0), (ENDS | marked, 1, 1, 2, 0, WHOLE)
    )
    played = emulator.playback()
    assert (played.i_volts.size, played.gate.sum()) == (3 * 240 + 500 + 240, 3 if marked else 0)
    assert played.i_volts[720:1220].tolist() == pytest.approx([0.25] * 500)


@pytest.mark.parametrize(("length", "code"), [(256 * 48, -221), (257 * 48, 0)])
def test_a_jump_needs_the_linear_playtime(client, length, code):
    load(client, length=length)
    set_table(client, (BEGINS, 1, 1, 2, 0, WHOLE), (ENDS, 1, 1, 1, 0, WHOLE))
    assert client.error_after("INIT:IMM") == code


def test_a_continuous_sequence_that_plays_before_its_first_wait_is_no_shot(emulator, client):
    load(client)
    set_table(client, (BEGINS | WAITS, 1, 1, 1, 0, WHOLE), (ENDS, 1, 1, 2, 0, WHOLE))
    with pytest.raises(NotLoaded, match="before its first trigger"):
        emulator.playback()


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("TRAC1:DEF 3,192", -222),
        ("TRAC1:DEF 3,241", -224),
        ("TRAC1:DEF 1,240", -224),
        (b"TRAC1:DATA 1,240,#12ab", -223),
        (b"TRAC1:DATA 1,0,#13abc", -161),
        ("TRAC1:DATA 1,0", -109),
        ("TRAC1:DATA? 1,0,47", -224),
        ("STAB1:DATA 0,1,2,3", -109),
        ("FUNC1:MODE STS;:INIT:IMM", -221),
        ("INIT:IMM;:TRAC1:DEL 1", -221),
    ],
)
def test_mistake_queues_an_error(client, message, code):
    load(client)
    assert client.error_after(message) == code


@pytest.mark.parametrize(
    ("waits", "continuous", "controls"),
    [((0,), "0", [BEGINS, 0, ENDS]), ((0, 2), "1", [BEGINS | WAITS, 0, WAITS, ENDS])],
)
def test_one_shot_is_triggered_and_a_cycle_waits_after_a_lead_in(awg, client, waits, continuous, controls):
    awg.upload(shot_for(PROFILE, waits=waits))
    words = client.ask(f"STAB2:DATA? 0,{6 * len(controls)}").split(",")
    assert [int(word) - MARKED for word in words[::6]] == controls
    assert client.ask("INIT:CONT2?") == continuous


def test_the_last_shot_must_leave_time_for_the_lead_in(awg):
    with pytest.raises(PlaylistRefused, match="12336 idle samples that close a cycle"):
        awg.upload(shot_for(PROFILE, steps=((0, 1), (0, 1)), waits=(0, 1), repetition_rate_hz=5e4))


def test_the_12_bit_mode_is_a_matter_of_facts():
    facts = {"max_code": 2047, "granularity": 64, "min_length": 16448, "max_rate_hz": 12e9}
    profile = awg_profile(MODEL, facts)
    with open_awg(MODEL, "simulated", profile=profile) as awg:
        wanted = shot_for(profile, sample_rate_hz=12e9, waits=(0, 1))
        awg.upload(wanted)
        assert_plays(awg.emulator, wanted, 2047)
    half_done = awg_profile(MODEL, {"max_code": 2047})
    with open_awg(MODEL, "simulated", profile=half_done) as awg, pytest.raises(PlaylistRefused, match="granularity"):
        awg.upload(single_for(half_done))


def test_a_table_longer_than_a_chunk_loads(awg, emulator):
    wanted = shot_for(PROFILE, steps=tuple((k % 2, 1) for k in range(1001)), repetition_rate_hz=10.0)
    awg.upload(wanted)
    assert sum(command.startswith("STAB1:DATA ") for command in emulator.log) == 2


def test_stop_reaches_a_channel_that_runs_on_its_own(awg, emulator, client):
    load(client)
    client.do("INST:COUP:STAT 0", "OUTP2:COMP ON", "INIT:IMM2")
    assert emulator.emitting
    awg.stop()
    assert client.ask("STAT:OPER:RUN:COND?;:OUTP2:COMP?") == "0;0"


def test_a_segment_that_a_failure_left_unnamed_is_cleared(awg, emulator):
    once(emulator, "TRAC1:NAME ", drop)
    with pytest.raises(AwgError):
        awg.upload(single_for(PROFILE))
    awg.upload(single_for(PROFILE))
    assert emulator.memory_used == PROFILE.min_length


def test_an_external_clock_is_compared_and_not_set(awg, emulator, client):
    client.do("FREQ:RAST:SOUR EXT", "FREQ:RAST:EXT 2e9")
    with pytest.raises(AwgFault, match="sample rate reads back as 2"):
        awg.upload(shot_for(PROFILE))
    awg.upload(shot_for(PROFILE, sample_rate_hz=2e9))
    assert_plays(emulator, shot_for(PROFILE, sample_rate_hz=2e9))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("INIT:CONT1 ON", "continuous mode of channel 1"),
        ("FUNC2:MODE STSC", "mode of channel 2"),
        ("INST:COUP:STAT 0", "coupling"),
        ("OUTP1:ROUT DC", "route of channel 1"),
        ("TRAC2:DEL:ALL", "missing on channel 2"),
        ("STAB2:RES", "word 0 of the sequence table of channel 2"),
    ],
)
def test_start_is_refused_after_someone_changed_the_instrument(awg, emulator, client, change, named):
    awg.upload(shot_for(PROFILE))
    client.do(change)
    with pytest.raises(NotLoaded, match=named):
        awg.start()
    assert "INIT:IMM" not in emulator.log
