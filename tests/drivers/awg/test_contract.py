"""What every model must do. Nothing here switches an output on, so a lab can run it on its own AWG:

    ECHODRIVE_TEST_AWG="tek-awg5200 TCPIP::192.0.2.7::INSTR" python -m pytest tests/drivers/awg/test_contract.py

Profile facts to override may follow the resource, as JSON. On a real AWG, the evidence is the driver's
read-back. On an emulator, what it would play is compared too, over a raw socket, VXI-11 and HiSLIP.
"""

import json
import os
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from drivers import (
    AWG_MODELS,
    AwgSettings,
    NotLoaded,
    PlaylistRefused,
    Segment,
    UploadCancelled,
    awg_profile,
    open_awg,
    start_emulator,
)
from tests.drivers.gateways import GATEWAYS
from tests.drivers.support import assert_plays, noise, playlist, shot_for, single_for


def targets():
    if not (chosen := os.environ.get("ECHODRIVE_TEST_AWG", "").split(maxsplit=2)):
        return [
            pytest.param((model, transport, {}), marks=[pytest.mark.long] * (transport != "socket"))
            for model in AWG_MODELS
            for transport in GATEWAYS
        ]
    if len(chosen) < 2:
        raise ValueError(f'ECHODRIVE_TEST_AWG is {chosen[0]!r}; it must be "<model> <resource>"')
    return [(chosen[0], chosen[1], json.loads(chosen[2]) if chosen[2:] else {})]


@pytest.fixture(autouse=True)
def _pure_python_visa():
    """Here a lab's own VISA is what should be tested."""


@pytest.fixture(params=targets(), ids=lambda target: "-".join(target[:2]))
def target(request):
    return request.param


@pytest.fixture
def profile(target):
    return awg_profile(target[0], target[2])


@pytest.fixture
def connect(target, monkeypatch):
    """Opens a driver. Its ``emulated`` is the emulator behind it, or None on a real AWG."""

    @contextmanager
    def connect(overrides=None, settings=None, **options):
        model, resource, facts = target
        profile, settings, emulator = (
            awg_profile(model, {**facts, **(overrides or {})}),
            settings or AwgSettings(),
            None,
        )
        with ExitStack() as stack:
            if resource in GATEWAYS:
                monkeypatch.setenv("PYVISA_LIBRARY", "@py")
                emulator = stack.enter_context(start_emulator(model, profile=profile))
                emulator.iq_channels = (settings.i_channel, settings.q_channel)
                resource = (
                    emulator if resource == "socket" else stack.enter_context(GATEWAYS[resource](emulator))
                ).resource
            awg = stack.enter_context(open_awg(model, resource, profile=profile, settings=settings, **options))
            awg.emulated = emulator
            awg._switch_outputs_on = awg._run = lambda scpi: pytest.fail("the contract must never switch an output on")
            yield awg

    return connect


@pytest.fixture
def awg(connect):
    with connect() as awg:
        yield awg


@pytest.fixture
def _sequencer(profile):
    if profile.max_steps == 1:
        pytest.skip("this AWG has no sequencer")


def assert_loads(awg, wanted, profile):
    report = awg.upload(wanted)
    assert (awg.verified, awg.outputs_on(), awg.running()) == (True, False, False)
    if awg.emulated:
        assert_plays(awg.emulated, wanted, profile.max_code)
    return report


def test_it_is_the_model_that_was_named(awg, profile):
    assert awg.identity().split(",")[1].strip() in profile.identity_models


def test_the_profile_claims_no_more_than_the_instrument_does(awg, profile):
    limits = awg.limits()
    for fact in ("channels", "max_rate_hz", "memory_samples", "max_steps", "max_loops", "max_segments"):
        assert getattr(profile, fact) <= getattr(limits, fact), f"override {fact}"
    assert profile.min_length >= limits.min_length, "override min_length"
    assert profile.granularity % limits.granularity == 0, "override granularity"


def test_stop_leaves_everything_off(awg):
    awg.stop()
    assert (awg.outputs_on(), awg.running()) == (False, False)


def test_start_is_refused_without_an_upload(awg):
    with pytest.raises(NotLoaded):
        awg.start()


@pytest.mark.parametrize("extra", [0, 1, 2, 7])
def test_lengths_at_and_just_above_the_minimum_load(awg, profile, extra):
    assert_loads(awg, single_for(profile, profile.min_length + extra * profile.granularity), profile)


def test_lengths_below_the_minimum_or_off_the_granularity_are_refused(awg, profile):
    least, step = profile.min_length, profile.granularity
    refused = {least - 1: "min_length", least - step: "min_length"}
    if step > 1:
        refused |= dict.fromkeys((least + 1, least + step - 1, least + step + 1), "granularity")
    for length, fact in refused.items():
        with pytest.raises(PlaylistRefused, match=f"{length} samples.*profile fact {fact}"):
            awg.upload(single_for(profile, length))


def test_silence_loads(awg, profile):
    """The M8190A reads 30 720 zeros back as text that fills exactly three of PyVISA's chunks."""
    silence = Segment(np.zeros(30_720, np.int16), np.zeros(30_720, np.int16), np.zeros(30_720, np.uint8))
    assert_loads(awg, playlist([silence]), profile)


def test_lengths_round_a_chunk_load(connect, profile):
    chunk = profile.min_length + 2 * profile.granularity
    with connect({"chunk_samples": chunk}) as awg:
        for length in (chunk - profile.granularity, chunk, chunk + profile.granularity, 2 * chunk):
            assert_loads(awg, single_for(profile, length), profile)


def test_every_code_and_marker_state_loads(awg, profile):
    codes = np.arange(-profile.max_code, profile.max_code + 1)
    length = -(-max(profile.min_length, 4 * codes.size + 2) // profile.granularity) * profile.granularity
    segment = noise(length, 0, profile.max_code)
    segment.i[1 : 4 * codes.size + 1] = np.repeat(codes, 4)
    segment.q[1 : 4 * codes.size + 1] = np.repeat(codes[::-1], 4)
    segment.markers[1 : 4 * codes.size + 1] = np.tile(range(4), codes.size)
    assert_loads(awg, playlist([segment]), profile)


@pytest.mark.parametrize("byte", b"\n#;")
def test_payload_full_of_separators_loads(awg, profile, byte):
    """The codes are those whose bytes hold most of the separator in offset, signed or float format."""
    codes = np.arange(-profile.max_code, profile.max_code + 1)
    formats = (
        (codes + profile.max_code).astype("<u2"),
        (codes * (2**15 // (profile.max_code + 1))).astype("<i2"),
        (codes / profile.max_code).astype("<f4"),
    )
    counts = [(words.view(np.uint8).reshape(codes.size, -1) == byte).sum(axis=1) for words in formats]
    chosen = [codes[count.argmax()] for count in counts if count.any()]
    segment = noise(profile.min_length, 0, profile.max_code)
    segment.i[1:-1] = segment.q[1:-1] = np.resize(np.repeat(chosen, 40), profile.min_length - 2)
    received = []
    if awg.emulated:
        awg.emulated.intercept = lambda command: received.extend(command.params) or command
    assert_loads(awg, playlist([segment]), profile)
    if awg.emulated:
        assert sum(part.count(byte) for part in received if isinstance(part, bytes)) > profile.min_length / 3


def test_the_extreme_rates_and_ranges_load(awg, profile):
    for rate, volts in ((profile.min_rate_hz, profile.min_range_volts), (profile.max_rate_hz, profile.max_range_volts)):
        assert_loads(awg, replace(single_for(profile), sample_rate_hz=rate, range_volts=volts), profile)


@pytest.mark.usefixtures("_sequencer")
def test_a_train_is_looped_and_not_unrolled(awg, profile):
    wanted = shot_for(profile, steps=((0, 1), (1, 40), (0, 1)))
    assert_loads(awg, wanted, profile)
    if awg.emulated:
        assert awg.emulated.memory_used == sum(segment.i.size for segment in wanted.segments)


@pytest.mark.usefixtures("_sequencer")
def test_the_largest_loop_count_loads(awg, profile):
    awg.upload(shot_for(profile, steps=((0, profile.max_loops),)))
    assert awg.verified


@pytest.mark.usefixtures("_sequencer")
@pytest.mark.parametrize("waits", [(0,), (0, 1), (0, 2), (0, 1, 2)])
def test_a_cycle_of_shots_between_idle_codes_loads(awg, profile, waits):
    assert_loads(awg, shot_for(profile, waits=waits, idle_codes=(5, -3)), profile)


@pytest.mark.usefixtures("_sequencer")
@pytest.mark.parametrize("waits", [(0,), (0, 2)])
@pytest.mark.parametrize(("trigger", "period"), [("internal", 0.004), ("external", None)])
def test_either_trigger_loads(connect, profile, trigger, period, waits):
    with connect(trigger=trigger) as awg:
        assert_loads(awg, shot_for(profile, repetition_rate_hz=250.0, waits=waits), profile)
        assert awg.trigger_period_s() == (period and pytest.approx(period, rel=profile.timer_tolerance))
        if awg.emulated:
            assert awg.emulated.playback().trigger_period_s == period


def test_i_and_q_can_change_places(connect, profile):
    with connect(settings=AwgSettings(i_channel=2, q_channel=1)) as awg:
        assert_loads(awg, single_for(profile), profile)


def test_only_what_is_not_loaded_is_transferred(awg, profile):
    first = single_for(profile, seed=41)
    awg.upload(single_for(profile, seed=40))
    assert assert_loads(awg, first, profile).transferred
    assert not assert_loads(awg, single_for(profile, seed=41), profile).transferred
    for part in ("i", "q", "markers"):
        changed = single_for(profile, seed=41)
        samples = getattr(changed.segments[0], part)
        samples[-2] = samples[-2] == 0
        assert assert_loads(awg, changed, profile).transferred
        assert assert_loads(awg, first, profile).transferred
    assert assert_loads(awg, replace(first, range_volts=0.2), profile).transferred


def test_a_cancelled_upload_cannot_be_started_and_the_next_works(awg, profile):
    with pytest.raises(UploadCancelled):
        awg.upload(single_for(profile), cancelled=lambda: True)
    with pytest.raises(NotLoaded):
        awg.start()
    assert_loads(awg, single_for(profile), profile)
