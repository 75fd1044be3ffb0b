"""Over every transport, a call that hangs can be broken off, and the stop after it gets through.

The timeouts are an hour long, so no test here can pass by waiting one out.
"""

import threading
from contextlib import closing

import pytest

from drivers import AwgUnreachable, awg_profile, open_awg
from drivers.visa.link import PYVISA_PY, Link
from drivers.visa.transport import Transport
from tests.drivers.gateways import GATEWAYS
from tests.drivers.support import MODEL, PATIENT, in_background, noise, playlist, until


@pytest.fixture(params=GATEWAYS)
def gateway(request, emulator):
    with GATEWAYS[request.param](emulator) as gateway:
        yield gateway


@pytest.fixture
def playing(gateway):
    awg = open_awg(MODEL, gateway.resource, profile=awg_profile(MODEL, PATIENT))
    awg.upload(playlist([noise(250)]))
    awg.start()
    yield awg
    awg.close(stop=False)


def assert_stops(awg, emulator):
    in_background(awg.stop).result(60)
    assert not emulator.emitting


@pytest.mark.parametrize("call", ["upload", "start", "running"])
def test_interrupt_breaks_a_call_that_hangs(playing, emulator, call):
    emulator.inject("stall", in_block=call == "upload")
    hanging = in_background(getattr(playing, call), *[playlist()] * (call == "upload"))
    until(lambda: not emulator.faults.waiting)
    playing.interrupt()
    with pytest.raises(AwgUnreachable, match="interrupted at "):
        hanging.result(60)
    assert_stops(playing, emulator)


@pytest.mark.parametrize("call", ["upload", "running", "stop"])
def test_one_interrupt_breaks_a_call_that_hangs_while_connecting(playing, gateway, emulator, call, monkeypatch):
    """An upload then tries to switch off, which hangs in the same way."""
    monkeypatch.setattr("drivers.visa.session.PROMPT_S", 0.05)
    gateway.hangs_at.add("connect")
    gateway.close_links()
    until(lambda: playing._session.link is None)
    hanging = in_background(getattr(playing, call), *[playlist()] * (call == "upload"))
    assert gateway.hanging.wait(60)
    playing.interrupt()
    with pytest.raises(AwgUnreachable, match=r"interrupted at (connecting|\*IDN|OUTP)"):
        hanging.result(60)
    gateway.hangs_at.clear()
    assert_stops(playing, emulator)


@pytest.mark.parametrize("death", ["close_links", "silence_links"])
def test_stop_gets_past_an_idle_link_that_has_died(playing, gateway, emulator, death, impatient):
    getattr(gateway, death)()
    assert_stops(playing, emulator)


def test_stop_gets_past_a_link_that_hangs_in_the_middle_of_the_stop(playing, emulator, impatient):
    emulator.inject("stall", after_commands=1)  # after the first output has gone off, and before the second
    assert_stops(playing, emulator)


def test_a_hang_up_in_mid_call_is_not_taken_for_silence(playing, emulator):
    emulator.inject("drop")
    with pytest.raises(AwgUnreachable, match="connection failed"):
        in_background(playing.running).result(60)


@pytest.mark.parametrize("gateway", ["vxi11"], indirect=True)
def test_closing_does_not_wait_for_an_instrument_that_never_acknowledges_it(playing, gateway, monkeypatch):
    for_ever = property(lambda self: 3600, lambda self, value: None)  # in place of pyvisa-py's own 5 s
    monkeypatch.setattr("pyvisa_py.protocols.rpc.RawTCPClient.timeout", for_ever, raising=False)
    gateway.hangs_at.add("close")
    in_background(playing.close).result(60)
    assert not gateway.emulator.emitting
    until(lambda: not gateway.links)


def test_an_interrupted_link_leaves_no_thread_and_no_connection_behind(gateway, emulator):
    before = set(threading.enumerate())
    with closing(Link("awg", 3600)) as link:
        link.connect(gateway.resource, PYVISA_PY)
        ours = [thread for thread in set(threading.enumerate()) - before if thread.name in ("awg-visa", "awg-watchdog")]
        emulator.inject("stall")
        hanging = in_background(link.query, "*IDN?")
        until(lambda: not emulator.faults.waiting)
        link.interrupt()
        assert isinstance(hanging.exception(60), AwgUnreachable)
    assert len(ours) == 2
    until(lambda: not gateway.links and not any(thread.is_alive() for thread in ours))


def test_interrupt_needs_no_help_from_the_visa_library(emulator, monkeypatch):
    """A vendor's VISA shows no socket, and may ignore viTerminate."""
    monkeypatch.setattr("drivers.visa.link.transport_for", lambda resource: Transport(resource, None))
    with GATEWAYS["hislip"](emulator) as gateway:
        awg = open_awg(MODEL, gateway.resource, profile=awg_profile(MODEL, PATIENT))
        emulator.inject("stall", after_commands=1)
        hanging = in_background(awg.running)
        until(lambda: not emulator.faults.waiting)
        awg.interrupt()
        with pytest.raises(AwgUnreachable, match="interrupted at AWGC:RST"):
            hanging.result(60)
        in_background(awg.close).result(60)
        assert "AWGC:STOP" in emulator.log


def test_silence_ends_in_a_timeout(gateway, emulator):
    with closing(Link("awg", 60)) as link:
        link.connect(gateway.resource, PYVISA_PY)
        emulator.inject("stall")
        with pytest.raises(AwgUnreachable, match=r"timed out after 0.05 s at \*IDN"), link.allowing(0.05):
            link.query("*IDN?")


@pytest.mark.parametrize("spare", [-1, 0, 1])
def test_a_reply_that_fills_the_last_chunk_exactly_is_read(gateway, emulator, client, spare):
    with closing(Link("awg", 5)) as link:
        link.connect(gateway.resource, PYVISA_PY)
        name = f'"{"x" * (2 * link._transport._resource.chunk_size - 3 + spare)}"'  # with quotes and LF
        client.do(f"WLIS:WAV:NEW {name},250,INT")
        assert link.query("WLIS:NAME? 0") == name
        assert link.query("*OPC?") == "1"
