"""A start that is cancelled, or whose run command is slow, ends with the outputs off."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import pytest

from drivers import AwgError, AwgUnreachable, UploadCancelled, awg_profile, open_awg
from tests.drivers.support import Client, single_for, until

RUN = ("AWGC:RUN", "INIT:IMM")
BLOCKING = ("tek-awg5200", "tek-awg70000")


def switches_on(command):
    return command in (*RUN, "OUTP:OFF 0") or (command.startswith(("OUTP1", "OUTP2")) and command.endswith(" 1"))


def run_has_begun(emulator):
    """Whether the slow run has struck."""
    return not emulator.faults.waiting


def test_a_start_that_is_cancelled_switches_nothing_more_on(simulated, profile):
    emulator, wanted = simulated.emulator, single_for(profile)
    simulated.upload(wanted)
    simulated.start()
    for allowed in range(sum(map(switches_on, emulator.log)) + 1):
        simulated.upload(wanted)
        before = len(emulator.log)

        def sent(before=before):
            return sum(map(switches_on, emulator.log[before:]))

        with pytest.raises(UploadCancelled, match="the start was cancelled; the outputs are off"):
            simulated.start(cancelled=lambda allowed=allowed: sent() >= allowed)
        assert sent() == allowed
        assert (simulated.outputs_on(), simulated.running()) == (False, False)


def test_a_run_may_take_longer_than_a_reply(model, profile):
    with open_awg(model, "simulated") as awg:
        awg.upload(single_for(profile))
        awg._session._link._allow(0.5)
        awg.emulator.inject("slow_run", delay_s=0.7)
        awg.start()
        assert awg.emulator.emitting


@pytest.mark.parametrize("model", BLOCKING)
def test_a_blocking_run_holds_up_every_connection_and_then_lets_them_go_on(simulated, profile):
    emulator = simulated.emulator
    simulated.upload(single_for(profile))
    with closing(Client(emulator)) as first, closing(Client(emulator)) as second, ThreadPoolExecutor(1) as pool:
        emulator.inject("slow_run", delay_s=3600)
        first.socket.sendall(b"AWGC:RUN\n")
        until(lambda: run_has_begun(emulator))
        reply = pool.submit(second.ask, "AWGC:RST?")
        until(lambda: emulator.log[-1] == "AWGC:RST?")
        assert not wait([reply], 0.05).done
        emulator.clear_faults()
        assert reply.result(60) == "1"


@pytest.mark.parametrize("model", BLOCKING)
@pytest.mark.long
def test_off_is_queued_behind_a_run_that_outlasts_every_timeout(model):
    profile = awg_profile(model, {"timeout_s": 0.5, "run_timeout_s": 0.5})
    with open_awg(model, "simulated", profile=profile) as awg:
        awg.upload(single_for(profile))
        awg.emulator.inject("slow_run", delay_s=3600)
        with pytest.raises(AwgUnreachable, match="could not be confirmed off"):
            awg.start()
        with pytest.raises(AwgUnreachable):
            awg.stop()
        awg.emulator.clear_faults()
        with closing(Client(awg.emulator)) as client:  # with no further call of the driver
            until(lambda: client.ask("AWGC:RST?;:OUTP1?;:OUTP2?") == "0;0;0")


def test_no_stop_is_confirmed_while_a_run_can_still_begin(model, profile):
    with open_awg(model, "simulated") as awg, ThreadPoolExecutor(1) as pool:
        emulator = awg.emulator
        awg.upload(single_for(profile))
        emulator.inject("slow_run", delay_s=3600)
        starting = pool.submit(awg.start)
        until(lambda: run_has_begun(emulator))
        awg.interrupt()
        threading.Timer(0.2, emulator.clear_faults).start()
        with pytest.raises(AwgError, match="interrupted"):
            starting.result(60)
        awg.stop()
        until(lambda: not emulator._slow_runs)
        assert (awg.running(), awg.outputs_on()) == (False, False)
