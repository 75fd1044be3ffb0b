"""What every model must do beyond the contract: these tests switch outputs on, or act as another program."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from pydantic import ValidationError

from drivers import (
    AwgFault,
    AwgSettings,
    NotLoaded,
    PlaylistRefused,
    awg_profile,
    check_settings,
    open_awg,
    start_emulator,
)
from tests.drivers.support import Client, assert_plays, ignore, shot_for, single_for

TEK_MARKERS = ("SOUR1:MARK1:VOLT", "SOUR1:MARK2:VOLT")
NO_SEQUENCER = {"max_steps": 1, "max_loops": 1, "max_segments": 1}


def keysight(model):
    return model.startswith("keysight")


def test_start_and_stop_switch_the_outputs_and_keep_the_upload(simulated, profile):
    simulated.upload(shot_for(profile, waits=(0, 2)))
    for _ in range(2):
        simulated.start()
        assert (simulated.running(), simulated.outputs_on(), simulated.emulator.emitting) == (True, True, True)
        simulated.stop()
        assert (simulated.running(), simulated.outputs_on(), simulated.emulator.emitting) == (False, False, False)


def test_an_output_that_another_program_switched_on_is_seen_and_switched_off(simulated, model):
    with closing(Client(simulated.emulator)) as client:
        client.do("OUTP2:COMP ON" if keysight(model) else f"OUTP{simulated.limits().channels} ON")
    assert simulated.outputs_on()
    simulated.stop()
    assert not simulated.outputs_on()


def test_asking_and_closing_without_a_stop_changes_nothing(model, profile):
    with start_emulator(model) as emulator, open_awg(model, emulator.resource) as owner:
        owner.upload(shot_for(profile))
        owner.start()
        before = len(emulator.log)
        onlooker = open_awg(model, emulator.resource)
        assert (onlooker.limits(), onlooker.running(), onlooker.outputs_on()) == (profile, True, True)
        onlooker.identity()
        onlooker.close(stop=False)
        onlooker.close()
        assert all(command.split()[0].endswith("?") for command in emulator.log[before:])
        assert emulator.emitting


def test_a_skipped_transfer_still_switches_off_and_sends_no_samples(simulated, profile):
    simulated.upload(shot_for(profile))
    simulated.start()
    before = len(simulated.emulator.log)
    assert not simulated.upload(shot_for(profile)).transferred
    assert not simulated.emulator.emitting
    assert not any("bytes>" in command for command in simulated.emulator.log[before:])
    simulated.start()
    assert simulated.emulator.emitting


def test_a_new_driver_skips_what_an_earlier_one_loaded(model, profile):
    with start_emulator(model) as emulator:
        for transferred in (True, False):
            with open_awg(model, emulator.resource) as awg:
                assert awg.upload(shot_for(profile)).transferred == transferred


@pytest.mark.parametrize("change", [{"waits": (0, 1)}, {"repetition_rate_hz": 50.0}, {"steps": ((0, 1), (1, 5))}])
def test_the_same_samples_in_another_sequence_are_loaded_anew(simulated, profile, change):
    simulated.upload(shot_for(profile))
    for wanted in (shot_for(profile, **change), shot_for(profile)):
        assert simulated.upload(wanted).transferred
        assert_plays(simulated.emulator, wanted, profile.max_code)


def test_an_edited_sample_passes_neither_a_start_nor_a_skip(simulated, profile):
    simulated.upload(shot_for(profile))
    simulated.emulator.inject("corrupt")
    with pytest.raises(NotLoaded, match=r"changed since the upload: sample \d+ of .* reads back"):
        simulated.start()
    assert not simulated.outputs_on()
    assert simulated.upload(shot_for(profile)).transferred
    assert_plays(simulated.emulator, shot_for(profile), profile.max_code)


def test_other_programs_waveforms_stay_and_ours_do_not_pile_up(simulated, model, profile):
    with closing(Client(simulated.emulator)) as client:
        if keysight(model):
            client.do("TRAC1:DWID WPR", "TRAC1:DEF 1,240", "TRAC1:DEF 300000,480", "TRAC1:DATA 1,0,4,8")
            theirs, count = "TRAC1:DATA? 1,0,48;DATA? 300000,0,480", lambda: client.ask("TRAC1:CAT?").count(",")
        else:
            kind = ",INT" if model == "tek-awg5014" else ""
            client.do(f'WLIS:WAV:NEW "my echodrive_1",2400{kind}', b'WLIS:WAV:DATA "my echodrive_1",#14ab1\x3e')
            theirs, count = 'WLIS:WAV:DATA? "my echodrive_1"', lambda: client.ask("WLIS:SIZE?")
        before = client.ask(theirs)
        simulated.upload(shot_for(profile))
        loaded = count()
        simulated.upload(shot_for(profile, seed=9))
        assert (client.ask(theirs), count()) == (before, loaded)


def test_the_wrong_instrument_is_refused_and_sent_nothing_else(model):
    other = "tek-awg5200" if model != "tek-awg5200" else "tek-awg70000"
    with start_emulator(other) as emulator, open_awg(model, emulator.resource) as awg:
        with pytest.raises(AwgFault, match=f"expected a .*{awg_profile(model).identity_models[0]}"):
            awg.upload(shot_for(awg_profile(model)))
        assert emulator.log == ("*IDN?",)


def level_queries(model):
    markers = ("MARK1:SAMP:VOLT", "MARK2:SAMP:VOLT") if keysight(model) else TEK_MARKERS
    trigger = "ARM:TRIG" if keysight(model) else "TRIG"
    return [*(f"{node}:{level}" for level in ("HIGH", "LOW") for node in markers), f"{trigger}:LEV", f"{trigger}:SLOP"]


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({}, [0.9, 0.9, 0.1, 0.1, 0.3, "NEG"]),
        ({"marker_high_volts": 1.25, "trigger_slope": "rising"}, [1.25, 1.25, 0.1, 0.1, 0.3, "POS"]),
        ({"marker_low_volts": 0.0, "trigger_level_volts": -0.5}, [0.9, 0.9, 0, 0, -0.5, "NEG"]),
    ],
)
def test_settings_are_set_only_as_far_as_given(model, profile, given, wanted):
    headers = level_queries(model)
    with open_awg(model, "simulated", settings=AwgSettings(**given)) as awg, closing(Client(awg.emulator)) as client:
        client.do(*(f"{h} {v}" for h, v in zip(headers, [0.9, 0.9, 0.1, 0.1, 0.3, "NEG"], strict=True)))
        awg.upload(single_for(profile))
        *volts, slope = (client.ask(f"{header}?") for header in headers)
        assert [*map(float, volts), slope] == wanted


@pytest.mark.parametrize(
    ("name", "value", "node"),
    [
        ("marker_high_volts", 1.25, "HIGH"),
        ("marker_low_volts", 0.25, "LOW"),
        ("trigger_level_volts", 0.25, "LEV"),
        ("trigger_slope", "falling", "SLOP"),
    ],
)
def test_a_setting_that_did_not_take_is_named(model, profile, name, value, node):
    with open_awg(model, "simulated", settings=AwgSettings(**{name: value})) as awg:
        awg.emulator.intercept = lambda command: ignore(command) if command.header.endswith(node) else command
        with pytest.raises(AwgFault, match=f"{name} .*reads back"):
            awg.upload(single_for(profile))


@pytest.mark.parametrize(
    "given",
    [
        {"i_channel": 9},
        {"q_channel": 1},
        {"marker_high_volts": 3.0},
        {"marker_low_volts": -2.0},
        {"marker_high_volts": 0.5, "marker_low_volts": 0.5},
        {"trigger_level_volts": 6.0},
    ],
)
def test_impossible_settings_are_named(model, profile, given):
    for call in (
        lambda settings: check_settings(model, profile, settings),
        lambda settings: open_awg(model, "simulated", settings=settings),
    ):
        with pytest.raises(ValueError, match=f"^{next(iter(given))} is .*{model}"):
            call(AwgSettings(**given))


@pytest.mark.parametrize("given", [{"channel": 1}, {"i_channel": 0}, {"trigger_slope": "up"}, {"i_channel": True}])
def test_malformed_settings_are_refused(given):
    with pytest.raises(ValidationError, match=next(iter(given))):
        AwgSettings(**given)


@pytest.mark.parametrize("model", ["tek-awg5014", "tek-awg5200"])
def test_other_channels_play_and_the_first_two_stay_off(model, profile):
    settings = AwgSettings(i_channel=4, q_channel=3)
    with open_awg(model, "simulated", settings=settings) as awg, closing(Client(awg.emulator)) as client:
        awg.upload(shot_for(profile))
        awg.start()
        assert client.ask("OUTP1?;:OUTP2?;:OUTP3?;:OUTP4?") == "0;0;1;1"
        assert_plays(awg.emulator, shot_for(profile))
        with pytest.raises(NotLoaded):
            awg.emulator.playback(channels=(1, 2))


@pytest.mark.parametrize("model", ["tek-awg5200", "tek-awg70000", "keysight-m8190a"])
def test_without_a_sequencer_a_sequence_is_refused_and_one_waveform_plays(model):
    timed = {"timer_for_channels": True}
    profile, lacking = awg_profile(model, timed), awg_profile(model, NO_SEQUENCER | timed)
    with (
        start_emulator(model, profile=lacking) as emulator,
        open_awg(model, emulator.resource, profile=profile, trigger="internal") as awg,
    ):
        assert awg.limits() == lacking
        for seed in range(2):
            awg.upload(single_for(profile, seed=seed))
            awg.start()
            assert_plays(emulator, single_for(profile, seed=seed), profile.max_code)
            assert emulator.playback().trigger_period_s == 0.01
        with pytest.raises(PlaylistRefused, match=r"no sequencer option, so override .*max_steps"):
            awg.upload(shot_for(profile))
        assert (awg.verified, emulator.emitting) == (True, True)


@pytest.mark.parametrize(
    ("fact", "value"),
    [("min_length", 4800), ("granularity", 2), ("memory_samples", 4000), ("max_steps", 2), ("max_loops", 4)],
)
@pytest.mark.parametrize("model", ["tek-awg5200", "tek-awg70000"])
def test_a_limit_that_the_instrument_tells_is_obeyed_and_its_fact_named(model, profile, fact, value):
    with (
        start_emulator(model, profile=awg_profile(model, {fact: value})) as emulator,
        open_awg(model, emulator.resource) as awg,
    ):
        assert awg.limits() == awg_profile(model, {fact: value})
        with pytest.raises(PlaylistRefused, match=f"override the profile fact {fact} with {value} "):
            awg.upload(shot_for(profile))
        assert all(command.endswith("?") for command in emulator.log)


@pytest.mark.parametrize(
    ("model", "facts"),
    [
        ("tek-awg5200", {"max_rate_hz": 5e9}),
        ("tek-awg5200", {"channels": 8}),
        ("keysight-m8190a", {"memory_samples": 2**31}),
    ],
)
def test_options_beyond_the_profile_show_in_the_limits(model, facts):
    with (
        start_emulator(model, profile=awg_profile(model, facts)) as emulator,
        open_awg(model, emulator.resource) as awg,
    ):
        assert awg.limits() == awg_profile(model, facts)


def test_an_instrument_need_not_be_asked_for_its_limits(model, profile):
    with open_awg(model, "simulated", profile=awg_profile(model, {"ask_limits": False})) as awg:
        assert awg.limits().model_dump() == {**profile.model_dump(), "ask_limits": False}
        assert set(awg.emulator.log) == {"*IDN?"}


@pytest.mark.long
def test_the_contract_reaches_an_instrument_by_one_variable_and_never_switches_it_on():
    with start_emulator("tek-awg70000", profile=awg_profile("tek-awg70000", NO_SEQUENCER)) as emulator:
        seen = []
        emulator.intercept = lambda command: seen.append(str(command)) or command
        facts = '{"max_steps": 1, "max_loops": 1, "max_segments": 1}'
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/drivers/awg/test_contract.py"],
            cwd=Path(__file__).parents[3],
            env={**os.environ, "ECHODRIVE_TEST_AWG": f"tek-awg70000 {emulator.resource} {facts}"},
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
    assert done.returncode == 0, done.stdout
    assert any(command.startswith("WLIS:WAV:DATA ") for command in seen)
    assert not {"OUTP1:STAT 1", "OUTP2:STAT 1", "OUTP:OFF 0", "AWGC:RUN"} & set(seen)
