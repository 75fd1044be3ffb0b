import select
import socket
import threading
from contextlib import closing, contextmanager, nullcontext

import pytest

from drivers import AWG_MODELS, AwgFault, AwgUnreachable, NotLoaded, awg_profile, open_awg, start_emulator
from drivers.visa.link import PYVISA_PY, Link
from drivers.visa.scpi import Scpi
from drivers.visa.transport import Transport
from tests.drivers.support import MODEL, Client, assert_plays, in_background, once, playlist, port_of, shot_for, until


def address(sock):
    return f"TCPIP::127.0.0.1::{sock.getsockname()[1]}::SOCKET"


@contextmanager
def link_to_peer(timeout_s=10.0):
    """A link, and the bare socket at its far end."""
    with socket.create_server(("127.0.0.1", 0)) as server, closing(Link("awg", 10.0)) as link:
        link.connect(address(server), PYVISA_PY)
        link._allow(timeout_s)
        with server.accept()[0] as peer:
            yield link, peer


def test_messages_end_in_lf_alone_and_a_block_has_one_header():
    with link_to_peer() as (link, peer), peer.makefile("rb") as received:
        link.write("A 1")
        link.write_block("B 1,", b"0123456789\n")
        link.close()
        assert received.read() == b"A 1\nB 1,#2110123456789\n\n"


def test_nagle_is_off():
    with link_to_peer() as (link, _):
        assert link._transport._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_write_to_a_peer_that_stopped_reading_times_out():
    with link_to_peer(0.2) as (link, _):
        with pytest.raises(AwgUnreachable, match=r"timed out after 0.2 s at DATA"):
            link.write_block("DATA ", bytes(64_000_000))
        assert not link.usable


@pytest.mark.parametrize("recalled", [True, False])
def test_what_a_failed_link_has_not_delivered_is_discarded_only_if_recallable(recalled):
    with link_to_peer(60) as (link, peer):
        with link.recallable():
            pass

        def interrupt_once_bytes_are_stuck():
            until(lambda: not select.select([], [link._transport._socket], [], 0.05)[1])
            link.interrupt()

        in_background(interrupt_once_bytes_are_stuck)
        with pytest.raises(AwgUnreachable), link.recallable() if recalled else nullcontext():
            link.write_block("DATA ", bytes(64_000_000))  # more than the peer's buffer takes
        link._worker._thread.join(60)
        reset = False
        try:
            while peer.recv(1 << 20):
                pass
        except ConnectionResetError:
            reset = True
        assert reset == recalled


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_block_is_read_by_count_and_the_next_reply_stays_in_step(end):
    with link_to_peer() as (link, peer):
        peer.sendall(b"#14\n\n;\n" + end)
        assert link.query_block("DATA?", 4) == b"\n\n;\n"
        peer.sendall(b"1" + end)
        assert link.query("*OPC?") == "1"


@pytest.mark.parametrize("reply", [b"#13abc\n", b"#0abcd\n", b"1,2,3\n", b"#2x4abcd\n", b"#14abcde\n"])
def test_malformed_block_is_a_fault_that_ends_the_link(reply):
    with link_to_peer() as (link, peer):
        peer.sendall(reply)
        with pytest.raises(AwgFault, match="4 bytes"):
            link.query_block("DATA?", 4)
        with pytest.raises(AwgUnreachable, match="was closed"):
            link.query("*OPC?")


def test_block_cut_short_ends_in_an_error():
    with link_to_peer() as (link, peer):
        peer.sendall(b"#14ab")
        peer.shutdown(socket.SHUT_WR)
        with pytest.raises(AwgUnreachable, match=r"closed the connection.* at DATA"):
            link.query_block("DATA?", 4)


def test_hang_up_is_named_and_not_mistaken_for_a_timeout():
    with link_to_peer() as (link, peer):
        peer.shutdown(socket.SHUT_WR)
        with pytest.raises(AwgUnreachable, match="closed the connection"):
            link.query("*IDN?")


@pytest.mark.parametrize("reply", [b"3", b"RUN", b"1.5", b""])
def test_reply_outside_what_a_query_allows_is_a_fault(reply):
    with link_to_peer() as (link, peer):
        peer.sendall(reply + b"\n")
        with pytest.raises(AwgFault, match="not a whole number from 0 to 2"):
            Scpi("awg", link).query_int("AWGC:RST?", 0, 2)


def test_error_queue_that_never_empties_is_not_drained_for_ever(emulator):
    def refill(command):
        if command.header == "SYST:ERR?":
            return type(command)("*OPC?")  # answers 1, which is not "no error"
        return command

    emulator.intercept = refill
    with open_awg(MODEL, emulator.resource) as awg, pytest.raises(AwgFault, match="and 97 more"):
        awg.upload(playlist())


@pytest.mark.parametrize("model", AWG_MODELS)
def test_upload_works_through_the_reads_and_writes_of_visa_itself(monkeypatch, model):
    """The path that a raw socket takes under a vendor's VISA."""
    monkeypatch.setattr("drivers.visa.transport.SocketTransport", Transport)
    profile = awg_profile(model)
    with open_awg(model, "simulated") as awg:
        awg.upload(shot_for(profile))
        assert type(awg._session._link._transport) is Transport
        assert_plays(awg.emulator, shot_for(profile), profile.max_code)


@pytest.mark.parametrize("reply", [b"1,2", b"1,2,3,4", b"1,x,3", b"1,2.5,3", b"1,25e-1,3", b"1,,3", b""])
def test_list_of_the_wrong_numbers_is_a_fault(reply):
    with link_to_peer() as (link, peer):
        peer.sendall(reply + b'\n0\n0,"No error"\n')
        with pytest.raises(AwgFault, match="not 3 whole numbers"):
            Scpi("awg", link).query_numbers("DATA?", 3)


def test_instrument_that_is_off_fails_at_first_use_and_not_before():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with open_awg(MODEL, address(unheard), profile=awg_profile(MODEL, {"timeout_s": 0.5})) as awg:
            for call in (awg.identity, awg.running, awg.stop, lambda: awg.upload(playlist())):
                with pytest.raises(AwgUnreachable, match=address(unheard)):
                    call()


def test_mistyped_resource_is_named():
    with open_awg(MODEL, "simulate") as awg, pytest.raises(AwgUnreachable, match="at simulate: "):
        awg.identity()


def test_wrong_instrument_is_refused_and_sent_nothing_else():
    other = awg_profile(MODEL, {"identity_models": ["AWG7122C"]})
    with start_emulator(MODEL, profile=other) as emulator:
        with open_awg(MODEL, emulator.resource) as awg:
            for call in (awg.identity, awg.stop, lambda: awg.upload(playlist())):
                with pytest.raises(AwgFault, match=r"AWG7122C.*expected a TEKTRONIX AWG5014C"):
                    call()
        assert set(emulator.log) == {"*IDN?"}


def test_late_reply_is_never_taken_for_the_next_answer(emulator):
    release = threading.Event()

    def stall(command):
        release.wait(30)
        return command

    with open_awg(MODEL, emulator.resource, profile=awg_profile(MODEL, {"timeout_s": 1.0})) as awg:
        awg.upload(playlist())
        once(emulator, "AWGC:RST?", stall)
        with pytest.raises(AwgUnreachable, match="timed out after 1 s at AWGC:RST"):
            awg.running()
        release.set()
        assert not awg.verified
        assert awg.identity().startswith("TEKTRONIX,")


def test_power_cycled_instrument_needs_a_new_upload_but_no_restart(awg, emulator):
    awg.upload(playlist())
    emulator.close()
    with start_emulator(MODEL, port=port_of(emulator)) as rebooted, closing(Client(rebooted)) as client:
        with pytest.raises((NotLoaded, AwgUnreachable)):  # by whether the hang-up has arrived yet
            awg.start()
        assert client.is_off()
        awg.upload(playlist())
        awg.start()
        assert_plays(rebooted, playlist())
        awg.close()
