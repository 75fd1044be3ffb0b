"""The signal chain: simulated, compensated, and limited."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from pulses import EchoGoal, InputError, compile_shot, design_pulses, predict, preset
from pulses.arrays import runs
from pulses.chain import duty_cycle
from pulses.chain.played import played_drive
from tests.cases import HAHN, SATURATED, TEK_GRID, TRAIN, make_shot

RATE = 2.5e8
LEVELS, OFFSETS = np.linspace(0.01, 0.7, 30), np.linspace(-3e6, 3e6, 25)


def compression_db(volts):
    """1 dB at 0.45 V."""
    return -10 * np.log10(1 + 0.2589 * (volts / 0.45) ** 4)


def transmission(offset_hz):
    return np.exp(-2j * np.pi * offset_hz * 60e-9) * (1 + 0.3 * np.exp(-2j * np.pi * offset_hz * 250e-9 + 1j))


STAGES = {
    "mixer": {"skew_deg": 5, "gain_ratio": 1.05, "offset_i_volts": 0.012, "offset_q_volts": -0.02},
    "amplifier": {
        "input_volts": LEVELS.tolist(),
        "gain_db": (30 + compression_db(LEVELS)).tolist(),
        "phase_deg": (170 + 60 * LEVELS**2).tolist(),
    },
    "response": {
        "offsets_hz": OFFSETS.tolist(),
        "gain_db": (20 * np.log10(np.abs(transmission(OFFSETS))) - 50).tolist(),
        "phase_deg": np.degrees(np.angle(transmission(OFFSETS))).tolist(),
    },
}
SLOWER = {**HAHN, "excite": {"duration_s": 4.6e-6}, "refocus": {"duration_s": 4.6e-6}}
WIDE = replace(TEK_GRID, range_volts=0.7)


def shot_through(sequence, **line):
    return make_shot(sequence, {"line": line, "awg": {"max_volts": 0.7}}, WIDE)


def echo_error(**line):
    clean, found = (predict(shot_through(SLOWER, **one)).trace.field for one in ({}, line))
    return np.linalg.norm(found - clean) / np.linalg.norm(clean)


@pytest.mark.parametrize("if_hz", [0, 37.3e6, -60e6])
@pytest.mark.parametrize("stages", [["mixer", "amplifier"], list(STAGES)])
def test_the_compensated_echo_is_the_clean_chains(stages, if_hz):
    assert echo_error(if_hz=if_hz, **{name: STAGES[name] for name in stages}) < 0.002


@pytest.mark.parametrize("name", STAGES)
def test_switching_a_compensation_off_shows_what_it_was_worth(name):
    assert echo_error(**STAGES | {name: {**STAGES[name], "compensate": False}}) > 0.02


def test_the_simulated_chain_is_the_hardware_written_out_at_radio_frequency():
    off = {name: {**STAGES[name], "compensate": False} for name in ("mixer", "amplifier")}
    shot = shot_through(SLOWER, if_hz=25e6, **off)
    volts, gate = (np.repeat(values[:1200], 64) for values in (shot.program.volts(), shot.program.markers() & 1))
    time = (np.arange(len(volts)) + 0.5) / 64 / RATE
    local = math.tau * 8 * RATE * time
    radio = (volts.real - 0.012) * np.cos(local) - 1.05 * (volts.imag + 0.02) * np.sin(local + math.radians(5))
    envelope = np.repeat((2 * radio * np.exp(-1j * local)).reshape(-1, 64).mean(axis=1), 64)
    level = np.abs(envelope)
    amplified = gate * envelope * 10 ** (compression_db(level) / 20) * np.exp(1j * np.radians(60 * (level**2 - 1e-4)))
    expected = 1.3e9 * (amplified * np.exp(-2j * np.pi * 25e6 * time)).reshape(-1, 64).mean(axis=1)
    found = np.diff(played_drive(shot.rig, shot.program).integral(np.arange(1201) / RATE)) * RATE
    assert np.abs(found - expected).max() < 5e-4 * np.abs(expected).max()


def test_a_tone_passes_the_line_with_its_measured_gain():
    tone = 0.1 * np.exp(2j * np.pi * 1.25e6 * np.arange(5000) / RATE)
    pulse = {"shape": "drive", "duration_s": 20e-6, "i_volts": tone.real.tolist(), "q_volts": tone.imag.tolist()}
    sequence = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}
    shot = shot_through(sequence, response={**STAGES["response"], "compensate": False})
    middle = np.diff(played_drive(shot.rig, shot.program).integral(np.array([2500, 2501]) / RATE)) * RATE
    assert abs(middle[0]) / 1.3e8 == pytest.approx(abs(transmission(1.25e6) / transmission(0)), rel=3e-3)


@pytest.mark.parametrize("compensate", [False, True])
def test_a_reflection_in_the_line_arrives_after_the_pulse_and_not_before(compensate):
    # An analyser shows a copy that comes T later as exp(−2πifT). With the other sign of phase it would come early.
    late, offsets = 100, np.linspace(-2e7, 2e7, 401)
    reflection = 0.2 * np.exp(0.7j)
    measured = 1 + reflection * np.exp(-2j * np.pi * offsets * late / RATE)
    response = {
        "offsets_hz": offsets.tolist(),
        "gain_db": (20 * np.log10(np.abs(measured))).tolist(),
        "phase_deg": np.degrees(np.angle(measured)).tolist(),
        "compensate": compensate,
    }
    pulse = {"shape": "drive", "duration_s": 64 / RATE, "i_volts": (0.1 * np.hanning(64)).tolist()}
    pulses, windows = [{"start_s": 1e-6, "pulse": pulse}], [{"start_s": 5e-6, "duration_s": 1e-6}]
    shot = shot_through({"kind": "custom", "pulses": pulses, "windows": windows}, response=response)
    edges = round(shot.pulses[0].start_s * RATE) - 18 + late * np.arange(-1, 3)
    if compensate:  # the AWG plays the opposite of the reflection, when the reflection is due
        sums = np.diff(np.append(0, np.cumsum(shot.program.volts()))[edges])
    else:
        drive = played_drive(shot.rig, shot.program)
        sums = np.diff(drive.integral(edges / RATE))
    early, _, after = sums / sums[1]
    assert after == pytest.approx(-reflection if compensate else reflection, abs=0.005)
    assert abs(early) < 0.005


def test_between_pulses_the_awg_rests_on_the_mixers_null():
    program = shot_through(HAHN, mixer=STAGES["mixer"]).program
    np.testing.assert_allclose(program.volts()[program.markers() & 1 == 0], 0.012 - 0.02j, atol=0.7 / 8191)


@pytest.mark.long
def test_a_train_at_an_if_keeps_its_phase_and_still_loops_where_it_can():
    train = {**TRAIN, **SATURATED, "echoes": 24, "tau_s": 18.46e-6}
    whole, odd, clean = (shot_through(train, if_hz=if_hz) for if_hz in (50e6, 37.31234e6, 0))
    assert whole.program.stored_samples == clean.program.stored_samples < odd.program.stored_samples
    assert [predict(shot).snr for shot in (whole, odd)] == pytest.approx([predict(clean).snr] * 2, rel=1e-3)


@pytest.mark.parametrize("if_hz", [0, 37.3e6])
def test_limits_hold_for_the_compensated_samples(if_hz):
    changes = {"line": {**STAGES, "if_hz": if_hz}}
    with pytest.raises(InputError) as refusal:
        make_shot(HAHN, changes, TEK_GRID)
    shortest = {"duration_s": refusal.value.shortest_duration_s}
    assert 0.49 < make_shot({**HAHN, "refocus": shortest}, changes, TEK_GRID).program.peak_volts <= 0.5


def test_more_than_a_saturated_amplifier_can_give_is_refused():
    saturating = {"input_volts": [0.1, 0.2, 0.3, 0.7], "gain_db": [0, -0.5, -2, -12]}
    with pytest.raises(InputError, match="max_volts"):
        shot_through(HAHN, amplifier=saturating)
    assert shot_through({"kind": "hahn", "tau_s": 50e-6}, amplifier=saturating).program.peak_volts < 0.4


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ({"if_hz": 1.2e8}, "40 %"),
        ({"amplifier": {"input_volts": [0.1, 0.3], "gain_db": [0, -1]}}, "measure further"),
        ({"mixer": {"offset_i_volts": 8}}, "in volts"),
        ({"response": {"offsets_hz": [7.2e9, 7.4e9], "gain_db": [0, 1]}}, "count from the carrier"),
    ],
)
def test_a_chain_that_cannot_be_meant_is_refused(line, words):
    with pytest.raises(ValidationError, match=words):
        preset("paper").merged({"line": line})


@pytest.mark.long
def test_a_design_knows_the_chain_and_the_amplifiers_limits():
    rig = preset("paper").merged({"line": {**STAGES, "if_hz": 40e6, "max_pulse_s": 12e-6}})
    found = design_pulses(rig, EchoGoal(relaxation=False, starts=3), TEK_GRID)
    program = compile_shot(rig, found.sequence, TEK_GRID).program
    assert 0.45 < program.peak_volts <= 0.5
    assert np.diff(runs(program.markers() & 1 > 0)).max() <= 12e-6 * RATE
    assert found.figures.snr > 0.96 * found.figures.ideal_snr


@pytest.mark.long
@pytest.mark.usefixtures("hasty")
def test_a_designed_train_keeps_the_duty_cycle():
    rig = preset("paper").merged({"line": {"max_duty_cycle": 1e-3, "max_pulse_s": 8e-6}, "awg": {"gate_lead_s": 1e-7}})
    found = design_pulses(rig, EchoGoal(objective="train", starts=2), TEK_GRID)
    assert 0.9e-3 < duty_cycle(compile_shot(rig, found.sequence, TEK_GRID).program, 10) <= 1e-3
