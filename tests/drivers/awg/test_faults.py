import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from drivers import AwgError, AwgFault, AwgUnreachable, NotLoaded, awg_profile, open_awg
from tests.drivers.support import assert_plays, shot_for, single_for

CAUSES = {
    "stall": (AwgUnreachable, "timed out"),
    "late": (AwgUnreachable, "timed out"),
    "drop": (AwgUnreachable, "connection failed"),
    "memory_full": (AwgFault, "Out of memory"),
    "error": (AwgFault, "Hardware error; injected"),
    "corrupt": (AwgFault, "reads back as"),
    "power_cycle": (AwgUnreachable, "reports a power cycle"),
}


def on_strike(emulator, callback):
    """Call back, on the emulator's thread, with each fault as it strikes."""
    take = emulator.faults._take

    def noting(*arguments):
        if fault := take(*arguments):
            callback(fault)
        return fault

    emulator.faults._take = noting


def run_fault(model, kind, share):
    """Inject ``kind`` at a seeded share of the steps of an upload that replaces a running one.

    A fault waits for a command that it can affect, so one injection covers every step that it waited through.
    """
    profile, rng = awg_profile(model), random.Random(f"{model} {kind}")
    # The two differ in their range, so that the steps of one upload are those of the other.
    playlists = [
        replace(single_for(profile, seed=seed), steps=((0, 1), (0, 2)), waits=(0, 1), range_volts=volts)
        for seed, volts in ((rng.randrange(99), 0.25), (100, 0.2))
    ]
    with open_awg(model, "simulated", trigger="internal") as awg:
        emulator, struck, loaded_while_on = awg.emulator, [], []

        def strike(fault):
            struck.append(emulator.faults._commands - fault.after)
            if kind in ("stall", "late"):
                awg._session._link._watchdog.fire()  # as if the timeout had passed, which another test waits for

        def watch(command):
            if "DEL" in command.header or any(isinstance(param, bytes) for param in command.params):
                loaded_while_on.extend([command] * emulator.emitting)
            return command

        on_strike(emulator, strike)
        emulator.intercept = watch
        awg.upload(playlists[0])
        before = len(emulator.log)
        awg.upload(playlists[1])
        count = len(emulator.log) - before
        steps = [0, *rng.sample(range(1, count), round(share * (count - 1)))]
        errors, covered = 0, set()
        for step in sorted(steps):
            if step in covered:
                continue
            playlists.reverse()
            wanted = playlists[1]
            awg.start()
            struck.clear()
            emulator.inject(kind, after_commands=step)
            try:
                awg.upload(wanted)
                error = None
            except AwgError as raised:
                error = raised
            assert not emulator.emitting, step
            assert bool(error) == bool(struck), (step, error)  # past its last chance, a fault does not strike
            covered.update(range(step, step + struck[0] if struck else count))
            emulator.clear_faults()
            if error:
                errors += 1
                assert isinstance(error, CAUSES[kind][0]), (step, error)
                assert CAUSES[kind][1] in str(error), step
                assert (awg.verified, awg.outputs_on()) == (False, False), step
                with pytest.raises(NotLoaded):
                    awg.start()
                awg.upload(wanted)
            assert_plays(emulator, wanted, profile.max_code)
        assert not loaded_while_on
        assert errors
        print(f"{model} {kind}: {len(covered)} of {count} steps covered, {errors} strikes")


@pytest.mark.parametrize("kind", CAUSES)
def test_fault_at_some_steps_of_an_upload(model, kind):
    run_fault(model, kind, 0.05)


@pytest.mark.long
@pytest.mark.parametrize("kind", CAUSES)
def test_fault_at_every_step_of_an_upload(model, kind):
    run_fault(model, kind, 1)


@pytest.mark.parametrize(("kind", "in_block"), [("stall", True), ("late", False)])
def test_silence_ends_in_a_timeout_and_the_next_upload_works(kind, in_block):
    profile = awg_profile("tek-awg5200", {"timeout_s": 1.0})
    with open_awg("tek-awg5200", "simulated", profile=profile) as awg:
        awg.emulator.inject(kind, after_commands=10, in_block=in_block)
        with pytest.raises(AwgUnreachable, match="timed out after 1 s"):
            awg.upload(shot_for(profile))
        awg.upload(shot_for(profile))
        assert_plays(awg.emulator, shot_for(profile))


def test_a_reply_that_is_late_but_in_time_does_no_harm(simulated, profile):
    simulated.emulator.inject("late", delay_s=0.01)
    simulated.upload(shot_for(profile))
    assert (simulated.verified, simulated.emulator.faults.waiting) == (True, [])


def test_a_drop_comes_while_a_long_block_is_still_arriving(simulated, profile):
    simulated.emulator.inject("drop", in_block=True)
    with pytest.raises(AwgUnreachable, match="connection failed"):
        simulated.upload(single_for(profile, 240_000))
    assert not any("bytes>" in command for command in simulated.emulator.log)
    assert simulated.upload(shot_for(profile)).transferred


def test_a_power_cycle_passes_neither_a_start_nor_a_skip(simulated, profile):
    simulated.upload(shot_for(profile))
    simulated.emulator.inject("power_cycle")
    with pytest.raises(AwgUnreachable, match="power cycle"):
        simulated.start()
    assert not simulated.emulator.emitting
    assert simulated.upload(shot_for(profile)).transferred


def test_a_repeating_fault_lasts_until_it_is_cleared(simulated, profile):
    simulated.upload(shot_for(profile))
    simulated.emulator.inject("drop", repeat=True)
    with pytest.raises(AwgUnreachable, match="could not be confirmed off"):
        simulated.upload(shot_for(profile))
    for call in (simulated.running, simulated.outputs_on, simulated.stop):
        with pytest.raises(AwgUnreachable):
            call()
    simulated.emulator.clear_faults()
    assert not simulated.upload(shot_for(profile)).transferred


@pytest.mark.parametrize("call", ["upload", "start", "running"])
def test_interrupt_frees_a_stalled_call_so_that_a_stop_gets_through(model, call):
    profile, stalled = awg_profile(model, {"timeout_s": 3600.0}), threading.Event()
    with ThreadPoolExecutor(1) as pool, open_awg(model, "simulated", profile=profile) as awg:
        awg.upload(shot_for(profile))
        awg.start()
        on_strike(awg.emulator, lambda fault: stalled.set())
        awg.emulator.inject("stall", in_block=call == "upload")
        blocked = pool.submit(getattr(awg, call), *[shot_for(profile, seed=5)] * (call == "upload"))
        assert stalled.wait(60)
        awg.interrupt()
        with pytest.raises(AwgUnreachable, match="interrupted at "):
            blocked.result(60)
        awg.stop()
        assert (awg.emulator.emitting, awg.verified) == (False, False)


def test_interrupt_with_no_call_under_way_does_nothing(simulated, profile):
    simulated.interrupt()
    simulated.upload(shot_for(profile))
    simulated.interrupt()
    simulated.start()
    assert simulated.emulator.emitting


@pytest.mark.parametrize(
    ("kind", "options", "named"),
    [
        ("fire", {}, "'fire'.*stall, late"),
        ("drop", {"after_commands": -1}, "after_commands is -1"),
        ("late", {"delay_s": float("nan")}, "delay_s is nan"),
        ("late", {"in_block": True}, "leave in_block out"),
    ],
)
def test_impossible_fault_is_refused(emulator, kind, options, named):
    with pytest.raises(ValueError, match=named):
        emulator.inject(kind, **options)
