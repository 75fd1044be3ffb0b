import json
import socket

import pytest
from pydantic import ValidationError

from drivers import AWG_MODELS, AwgProfile, AwgUnreachable, awg_profile, open_awg, start_emulator
from tests.drivers.support import MODEL, assert_plays, port_of, shot_for


@pytest.mark.parametrize("model", AWG_MODELS)
def test_simulated_awg_brings_an_emulator_and_closes_it(model):
    with open_awg(model, "simulated") as awg:
        assert awg.simulated
        profile = awg_profile(model)
        awg.upload(shot_for(profile))
        awg.start()
        assert awg.emulator.emitting
        assert_plays(awg.emulator, shot_for(profile), profile.max_code)
    assert not awg.emulator.emitting
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port_of(awg.emulator)))


def test_simulated_awg_ignores_the_installed_visa(monkeypatch, emulator):
    monkeypatch.setenv("PYVISA_LIBRARY", "@absent")
    with open_awg(MODEL, "simulated") as awg:
        assert awg.identity().startswith("TEKTRONIX,AWG5014C,")
    with open_awg(MODEL, emulator.resource) as awg, pytest.raises(AwgUnreachable, match="absent"):
        awg.identity()


def test_awg_at_an_address_is_not_simulated(awg):
    assert (awg.simulated, awg.emulator) == (False, None)


def test_emulator_serves_the_port_asked_for_and_refuses_one_in_use(emulator):
    with pytest.raises(OSError, match="bind"):
        start_emulator(MODEL, port=port_of(emulator))
    emulator.close()
    with start_emulator(MODEL, port=port_of(emulator)) as second:
        assert second.resource == emulator.resource


def test_override_changes_one_fact_and_keeps_the_rest():
    changed = awg_profile(MODEL, {"max_rate_hz": 600_000_000})
    assert changed.model_dump() == {**awg_profile(MODEL).model_dump(), "max_rate_hz": 6e8}


@pytest.mark.parametrize("model", AWG_MODELS)
def test_profile_survives_json_and_is_frozen(model):
    profile = awg_profile(model)
    assert AwgProfile.model_validate(json.loads(profile.model_dump_json())) == profile
    with pytest.raises(ValidationError, match="frozen"):
        profile.max_range_volts = 100.0


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"memory": 1}, "unknown fact 'memory'"),
        ({"granularity": 0}, "granularity = 0"),
        ({"granularity": True}, "granularity = True"),
        ({"max_steps": 1.5}, "max_steps = 1.5"),
        ({"max_rate_hz": float("nan")}, "max_rate_hz = nan"),
        ({"identity_models": "AWG5014B"}, "identity_models = 'AWG5014B'"),
        ({"marker_bits": [3, 3]}, "marker_bits .* must differ"),
        ({"min_range_volts": 3.0}, r"min_range_volts \(3\) is above max_range_volts \(2.25\)"),
    ],
)
def test_bad_fact_is_named_beside_the_known_ones(overrides, named):
    with pytest.raises(ValueError, match=f"{named}.*Known facts: .*memory_samples"):
        awg_profile(MODEL, overrides)


@pytest.mark.parametrize("call", [awg_profile, start_emulator, lambda model: open_awg(model, "simulated")])
def test_unknown_model_is_named_beside_the_known_ones(call):
    with pytest.raises(ValueError, match=r"'tek-9'.*tek-awg5014"):
        call("tek-9")


def test_unknown_trigger_and_impossible_port_are_refused():
    with pytest.raises(ValueError, match=r"'timer'.*internal, external"):
        open_awg(MODEL, "simulated", trigger="timer")
    with pytest.raises(ValueError, match="port 70000"):
        start_emulator(MODEL, port=70000)
