import threading

import pytest

from drivers import AwgFault, AwgUnreachable, NotLoaded, awg_profile, open_awg
from drivers.emulators.scpi.status import Code, ScpiError
from tests.drivers.support import MODEL, assert_plays, at_command, drop, ignore, noise, once, playlist


def refuse(command):
    raise ScpiError(Code.SETTINGS_CONFLICT, "injected")


def test_start_switches_on_i_and_q_only_and_stop_keeps_the_upload(awg, emulator, client):
    awg.upload(playlist())
    for _ in range(2):
        assert not awg.running()
        awg.start()
        assert awg.running()
        assert client.ask("OUTP1?;:OUTP2?;:OUTP3?;:OUTP4?") == "1;1;0;0"
        awg.stop()
        assert client.is_off()
        assert awg.verified


def test_running_reports_the_instrument_and_not_our_last_call(awg, client):
    awg.upload(playlist())
    awg.start()
    client.do("AWGC:STOP")
    assert not awg.running()


def test_start_without_an_upload_sends_nothing(awg, emulator):
    with pytest.raises(NotLoaded, match="no verified upload"):
        awg.start()
    assert emulator.log == ()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("*RST", "sequence length"),
        ("WLIS:WAV:DEL ALL", "is missing"),
        ("SOUR1:FREQ 5e8", "sample rate"),
        ("SOUR2:VOLT 4.5", "range of channel 2"),
        ("SOUR1:VOLT:OFFS 0.001", "offset of channel 1"),
        ("AWGC:DOUT1 ON", "direct output 1"),
        ("AWGC:RMOD CONT", "run mode"),
        ("TRIG:TIM 1e-5", "trigger period"),
        ("SEQ:LENG 2", "sequence length"),
        ("SEQ:ELEM1:TWA 0", "trigger wait"),
        ("SEQ:ELEM2:LOOP:INF 1", "endless loop"),
        ("SEQ:ELEM2:GOTO:STAT 1", "go-to state"),
        ("SEQ:ELEM3:GOTO:IND 2", "go-to target"),
    ],
)
def test_start_is_refused_after_someone_changed_the_instrument(awg, emulator, client, change, named):
    awg.upload(playlist())
    client.do(change)
    with pytest.raises(NotLoaded, match=named):
        awg.start()
    assert not awg.verified
    assert not {"OUTP1:STAT 1", "OUTP2:STAT 1", "AWGC:RUN"} & set(emulator.log)


def test_another_upload_of_the_same_shape_cannot_pass_for_ours(awg, emulator):
    awg.upload(playlist([noise(250, 1)]))
    with open_awg(MODEL, emulator.resource) as other:
        other.upload(playlist([noise(250, 2)]))
    with pytest.raises(NotLoaded, match="is missing"):
        awg.start()


def test_start_never_runs_a_spare_channel_that_someone_switched_on(awg, emulator, client):
    awg.upload(playlist())
    client.do("OUTP4 ON")
    with pytest.raises(AwgFault, match="output 4 reads back as 1"):
        awg.start()
    assert "AWGC:RUN" not in emulator.log
    assert client.is_off()


def test_error_queued_since_the_upload_stops_a_start(awg, emulator, client):
    awg.upload(playlist())
    client.socket.sendall(b"NONSENSE\n")
    assert client.ask("*STB?") == "4"
    with pytest.raises(AwgFault, match="Undefined header"):
        awg.start()
    assert "OUTP1:STAT 1" not in emulator.log


@pytest.mark.parametrize(
    ("command", "fault", "named"),
    [
        ("OUTP2:STAT 1", refuse, "injected.* while switching the outputs on"),
        ("OUTP2:STAT 1", ignore, "output 2 reads back as 0, not 1"),
        ("AWGC:RUN", refuse, "injected.* while starting"),
        ("AWGC:RUN", ignore, "did not start within 0.05 s"),
    ],
)
def test_start_that_fails_half_way_switches_off(emulator, client, command, fault, named):
    with open_awg(MODEL, emulator.resource, profile=awg_profile(MODEL, {"run_timeout_s": 0.05})) as awg:
        awg.upload(playlist())
        once(emulator, command, fault)
        with pytest.raises(AwgFault, match=named):
            awg.start()
        assert client.is_off()
        assert not awg.verified


def test_connection_lost_at_any_command_of_a_start_leaves_the_outputs_off_and_recovers(awg, emulator, client):
    wanted = playlist([noise(250)])
    awg.upload(wanted)
    clean = at_command(emulator, -1, drop)
    awg.start()
    numbers = range(len(clean))
    assert len(numbers) > 30
    for number in numbers:
        awg.upload(wanted)
        at_command(emulator, number, drop)
        with pytest.raises(AwgUnreachable):
            awg.start()
        assert client.is_off()
        with pytest.raises(NotLoaded):
            awg.start()
    awg.upload(wanted)
    awg.start()
    assert_plays(emulator, wanted)


def test_failed_start_says_so_when_it_cannot_confirm_the_outputs_off(awg, emulator):
    def go_deaf(command):
        emulator.intercept = drop
        raise ConnectionError

    awg.upload(playlist())
    once(emulator, "AWGC:RUN", go_deaf)
    with pytest.raises(AwgUnreachable, match="could not be confirmed off"):
        awg.start()
    emulator.intercept = lambda command: command


@pytest.mark.parametrize("number", range(10))
def test_stop_gets_through_a_connection_that_dies_under_it(awg, emulator, client, number):
    awg.upload(playlist())
    awg.start()
    at_command(emulator, number, drop)
    awg.stop()
    assert client.is_off()
    assert not awg.verified


def test_stop_reports_an_instrument_that_keeps_running(emulator, client):
    with open_awg(MODEL, emulator.resource, profile=awg_profile(MODEL, {"run_timeout_s": 0.01})) as awg:
        awg.upload(playlist())
        awg.start()
        emulator.intercept = lambda command: None if command.header == "AWGC:STOP" else command
        with pytest.raises(AwgFault, match="did not stop"):
            awg.stop()
        assert not emulator.emitting
        emulator.intercept = lambda command: command


def test_close_switches_off_and_ends_the_driver(awg, client):
    awg.upload(playlist())
    awg.start()
    awg.close()
    assert client.is_off()
    assert not awg.verified
    with pytest.raises(AwgUnreachable, match="has been closed"):
        awg.upload(playlist())


def test_close_leaves_alone_an_instrument_it_never_used(awg, emulator):
    awg.close()
    assert emulator.log == ()


def test_close_reports_once_that_it_could_not_switch_off(awg, emulator):
    awg.identity()
    emulator.close()
    with pytest.raises(AwgUnreachable):
        awg.close()
    awg.close()


@pytest.mark.parametrize("stalled", ["OUTP1:STAT 1", "AWGC:RUN"])
def test_start_that_the_instrument_obeys_too_late_emits_nothing(emulator, stalled):
    release, backlog_done = threading.Event(), threading.Event()

    def stall(command):
        release.wait(30)
        emulator.intercept = note_the_query
        return command

    def note_the_query(command):
        if command.header.endswith("?"):  # the driver sends nothing after a query that is not answered
            backlog_done.set()
        return command

    with open_awg(
        MODEL, emulator.resource, profile=awg_profile(MODEL, {"timeout_s": 1.0, "run_timeout_s": 1.0})
    ) as awg:
        awg.upload(playlist())
        once(emulator, stalled, stall)
        with pytest.raises(AwgUnreachable, match="timed out"):
            awg.start()
        release.set()
        assert backlog_done.wait(30)
        assert not emulator.emitting
