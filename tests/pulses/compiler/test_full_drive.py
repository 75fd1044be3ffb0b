"""A drive of exactly `max_volts` plays, and one that is really over does not."""

import cmath
import math

import numpy as np
import pytest

from drivers import AWG_MODELS
from pulses import AwgGrid, InputError, preset
from pulses.compiler import check_limits, shortest_duration
from pulses.spec.pulse import ShapedPulse
from service import awg_grid
from tests.cases import make_shot

RATE, LIMIT = 1e9, 0.2345
"""No DAC has this range, so the limit falls between codes."""
MIXER = {"offset_i_volts": 0.012, "offset_q_volts": -0.02, "gain_ratio": 1.05, "skew_deg": 5}


def played(volts, phase_deg, model, line=None):
    changes = {"awg": {"model": model, "sample_rate_hz": RATE, "max_volts": LIMIT}, "line": line or {}}
    pulse = {"shape": "drive", "duration_s": 1e-7, "i_volts": [volts], "phase_deg": phase_deg}
    sequence = {"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}
    return make_shot(sequence, changes, awg_grid(preset("paper").merged(changes)))


def driven(shot):
    return shot.program.volts()[shot.program.markers() & 1 > 0]


@pytest.mark.parametrize("model", AWG_MODELS)
def test_it_plays_on_the_nearest_codes_within_the_limit(model):
    for phase_deg in [0, 45, 90, 180, *range(7, 360, 23)]:
        shot = played(LIMIT, phase_deg, model)
        wanted, step = cmath.rect(LIMIT, math.radians(phase_deg)), shot.grid.volts_per_code
        around = np.add.outer(np.arange(-4, 5), 1j * np.arange(-4, 5)).ravel() * step + np.round(wanted / step) * step
        nearest = np.abs(around[np.abs(around) <= LIMIT] - wanted).min()
        np.testing.assert_allclose(np.abs(driven(shot) - wanted), nearest, atol=1e-9 * step)
        assert shot.program.peak_volts <= LIMIT
        check_limits(shot.rig, shot.program, 10)


@pytest.mark.parametrize("model", [*AWG_MODELS, "ideal"])
@pytest.mark.parametrize("line", [{}, {"if_hz": 2e8}, {"mixer": MIXER}, {"if_hz": 2.5e8, "mixer": MIXER}])
def test_the_limit_is_on_the_samples_whatever_the_chain_adds(model, line):
    # The mixer's formula, solved for the level at which the AWG's largest sample is the limit.
    cycles, mixer = line.get("if_hz", 0) / RATE, line.get("mixer", {})
    first = 0 if model == "ideal" else 1
    tone = np.exp(1j * math.radians(33) + 2j * np.pi * cycles * (np.arange(100) + first + 0.5)) / np.sinc(cycles)
    skew, null = math.radians(mixer.get("skew_deg", 0)), (0.012 - 0.02j) * bool(mixer)
    unit = tone.real + tone.imag * math.tan(skew) + 1j * tone.imag / mixer.get("gain_ratio", 1) / math.cos(skew)
    along = (unit * np.conj(null)).real
    level = float(((np.sqrt(along**2 + abs(unit) ** 2 * (LIMIT**2 - abs(null) ** 2)) - along) / abs(unit) ** 2).min())

    shot = played(level, 33, model, line)
    step = shot.grid.volts_per_code if shot.grid.max_code else 1e-6
    assert shot.program.peak_volts <= LIMIT * (1 + 1e-12)
    assert np.abs(driven(shot) - (level * unit + null)).max() < 1.5 * step
    with pytest.raises(InputError, match=r"pulses\.0\.pulse: this drive needs .*max_volts"):
        played(level + 2 * step, 33, model, line)


def test_a_drive_over_the_limit_is_never_pulled_in():
    def through_four_bits(volts):
        pulse = {"shape": "drive", "duration_s": 1e-6, "i_volts": [volts], "q_volts": [volts]}
        grid = AwgGrid(sample_rate_hz=2.5e8, max_code=7, range_volts=0.5)
        return make_shot({"kind": "custom", "pulses": [{"start_s": 0, "pulse": pulse}]}, grid=grid)

    assert through_four_bits(0.3535534).program.peak_volts == pytest.approx(math.hypot(5, 4) * 0.5 / 7)
    with pytest.raises(InputError, match="max_volts"):
        through_four_bits(0.35356)


def test_a_remembered_duration_is_never_that_of_another_limit():
    pulse, grid = ShapedPulse(shape="square", angle_deg=180, phase_deg=0), AwgGrid(sample_rate_hz=2.5e9)
    rig = preset("paper")
    weaker = rig.merged({"awg": {"max_volts": rig.awg.max_volts / 2}})
    full_s, half_s = (shortest_duration(one, pulse, grid, "pulse") for one in (rig, weaker))
    assert half_s == pytest.approx(2 * full_s, rel=2e-3)
