from contextlib import closing

import pytest

from drivers import Awg, AwgFault, awg_profile, open_awg
from tests.drivers.support import Client, once, shot_for, single_for

OWN_TIMER = {
    "tek-awg5014": ("TRIG:SOUR INT", "TRIG:TIM 2e-4"),
    "tek-awg5200": ("SOUR1:TINP ITR", "TRIG:INT 2e-4"),
    "keysight-m8190a": ("ARM:TRIG:SOUR INT", "ARM:TRIG:FREQ 5000"),
}
TIMER = {**{model: commands[1] for model, commands in OWN_TIMER.items()}, "tek-awg70000": "TRIG:INT 2e-4"}


@pytest.mark.parametrize("waits", [(0,), (0, 2)])
@pytest.mark.parametrize(("trigger", "period"), [("internal", 0.01), ("external", None), (None, None)])
def test_the_period_is_that_of_the_loaded_program_whoever_asks(model, profile, trigger, period, waits):
    with open_awg(model, "simulated", trigger=trigger) as awg:
        awg.upload(shot_for(profile, waits=waits))
        onlooker = open_awg(model, awg.emulator.resource, trigger="external")
        assert awg.trigger_period_s() == onlooker.trigger_period_s() == period
        onlooker.close(stop=False)
        assert awg.verified


@pytest.mark.parametrize("waits", [(0,), (0, 2)])
@pytest.mark.parametrize("model", OWN_TIMER)
def test_a_timer_that_the_lab_chose_is_read(model, profile, waits):
    with open_awg(model, "simulated") as awg, closing(Client(awg.emulator)) as client:
        client.do(*OWN_TIMER[model])
        awg.upload(shot_for(profile, waits=waits))
        assert awg.trigger_period_s() == awg.emulator.playback().trigger_period_s == 2e-4


def test_a_timer_that_was_changed_after_the_upload_is_read(simulated, model, profile):
    simulated.upload(shot_for(profile))
    with closing(Client(simulated.emulator)) as client:
        client.do(TIMER[model])
    assert simulated.trigger_period_s() == 2e-4


@pytest.mark.parametrize("model", ["tek-awg5200", "keysight-m8190a"])
def test_the_timer_is_read_without_a_sequencer(model):
    profile = awg_profile(model, {"max_steps": 1, "max_loops": 1, "max_segments": 1})
    with open_awg(model, "simulated", profile=profile, trigger="internal") as awg:
        awg.upload(single_for(profile))
        assert awg.trigger_period_s() == 0.01


@pytest.mark.parametrize(("query", "answered"), [("TRIG:SOUR?", "TRIG:SLOP?"), ("TRIG:TIM?", "AWGC:RST?")])
def test_a_reply_that_makes_no_sense_is_not_taken_for_an_external_trigger(awg, emulator, client, query, answered):
    client.do("TRIG:SOUR INT")
    once(emulator, query, lambda command: type(command)(answered))
    with pytest.raises(AwgFault, match=r"\? gave '(POS|0)', not"):
        awg.trigger_period_s()


def test_a_driver_from_elsewhere_need_not_tell():
    assert "trigger_period_s" not in Awg.__abstractmethods__
    with pytest.raises(AwgFault, match="cannot ask"):
        Awg.trigger_period_s(object())
