"""Shapes and their deconvolution."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pulses import InputError, dynamics, predict
from tests.cases import BUMP, HAHN, STRONG_LINE, TRAIN, make_shot

G0 = math.tau * 424
ONE_SPIN = {"count": 1, "coupling_spread": 0, "offsets": {"shape": "uniform", "width_hz": 0.01}}


def alone(pulse, **more):
    window = {"start_s": pulse.get("duration_s", 0), "duration_s": 40e-6}
    return {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}], "windows": [window], **more}


def bump_field(u, angle, duration_s):
    return angle * np.exp(1 / np.minimum((2 * u - 1) ** 2 - 1, -1e-9)) / (0.221996908 * G0 * duration_s)


@pytest.mark.parametrize("shape", ["square", "bump", "gaussian", "paper-g-robust", "paper-offset-robust"])
@pytest.mark.parametrize(("phase_deg", "direction"), [(90, [-1, 0, 0]), (0, [0, 1, 0])])
def test_a_quarter_turn_takes_a_resonant_spin_to_the_equator(shape, phase_deg, direction):
    pulse = {"shape": shape, "duration_s": 2.002e-6, "angle_deg": 90, "phase_deg": phase_deg}
    shot = make_shot(alone(pulse, repetition_rate_hz=1e-6), {"spins": ONE_SPIN, **STRONG_LINE})
    tolerance = 0.08 if shape.startswith("paper") else 1e-3  # their printed coefficients are not exact
    np.testing.assert_allclose(2 * dynamics(shot, relaxation=False).spin[-1], direction, atol=tolerance)


def test_the_deconvolved_drive_makes_the_wanted_field_despite_detuning_and_kerr():
    changes = {"resonator": {"detuning_hz": 80e3, "kerr_hz": -2.0}, **STRONG_LINE}
    drive = make_shot(alone({**BUMP, "angle_deg": 180}), changes).program.volts() * 1e12

    def rate(time, field):
        shift = math.tau * (80e3 - 2.0 * abs(field[0]) ** 2 / 4)
        return (1j * shift - 4.9e5) * field + drive[int(time * 2.5e8)]

    times = np.linspace(0, 3.9e-6, 40)
    field = solve_ivp(rate, (0, 3.9e-6), [0j], t_eval=times, max_step=1e-9, rtol=1e-6).y[0]
    wanted = bump_field(times / 3.9e-6, math.pi, 3.9e-6)
    assert np.abs(field - wanted).max() < 1e-3 * wanted.max()


def test_a_square_pulse_is_uncorrected_and_keeps_its_area_between_samples():
    pulse = {"shape": "square", "duration_s": 1.001e-6, "angle_deg": 90}
    volts = make_shot(alone(pulse), {"resonator": {"detuning_hz": 1e5}}).program.volts()
    height = math.pi / 2 * 9.8e5 / (2 * G0 * 1.001e-6) / 1.3e9
    np.testing.assert_allclose(volts[:252], [height] * 250 + [height / 4, 0], rtol=1e-9)


def test_a_sampled_field_plays_like_the_shape_that_it_samples():
    points = bump_field(np.linspace(0, 1, 2001), math.pi, 3.9e-6).tolist()
    sampled = make_shot({**HAHN, "refocus": {"shape": "field", "duration_s": 3.9e-6, "x": points, "phase_deg": 90}})
    np.testing.assert_allclose(sampled.program.volts(), make_shot(HAHN).program.volts(), atol=2e-3)


def test_a_sampled_drive_is_played_as_given():
    pulse = {"shape": "drive", "duration_s": 24e-9, "i_volts": [0.1, -0.2, 0.3], "q_volts": [0.0, 0.25, 0.1]}
    volts = make_shot(alone(pulse)).program.volts()
    assert volts[:7].tolist() == [0.1, 0.1, -0.2 + 0.25j, -0.2 + 0.25j, 0.3 + 0.1j, 0.3 + 0.1j, 0]


def test_a_tabulated_shape_refuses_another_angle():
    with pytest.raises(InputError, match=r"excite\.angle_deg.*90° and 180° only"):
        make_shot({**HAHN, "excite": {"shape": "paper-g-robust", "angle_deg": 45}})


STRONG = {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0}, "line": {"drive_per_volt": 1.3e9}}
COMPENSATED = {"repetition_rate_hz": 1000, "compensate_back_action": True}


@pytest.mark.parametrize("pulse", [BUMP, {"shape": "ideal"}])
def test_compensation_keeps_the_resonator_empty_between_pulses(pulse):
    def strongest_field(compensate):
        sequence = {**HAHN, **COMPENSATED, "excite": pulse, "refocus": pulse, "compensate_back_action": compensate}
        found = dynamics(make_shot(sequence, STRONG))
        return np.abs(found.field[(found.time_s > 3.9e-6) & (found.time_s < 49e-6)]).max()

    assert strongest_field(True) < 0.005 * strongest_field(False)


@pytest.mark.long
def test_compensation_is_gated_and_stays_out_of_the_windows():
    shot = make_shot({**TRAIN, **COMPENSATED, "echoes": 3}, STRONG)
    volts, markers = shot.program.volts(), shot.program.markers()
    assert not volts[markers != 1].any()
    assert np.count_nonzero(volts) > 1.5 * 4 * 975
    assert not volts[round(shot.pulses[-1].stop_s * 2.5e8) :].any()
    assert predict(shot).snr > 0
